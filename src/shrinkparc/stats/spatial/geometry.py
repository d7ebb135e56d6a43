"""Where an ROI's elements are in the brain, how large they are, and so how far a parcel may grow."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from shrinkparc.stats.arrays import Array, Indices, Labels, Points, Triangles
from shrinkparc.stats.spatial.neighbours import Neighbours
from shrinkparc.stats.spatial.rivals import Rivals

LEAST_STEPS = 3  # the shortest automatic reach, in spacings of the elements
ONE_SIDED = 0.95  # a parcel with this share of its elements on one side of x = 0 belongs to that side
LATERAL = 0.8  # an atlas with this share of one-sided parcels tells the hemispheres apart


@dataclass(frozen=True)
class Geometry:
    """The place, the size and the neighbours of each of an ROI's elements."""

    points: Points
    sizes: Array  # (n_elements,): the mm² of a vertex, or the mm³ of a voxel
    neighbours: Neighbours

    @classmethod
    def of_mesh(cls, points: Points, faces: Triangles) -> "Geometry":
        """Describe the vertices of a mesh. Each has a third of the area of each of its triangles."""
        corners = points[faces].astype(np.float64)
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        face_areas = np.linalg.norm(normals, axis=1) / 2
        vertex_areas = np.bincount(faces.ravel(), np.repeat(face_areas, 3), len(points)) / 3
        return cls(points, vertex_areas, Neighbours.of_edges(edges_of(faces), len(points)))

    @classmethod
    def joined(cls, structures: "list[Geometry]") -> "Geometry":
        """Put together structures that do not touch, such as the hemispheres. Their elements follow each other."""
        return cls(
            np.vstack([structure.points for structure in structures]),
            np.concatenate([structure.sizes for structure in structures]),
            Neighbours.joined([structure.neighbours for structure in structures]),
        )

    def among(self, keep: Indices) -> "Geometry":
        """Return the geometry of only the elements ``keep``, in that order."""
        return Geometry(self.points[keep], self.sizes[keep], self.neighbours.among(keep))

    def rivals(self, start: Labels, k: int, reach: Literal["auto"] | float, widening: Array | float = 1) -> Rivals:
        """Find the parcels that each element may take: those that the start map has within ``reach`` mm of it.

        With "auto", each parcel's reach follows from its size, times its ``widening``; and a volume's parcels keep to
        their hemisphere.
        """
        if reach != "auto":
            return self.neighbours.rivals(start, k, self.points, np.full(k, reach))
        reaches = widening * self._automatic_reaches(start, k)
        return self.neighbours.rivals(start, k, self.points, reaches, self._barred_sides(start, k))

    def _automatic_reaches(self, start: Labels, k: int) -> Array:
        """Return each parcel's radius as a disc on the mesh, or its diameter as a ball of voxels, in mm.

        A ball is far smaller across than a disc of as many elements.
        """
        on_mesh = self.neighbours.on_mesh
        areas = np.bincount(start, self.sizes * on_mesh, k)
        volumes = np.bincount(start, self.sizes * ~on_mesh, k)
        disc_radii = np.sqrt(areas / np.pi)
        ball_diameters = np.cbrt(6 * volumes / np.pi)
        spacing = np.median(np.where(on_mesh, np.sqrt(self.sizes), np.cbrt(self.sizes)))
        return np.asarray(np.maximum(disc_radii, ball_diameters).clip(LEAST_STEPS * spacing))

    def _barred_sides(self, start: Labels, k: int) -> Array | None:
        """Return, for each parcel, the sign of x that it may not spread to, or 0. None bars nothing.

        In a volume the hemispheres touch. Where most parcels keep to one side of x = 0, those stay there.
        """
        if self.neighbours.on_mesh.any():
            return None
        x = self.points[:, 0]
        counts = np.maximum(np.bincount(start, minlength=k), 1)
        is_left = np.bincount(start, x <= 0, k) / counts >= ONE_SIDED
        is_right = np.bincount(start, x >= 0, k) / counts >= ONE_SIDED
        if is_left.any() and is_right.any() and (is_left | is_right).mean() >= LATERAL:
            return np.asarray(is_left.astype(int) - is_right)
        return None


def edges_of(faces: Triangles) -> Indices:
    """List the two ends of each triangle's three edges, as (3 × n_triangles, 2). A shared edge comes twice."""
    return np.column_stack([faces.ravel(), np.roll(faces, 1, axis=1).ravel()])
