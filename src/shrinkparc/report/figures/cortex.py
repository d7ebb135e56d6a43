"""Draws lateral and medial views of the cortex."""

from collections.abc import Mapping

import numpy as np
from PIL import Image, ImageDraw

from shrinkparc.readers.images.grids import Hemisphere
from shrinkparc.report.figures.views import GAP_PIXELS, NO_ELEMENT, WHITE, Panel, View
from shrinkparc.stats.arrays import Array, Indices, Points, Triangles
from shrinkparc.stats.spatial.geometry import Geometry

WIDTH_PIXELS = 280  # of one view
EDGE_ON_GREY = 70  # of a face that is seen edge on
FACE_ON_LIGHT = 160  # how much lighter one is that faces the eye
VERTICES_A_ROUND = 120  # a finer mesh takes more rounds to inflate
MOST_ROUNDS = 600
NO_FACE = -1
Mesh = tuple[Points, Triangles]


def inflated(points: Points, faces: Triangles) -> Mesh:
    """Open the sulci, by moving each vertex to the mean of its neighbours again and again."""
    adjacent = Geometry.of_mesh(points, faces).neighbours.graph(points) > 0
    averaging = (adjacent / np.maximum(adjacent.sum(axis=1), 1)[:, None]).tocsr()
    axes = list(points.T)  # one at a time, they take half as long
    for _ in range(min(len(points) // VERTICES_A_ROUND, MOST_ROUNDS)):
        axes = [averaging @ axis for axis in axes]
    return np.column_stack(axes), faces


def view(hemispheres: Mapping[str, Hemisphere], meshes: Mapping[str, Mesh], magnification: int = 1) -> View:
    """Show each side that has a mesh, from outside and from the midline. Both mappings are by "left" and "right"."""
    panels = []
    for side, (points, faces) in meshes.items():
        element_of_vertex = elements_of_vertices(hemispheres[side])
        lateral = -1 if side == "left" else 1
        for aspect, eye in (("lateral", lateral), ("medial", -lateral)):
            elements, greys = _paint(points, faces, element_of_vertex, eye, magnification * WIDTH_PIXELS)
            margins = ((0, 0), ((magnification - 1) * GAP_PIXELS,) * 2)  # so that the gaps grow too
            elements = np.pad(elements, margins, constant_values=NO_ELEMENT)
            panels.append(Panel(elements, np.pad(greys, margins, constant_values=WHITE), f"{side.title()}, {aspect}"))
    caption = "; ".join(f"{side} cortex, lateral and medial" for side in meshes).capitalize() + "."
    return View.of_panels(panels, caption, WHITE, on_cortex=True)


def elements_of_vertices(hemisphere: Hemisphere) -> Indices:
    """Return the element that each of the scans' vertices is, or NO_ELEMENT."""
    elements = np.full(hemisphere.count, NO_ELEMENT)
    elements[hemisphere.vertices] = hemisphere.places
    return elements


def _paint(points: Points, faces: Triangles, element_of_vertex: Indices, eye: int, width: int) -> tuple[Indices, Array]:
    """Show a mesh from far to the left (``eye`` is -1) or to the right (1).

    Return each pixel's element and grey level. A pixel shows the nearest corner of the face that it lies in.
    """
    projected = points[:, 1:] * [eye, -1]  # (n_vertices, 2): rightward and downward
    projected = (projected - projected.min(axis=0)) * width / np.ptp(projected, axis=0).max()
    corners = points[faces]
    far_to_near = np.argsort(eye * corners[..., 0].mean(axis=1))
    face_of_pixel = _visible_faces(projected, faces, far_to_near)

    pixel_centres = np.moveaxis(np.indices(face_of_pixel.shape)[::-1], 0, -1) + 0.5
    to_corners = projected[faces[face_of_pixel]] - pixel_centres[:, :, None]  # (height, width, 3, 2)
    nearest_corner = np.square(to_corners).sum(axis=-1).argmin(axis=-1)
    elements = element_of_vertex[faces[face_of_pixel, nearest_corner]]
    greys = _shade(corners)[face_of_pixel]
    outside = face_of_pixel == NO_FACE
    return np.where(outside, NO_ELEMENT, elements), np.where(outside, WHITE, greys)


def _visible_faces(projected: Array, faces: Triangles, far_to_near: Indices) -> Indices:
    """Find the face that each pixel shows, by painting the faces' numbers over each other."""
    width, height = projected.max(axis=0).astype(int) + 2
    image = Image.new("I", (int(width), int(height)), NO_FACE)
    draw = ImageDraw.Draw(image)
    outlines = projected[faces[far_to_near]].reshape(len(faces), -1)
    for face, outline in zip(far_to_near.tolist(), outlines.tolist()):
        draw.polygon(outline, fill=face)
    return np.asarray(image)


def _shade(corners: Array) -> Array:
    """Return each face's grey level under a light from the side. ``corners`` is (n_faces, 3, 3), in mm."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
    return np.asarray(EDGE_ON_GREY + FACE_ON_LIGHT * np.abs(normals[:, 0]) / lengths)
