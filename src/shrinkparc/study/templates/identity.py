"""Which template a file is on, as far as its name tells, and whether two names can mean the same one."""

import re
from dataclasses import dataclass
from pathlib import Path

from shrinkparc.readers.names import parse, space_of
from shrinkparc.study.pipelines import recognise
from shrinkparc.study.pipelines.recognition import INDIVIDUAL_SPACES

# All of these are in lower case.
UNTOLD = ("", "template", "standard", "std", "atlas", "group", *map(str.lower, INDIVIDUAL_SPACES))  # name no template
ALIASES = {"conte69": "fslr", "colin27": "mnicolin27", "fsl": "mni152nlin6asym", "fslmni152": "mni152nlin6asym"}
ADULT_MNI = re.compile("mni(?!infant|pediatric)|icbm|ixi|spm|suit")  # how such names begin; they differ by millimetres
SURFACE_FAMILY = re.compile("fsaverage(?!_?sym)|fslr")  # what follows in the name is a density
WELL_KNOWN = re.compile("fs|mni|tal|onavg|dhcp|civet")  # how the names begin that no study would make up for its own
OF_ANOTHER_BRAIN = re.compile("nmt|yerkes|d99|inia|mebrains|mouse|whs|fischer|uncinfant|validate")  # not adult human
BARE_MNI = re.compile(r"(?<![a-z])(?:FSL)?(MNI(?:152)?)(?![a-z0-9])", re.IGNORECASE)


@dataclass(frozen=True)
class Template:
    """A space, such as MNIInfant, and the cohort within it. Either is empty where it is not known."""

    space: str = ""
    cohort: str = ""

    def __str__(self) -> str:
        return f"{self.space}, cohort {self.cohort}" if self.cohort else self.space

    @classmethod
    def named(cls, space: str, cohort: str = "") -> "Template":
        """Read a space that may hold its cohort, as in MNIInfant+2 or MNIInfant:cohort-2."""
        joined = re.fullmatch(r"(\w+?)(?:\+|[:_]cohort-)(\w+)", space)
        return cls(joined[1], joined[2]) if joined else cls(space, cohort)

    @property
    def family(self) -> str:
        """The space in one spelling, and without a mesh's density, which the number of vertices shows."""
        space = self.space.lower()
        if space in UNTOLD:
            return ""
        surface = SURFACE_FAMILY.match(space)
        return surface[0] if surface else ALIASES.get(space, space)

    @property
    def is_well_known(self) -> bool:
        """Whether this is a published template of the human brain, and not perhaps a study's own name for one."""
        return bool(WELL_KNOWN.match(self.family))

    @property
    def is_published(self) -> bool:
        """Whether this is a published template of any species."""
        return self.is_well_known or bool(OF_ANOTHER_BRAIN.match(self.family))

    @property
    def is_adult_mni(self) -> bool:
        """Whether this is one of the volumes of the adult human brain that are aligned to the MNI's."""
        return bool(ADULT_MNI.match(self.family))

    def differs_from(self, other: "Template") -> bool:
        """Tell whether the names are of different templates. MNI or MNI152 alone may be any adult one so called.

        Likewise NMT alone may be any version of that template.
        """
        if not (self.family and other.family):
            return False
        if self.family == other.family:
            return bool(self.cohort and other.cohort) and self.cohort.lstrip("0") != other.cohort.lstrip("0")
        shorter, longer = sorted([self.family, other.family], key=len)
        if self.is_adult_mni and other.is_adult_mni:
            return not (shorter == "mni" or longer.startswith(shorter))
        return not (shorter == "nmt" and longer.startswith(shorter))


def scan_space(bold: str) -> str:
    """Return the space that a scan is in, by its name or else by its pipeline; empty if neither tells."""
    recognised = recognise(bold)
    pipeline_space = recognised.space if recognised else ""
    knows_more_than_the_name = pipeline_space and pipeline_space != parse(bold).entities.get("space")
    if knows_more_than_the_name:
        return pipeline_space
    return space_of(bold) or pipeline_space


def of_scan(bold: str) -> Template:
    """Return a scan's template, by its name and its pipeline."""
    return _with_cohort(bold, scan_space(bold))


def of_file(path: str) -> Template:
    """Return the template of an atlas, a mask or a mesh, by its name."""
    return _with_cohort(path, space_of(path))


def _with_cohort(path: str, space: str | None) -> Template:
    """Add the cohort in a file's name to its space. Where no space is known, the word MNI in the name counts."""
    bare_mni = BARE_MNI.search(Path(path).name)
    space = space or (bare_mni[1] if bare_mni else "")
    return Template.named(space, parse(path).labels("cohort").get("cohort", ""))
