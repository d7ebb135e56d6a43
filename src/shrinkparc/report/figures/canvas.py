"""What the report draws its maps on. It is apart from the drawing, so that planning loads no graphics library."""

from typing import Self

from msgspec import Struct

from shrinkparc.study.model import Study


class Canvas(Struct, frozen=True):
    """What a study knows of the anatomy behind its maps."""

    space: str  # the scans' BIDS space; empty if unknown
    scan: str  # one of the study's, as the background where there is no other
    meshes: dict[str, tuple[str, ...]]  # the files of each side's surface

    @classmethod
    def of(cls, study: Study) -> Self:
        """Gather what a study knows."""
        return cls(study.entities("").get("space", ""), study.first_scan().bold, study.meshes)
