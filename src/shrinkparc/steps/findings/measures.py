"""Turns one ROI's maps into the rows of topography.tsv, topography_reliability.tsv and patches.tsv."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median

import numpy as np
from msgspec.structs import asdict

from shrinkparc.derivatives.colours import Named
from shrinkparc.readers.images.grids import STRIDE, STRUCTURES, CiftiGrid, GiftiGrid, Grid, cortex_of
from shrinkparc.stats.arrays import Array, ElementIds, Labels, Mask
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.stats.topography.patches import Patches
from shrinkparc.stats.topography.sizes import FEWEST_PEOPLE, intraclass_correlation, mean_of_others, percents
from shrinkparc.store.labels import StoredMap
from shrinkparc.store.results import ExtendedSize
from shrinkparc.store.tsv import Cell

Row = dict[str, Cell]
LEAST_SIGNAL = 0.75  # of a parcel in the start map; who has less is left out of its ICC


class Roi:
    """An ROI's elements, with the structure of each and with the geometry that everyone shares."""

    def __init__(self, name: str, grid: Grid, ids: ElementIds, geometry: Geometry | None) -> None:
        self.name = name
        self.grid = grid
        self.ids = ids
        self.geometry = geometry
        self.structure_of = np.full(len(ids), "cortex" if isinstance(grid, GiftiGrid) else name)
        if isinstance(grid, CiftiGrid):
            names = ["cortex" if name.startswith("CORTEX") else name.lower() for name in STRUCTURES]
            self.structure_of = np.array(names)[ids // STRIDE]
        self.structures: dict[str, Mask] = {
            name: self.structure_of == name for name in dict.fromkeys(self.structure_of.tolist())
        }

    def sizes(self, geometry: Geometry | None) -> list[Array]:
        """Return, for each structure, the sizes of its elements and 0 for all others. Without geometry, each has 1."""
        return [inside * (geometry.sizes if geometry else 1.0) for inside in self.structures.values()]

    def units(self, geometry: Geometry | None) -> list[str]:
        """Name the unit of each structure's sizes."""
        if not geometry:
            return ["elements"] * len(self.structures)
        return ["mm2" if geometry.neighbours.on_mesh[inside][0] else "mm3" for inside in self.structures.values()]


@dataclass(frozen=True)
class Person:
    """One person's maps by one method and k."""

    name: str
    geometry: Geometry | None  # their own, or else the ROI's
    whole: StoredMap
    sessions: dict[str, StoredMap]
    pair: Sequence[StoredMap]  # two maps that share no data; none if the scan is too short for halves
    between: str  # what they are of: sessions or halves


@dataclass
class Tally:
    """Gathers everyone's sizes under one method and k."""

    roi: Roi
    method: str
    start: Labels
    parcels: list[Named]
    # By session, and None for whole maps: what is said of each map, its units, and its (n_structures, k) columns.
    _maps: dict[str | None, list[tuple[Row, list[str], dict[str, Array]]]] = field(default_factory=dict)
    _pairs: list[tuple[str, Array]] = field(default_factory=list)  # with (2, n_structures, k) percents
    # By structure and parcel: each person's number of patches, and the shift of their largest.
    _patches: dict[tuple[str, int], list[tuple[int, float]]] = field(default_factory=dict)

    def add(self, person: Person) -> None:
        """Measure a person's maps."""
        for session, fitted in [(None, person.whole), *person.sessions.items()]:
            about: Row = {"subject": person.name, "session": session, "is_start_map": int(fitted.is_start_map)}
            about["anatomy"] = self._anatomy(person)
            columns = self._measure(fitted, person.geometry)
            self._maps.setdefault(session, []).append((about, self.roi.units(person.geometry), columns))
        if not all(fitted.is_start_map for fitted in person.pair):  # or else they agree, but not about the person
            self._pairs.append((person.between, self._pair_percents(person.pair)))

    def _anatomy(self, person: Person) -> str:
        return "shared" if person.geometry is self.roi.geometry else "own"

    def _measure(self, fitted: StoredMap, geometry: Geometry | None) -> dict[str, Array]:
        """Return a map's columns of numbers, each as (n_structures, k)."""
        k = len(self.parcels)
        by_structure = self.roi.sizes(geometry)
        sizes = np.array([np.bincount(fitted.labels, weights, k) for weights in by_structure])
        with_signal = np.array([np.bincount(fitted.labels, weights * fitted.has_signal, k) for weights in by_structure])
        totals = sizes.sum(axis=1, keepdims=True)
        columns = {"size": sizes, "percent": 100 * sizes / totals}
        columns["signal_percent"] = 100 * with_signal / np.where(sizes > 0, sizes, np.nan)
        if fitted.probabilities is not None:
            columns["expected_percent"] = 100 * (np.array(by_structure) @ fitted.probabilities) / totals
        return columns

    def _pair_percents(self, pair: Sequence[StoredMap]) -> Array:
        """Return the percents of two maps, with NaN where the person lacks much of a parcel.

        They are taken on the shared geometry. Both maps have the person's anatomy, which would pass for reliability.
        """
        k = len(self.parcels)
        has_signal = pair[0].has_signal & pair[1].has_signal
        by_structure = []
        for sizes in self.roi.sizes(self.roi.geometry):
            is_seen = np.bincount(self.start, sizes * has_signal, k) >= LEAST_SIGNAL * np.bincount(self.start, sizes, k)
            by_structure.append(np.where(is_seen, [percents(fitted.labels, k, sizes) for fitted in pair], np.nan))
        return np.stack(by_structure, axis=1)

    def _names(self, structure: str, parcel: int) -> Row:
        named = self.parcels[parcel]
        of_map: Row = {"roi": self.roi.name, "method": self.method, "k": len(self.parcels)}
        return of_map | {"structure": structure, "label": named.number, "name": named.name}

    def _cells(self) -> dict[tuple[int, int], Row]:
        """Name each structure's parcels, by their places. A parcel that no map has in a structure is left out."""
        sizes = sum(columns["size"] for maps in self._maps.values() for _, _, columns in maps)
        in_start = np.array([np.bincount(self.start, inside, len(self.parcels)) for inside in self.roi.sizes(None)])
        structures = list(self.roi.structures)
        places = np.argwhere(sizes + in_start).tolist()
        return {(structure, parcel): self._names(structures[structure], parcel) for structure, parcel in places}

    def size_rows(self) -> Iterator[Row]:
        """Yield the rows of topography.tsv. A session's baseline is the other people's session of that name."""
        cells = self._cells()
        for maps in self._maps.values():
            baselines = mean_of_others(np.array([columns["percent"] for _, _, columns in maps]))
            for (about, units, columns), baseline in zip(maps, baselines):
                numbers = {name: values.tolist() for name, values in (columns | {"cohort_percent": baseline}).items()}
                for (structure, parcel), names in cells.items():
                    row = about | names | {name: values[structure][parcel] for name, values in numbers.items()}
                    yield row | {"unit": units[structure]}

    def reliability_rows(self) -> Iterator[Row]:
        """Yield the rows of topography_reliability.tsv: between sessions if enough people have two."""
        of_sessions = [pair for between, pair in self._pairs if between == "sessions"]
        is_enough = len(of_sessions) >= FEWEST_PEOPLE or 0 < len(of_sessions) == len(self._pairs)
        pairs = of_sessions if is_enough else [pair for _, pair in self._pairs]
        shape = (len(self.roi.structures), len(self.parcels))
        first, second = np.stack(pairs or [np.full((2, *shape), np.nan)], axis=1)
        columns = intraclass_correlation(first, second)._asdict()
        for place, names in self._cells().items():
            row = names | {name: values[place].item() for name, values in columns.items()}
            row |= {name: None for name, values in columns.items() if np.isnan(values[place])}  # JSON has no NaN
            row |= self._typical_patches(list(self.roi.structures)[place[0]], place[1])
            yield row | {"between": "sessions" if is_enough else "halves"}

    def _typical_patches(self, structure: str, parcel: int) -> Row:
        """Return the medians over people of a parcel's number of patches, and of its largest patch's shift."""
        of_people = self._patches.get((structure, parcel), [])
        counts = [count for count, _ in of_people]
        shifts = [shift for _, shift in of_people if not np.isnan(shift)]
        return {"patches": float(median(counts)) if counts else None, "shift": median(shifts) if shifts else None}

    def patch_rows(self, person: Person) -> Iterator[Row]:
        """Yield a person's rows of patches.tsv. There are none without geometry."""
        if not person.geometry:
            return
        patches, *of_pair = (
            Patches.of(fitted.labels, fitted.probability, person.geometry, fitted.has_signal)
            for fitted in (person.whole, *person.pair)
        )
        central = patches.central_elements()
        columns = {"size": patches.sizes, **dict(zip("xyz", patches.centres.T))}
        if not person.whole.is_start_map:  # which would seem sure, and at rest
            if person.whole.probability is not None:
                columns["probability"] = patches.probabilities
            if of_pair and not any(fitted.is_start_map for fitted in person.pair):
                columns["shift"] = patches.shifts(*of_pair)
        about: Row = {"subject": person.name, "anatomy": self._anatomy(person), "between": person.between}
        counts: Counter[tuple[str, int]] = Counter()
        largest_shifts: dict[tuple[str, int], float] = {}
        rows = []
        for patch, part in enumerate(zip(self.roi.structure_of[central].tolist(), patches.parcels.tolist())):
            counts[part] += 1
            numbers = {name: values[patch].item() for name, values in columns.items()}
            rows.append(about | self._names(*part) | numbers | {"patch": counts[part]})
            largest_shifts.setdefault(part, numbers.get("shift", np.nan))
        for part, count in counts.items():
            self._patches.setdefault(part, []).append((count, largest_shifts[part]))
        for side, hemisphere in cortex_of(self.roi.grid, self.roi.ids[central]).items():
            for patch, vertex in zip(hemisphere.places, hemisphere.vertices.tolist()):
                rows[patch] |= {"hemi": side[0].upper(), "vertex": vertex}
        yield from rows


def extended_size_rows(sizes: Sequence[ExtendedSize]) -> Iterator[Row]:
    """Yield the rows of topography.tsv for findings.extend. Who has no label in a structure is in no baseline."""
    by_network: dict[tuple[str, int, str, int], list[ExtendedSize]] = {}
    for size in sizes:
        by_network.setdefault((size.roi, size.k, size.structure, size.label), []).append(size)
    for people in by_network.values():
        total = sum(size.percent or 0 for size in people)
        count = sum(size.percent is not None for size in people)
        for size in people:
            others = count - (size.percent is not None)
            baseline = (total - (size.percent or 0)) / others if others else None
            yield asdict(size) | {"unit": "mm3", "anatomy": "shared", "cohort_percent": baseline}
