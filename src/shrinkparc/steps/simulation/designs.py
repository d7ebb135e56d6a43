"""Says what to simulate. Here a *design* is a choice of cohort size, scan length and strength of signal."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

from msgspec import Struct

from shrinkparc import records
from shrinkparc.errors import StudyError
from shrinkparc.stats.simulation import VARIED, Design

LIMITS = {"subjects": (3, 2000), "volumes": (10, 20_000), "rho": (0.001, 0.99), "variance": (0, 1)}
MAX_SUBJECT_DATASETS = 2_000_000  # in one design, whose scores are held together
SUBJECTS_IN_A_CHUNK = 2000  # some 15 s of work


class Simulation(Struct, frozen=True):
    """The plan that the simulation's steps follow."""

    designs: list[Design]
    datasets: int  # of each design
    seed: int
    chunk: int  # data sets in one job; 0 chooses by the design

    @property
    def most_subjects(self) -> int:
        """The size of the largest design's cohort."""
        return max(design.subjects for design in self.designs)


def choose(which: str, users_values: Mapping[str, Sequence[float] | None], datasets: int) -> list[Design]:
    """Return the designs that the command line asks for, or raise `StudyError` if they are out of bounds.

    Parameters
    ----------
    which
        With "all", the paper's 13 designs come first.
    users_values
        The values to try, by setting. Every combination is a design, with the default for a setting that has none.
    datasets
        How many data sets each design is to get. It is only checked here.
    """
    settings = {key: values for key, values in users_values.items() if values}
    for key, values in settings.items():
        low, high = LIMITS[key]
        if not all(low <= value <= high for value in values):
            raise StudyError(f"--{key} is {' '.join(map(str, values))}. Give values from {low} to {high}.")
    designs = _papers_designs() if which == "all" else []
    for combination in product(*settings.values()):
        designs.append(records.convert(dict(zip(settings, combination)), Design))
    most = MAX_SUBJECT_DATASETS // max(design.subjects for design in designs)
    if not 1 <= datasets <= most:
        raise StudyError(f"--datasets is {datasets}. For these designs, give a number from 1 to {most:,}.")
    return list(dict.fromkeys(designs))


def _papers_designs() -> list[Design]:
    designs = [Design()]
    for key, values in VARIED.items():
        designs += [records.convert({key: value}, Design) for value in values]
    return designs


def chunks(design: Design, datasets: int, size: int | None = None) -> Iterator[tuple[int, int]]:
    """Divide a design's data sets among jobs, ``size`` to each. Yield each job's start and stop."""
    size = size or math.ceil(SUBJECTS_IN_A_CHUNK / design.subjects)
    for start in range(0, datasets, size):
        yield start, min(start + size, datasets)
