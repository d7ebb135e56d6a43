"""How often `compare` finds a difference between simulated groups that have none, and one that they have.

People are simulated on fsaverage4's left side, with 17 invented networks of uneven size. Each is scanned in every
condition and mapped by `guided`, once. A draw takes different people for its two groups.
"""

import argparse
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import spatial

from shrinkparc.readers.images.bundled import nilearn_file
from shrinkparc.stats.refinement.map import Map
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.topography.comparison import ALPHA, Design, contested, evidence_of
from shrinkparc.steps.demo.cortex import Hemisphere, area_signals
from shrinkparc.study.geometry import read_cortex

VERTICES = 2562
NETWORKS = 17
PATCHES = 40
SHIFT_MM = 4
SPREAD = 0.15  # of the logarithm of the signal's strength, between people
GROWING = 3  # the network that is larger in one condition, counted from 1
PERMUTATIONS = 399  # fewer than the command takes, which changes no error rate
IN_PRIOR = 40  # people, from all conditions


@dataclass(frozen=True)
class Condition:
    """How a group is scanned, and by how much one of its networks is larger."""

    strength: float = 0.5
    volumes: int = 160
    growth: float = 0


CONDITIONS = {
    "usual": Condition(),
    "a little noisier": Condition(strength=0.4),
    "much noisier": Condition(strength=0.25),
    "shorter": Condition(volumes=60),
    "larger": Condition(growth=0.2),
}
CASES = [  # the second group's condition, and the sizes of both groups; the first is scanned as usual
    ("usual", 20, 20),
    ("a little noisier", 20, 20),
    ("much noisier", 20, 20),
    ("much noisier", 10, 30),
    ("much noisier", 30, 10),
    ("shorter", 20, 20),
    ("shorter", 30, 10),
    ("larger", 20, 20),
]


class Pool:
    """The same simulated people's maps in each of some conditions."""

    def __init__(self, people: int, conditions: Iterable[str], seed: int = 0) -> None:
        surfaces = [str(nilearn_file("fsaverage5", f"{name}_left.gii.gz")) for name in ("white", "pial")]
        self.hemisphere = Hemisphere(*read_cortex(surfaces, VERTICES))
        sphere, _ = read_cortex([str(nilearn_file("fsaverage5", "sphere_left.gii.gz"))], VERTICES)
        random = np.random.default_rng(seed)
        patches = spatial.KDTree(random.choice(sphere, PATCHES, replace=False)).query(sphere)[1]
        self.atlas = 1 + patches % NETWORKS
        space = Space.of(self.atlas - 1, self.hemisphere.mesh)
        truths = [self.hemisphere.moved(self.atlas, random, SHIFT_MM) for _ in range(people)]
        guided = METHODS["guided"]
        observed = {}
        self.freedom: dict[str, list[int]] = {name: [] for name in conditions}
        for name in self.freedom:
            for person, truth in enumerate(truths):
                scan = self._scan(truth, CONDITIONS[name], random)
                observed[name, person] = guided.observe(space, scan)
                self.freedom[name].append(scan.degrees_of_freedom)
        everyone = list(observed.values())
        prior = guided.pool(space, everyone[:: max(len(everyone) // IN_PRIOR, 1)])
        # With its observation given, a fit reads nothing of the scan.
        self.maps: dict[str, list[Map]] = {
            name: [guided.fit(space, scan, prior, observed[name, person]) for person in range(people)]
            for name in self.freedom
        }

    def _scan(self, truth: np.ndarray, condition: Condition, random: np.random.Generator) -> Scan:
        points = self.hemisphere.mesh.points
        inside = truth == GROWING
        distances = spatial.KDTree(points[inside]).query(points)[0]
        grown = truth.copy()
        grown[np.argsort(distances, kind="stable")[: round(inside.sum() * (1 + condition.growth))]] = GROWING
        strength = condition.strength * np.exp(SPREAD * random.standard_normal())
        signals = area_signals(NETWORKS, condition.volumes, random)
        return Scan.of([self.hemisphere.series(grown, signals, random, strength)])

    def draw(self, case: tuple[str, int, int], random: np.random.Generator, *, ignore_quality: bool = False) -> dict:
        """Draw two groups, and test them as the command does. Say what is found."""
        condition, n_first, n_second = case
        people = random.permutation(len(self.maps[condition]))
        drawn = list(zip(["usual"] * n_first + [condition] * n_second, people))
        maps = [self.maps[name][person] for name, person in drawn]
        quality = {
            "evidence": np.array([evidence_of(fitted.confidence) for fitted in maps]),
            "degrees of freedom": np.log([self.freedom[name][person] for name, person in drawn]),
        }
        design = Design.of(np.repeat([0, 1], [n_first, n_second]), {}, quality, ignore_quality=ignore_quality)
        areas = np.array([np.bincount(fitted.labels, self.hemisphere.mesh.sizes, NETWORKS) for fitted in maps])
        probabilities = contested([fitted.probabilities.copy for fitted in maps]).values
        sizes, elements = (
            design.test(values, PERMUTATIONS, int(random.integers(2**31)), families=2).p_corrected < ALPHA
            for values in (areas, probabilities)
        )
        return {
            "anything": sizes.any() or elements.any(),
            "a size": sizes.any(),
            "an element": elements.any(),
            "that network": sizes[GROWING - 1],
            "warned": bool(design.goes_with),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=120, help="in the pool")
    parser.add_argument("--draws", type=int, default=200, help="of each case")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--ignore-quality", action="store_true")
    arguments = parser.parse_args()
    pool = Pool(arguments.people, CONDITIONS, arguments.seed)
    random = np.random.default_rng(arguments.seed)
    print("The percent of draws in which it finds:")
    for case in CASES:
        draws = [pool.draw(case, random, ignore_quality=arguments.ignore_quality) for _ in range(arguments.draws)]
        print(case, (100 * pd.DataFrame(draws).mean()).round(1).to_dict(), flush=True)


if __name__ == "__main__":
    main()
