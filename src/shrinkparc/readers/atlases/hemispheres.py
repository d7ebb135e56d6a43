"""Makes one atlas of two hemispheres, and decides whether a label that both have is one parcel or two.

A *network*, such as Yeo's default network, is one parcel over both hemispheres. An *area*, such as the precentral gyrus
in FreeSurfer's aparc, is one parcel in each. Their files look alike, since both use the same names on the two sides.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from shrinkparc.readers.atlases.parcels import Parcel, Table, is_no_parcel, is_whole, labels_in, parcels_in
from shrinkparc.readers.images.grids import FSAVERAGE4_VERTICES
from shrinkparc.readers.names import label_without_side
from shrinkparc.stats.arrays import Array, Mask, Triangles
from shrinkparc.stats.spatial.geometry import edges_of
from shrinkparc.stats.spatial.neighbours import Neighbours

MOST_NETWORKS = 24  # Yeo's atlases have 7 and 17; FreeSurfer's coarsest atlas of gyri, DKT, has 31 areas a side
NETWORK_WORD = re.compile(
    "network|default|dmn|salien|attention|attn|fronto.?parietal|control|limbic|cingulo.?operc", re.IGNORECASE
)
NAMED_AS_NETWORKS = 1 / 3  # the share of the names that must have such a word
ONE_PIECE = 0.9  # the share of a parcel's vertices that its largest piece must have: resampling leaves strays
AREAS_IN_ONE_PIECE = 0.75  # the share of an atlas's parcels that must be in one piece for them to be areas


@dataclass(frozen=True)
class Reading:
    """How the labels that lie in both hemispheres are taken, and why."""

    as_areas: bool
    reason: str
    is_guess: bool = False


def join(left: tuple[Array, Table], right: tuple[Array, Table]) -> tuple[Array, Table]:
    """Number two hemispheres' labels as one atlas. Each side is its (n_vertices,) values and its table.

    A name that both have gets the left's number. If the right's other parcels have numbers that are taken, they all
    count on from the left's last. Maps of fractions, and masks without tables, are only put end to end.
    """
    left_values, left_table = left
    right_values, right_table = right
    end_to_end = np.concatenate([left_values, right_values])
    if not is_whole(end_to_end) or (len(labels_in(end_to_end)) <= 1 and not (left_table and right_table)):
        return end_to_end, {**right_table, **left_table}

    left_parcels = parcels_in(left_values.astype(np.int64), left_table)
    right_parcels = parcels_in(right_values.astype(np.int64), right_table)
    new_number = _left_namesakes(left_parcels, right_parcels)
    left_numbers = {parcel.number for parcel in left_parcels}
    only_right = {parcel.number for parcel in right_parcels} - new_number.keys()
    offset = 0
    if only_right & left_numbers:
        offset = max(left_numbers) + max(1 - min(only_right), 0)  # the second term lifts numbers below 1

    table = dict(left_table)
    for number in only_right:
        new_number[number] = number + offset
        table.pop(number + offset, None)  # an entry that the left lists and does not use
        if number in right_table:
            table[number + offset] = replace(right_table[number], number=number + offset)
    return np.concatenate([left_values, _renumbered(right_values, new_number)]), table


def _left_namesakes(left: Sequence[Parcel], right: Sequence[Parcel]) -> dict[int, int]:
    """Map the right's numbers to those of the left's parcels of the same name. A repeated name needs the number too."""
    repeats = Counter(parcel.name for parcel in left) | Counter(parcel.name for parcel in right)

    def identity(parcel: Parcel) -> tuple[str, int]:
        return parcel.name, parcel.number if repeats[parcel.name] > 1 else 0

    left_number_of = {identity(parcel): parcel.number for parcel in left}
    return {parcel.number: left_number_of[identity(parcel)] for parcel in right if identity(parcel) in left_number_of}


def _renumbered(values: Array, new_number: dict[int, int]) -> Array:
    """Replace the values that ``new_number`` lists, and keep the others."""
    levels, level_of_element = np.unique(values.astype(np.int64), return_inverse=True)
    return np.asarray(np.array([new_number.get(level, level) for level in levels.tolist()])[level_of_element])


def bilateral_parcels(numbers: Array, table: Table, is_left: Mask, is_right: Mask) -> list[Parcel]:
    """List the parcels that lie in both hemispheres. One that also lies in neither, as in the brain stem, is not."""
    in_both = labels_in(numbers[is_left]) & labels_in(numbers[is_right])
    in_both -= labels_in(numbers[~is_left & ~is_right])
    parcels = parcels_in(np.array(sorted(in_both), int), table)
    return [parcel for parcel in parcels if not is_no_parcel(parcel.name, on_surface=True)]


def areas_or_networks(bilateral: Sequence[Parcel], hemisphere: Array, mesh: Sequence[str]) -> Reading:
    """Decide what the labels in both hemispheres are: by their names, else by their shapes, else by their number.

    Parameters
    ----------
    hemisphere : (n_vertices,)
        One side's labels, on its whole mesh.
    mesh
        That side's surface files, if any are known.
    """
    n_parcels = len(labels_in(hemisphere))
    are_few = n_parcels <= MOST_NETWORKS
    n_network_names = sum(bool(NETWORK_WORD.search(parcel.name)) for parcel in bilateral)
    if are_few and n_network_names >= NAMED_AS_NETWORKS * len(bilateral):
        return Reading(False, "their names are those of networks")
    triangles = _triangles(mesh, len(hemisphere))
    if triangles is not None:
        n_whole = _count_in_one_piece(bilateral, hemisphere, triangles)
        reason = f"{n_whole} of them are in one piece on the mesh"
        return Reading(n_whole >= AREAS_IN_ONE_PIECE * len(bilateral), reason)
    if are_few:
        return Reading(False, f"a hemisphere has only {n_parcels}, and no mesh shows their shapes", is_guess=True)
    return Reading(True, f"{n_parcels} in a hemisphere are too many for networks")


def _triangles(mesh: Sequence[str], n_vertices: int) -> Triangles | None:
    """Read a mesh's triangles, if there is one and it has this many vertices."""
    from shrinkparc.readers.images import fsaverage
    from shrinkparc.readers.images.gifti import read_mesh

    if not mesh:
        return None
    if n_vertices == FSAVERAGE4_VERTICES and fsaverage.is_bundled(mesh[0]):
        return fsaverage.fsaverage4().triangles
    points, triangles = read_mesh(Path(mesh[0]))
    return triangles if len(points) == n_vertices else None


def _count_in_one_piece(parcels: Sequence[Parcel], hemisphere: Array, triangles: Triangles) -> int:
    piece_of_vertex = Neighbours.of_edges(edges_of(triangles), len(hemisphere)).components(hemisphere)
    n_whole = 0
    for parcel in parcels:
        piece_sizes = np.bincount(piece_of_vertex[hemisphere == parcel.number], minlength=1)
        n_whole += bool(piece_sizes.max() >= ONE_PIECE * piece_sizes.sum())
    return n_whole


def separate(
    numbers: Array, table: Table, bilateral: Sequence[Parcel], is_right: Mask
) -> tuple[Array, Table, dict[int, int]]:
    """Make two parcels of each that is ``bilateral``, named lh_ and rh_. The right's count on from the last parcel.

    Return the new numbers and table, and for each of those parcels the number of its right half.
    """
    offset = int(numbers.max()) + max(1 - bilateral[0].number, 0)
    right_number = {parcel.number: parcel.number + offset for parcel in bilateral}
    new_table = dict(table)
    for parcel in bilateral:
        new_table[parcel.number] = replace(parcel, name=f"lh_{parcel.name}")
        new_table[parcel.number + offset] = Parcel(parcel.number + offset, f"rh_{parcel.name}", parcel.colour)
    return np.where(is_right, _renumbered(numbers, right_number), numbers), new_table, right_number


def share(numbers: Array, table: Table, is_left: Mask, is_right: Mask) -> tuple[Array, Table]:
    """Make one parcel of a left and a right one whose names differ only by their side, as LH_Default and RH_Default."""

    def without_sides(is_on_side: Mask) -> list[Parcel]:
        parcels = parcels_in(numbers[is_on_side], table)
        return [replace(parcel, name=label_without_side(parcel.name)) for parcel in parcels]

    left_parcels = without_sides(is_left)
    left_number = _left_namesakes(left_parcels, without_sides(is_right))
    merged = {parcel.number: parcel for parcel in left_parcels if parcel.number in left_number.values()}
    return _renumbered(numbers, left_number), {**table, **merged} if table else table
