"""One ROI's folder under prior/: all that the group stage knows, and no subject's name, data or path.

A later study can take it in place of a cohort of its own. There are two kinds: the paper's, which is `PairPrior`, and
refinement's, which is `FitPrior` in store/refined.py. "The prior" in docs/outputs.md lists their files.
"""

from pathlib import Path
from typing import Literal

from msgspec import Struct

from shrinkparc import __version__, records
from shrinkparc.errors import DamagedFile, StudyError
from shrinkparc.readers.choices import Kind
from shrinkparc.readers.images.grids import Layout
from shrinkparc.stats.arrays import ElementIds
from shrinkparc.stats.choices import Design, Scale, SimilarityKind
from shrinkparc.stats.shrinkage import estimators, large_rois
from shrinkparc.stats.shrinkage.lengths import Length
from shrinkparc.stats.shrinkage.moderation import Moderation, Trend
from shrinkparc.stats.tiled_matrices import Mapped, Tiled
from shrinkparc.store.atomic import write_json
from shrinkparc.store.labels import GroupLabels
from shrinkparc.store.layouts import Elements
from shrinkparc.store.matrices import StoredMatrix
from shrinkparc.store.runs import Option
from shrinkparc.store.series import Target
from shrinkparc.store.tsv import write_table

# The format versions.
OF_PAIRS = 1  # the paper's prior
OF_FITS = 2  # refinement's
OF_GUIDED_MODES = 3  # refinement's, with the cohort as version 1 of `guided` took it; it is read, and no longer written
OF_GUIDED = 4  # refinement's, with what `guided` takes
# Each is a format version and an algorithm.
KNOWN_KINDS = ((OF_PAIRS, None), (OF_FITS, "refine"), (OF_GUIDED_MODES, "refine"), (OF_GUIDED, "refine"))
MATRICES = ("mean", "total", "common")  # of the paper's prior: the group mean, the total and the common noise variance
NoiseSource = Literal["split", "retest", "given"]


class Header(Struct, frozen=True, kw_only=True):
    """What the prior.json of any release has. It is read first, to tell whether the rest can be."""

    format_version: int
    shrinkparc_version: str = __version__
    algorithm: str | None = None  # the paper's prior serves any clustering


class Origin(Header, frozen=True, kw_only=True):
    """The cohort that a prior comes from, and how its data were treated."""

    roi: str
    kind: Kind
    elements: int
    subjects: int
    similarity: SimilarityKind
    target: Target | None
    preprocessing: dict[str, Option]
    entities: dict[str, str] = {}
    design: Design
    volumes: float  # the median over the subjects' estimates
    minutes: float | None  # likewise
    harmonic_length: Length  # whose noise is the cohort's mean noise
    marks: list[str] = []  # a hash of each of the cohort's runs, in no subject's order; older priors have none

    @property
    def refined(self) -> bool:
        """Whether this is refinement's prior, and not the paper's."""
        return self.format_version != OF_PAIRS

    def length_factor(self, length: Length) -> float:
        """Return the noise variance of an estimate of this length, relative to the cohort's mean noise."""
        return length.noise_beside(self.harmonic_length)


class About(Origin, frozen=True, kw_only=True):
    """prior.json of the paper's prior. Its means, variances and covariances are over subjects, averaged over pairs.

    D is a subject's second replicate less their first.
    """

    scale: Scale  # of all the numbers here, and of the matrices
    mean: float  # of the group mean
    mean_square: float  # of the group mean's square
    common_noise: float  # Var(D) / 2
    square_difference: float  # mean(D²), which `scaled` compares each subject's with
    retest_noise: float | None = None  # half the variance of the difference between two sessions
    covariance_with_second: float | None = None  # of the first replicate with the second
    covariance_with_later: float | None = None  # of the first replicate with what the second has of later sessions
    global_noise: float | None  # the noise variance of `global`; unknown without a TR
    global_noise_source: NoiseSource
    theta: float | None  # an estimate's noise variance over a replicate's
    trends: dict[str, Trend]  # for `moderated`: of the total and of the common noise variance
    lasting: float  # the share of the signal that carries over to another session


def describe_prior(folder: Path, about: Origin, layout: Layout, ids: ElementIds, whole: ElementIds) -> None:
    """Write the files that both kinds of prior have: elements.npz, elements.tsv and prior.json.

    ``whole`` has all the ROI's elements, and ``ids`` those that the prior uses.
    """
    Elements(layout, ids, whole).write(folder)
    columns = {"row": list(range(len(ids)))}
    for name, values in layout.grid.name(ids).items():
        columns[name] = values.tolist()
    rows = (dict(zip(columns, cells)) for cells in zip(*columns.values()))
    write_table(folder / "elements.tsv", list(columns), rows)
    write_json(folder / "prior.json", about)


def read_origin(description: Path) -> Origin:
    """Read where a prior comes from, given its prior.json. Refuse a kind that this release does not know."""
    header = records.read(description, Header)
    if (header.format_version, header.algorithm) not in KNOWN_KINDS:
        raise StudyError(
            f"{description} is a kind of prior that this shrinkparc does not know, in format version "
            f"{header.format_version}. Upgrade shrinkparc."
        )
    return records.read(description, Origin)


def files(description: Path) -> list[Path]:
    """List the files of a prior that a study reads, given its prior.json."""
    names = ["prior.json", "elements.npz", "labels.npz"]
    if read_origin(description).refined:
        names += ["start.npz", "fits.npz"]
    else:
        names += [f"{matrix}.tiles" for matrix in MATRICES]
    return [description.with_name(name) for name in names]


class Prior:
    """What both kinds of prior have, opened from the path of their prior.json.

    Attributes
    ----------
    origin
        The cohort that it comes from.
    layout, ids, whole
        Those of its `Elements`.
    """

    def __init__(self, description: Path) -> None:
        self.folder = description.parent
        self.origin = read_origin(description)
        self.elements = Elements.read(self.folder)
        self.layout, self.ids, self.whole = self.elements

    def group_labels(self) -> GroupLabels:
        """Open the group's maps; under refinement, they are the start maps."""
        return GroupLabels(self.folder / "labels.npz")


class PairPrior(Prior):
    """The paper's prior: a mean and variances for each pair."""

    def __init__(self, description: Path) -> None:
        super().__init__(description)
        self.about = records.read(description, About)

    def matrix(self, name: str) -> StoredMatrix:
        """Open one of MATRICES, whose values are on the prior's scale."""
        matrix = StoredMatrix(self.folder / f"{name}.tiles")
        if matrix.size != len(self.ids):
            raise DamagedFile(matrix.path, f"it has {matrix.size} rows, and its prior {len(self.ids)} elements")
        return matrix

    def group_similarity(self) -> Tiled:
        """Return the group mean, taken from the prior's scale back to that of the similarity."""
        return Mapped(self.matrix("mean"), lambda tile: estimators.from_scale(tile, self.about.scale), 1)

    def statistics(self) -> large_rois.Prior:
        """Return all that shrinking one subject takes from the cohort."""
        about = self.about
        return large_rois.Prior(
            mean=self.matrix("mean"),
            total=self.matrix("total"),
            common=self.matrix("common"),
            scale=about.scale,
            global_noise=about.global_noise or 0.0,
            square_difference=about.square_difference,
            moderation=Moderation(about.trends["total"], about.trends["common"], about.common_noise, about.lasting),
        )
