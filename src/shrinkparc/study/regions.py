"""Finds where an ROI of the study lies on the scans."""

from pathlib import Path

import numpy as np

from shrinkparc.errors import Named
from shrinkparc.readers.atlases.parcels import Atlas
from shrinkparc.readers.atlases.rois import read_roi
from shrinkparc.readers.images.grids import Layout
from shrinkparc.store.layouts import Elements
from shrinkparc.study.model import Region


def locate(region: Region, layout: Layout, scan: Named) -> Atlas:
    """Find an ROI's elements on the scans: by its mask or labels, or by its prior if the study file gives neither."""
    if not region.geometry:
        return read_roi(region.roi, layout, scan, region.meshes)
    prior = Path(region.geometry).parent
    elements = Elements.read(prior)
    layout.require_same(scan, elements.layout, f"the prior {prior}", [elements.whole])
    ids = elements.held_by(layout)
    return Atlas(ids, np.ones(len(ids), int), [])
