"""What refinement stores: the start maps and their rings, each subject's fits, and the group stage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from msgspec import Struct

from shrinkparc import records
from shrinkparc.errors import DamagedFile
from shrinkparc.stats.arrays import Array, ElementIds, Points
from shrinkparc.stats.refinement.dropout import Covered
from shrinkparc.stats.refinement.evidence import Evidence
from shrinkparc.stats.refinement.fits import Rivals, Values
from shrinkparc.stats.refinement.guided import Guide, GuidingCohort
from shrinkparc.stats.refinement.refiner import Refiner, Variances
from shrinkparc.stats.refinement.rings import Rings
from shrinkparc.stats.refinement.starts import modes_serve
from shrinkparc.stats.spatial.neighbours import Neighbours
from shrinkparc.store.bundles import Bare, Bundle, write_bundle
from shrinkparc.store.factors import Length
from shrinkparc.store.folds import HALVES, Fold
from shrinkparc.store.prior import Origin, Prior

RING_ARRAYS = ("of_rivals", "elements", "columns", "smooth_margins")


class StartMeta(Struct, frozen=True):
    """The numbers of parcels, and how far a parcel may grow."""

    k: tuple[int, ...]
    reach_mm: Literal["auto"] | float | None  # None also where there was no geometry


def write_start(
    path: Path, meta: StartMeta, ids: ElementIds, rivals: list[Rivals], neighbours: Neighbours | None
) -> None:
    """Write the start maps, one for each k, with their rivals and the elements' neighbours."""
    arrays = {"ids": ids}
    if neighbours:
        arrays["table"] = neighbours.table
        arrays["on_mesh"] = neighbours.on_mesh
    write_bundle(path, meta, arrays | _rival_arrays("", rivals))


def _rival_arrays(prefix: str, all_rivals: Sequence[Rivals]) -> dict[str, Array]:
    arrays = {}
    for rivals in all_rivals:
        arrays[f"{prefix}k{rivals.k}/start"] = rivals.start
        arrays[f"{prefix}k{rivals.k}/rivals"] = rivals.parcels
    return arrays


class Start(Bundle[StartMeta]):
    """For each k a start map from 0 and each element's rivals, over the elements ``ids``."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, StartMeta)
        self.ids = self["ids"]
        self.neighbours = Neighbours(self["table"], self["on_mesh"]) if "table" in self else None

    def rivals(self, k: int) -> Rivals:
        """Return the start map of k parcels, with each element's rivals."""
        return Rivals(self[f"k{k}/start"], self[f"k{k}/rivals"], k)


def write_fold_starts(
    path: Path,
    rivals: Mapping[Fold, Sequence[Rivals]],
    neighbours: Neighbours | None,
    points: Points | None,
    *,
    guided: bool,
) -> None:
    """Write what the folds need beside the prior's start maps: the halves' own, and for `guided` all their rings.

    ``rivals`` has the whole's, and each half's if they are made from the data.
    """
    arrays: dict[str, Array] = {}
    for fold, fold_rivals in rivals.items():
        if fold != "whole":
            arrays |= _rival_arrays(f"{fold}/", fold_rivals)
        if guided:
            for rivals_of_k in fold_rivals:
                rings = Rings.around(rivals_of_k, neighbours, points)
                arrays |= {f"{fold}/k{rivals_of_k.k}/{name}": getattr(rings, name) for name in RING_ARRAYS}
    write_bundle(path, Bare(), arrays)


class FoldStarts:
    """The start maps of every fold. A half has the whole's, unless those are made from the data."""

    def __init__(self, start: Path, fold_starts: Path) -> None:
        self._whole = Start(start)
        self._folds = Bundle(fold_starts, Bare)
        self.ids = self._whole.ids
        self.ks = self._whole.meta.k
        self.neighbours = self._whole.neighbours
        self._rivals: dict[tuple[Fold, int], Rivals] = {}

    def _source(self, fold: Fold, k: int) -> Fold:
        """Return the fold whose start map this fold takes: itself, or the whole."""
        return fold if f"{fold}/k{k}/start" in self._folds else "whole"

    def rivals(self, fold: Fold, k: int) -> Rivals:
        """Return a fold's start map of k parcels, with each element's rivals."""
        fold = self._source(fold, k)
        if (fold, k) not in self._rivals:
            self._rivals[fold, k] = self._read_rivals(fold, k)
        return self._rivals[fold, k]

    def _read_rivals(self, fold: Fold, k: int) -> Rivals:
        if fold == "whole":
            return self._whole.rivals(k)
        return Rivals(self._folds[f"{fold}/k{k}/start"], self._folds[f"{fold}/k{k}/rivals"], k)

    def refiner(self, fold: Fold, k: int) -> Refiner:
        """Return what makes a fold's raw, shrunk and anchored maps."""
        return Refiner(self.rivals(fold, k), self.neighbours)

    def guide(self, fold: Fold, k: int) -> Guide:
        """Return what makes a fold's guided maps."""
        rings = Rings(*(self._folds[f"{self._source(fold, k)}/k{k}/{name}"] for name in RING_ARRAYS))
        return Guide(self.rivals(fold, k), rings, self.neighbours)


def fold_key(fold: Fold, k: int) -> str:
    """Name one fold's results for one k."""
    return f"{fold}/k{k}"


class FitsMeta(Struct, frozen=True):
    """A subject's noise and evidence, by `fold_key`. Both are empty for a subject who is left out."""

    noise: dict[str, float]  # σ
    evidence: dict[str, Evidence]  # for `guided`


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


class AboutFits(Origin, frozen=True, kw_only=True):
    """prior.json of refinement."""

    global_noise_source: Literal["split", "retest"]
    theta: float | None
    variances: dict[str, Variances]  # by k; none with too few subjects, or where θ is unknown
    guided_variances: dict[str, Variances] = {}  # by k; from format version 3


class GroupNumbers(Struct, frozen=True):
    """All of a fold's group stage but its arrays."""

    subjects: int
    harmonic_length: Length
    variances: dict[str, Variances]
    guided_variances: dict[str, Variances]


class HalfGroupMeta(Struct, frozen=True):
    """The numbers of a half's group stage. They are missing where it has none of its own, and takes the prior's."""

    numbers: GroupNumbers | None = None


@dataclass(frozen=True)
class GroupStage:
    """What one fold's maps take from the cohort.

    The arrays are ``k<k>``, the subjects' mean fits M; ``modes``, those of their correlations; and ``guided_modes``,
    those of their conditioned scans. Each is there only where a method can use it.
    """

    numbers: GroupNumbers
    arrays: Bundle[Bare] | Bundle[HalfGroupMeta]

    def group_fits(self, covered: Covered) -> Values:
        """Return the group's fits for `global` and `moderated`, over the elements that one subject has."""
        k = covered.refiner.rivals.k
        modes = self.arrays["modes"][covered.rows] if modes_serve(k) else None
        return covered.refiner.group(self.arrays[f"k{k}"][covered.rows], modes)

    def guiding_cohort(self, k: int) -> GuidingCohort | None:
        """Return what `guided` takes from the cohort, if there is one."""
        variances = self.numbers.guided_variances.get(str(k))
        return GuidingCohort(self.arrays["guided_modes"], variances, self.numbers.subjects) if variances else None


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
        numbers = GroupNumbers(about.subjects, about.harmonic_length, about.variances, about.guided_variances)
        stages: dict[Fold, GroupStage] = {"whole": GroupStage(numbers, self.fits)}
        for fold, path in zip(HALVES, half_groups):
            half = Bundle(path, HalfGroupMeta)
            stages[fold] = GroupStage(half.meta.numbers, half) if half.meta.numbers else stages["whole"]
        return stages
