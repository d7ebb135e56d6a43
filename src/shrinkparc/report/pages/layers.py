"""Packs one person's maps for the viewer. A *layer* is one thing that it can show, such as the map of a half."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from msgspec import Struct

from shrinkparc.report.pages.packing import Packed, pack
from shrinkparc.report.pages.shared import Roi, pack_labels
from shrinkparc.stats.arrays import Array
from shrinkparc.stats.refinement.refiner import CLEAR
from shrinkparc.stats.refinement.scan import Fold
from shrinkparc.store.bundles import Bare, Bundle
from shrinkparc.store.labels import SubjectLabels, map_key

MOST_BYTES = 1_800_000  # of a page's maps. Beyond it, only the study's first method is shown.
CONFIDENCE_STEP = 0.1  # in standard deviations; a byte then reaches 25.5
SHARE_STEP = 0.01  # of probabilities and weights
LayerName = Literal["own", "half1", "half2", "held_out"]


class Support(Struct, frozen=True):
    """What a map rests on: its probability, its confidence, or the paper's weights. A value is its byte × ``step``."""

    kind: Literal["probability", "confidence", "weights"]
    values: Packed
    step: float
    top: float  # the value at which the colours end


class PersonMap(Struct, frozen=True):
    """One person's layers for one ROI, k and method."""

    roi: str  # its label
    k: int
    method: str
    departures: dict[LayerName, Packed]  # labels, with 0 where the group's map has the same: that packs far smaller
    supports: dict[str, Support]  # by kind

    @property
    def key(self) -> str:
        """What the page calls this map. It holds no text of a user's."""
        return f"{self.roi}/{self.k}/{self.method}"

    @property
    def n_bytes(self) -> int:
        """The room that the layers take in a page."""
        arrays = [*self.departures.values(), *(support.values for support in self.supports.values())]
        return sum(len(array.gzip) for array in arrays)


class RoiMaps(Struct, frozen=True):
    """One person's stored maps of one ROI."""

    label: str
    roi: Roi
    labels: SubjectLabels
    supports: Bundle[Bare]


def person_maps(stored: Sequence[RoiMaps], methods: Sequence[str]) -> tuple[list[PersonMap], list[str]]:
    """Pack the first method's maps for every ROI and k, and those of each further method that there is room for.

    Return the maps, and the methods that are left out.
    """
    maps: list[PersonMap] = []
    for position, method in enumerate(methods):
        of_method = [
            _person_map(of_roi, k, method)
            for of_roi in stored
            for k in of_roi.roi.group.meta.k
            if of_roi.labels.has(method, k)
        ]
        if maps and sum(packed.n_bytes for packed in (*maps, *of_method)) > MOST_BYTES:
            return maps, list(methods[position:])
        maps += of_method
    return maps, []


def _person_map(stored: RoiMaps, k: int, method: str) -> PersonMap:
    sources: dict[LayerName, tuple[str, Fold]] = {
        "own": (method, "whole"),
        "half1": (method, "half1"),
        "half2": (method, "half2"),
        "held_out": ("held_out", "whole"),
    }
    group = stored.roi.group.of(k)
    departures = {}
    for layer, (source, fold) in sources.items():
        if stored.labels.has(source, k, fold):
            labels = stored.labels.of(source, k, fold)
            departures[layer] = pack_labels(np.where(labels == group, 0, labels), k)
    supports: dict[str, Support] = {support.kind: support for support in _supports(stored, k, method)}
    return PersonMap(stored.label, k, method, departures, supports)


def _supports(stored: RoiMaps, k: int, method: str) -> Iterator[Support]:
    """Pack a refined map's probability and confidence, or a method's weights. The paper's raw maps have none."""
    probability = stored.labels.probability(method, k)
    if probability is not None:
        yield Support("probability", _in_bytes(probability, SHARE_STEP), SHARE_STEP, top=1)
    if map_key(method, k) in stored.supports:
        confidence = stored.supports[map_key(method, k)]
        yield Support("confidence", _in_bytes(confidence, CONFIDENCE_STEP), CONFIDENCE_STEP, top=CLEAR)
    if method in stored.supports:
        yield Support("weights", _in_bytes(stored.supports[method], SHARE_STEP), SHARE_STEP, top=1)


def _in_bytes(values: Array, step: float) -> Packed:
    return pack(np.clip(np.rint(values / step), 0, 255), "uint8")
