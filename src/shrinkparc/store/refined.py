"""What refinement stores: the start maps and their reach, each subject's summaries, and the priors."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Literal, cast

from msgspec import Struct

from shrinkparc import records
from shrinkparc.errors import DamagedFile
from shrinkparc.stats.arrays import Array, ElementIds, Indices
from shrinkparc.stats.refinement.borders import Borders
from shrinkparc.stats.refinement.methods.method import Method, Summary
from shrinkparc.stats.refinement.methods.method import Prior as MethodPrior
from shrinkparc.stats.refinement.methods.shrunk import GroupFits, Shrunk, Variances
from shrinkparc.stats.refinement.reach import Reach
from shrinkparc.stats.refinement.scan import Fold
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.refinement.starts import MODES_A_PARCEL, modes_serve
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.stats.spatial.neighbours import Neighbours
from shrinkparc.stats.spatial.rivals import Rivals
from shrinkparc.store.bundles import Bare, Bundle, write_bundle
from shrinkparc.store.packing import Packed, pack, returned_by, unpack
from shrinkparc.store.prior import Origin, Prior

BORDER_ARRAYS = ("elements", "parcels", "groups", "shape_margins")


class StartMeta(Struct, frozen=True):
    """The numbers of parcels, and how far a parcel may grow."""

    k: tuple[int, ...]
    reach_mm: Literal["auto"] | float | None  # None also where there was no geometry


def write_start(path: Path, meta: StartMeta, ids: ElementIds, spaces: Sequence[Space], *, with_reach: bool) -> None:
    """Write the start maps, one for each k, with their rivals and the elements' neighbours."""
    arrays = {"ids": ids}
    if neighbours := spaces[0].neighbours:
        arrays["table"] = neighbours.table
        arrays["on_mesh"] = neighbours.on_mesh
    for space in spaces:
        arrays |= _start_arrays(f"k{space.k}", space, with_reach=with_reach)
    write_bundle(path, meta, arrays)


def _start_arrays(key: str, space: Space, *, with_reach: bool) -> dict[str, Array]:
    arrays = {f"{key}/start": space.start, f"{key}/rivals": space.rivals.parcels}
    if with_reach:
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


def write_fold_starts(path: Path, spaces: Mapping[Fold, Sequence[Space]], *, with_reach: bool) -> None:
    """Write what the folds need beside the prior's start maps: the halves' own, and with the reach its borders.

    A half that has the whole's very spaces takes no room.
    """
    arrays: dict[str, Array] = {}
    for fold, of_fold in spaces.items():
        for space in of_fold if fold == "whole" or of_fold is not spaces["whole"] else ():
            key = fold_key(fold, space.k)
            if fold != "whole":
                arrays |= _start_arrays(key, space, with_reach=with_reach)
            if with_reach:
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


def fold_key(fold: Fold, k: int) -> str:
    """Name one fold's results for one k."""
    return f"{fold}/k{k}"


def family_key(family: str, k: int, fold: Fold = "whole") -> str:
    """Name a summary or a prior of a family of methods."""
    return f"{family}/k{k}" if fold == "whole" else f"{fold}/{family}/k{k}"


class RecordsMeta(Struct, frozen=True):
    """Summaries or priors, by `family_key`."""

    records: dict[str, Packed]


class Records(Bundle[RecordsMeta]):
    """One subject's summaries, of every fold and k; or the priors of the cohort's halves.

    A subject's file also has `Factors.silenced`, and may have ``held_out/k<k>``, the map of their held-out data.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, RecordsMeta)

    def has(self, family: str, k: int, fold: Fold) -> bool:
        """Tell whether a family of methods has a record here."""
        return family_key(family, k, fold) in self.meta.records

    def summary(self, method: Method[Summary, MethodPrior], k: int, fold: Fold = "whole") -> Summary:
        """Read what a method has observed."""
        return unpack(self.meta.records[family_key(method.family, k, fold)], returned_by(method.observe), self.take)

    def prior(self, method: Method[Summary, MethodPrior], k: int, fold: Fold) -> MethodPrior | None:
        """Read what a method has pooled, if anything."""
        packed = self.meta.records.get(family_key(method.family, k, fold))
        return unpack(packed, returned_by(method.pool), self.take) if packed else None


class AboutFits(Origin, frozen=True, kw_only=True):
    """prior.json of refinement."""

    global_noise_source: Literal["split", "retest"]
    theta: float | None
    variances: dict[str, Variances]  # of `global`, by k; none with too few subjects, or where θ is unknown
    guided_variances: dict[str, Variances] = {}  # by k; only in format version 3
    cohorts: dict[str, Packed] = {}  # the other families' priors, by `family_key`; from format version 4

    def has_cohort(self, family: str) -> bool:
        """Tell whether ``cohorts`` has a prior for this family of methods."""
        return any(key.startswith(f"{family}/") for key in self.cohorts)


class PriorParts:
    """Gathers the whole data's priors, as prior.json and fits.npz hold them.

    Those of `global` keep the layout of format version 2: ``k<k>`` is the mean fit, and all k share the ``modes``.
    """

    def __init__(self) -> None:
        self.variances: dict[str, Variances] = {}
        self.cohorts: dict[str, Packed] = {}
        self.arrays: dict[str, Array] = {}

    def add(self, method: Method[Summary, MethodPrior], k: int, prior: MethodPrior) -> None:
        """Add a method's prior for k parcels. The largest k must come last."""
        if isinstance(prior, GroupFits):
            self.variances[str(k)] = prior.variances
            self.arrays[f"k{k}"] = prior.mean
            if prior.modes is not None:
                self.arrays["modes"] = prior.modes
        else:
            key = family_key(method.family, k)
            self.cohorts[key] = pack(prior, key, self.arrays.__setitem__)


class FitPrior(Prior):
    """Refinement's prior: the start maps, and what each method takes from the cohort's whole data."""

    def __init__(self, description: Path) -> None:
        super().__init__(description)
        self.about = records.read(description, AboutFits)
        self.start = Start(self.folder / "start.npz")
        self.fits = Bundle(self.folder / "fits.npz", Bare)
        if len(self.start.ids) != len(self.ids):
            raise DamagedFile(self.start.path, f"it has {len(self.start.ids)} elements, and its prior {len(self.ids)}")

    def space(self, k: int, rows: Indices, geometry: Geometry | None) -> Space:
        """Return the space of k parcels over some of the prior's elements, whose ``geometry`` is given."""
        neighbours = self.start.neighbours.among(rows) if self.start.neighbours else None
        space = Space(self.start.rivals(k).among_elements(rows), neighbours, geometry, self.start.meta.reach_mm)
        if reach := self.start.reach(k):  # which the cohort's margins are laid out by
            space.reach = reach.among(rows)
        return space

    def of(
        self, method: Method[Summary, MethodPrior], k: int, rows: Indices | slice = slice(None)
    ) -> MethodPrior | None:
        """Read a method's prior for k parcels over some of the elements, if there is one."""
        if isinstance(method, Shrunk):
            if str(k) not in self.about.variances:
                return None
            modes = self.fits.take("modes", rows, slice(MODES_A_PARCEL * k)) if modes_serve(k) else None
            mean = self.fits.take(f"k{k}", rows)
            return cast(MethodPrior, GroupFits(mean, modes, self.about.variances[str(k)], self.about.harmonic_length))
        packed = self.about.cohorts.get(family_key(method.family, k))
        return unpack(packed, returned_by(method.pool), partial(self.fits.take, rows=rows)) if packed else None
