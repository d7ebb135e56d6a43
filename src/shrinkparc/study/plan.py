"""The plan: a study made ready to run.

It holds the study, the state of its input files, and what checking it found. It is written to the output folder when
a run starts, and every rule takes its inputs, settings and needs from it.
"""

from collections.abc import Iterable
from pathlib import Path

from msgspec import Struct

from shrinkparc import layout, records
from shrinkparc.errors import About
from shrinkparc.home import code_version
from shrinkparc.readers.images.grids import VolumeGrid
from shrinkparc.store.atomic import write_text
from shrinkparc.store.runs import Upstream
from shrinkparc.study.config.settings import Settings
from shrinkparc.study.inputs import Fingerprint
from shrinkparc.study.model import Study
from shrinkparc.study.sizes import Sizes

STAND_IN_PARCELS = 400  # of an atlas that has not been read yet


class Adopted(Struct, frozen=True):
    """An earlier study's prior.json, and the state of its files."""

    path: str
    state: str


class Surface(Struct, frozen=True):
    """The study's meshes, and the state of their files."""

    meshes: dict[str, tuple[str, ...]]
    state: str
    vertices: int | None = None  # of the scans, where the files may be finer


class Plan(Struct):
    """A study, with all that its jobs need to know beside the study file."""

    study: Study
    folder: str  # of the study file: hooks run there
    warnings: list[str]
    sizes: Sizes
    about: About = {}  # whom the warnings concern
    understood: list[str] = []  # what checking says of the study
    upstream: Upstream = Upstream()  # likewise, for the methods paragraph
    fingerprints: dict[str, Fingerprint] = {}  # by input file
    simulated: bool = False  # the workflow itself writes the demo's scans
    checked: bool = False  # until then, the sizes are stand-ins
    splits: bool = False  # the sizes were known before the DAG was built, and may split the group stage
    batches: dict[str, dict[str, str]] = {}  # by subject and ROI: the batch in which the ROI is extracted
    boxes: dict[str, VolumeGrid] = {}  # by subject: the study's grid, where a scan has another bounding box

    @property
    def settings(self) -> Settings:
        """The settings of the study file."""
        return self.study.settings

    @property
    def version(self) -> str:
        """A digest that changes with anything that the results depend on."""
        return records.digest([self.study, self.fingerprints, code_version("shrinkparc.steps")])

    @property
    def checks_version(self) -> str:
        """A digest that changes with anything that the study's warnings depend on."""
        return records.digest([self.study, self.fingerprints, code_version("shrinkparc.study")])

    def state(self, paths: Iterable[str]) -> str:
        """Return a digest that changes with the size or time of any of these input files."""
        return records.digest([[path, self.fingerprints.get(path)] for path in paths])

    def adopted(self, roi: str) -> Adopted | None:
        """Return the earlier study's prior that an ROI uses, if there is one."""
        description = self.study.priors.get(roi)
        return Adopted(description, self.prior_state(description)) if description else None

    def prior_state(self, description: str) -> str:
        """Return the `state` of the files of a prior, given its prior.json."""
        patterns = [layout.prior, layout.elements, layout.group_labels, layout.start, layout.group_fits]
        names = [Path(pattern).name for pattern in patterns + layout.prior_matrices]
        return self.state(str(Path(description).with_name(name)) for name in names)

    def ks(self, roi: str) -> tuple[int, ...]:
        """Return an ROI's numbers of parcels, for working out the needs of jobs.

        Until the study is checked, an atlas counts as a large one.
        """
        ks = self.settings.parcellation.k
        if ks != "atlas":
            return ks
        largest = max(self.sizes.parcels.values(), default=STAND_IN_PARCELS)
        return (self.sizes.parcels.get(roi, largest),)

    def surface(self) -> Surface:
        """Return the study's meshes in the form that a step keeps among its settings."""
        meshes = self.study.meshes
        state = self.state(path for paths in meshes.values() for path in paths)
        return Surface(meshes, state, self.study.mesh_vertices)

    def everyone(self, pattern: str, roi: str) -> list[Path]:
        """List each subject's file of an ROI, given its pattern from layout.py."""
        return [self.file(pattern, subject, roi) for subject in self.study.subjects]

    def file(self, pattern: str, subject: str, roi: str) -> Path:
        """Return one subject's file of an ROI, given its pattern from layout.py."""
        return layout.fill(pattern, subject=subject, roi=roi, batch=self.batches[subject][roi])

    def freeze(self) -> None:
        """Write the plan to the output folder.

        Jobs load it, and so neither search for scans again nor see a study file that was edited since.
        """
        write_text(self.study.output / layout.plan, records.encode(self))

    @classmethod
    def thaw(cls, output: Path) -> "Plan":
        """Read the plan that `freeze` wrote to an output folder."""
        return records.read(output / layout.plan, cls)
