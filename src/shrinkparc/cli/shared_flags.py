"""The flags that several commands share, and what they mean for a study's settings."""

import argparse
from pathlib import Path

from shrinkparc.errors import StudyError
from shrinkparc.readers.choices import Roi
from shrinkparc.readers.formats import ending, kind_of
from shrinkparc.records import Json

PASSED_ON = "Any other option goes to Snakemake, such as --dry-run or --keep-going."


def add_run_options(command: argparse.ArgumentParser) -> None:
    """Add the flags of a command that runs a workflow.

    Snakemake's commonest options are declared, so that their values are not taken for a file.
    """
    command.add_argument("--cores", "-c", help="default: all")
    command.add_argument("--jobs", "-j", help="the most jobs at once on a cluster")
    command.add_argument("--profile", help="laptop, slurm, generic, or a Snakemake profile of your own")
    command.add_argument("--verbose", "-v", action="store_true", help="show Snakemake's output, not a progress bar")


def for_snakemake(arguments: argparse.Namespace, undeclared: list[str]) -> list[str]:
    """Return Snakemake's arguments: the words that our parser did not know, and its options that we declare."""
    words = list(undeclared)
    for option in ("cores", "jobs", "profile"):
        if value := getattr(arguments, option, None):
            words += [f"--{option}", value]
    return words


def add_roi_options(command: argparse.ArgumentParser) -> None:
    """Add the flags that say which region to parcellate, and how."""
    command.add_argument("--roi", type=Path, help="a mask or atlas: NIfTI, .dlabel.nii, .label.gii or .annot")
    command.add_argument("--labels", nargs="+", help="the atlas's labels that make up the ROI, by number or name")
    command.add_argument("--lookup", type=Path, help="the table of names of an atlas that is given as an image")
    command.add_argument("--structure", nargs="+", help="CIFTI structures as the ROI, such as cortex_left")
    command.add_argument(
        "--atlas",
        nargs="+",
        metavar="NAME|FILE",
        help="an atlas to fit to each person: a name such as schaefer400, a file, or two hemispheres",
    )
    command.add_argument(
        "--mesh",
        nargs=2,
        type=Path,
        metavar=("LEFT", "RIGHT"),
        help="the surfaces that the scans are on, as .surf.gii or FreeSurfer's lh.white; default: the standard mesh",
    )
    add_algorithm_option(command)
    command.add_argument("--k", nargs="+", type=int, help="numbers of parcels; default: 5")


def add_algorithm_option(command: argparse.ArgumentParser) -> None:
    """Add --algorithm, which `demo` takes without the other flags of an ROI."""
    command.add_argument(
        "--algorithm",
        choices=["spectral", "kmeans", "ward", "refine"],
        help="default: spectral, the paper's; refine is our extension, and on real scans mostly gives better maps",
    )


def roi_of(arguments: argparse.Namespace) -> Roi:
    """Return the ROI that the flags describe, with absolute paths. Without such flags it is empty."""
    if arguments.atlas and arguments.roi:
        raise StudyError("--atlas and --roi both give the region. Keep one; --labels picks part of an atlas.")
    labels = tuple(arguments.labels) if arguments.labels else None
    structure = tuple(arguments.structure) if arguments.structure else None
    lookup = str(arguments.lookup.absolute()) if arguments.lookup else None
    if not arguments.atlas:
        image = str(arguments.roi.absolute()) if arguments.roi else None
        return Roi(image, labels, lookup, structure=structure)

    is_a_name = len(arguments.atlas) == 1 and not ending(Path(arguments.atlas[0]))
    if is_a_name:
        from shrinkparc.study.templates.sources import named_atlas

        named_atlas(arguments.atlas[0])  # refuses a name that it does not know
        if lookup:
            raise StudyError(
                f"--lookup {arguments.lookup} cannot rename the parcels of {arguments.atlas[0]}, which brings its own "
                "names. Leave out --lookup, or give the atlas as a file."
            )
        return Roi(labels=labels, structure=structure, atlas=arguments.atlas[0])
    paths = tuple(str(Path(path).absolute()) for path in arguments.atlas)
    if len(paths) > 2:
        raise StudyError(
            f"--atlas has {len(paths)} values. Give one atlas, or a left and a right file, after the folder."
        )
    if kind_of(Path(paths[0])) == "table":
        if lookup or structure:
            flag = f"--lookup {arguments.lookup}" if lookup else "--structure"
            raise StudyError(
                f"{flag} is for an atlas that is an image, but {arguments.atlas[0]} is a table, whose column `parcel` "
                "names the parcels. Leave it out."
            )
        return Roi(labels=labels, parcels=paths[0])
    return Roi(paths if len(paths) == 2 else paths[0], labels, lookup, structure=structure)


def parcellation_of(arguments: argparse.Namespace) -> dict[str, Json]:
    """Return the options of `parcellation` that the flags set. An atlas is refined, and gives k unless --k does."""
    if arguments.atlas and arguments.algorithm not in (None, "refine"):
        raise StudyError(f"--atlas is fitted by refine, not by {arguments.algorithm}. To cluster it, give it as --roi.")
    options: dict[str, Json] = {"algorithm": "refine", "k": "atlas"} if arguments.atlas else {}
    if arguments.algorithm:
        options["algorithm"] = arguments.algorithm
    if arguments.k:
        options["k"] = arguments.k
    return options


def meshes_of(arguments: argparse.Namespace) -> dict[str, Path]:
    """Return the files of --mesh by side."""
    return {side: path.absolute() for side, path in zip(("left", "right"), arguments.mesh or ())}
