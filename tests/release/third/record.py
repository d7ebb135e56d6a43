"""What the third release promises, read off its interface and its output folders.

Run with the release 5f8215b on PYTHONPATH, as ``python -m release.third.record`` in ``tests/``, this wrote
``interface.json`` and ``expected/``. Never write them again with a later one: every later release must give what they
hold. The tables are kept whole, and test_release.py says which of their cells are no promise.
"""

import inspect
import json
import os
import shutil
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np

import shrinkparc
from shrinkparc import cli

from ..record import fingerprint, interface, keep_file_list, pack
from ..second import record as second
from . import calls
from .inputs import HERE, WITH_DROPOUT, write_inputs

EXPECTED = HERE / "expected"
COHORTS = ("volumes", "gifti", "cifti", "tables", "numbered", "unguided", "sides")
# Each newcomer's study, the folder under priors/ where it looks for its prior, and the study that wrote that prior.
NEWCOMERS = {
    "volumes_newcomer": ("volumes", EXPECTED / "volumes"),
    "gifti_newcomer": ("gifti", EXPECTED / "gifti"),
    "tables_newcomer": ("tables", EXPECTED / "tables"),
    "numbered_newcomer": ("numbered", EXPECTED / "numbered"),
    "older_prior": ("second", second.EXPECTED / "gifti"),
}
# What follows `shrinkparc init`. Every word but the flags is a path among the inputs.
INITS = {
    "init_cortex": "one_cortex --atlas lh.areas.annot rh.areas.annot --mesh lh.surf.gii rh.surf.gii",
    "init_volumes": "fmriprep --atlas atlas.nii.gz",
}
MOST_VALUES = 500  # of a file whose numbers are kept


def estimator_methods():
    """Map each of the estimator's methods to its parameters."""
    methods = {}
    for name in ("fit", "predict", "transform"):
        parameters = inspect.signature(getattr(shrinkparc.IndividualParcellation, name)).parameters.values()
        methods[name] = [str(parameter.replace(annotation=parameter.empty)) for parameter in parameters]
    return methods


def is_guided(path):
    return "_desc-guided_" in path.name


def form(path):
    """Say what an image's format and shape are, or how many rows a table has."""
    if path.suffix == ".tsv":
        return f"{len(path.read_text().splitlines()) - 1} rows"
    return f"{type(nib.load(path)).__name__} {second.read_numbers(path).shape}"


def describe(path):
    """Describe a map or a series by its form, its labels and its columns, and any other file by its columns.

    Of guided's maps, it gives the set of labels alone.
    """
    if path.parent.name not in ("func", "group"):
        return second.header(path)
    parts = [form(path)]
    if "_dseg." in path.name:
        is_lookup = second.header(path).startswith("index\t")
        if is_guided(path) and not is_lookup:
            parts.append(" ".join(map(str, np.unique(second.read_numbers(path)).astype(int))))
        else:
            parts.append(fingerprint(path))
    return "\t".join(filter(None, [*parts, second.header(path)]))


def paths_of(folder, words):
    """Turn the words of a command into its arguments, with each path in ``folder``."""
    return [word if word.startswith("--") else str(folder / word) for word in words.split()]


def run_init(folder, name, study_folder):
    """Write the study file of one of INITS, and return its path."""
    study_folder.mkdir()
    study_file = study_folder / "study.yaml"
    assert cli.main(["init", *paths_of(folder, INITS[name]), "--study", str(study_file)]) == 0
    return study_file


def lend_prior(folder, newcomer):
    """Put a released prior where a newcomer's study file looks for it, and return that folder."""
    name, study = NEWCOMERS[newcomer]
    return shutil.copytree(study / "prior", folder / "priors" / name, dirs_exist_ok=True)


def sample_subject(output):
    """Return the folder of the subject whose numbers and sidecars are kept: one with dropout, if there is one."""
    subjects = sorted(output.glob("sub-*/"))
    return next((subject for subject in subjects if subject.name[-2:] in WITH_DROPOUT), subjects[0])


def keep_numbers(output, target):
    """Keep the small files of numbers of one subject, but for guided's. Of the series, keep global's alone."""
    numbers = {}
    for path in sorted(sample_subject(output).glob("func/*")):
        if path.suffix == ".json" or "_dseg." in path.name or is_guided(path):
            continue
        if "_timeseries." in path.name and "_desc-global_" not in path.name:
            continue
        values = second.read_numbers(path)
        if values.size <= MOST_VALUES:
            numbers[path.relative_to(output).as_posix()] = np.float32(values)
    np.savez_compressed(target / "numbers.npz", **numbers)


def keep_sidecars(output, target):
    """Keep the keys of the tables' sidecars, and of those that one subject has for guided."""
    sidecars = [*output.glob("*.json"), *filter(is_guided, sample_subject(output).glob("func/*.json"))]
    keys = {path.relative_to(output).as_posix(): " ".join(json.loads(path.read_text())) for path in sorted(sidecars)}
    second.write_json(target / "sidecars.json", keys)


def keep_study(output, target):
    """Keep what a study wrote, and its prior if a newcomer needs it. The viewer's scripts are no promise."""
    for script in output.glob("viewer/*.js"):
        script.unlink()
    keep_file_list(output, target, describe)
    keep_numbers(output, target)
    keep_sidecars(output, target)
    for path in output.glob("*.tsv"):
        shutil.copy(path, target)
    if f"{target.name}_newcomer" in NEWCOMERS:
        shutil.copytree(output / "prior", target / "prior")


def keep_studies(folder):
    for name in (*COHORTS, *NEWCOMERS):
        if name in NEWCOMERS:
            lend_prior(folder, name)
        second.run_study(folder / f"{name}.yaml")
        keep_study(folder / name, EXPECTED / name)
    for name in INITS:
        study_file = run_init(folder, name, folder / name)
        second.run_study(study_file)
        keep_study(folder / name / "results", EXPECTED / name)
        shutil.copy(study_file, EXPECTED / name)


def keep_folder(folder):
    """Keep a whole output folder, but for NiiVue, which is larger than all other records together."""
    output = folder / "in_place"
    second.run_study(folder / "in_place.yaml")
    (output / "viewer" / "niivue.umd.js").unlink()
    pack(output, folder / "folder.zip")
    keep_study(output, EXPECTED / "in_place")
    shutil.copy(folder / "folder.zip", EXPECTED / "in_place")


def keep_calls(folder):
    """Keep what the Python API gives."""
    for kind, method in calls.FITS:
        model, arrays, types = calls.use_estimator(folder, kind, method)
        target = EXPECTED / "estimator" / f"{kind}_{method}"
        target.mkdir(parents=True)
        arrays["series"] = np.float32(arrays["series"].round(4))
        if method == "guided":
            arrays["series"] *= 0  # only its shape and its gaps are a promise
        np.savez_compressed(target / "arrays.npz", **arrays)
        second.write_json(target / "types.json", types)
        model.lut_.to_csv(target / "lut.tsv", sep="\t", index=False)
        model.validation_.to_csv(target / "validation.tsv", sep="\t", index=False, na_rep="n/a")
    predicted = calls.predict_from_prior(folder, lend_prior(folder, "volumes_newcomer"), "global")
    np.save(EXPECTED / "estimator" / "from_prior.npy", predicted)
    np.savez_compressed(EXPECTED / "refine_guided.npz", **calls.refine_guided())


def main():
    released = interface() | {"choices": second.choices(), "estimator": estimator_methods()}
    second.write_json(HERE / "interface.json", released)
    with tempfile.TemporaryDirectory() as scratch:
        folder = write_inputs(Path(scratch))
        os.environ["SHRINKPARC_CACHE"] = str(folder / "cache")
        os.environ["TEMPLATEFLOW_HOME"] = str(folder / "cache")
        os.environ["SHRINKPARC_MIRROR"] = (folder / "cache").as_uri()
        keep_studies(folder)
        keep_folder(folder)
        keep_calls(folder)


if __name__ == "__main__":
    main()
