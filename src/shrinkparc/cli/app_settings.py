"""Works out the settings of a run of `shrinkparc-bids`.

They come in layers, and each overrides those before it:

1. the study that an earlier run stored in the output folder, or at first what the scans suggest;
2. any --configfile, and then any --config;
3. the app's own flags.
"""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

from msgspec.structs import replace

from shrinkparc import records
from shrinkparc.cli.app_flags import STUDY, asked_entities
from shrinkparc.cli.shared_flags import meshes_of, parcellation_of, roi_of
from shrinkparc.errors import Findings, StudyError
from shrinkparc.flow.options import Options
from shrinkparc.readers.choices import Roi
from shrinkparc.readers.text import read_text
from shrinkparc.records import Json
from shrinkparc.store.prior import read_origin
from shrinkparc.study import priors
from shrinkparc.study.config.settings import BidsQuery, Entity, Settings
from shrinkparc.study.config.studyfile import merge, read_layer, read_settings
from shrinkparc.study.init import bids_choices, discover, fitting_defaults, roi_hints
from shrinkparc.study.init.denoising_defaults import preprocessing_for
from shrinkparc.study.scans import bids
from shrinkparc.study.scans.scan import by_subject

HEADER = "# Written by shrinkparc-bids, which starts from these settings the next time too.\n"


def settings_of(arguments: argparse.Namespace, options: Options, messages: list[str] | None = None) -> Settings:
    """Merge the layers into one study's settings, and add what was chosen for the user to ``messages``.

    ``arguments`` are the app's, and ``options`` are Snakemake's, which hold --configfile and --config.
    """
    messages = [] if messages is None else messages
    study_file = arguments.output_dir / STUDY
    roots = discover.derivatives(arguments.bids_dir)
    roi = roi_of(arguments)
    stored = _stored_settings(study_file)
    if not roots:
        raise StudyError(f"{arguments.bids_dir} holds no output of fMRIPrep or XCP-D. Give the folder that it wrote.")
    if (roi.labels and not roi.source) or (roi.lookup and not roi.image):
        raise StudyError("--labels and --lookup belong to an atlas. Give it again as --roi.")
    asked = asked_entities(arguments)

    base: dict[str, Json] = records.plain(stored) or {}
    if roi_hints.suited_kinds(roi) or roi.atlas:
        base["rois"] = {roi_hints.roi_name(roi): roi}
    query = _choose_scans(roots, roi, asked, stored, arguments.prior, messages)
    base["bids"] = query
    if not stored:
        base |= _first_settings(arguments, query, messages)
    flags = _flag_settings(arguments, roots[0], asked)
    if arguments.prior:
        base["parcellation"] = priors.parcellation_for(arguments.prior) or base.get("parcellation")

    here = Path.cwd()  # each layer comes with the folder that its paths are relative to
    layers = [(base, here), *map(read_layer, options.study_files), (options.overrides, here), (flags, here)]
    settings = merge(layers, options.study_files[-1] if options.study_files else study_file)
    if not (settings.rois or settings.shrinkage.prior):
        raise StudyError("No ROI is given. Add --roi with a mask or atlas, --structure, or --prior.")
    if arguments.participant_label and settings.bids:
        return replace(settings, bids=replace(settings.bids, subject=_participants(arguments, stored, settings)))
    return settings


def _stored_settings(study_file: Path) -> Settings | None:
    """Read the settings of an earlier run, if there was one. Refuse a study file that the app did not write."""
    if not study_file.exists():
        return None
    if read_text(study_file).startswith(HEADER):
        settings = read_settings([study_file])
        if settings.bids:
            return settings
    raise StudyError(f"{study_file} is not from shrinkparc-bids, and is left as it is. Choose another OUTPUT_DIR.")


def _choose_scans(
    roots: Sequence[Path],
    roi: Roi,
    asked: Mapping[str, list[str]],
    stored: Settings | None,
    prior: Path | None,
    messages: list[str],
) -> BidsQuery:
    """Choose the `bids` section, for all subjects of the first derivative in ``roots``.

    The stored choice stands, unless its format does not suit the ROI or the user has ``asked`` for some entity.
    """
    root = roots[0]
    kinds = roi_hints.suited_kinds(roi)
    query = stored.bids if stored else None
    if query and kinds and query.format not in kinds:
        query = None
    if asked or not query:
        wanted: dict[str, Sequence[str]] = {**roi_hints.suited_entities(roi)}
        if query:
            wanted |= query.wanted()
        if prior:
            wanted = _like_the_prior(prior, wanted)
        choices = bids_choices.choose(root, {**wanted, **asked}, roi)
        query = bids_choices.query_of(root, choices)
        messages += bids_choices.describe(roots, choices)
    changes = {"root": str(root.absolute()), "subject": None, **_as_options(asked)}
    return replace(query, **changes)


def _like_the_prior(prior: Path, wanted: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    """Want the format of a prior's scans, and their other labels where ``wanted`` has none."""
    origin = read_origin(priors.find_priors(prior)[0])
    of_prior = {entity: [label] for entity, label in origin.entities.items()}
    of_prior.setdefault("hemi", ["L", "R"])
    return {**of_prior, **wanted, "format": [origin.kind]}


def _as_options(asked: Mapping[str, list[str]]) -> dict[str, Entity]:
    """Spell each entity's labels as the `bids` section does: one label alone, or several in a tuple."""
    return {entity: labels[0] if len(labels) == 1 else tuple(labels) for entity, labels in asked.items()}


def _first_settings(arguments: argparse.Namespace, query: BidsQuery, messages: list[str]) -> dict[str, Json]:
    """Choose `preprocessing` and `shrinkage` for an output folder's first run, much as `init` does."""
    scans = bids.find_scans(query, Findings())
    preprocessing = preprocessing_for(scans, messages, fits_atlas=bool(arguments.atlas))
    shrinkage: dict[str, Json] = {"session_order": "time"}
    if arguments.prior:
        shrinkage |= priors.shrinkage_for(arguments.prior)
    elif arguments.atlas:
        shrinkage |= fitting_defaults.for_atlas(len(by_subject(scans)), messages)
    return {"preprocessing": preprocessing, "shrinkage": shrinkage}


def _flag_settings(arguments: argparse.Namespace, root: Path, asked: Mapping[str, list[str]]) -> dict[str, Json]:
    """Return the top layer: what the flags set, which no file overrides."""
    flags: dict[str, Json] = {}
    if arguments.prior:
        flags["shrinkage"] = {"prior": str(arguments.prior)}
    parcellation = parcellation_of(arguments)
    if arguments.random_seed is not None:
        parcellation["seed"] = arguments.random_seed
    flags["parcellation"] = parcellation
    if meshes := meshes_of(arguments):
        flags["mesh"] = {side: str(path) for side, path in meshes.items()}
    flags["bids"] = {**_as_options(asked), "root": str(root)}
    flags["output"] = str(arguments.output_dir)
    return flags


def _participants(arguments: argparse.Namespace, stored: Settings | None, settings: Settings) -> Entity:
    """Return the subjects that the study has under --participant-label. None means everyone.

    With a prior, each run at the participant level adds people to the results. These hold exactly the study's
    subjects, so the earlier ones must stay in it.
    """
    wanted = [label.removeprefix("sub-") for label in arguments.participant_label]
    adds_to_results = arguments.level == "participant" and settings.shrinkage.prior
    if not (stored and stored.bids and adds_to_results):
        return tuple(wanted)
    earlier = stored.bids.wanted().get("subject")
    return None if earlier is None else tuple(sorted({*wanted, *earlier}))
