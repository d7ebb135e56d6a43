"""Packs one person's maps for the viewer. A *layer* is one thing that it can show, such as the map of a half."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal
from urllib.parse import quote

import numpy as np
from msgspec import Struct

from shrinkparc.report.pages.packing import Packed, pack, pack_json, script_json
from shrinkparc.report.pages.shared import Roi, pack_labels
from shrinkparc.report.pages.tables import Table
from shrinkparc.stats.arrays import Array, Labels
from shrinkparc.stats.refinement.refiner import CLEAR
from shrinkparc.stats.refinement.scan import Fold
from shrinkparc.store.bundles import Bare, Bundle
from shrinkparc.store.labels import SubjectLabels, map_key, session_fold

MOST_BYTES = 1_800_000  # of a page's maps. Beyond it, only the study's first method is shown.
CONFIDENCE_STEP = 0.1  # in standard deviations; a byte then reaches 25.5
SHARE_STEP = 0.01  # of probabilities and weights
LEAST_RIVAL = 0.05  # a parcel's probability beyond its border is left out below this
LayerName = Literal["own", "half1", "half2", "held_out"]


class Support(Struct, frozen=True):
    """What a map rests on: its probability, its confidence, or the paper's weights. A value is its byte × ``step``."""

    kind: Literal["probability", "confidence", "weights"]
    values: Packed
    step: float
    top: float  # the value at which the colours end


class Rivals(Struct, frozen=True):
    """The probabilities of the parcels that an element does not have, one element after another."""

    counts: Packed  # (n_elements,)
    labels: Packed
    values: Packed  # bytes, as in `Support`
    least: float


class SessionMap(Struct, frozen=True):
    """The map of one session alone."""

    session: str
    departures: Packed  # as in `PersonMap`


class PersonMap(Struct, frozen=True):
    """One person's layers for one ROI, k and method."""

    roi: str  # its label
    k: int
    method: str
    departures: dict[LayerName, Packed]  # labels, with 0 where the group's map has the same: that packs far smaller
    supports: dict[str, Support]  # by kind
    rivals: Rivals | None
    sessions: dict[str, SessionMap]  # by their layers' names
    tables: Packed  # the rows about this map, by their table's name

    @property
    def key(self) -> str:
        """What the page calls this map. It holds no text of a user's."""
        return f"{self.roi}/{self.k}/{self.method}"

    @property
    def n_bytes(self) -> int:
        """The room that the layers take in a page."""
        return len(script_json(self))


class RoiMaps(Struct, frozen=True):
    """One person's stored maps of one ROI."""

    label: str
    roi: Roi
    labels: SubjectLabels
    supports: Bundle[Bare]
    sessions: SubjectLabels | None  # if the study maps each session


def person_maps(
    stored: Sequence[RoiMaps], methods: Sequence[str], tables: Mapping[str, Table]
) -> tuple[list[PersonMap], list[str]]:
    """Pack the first method's maps for every ROI and k, and those of each further method that there is room for.

    Return the maps, and the methods that are left out.
    """
    maps: list[PersonMap] = []
    for position, method in enumerate(methods):
        of_method = [
            _person_map(of_roi, k, method, tables)
            for of_roi in stored
            for k in of_roi.roi.group.meta.k
            if of_roi.labels.has(method, k)
        ]
        if maps and sum(packed.n_bytes for packed in (*maps, *of_method)) > MOST_BYTES:
            return maps, list(methods[position:])
        maps += of_method
    return maps, []


def _person_map(stored: RoiMaps, k: int, method: str, tables: Mapping[str, Table]) -> PersonMap:
    sources: dict[LayerName, tuple[str, Fold]] = {
        "own": (method, "whole"),
        "half1": (method, "half1"),
        "half2": (method, "half2"),
        "held_out": ("held_out", "whole"),
    }
    departures = {
        layer: _departures(stored.labels.of(source, k, fold), stored.roi, k)
        for layer, (source, fold) in sources.items()
        if stored.labels.has(source, k, fold)
    }
    rows = {name: table.about(stored.roi.name, method, k, stored.labels.meta.subject) for name, table in tables.items()}
    return PersonMap(
        stored.label,
        k,
        method,
        departures,
        supports={support.kind: support for support in _supports(stored, k, method)},
        rivals=_rivals(stored, k, method),
        sessions=_session_maps(stored, k, method),
        tables=pack_json(rows),
    )


def _departures(labels: Labels, roi: Roi, k: int) -> Packed:
    return pack_labels(np.where(labels == roi.group.of(k), 0, labels), k)


def _session_maps(stored: RoiMaps, k: int, method: str) -> dict[str, SessionMap]:
    """Pack the map of each session. Its layer is named for the session, whose place may differ between people."""
    sessions = stored.sessions
    if sessions is None or map_key(method, k, session_fold(0)) not in sessions:
        return {}
    maps = {}
    for place, name in enumerate(sessions.meta.sessions):
        labels = sessions[map_key(method, k, session_fold(place))]
        maps[f"ses-{quote(name, safe='')}"] = SessionMap(name, _departures(labels, stored.roi, k))
    return maps


def _rivals(stored: RoiMaps, k: int, method: str) -> Rivals | None:
    """Pack what a map's probabilities say beyond its own labels, if its method has any."""
    fitted = stored.labels.read(method, k, "whole", stored.roi.group.of(k) - 1)
    if fitted.probabilities is None:
        return None
    entries = fitted.probabilities.tocoo()  # in the order of the elements
    is_kept = (entries.data >= LEAST_RIVAL) & (entries.col != fitted.labels[entries.row])
    return Rivals(
        counts=pack(np.bincount(entries.row[is_kept], minlength=len(fitted.labels)), "uint8"),
        labels=pack_labels(entries.col[is_kept] + 1, k),
        values=_in_bytes(entries.data[is_kept], SHARE_STEP),
        least=LEAST_RIVAL,
    )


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
