"""What refinement stores: the start maps and their reach, each subject's fits, and the group stage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from msgspec import Struct

from shrinkparc import records
from shrinkparc.errors import DamagedFile
from shrinkparc.stats.arrays import Array, ElementIds
from shrinkparc.stats.refinement.borders import Borders
from shrinkparc.stats.refinement.dropout import Covered
from shrinkparc.stats.refinement.evidence import Evidence
from shrinkparc.stats.refinement.fits import Rivals, Values
from shrinkparc.stats.refinement.methods.guided import CohortFits, Observation
from shrinkparc.stats.refinement.reach import Reach
from shrinkparc.stats.refinement.refiner import Refiner, Variances
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.refinement.starts import modes_serve
from shrinkparc.stats.shrinkage.lengths import Length
from shrinkparc.stats.spatial.neighbours import Neighbours
from shrinkparc.store.bundles import Bare, Bundle, write_bundle
from shrinkparc.store.folds import HALVES, Fold
from shrinkparc.store.prior import Origin, Prior

BORDER_ARRAYS = ("elements", "parcels", "groups", "shape_margins")


class StartMeta(Struct, frozen=True):
    """The numbers of parcels, and how far a parcel may grow."""

    k: tuple[int, ...]
    reach_mm: Literal["auto"] | float | None  # None also where there was no geometry


def write_start(path: Path, meta: StartMeta, ids: ElementIds, spaces: Sequence[Space], *, guided: bool) -> None:
    """Write the start maps, one for each k, with their rivals and the elements' neighbours."""
    arrays = {"ids": ids}
    if neighbours := spaces[0].neighbours:
        arrays["table"] = neighbours.table
        arrays["on_mesh"] = neighbours.on_mesh
    for space in spaces:
        arrays |= _start_arrays(f"k{space.k}", space, guided=guided)
    write_bundle(path, meta, arrays)


def _start_arrays(key: str, space: Space, *, guided: bool) -> dict[str, Array]:
    arrays = {f"{key}/start": space.start, f"{key}/rivals": space.rivals.parcels}
    if guided:
        arrays[f"{key}/reach"] = space.reach.rivals.parcels
        arrays[f"{key}/distances"] = space.reach.distances
        arrays[f"{key}/spacings"] = space.reach.spacings
    return arrays


def _read_reach(bundle: Bundle[StartMeta] | Bundle[Bare], key: str, k: int) -> Reach | None:
    if f"{key}/reach" not in bundle:
        return None
    rivals = Rivals(bundle[f"{key}/start"], bundle[f"{key}/reach"], k)
    return Reach(rivals, bundle[f"{key}/distances"], bundle[f"{key}/spacings"])


class Start(Bundle[StartMeta]):
    """For each k a start map from 0 and each element's rivals, over the elements ``ids``."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, StartMeta)
        self.ids = self["ids"]
        self.neighbours = Neighbours(self["table"], self["on_mesh"]) if "table" in self else None

    def rivals(self, k: int) -> Rivals:
        """Return the start map of k parcels, with each element's rivals."""
        return Rivals(self[f"k{k}/start"], self[f"k{k}/rivals"], k)

    def reach(self, k: int) -> Reach | None:
        """Return the reach of `guided`, which a prior has from format version 4."""
        return _read_reach(self, f"k{k}", k)


def write_fold_starts(path: Path, spaces: Mapping[Fold, Sequence[Space]], *, guided: bool) -> None:
    """Write what the folds need beside the prior's start maps: the halves' own, and for `guided` all their borders.

    ``spaces`` has the whole's, and each half's if they are made from the data.
    """
    arrays: dict[str, Array] = {}
    for fold, of_fold in spaces.items():
        for space in of_fold:
            key = fold_key(fold, space.k)
            if fold != "whole":
                arrays |= _start_arrays(key, space, guided=guided)
            if guided:
                arrays |= {f"{key}/borders/{name}": getattr(space.borders, name) for name in BORDER_ARRAYS}
    write_bundle(path, Bare(), arrays)


class FoldStarts:
    """The start maps of every fold. A half has the whole's, unless those are made from the data."""

    def __init__(self, start: Path, fold_starts: Path) -> None:
        self._whole = Start(start)
        self._folds = Bundle(fold_starts, Bare)
        self.ids = self._whole.ids
        self.ks = self._whole.meta.k
        self._spaces: dict[str, Space] = {}

    def space(self, fold: Fold, k: int) -> Space:
        """Return a fold's space of k parcels. Folds that share a start map get the same object."""
        if f"{fold_key(fold, k)}/start" not in self._folds:
            fold = "whole"
        key = fold_key(fold, k)
        if key not in self._spaces:
            bundle, name = (self._whole, f"k{k}") if fold == "whole" else (self._folds, key)
            space = Space(Rivals(bundle[f"{name}/start"], bundle[f"{name}/rivals"], k), self._whole.neighbours)
            if reach := _read_reach(bundle, name, k):
                space.reach = reach
            if f"{key}/borders/elements" in self._folds:
                space.borders = Borders(*(self._folds[f"{key}/borders/{array}"] for array in BORDER_ARRAYS))
            self._spaces[key] = space
        return self._spaces[key]

    def refiner(self, fold: Fold, k: int) -> Refiner:
        """Return what makes a fold's raw, shrunk and anchored maps."""
        space = self.space(fold, k)
        return Refiner(space.rivals, space.neighbours)


def fold_key(fold: Fold, k: int) -> str:
    """Name one fold's results for one k."""
    return f"{fold}/k{k}"


class FitsMeta(Struct, frozen=True):
    """A subject's noise and evidence, by `fold_key`. Both are empty for a subject who is left out."""

    noise: dict[str, float]  # σ
    evidence: dict[str, tuple[Evidence, float]]  # for `guided`, with its strength


class SubjectFits(Bundle[FitsMeta]):
    """What one subject's data give on their own, for each fold and k. Labels run from 0.

    The arrays are ``raw`` and ``confidence``, the raw map; ``estimate``, the fits under it; and ``difference``, the
    second replicate's fits less the first's. Where the study has a use for them, there are also ``retest_difference``,
    the same for two sessions; ``held_out``, the map of the held-out data; and ``margins``, for `guided`. Fits
    and margins are NaN where the subject has no signal.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, FitsMeta)

    def has(self, name: str, k: int, fold: Fold = "whole") -> bool:
        """Tell whether the subject has this array."""
        return f"{fold_key(fold, k)}/{name}" in self

    def of(self, name: str, k: int, fold: Fold = "whole") -> Array:
        """Read one of the subject's arrays."""
        return self[f"{fold_key(fold, k)}/{name}"]

    def observation(self, k: int, fold: Fold) -> Observation:
        """Read what `guided` found in the subject's scan."""
        return Observation(*self.meta.evidence[fold_key(fold, k)], self.of("margins", k, fold))


class CohortNumbers(Struct, frozen=True):
    """All of `CohortFits` but its margins."""

    between: float
    share: float


class AboutFits(Origin, frozen=True, kw_only=True):
    """prior.json of refinement."""

    global_noise_source: Literal["split", "retest"]
    theta: float | None
    variances: dict[str, Variances]  # by k; none with too few subjects, or where θ is unknown
    guided_variances: dict[str, Variances] = {}  # by k; only in format version 3
    guided_cohorts: dict[str, CohortNumbers] = {}  # by k; from format version 4


class GroupNumbers(Struct, frozen=True):
    """All of a fold's group stage but its arrays."""

    subjects: int
    harmonic_length: Length
    variances: dict[str, Variances]
    guided_cohorts: dict[str, CohortNumbers]


class HalfGroupMeta(Struct, frozen=True):
    """The numbers of a half's group stage. They are missing where it has none of its own, and takes the prior's."""

    numbers: GroupNumbers | None = None


@dataclass(frozen=True)
class GroupStage:
    """What one fold's maps take from the cohort.

    The arrays are ``k<k>``, the subjects' mean fits M; ``modes``, those of their correlations; and ``k<k>/guided``,
    their mean margins. Each is there only where a method can use it.
    """

    numbers: GroupNumbers
    arrays: Bundle[Bare] | Bundle[HalfGroupMeta]

    def group_fits(self, covered: Covered) -> Values:
        """Return the group's fits for `global` and `moderated`, over the elements that one subject has."""
        k = covered.refiner.rivals.k
        modes = self.arrays["modes"][covered.rows] if modes_serve(k) else None
        return covered.refiner.group(self.arrays[f"k{k}"][covered.rows], modes)

    def guiding_cohort(self, k: int) -> CohortFits | None:
        """Return what `guided` takes from the cohort, if there is one."""
        numbers = self.numbers.guided_cohorts.get(str(k))
        return CohortFits(self.arrays[f"k{k}/guided"], numbers.between, numbers.share) if numbers else None


def write_half_group(path: Path, numbers: GroupNumbers | None, arrays: Mapping[str, Array]) -> None:
    """Write the group stage of one half."""
    write_bundle(path, HalfGroupMeta(numbers), arrays)


class FitPrior(Prior):
    """Refinement's prior: the start maps, and the group stage of the whole data."""

    def __init__(self, description: Path) -> None:
        super().__init__(description)
        self.about = records.read(description, AboutFits)
        self.start = Start(self.folder / "start.npz")
        self.fits = Bundle(self.folder / "fits.npz", Bare)
        if len(self.start.ids) != len(self.ids):
            raise DamagedFile(self.start.path, f"it has {len(self.start.ids)} elements, and its prior {len(self.ids)}")

    def group_stages(self, half_groups: Sequence[Path]) -> dict[Fold, GroupStage]:
        """Return the group stage of every fold, given the halves' files."""
        about = self.about
        numbers = GroupNumbers(about.subjects, about.harmonic_length, about.variances, about.guided_cohorts)
        stages: dict[Fold, GroupStage] = {"whole": GroupStage(numbers, self.fits)}
        for fold, path in zip(HALVES, half_groups):
            half = Bundle(path, HalfGroupMeta)
            stages[fold] = GroupStage(half.meta.numbers, half) if half.meta.numbers else stages["whole"]
        return stages
