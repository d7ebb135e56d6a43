"""How large a study is, and how large it may be.

Each step works out its memory and its time limit from these sizes. The figures are rough, and change no result.
"""

from msgspec import Struct

from shrinkparc.stats import tiled_matrices
from shrinkparc.stats.shrinkage import designs

MAX_ELEMENTS = 100_000  # in an ROI, under the paper's method
MAX_CLUSTERS = 200
MAX_REFINED = 300_000  # elements in an ROI, under refinement
MAX_PARCELS = 1000  # under refinement
MAX_WARD = 30_000  # elements in an ROI, for Ward's clustering
MAX_VOLUMES = 10_000  # in one run: denoising builds a volumes × volumes matrix
MIN_SUBJECTS = designs.MIN_SUBJECTS
FEW_SUBJECTS = 10
GFLOPS = 60  # of a current core, in float32
DISK_MB_PER_S = 1000
MB = 1e6

STAND_IN_ELEMENTS = 8000  # of an ROI, until the headers have been read
FLOAT32_BYTES = 4
IMAGE_BYTES_PER_ELEMENT = 60  # while whole images are read or written, with all their copies


class Sizes(Struct, frozen=True):
    """A study's dimensions, each the largest in the cohort. The defaults stand in until the headers have been read."""

    elements: dict[str, int] = {}  # by ROI
    subjects: int = 20
    parcels: dict[str, int] = {}  # of each ROI's atlas
    run_volumes: int = 300
    volumes: int = 600  # of one subject
    columns: int = 600  # in which those volumes are stored: fewer, where runs are resampled
    estimate_share: float = 1  # of those volumes, that the maps are made from
    runs: int = 2  # of one subject
    distinct_elements: int = 0  # of all ROIs together
    grid: int = 1_000_000  # elements in a whole scan
    scan_mb: float = 0  # what a scan takes in memory, if its format cannot be streamed
    extra_elements: int = 0  # read beside the ROIs: tissue masks
    target_elements: int = 0  # of eta2
    extended_elements: int = 0  # of findings.extend

    def of(self, roi: str) -> int:
        """Count the elements of an ROI, or those of the largest ROI if ``roi`` names none."""
        return self.elements.get(roi, max(self.elements.values(), default=STAND_IN_ELEMENTS))

    def series_mb(self, roi: str) -> float:
        """Return the megabytes of one subject's series in an ROI."""
        return FLOAT32_BYTES * self.of(roi) * self.volumes / MB

    def estimate_mb(self, roi: str) -> float:
        """Return the megabytes of the factor that refinement fits one subject's maps on, in an ROI."""
        return FLOAT32_BYTES * self.of(roi) * self.columns * self.estimate_share / MB

    def stored_mb(self, elements: int) -> float:
        """Return the megabytes of disk that one subject's series of so many elements take."""
        bytes_per_value = FLOAT32_BYTES if self.columns == self.volumes else FLOAT32_BYTES / 2
        return bytes_per_value * elements * self.columns / MB

    @property
    def target_mb(self) -> float:
        """The megabytes that η²'s target adds to making a factor."""
        if not self.target_elements:
            return 0
        series_bytes = 16 * self.target_elements * self.volumes
        square_bytes = 60 * self.volumes**2  # for matrices of volumes × volumes
        return (series_bytes + square_bytes) / MB

    @property
    def images_mb(self) -> float:
        """The megabytes that it takes to read or write whole images."""
        return IMAGE_BYTES_PER_ELEMENT * self.grid / MB

    def product_s(self, roi: str, width: float | None = None) -> float:
        """Estimate the seconds to multiply out an ROI's factor, or any (n_elements, ``width``) matrix."""
        gflop = self.of(roi) ** 2 * (width or self.volumes) / 1e9
        return gflop / GFLOPS

    def stored_s(self, roi: str) -> float:
        """Estimate the seconds to read or write one of an ROI's (n_elements, n_elements) matrices."""
        return matrix_mb(self.of(roi)) / DISK_MB_PER_S


def matrix_mb(size: int) -> float:
    """Return the megabytes of a stored symmetric matrix with ``size`` rows.

    Only the tiles of the upper triangle are stored, and those on the diagonal are whole.
    """
    values = size * (size + min(size, tiled_matrices.WIDTH)) / 2
    return FLOAT32_BYTES * values / MB
