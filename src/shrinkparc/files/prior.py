"""One ROI's folder under prior/: all that the group stage knows, and nothing about any one subject."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from shrinkparc import __version__
from shrinkparc.errors import StudyError
from shrinkparc.files.atomic import read_json, write_json
from shrinkparc.files.bundles import Bundle, write_bundle
from shrinkparc.files.factors import read_layout
from shrinkparc.files.maps import write_elements
from shrinkparc.files.matrices import StoredMatrix
from shrinkparc.files.recording import Layout
from shrinkparc.stats import estimators, passes
from shrinkparc.stats.tiles import Array, Mapped, Tiled

FORMAT_VERSION = 1
MATRICES = ("mean", "total", "common")


def describe_prior(folder: Path, about: Mapping[str, Any], layout: Layout, ids: Array) -> None:
    """Write everything but the matrices and the group's labels."""
    write_bundle(folder / "elements.npz", {"layout": layout.meta()}, {"ids": ids, "stored": layout.stored})
    write_elements(folder / "elements.tsv", layout, ids)
    header = {"format_version": FORMAT_VERSION, "shrinkparc_version": __version__}
    write_json(folder / "prior.json", {**header, **about, "kind": layout.kind, "elements": len(ids)})


class StoredPrior:
    def __init__(self, description: Path) -> None:
        self.folder = description.parent
        self.about: dict[str, Any] = read_json(description)
        version = self.about.get("format_version") if isinstance(self.about, dict) else None
        if version != FORMAT_VERSION:
            raise StudyError(
                f"{description} has format version {version}, and this shrinkparc reads version "
                f"{FORMAT_VERSION}. Upgrade shrinkparc."
            )
        elements = Bundle(self.folder / "elements.npz")
        self.layout, self.ids = read_layout(elements), elements["ids"]

    def matrix(self, name: str) -> StoredMatrix:
        return StoredMatrix(self.folder / f"{name}.tiles")

    def group_similarity(self) -> Tiled:
        """mean(W), back on the scale of the similarity."""
        return Mapped(self.matrix("mean"), lambda tile: estimators.from_scale(tile, self.about["scale"]), 1)

    def statistics(self) -> passes.Prior:
        return passes.Prior(
            mean=self.matrix("mean"),
            total=self.matrix("total"),
            common=self.matrix("common"),
            scale=self.about["scale"],
            global_noise=self.about["global_noise"],
            square_difference=self.about["square_difference"],
        )
