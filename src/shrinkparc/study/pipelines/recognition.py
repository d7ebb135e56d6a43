"""What a pipeline's names say about one of its time series, and the words in which recognisers say it."""

from dataclasses import dataclass
from pathlib import Path

from shrinkparc.readers.formats import files_matching

INDIVIDUAL_SPACE = "individual"  # the space of one subject
INDIVIDUAL_SPACES = (
    INDIVIDUAL_SPACE,
    "T1w",
    "T2w",
    "anat",
    "func",
    "fsnative",
    "native",
    "orig",
    "boldref",
    "run",
    "session",
    "scanner",
)
FSL_MNI = "MNI152NLin6Asym"  # the MNI template that ships with FSL

# The steps of denoising that a series may have had.
REGRESSION = "confound regression"
FILTER = "filtering"
ICA = "ICA clean-up"
REGRESSED_AND_FILTERED = (REGRESSION, FILTER)

DENOISED_RANK = 10  # what denoising adds to a version's rank; a recogniser's lesser preferences add less


@dataclass(frozen=True, kw_only=True)
class RecognisedSeries:
    """What the names say about one time series. What is left empty is not known, and is guessed from the folders.

    Attributes
    ----------
    pipeline
        The pipeline's name, as users read it.
    version
        Tells this series from the others that are made of the same run, such as `swra*` from `wra*`. It must be the
        same for every subject and run, and is shown to users.
    rank
        Among a run's versions, `init` takes the highest.
    home
        The path that is named after the run, if the series' own is not.
    space
        The template, or `INDIVIDUAL_SPACE` for the subject's own space.
    done
        The denoising that it has had: any of `REGRESSION`, `FILTER` and `ICA`.
    joined
        Whether it is several runs end to end, which may also be there one by one.
    motion, censored
        The paths of its motion parameters, and of its list of censored volumes.
    censor_fd
        The displacement in mm above which the pipeline has interpolated volumes, where it keeps no list of them.
    """

    pipeline: str
    version: str
    rank: float = 0
    subject: str = ""
    session: str = ""
    task: str = ""
    site: str = ""
    home: Path | None = None
    space: str = ""
    done: tuple[str, ...] = ()
    joined: bool = False
    motion: str | None = None
    censored: str | None = None
    censor_fd: float | None = None

    @property
    def own_space(self) -> bool:
        """Whether the series is in its subject's own space, and not on a template."""
        return self.space in INDIVIDUAL_SPACES


def denoising_steps(*, regressed: bool, filtered: bool) -> tuple[str, ...]:
    """List the steps that a series has had, for `RecognisedSeries.done`."""
    applied = {REGRESSION: regressed, FILTER: filtered}
    return tuple(step for step in applied if applied[step])


def find_file(folder: Path, *patterns: str) -> str | None:
    """Return the file of the first pattern that matches exactly one under a folder. Only * is special."""
    for pattern in patterns:
        if "*" in pattern:
            matches = files_matching(folder, pattern)
            if len(matches) == 1:
                return str(matches[0])
        elif (folder / pattern).is_file():
            return str(folder / pattern)
    return None
