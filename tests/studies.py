"""Small simulated studies, and two ways to run them: in this process (`run_stages`), or by the command (`run`)."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import forks
import in_process
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import yaml

from shrinkparc import layout, records
from shrinkparc.errors import Findings, StudyError
from shrinkparc.steps import planning
from shrinkparc.store.results import Summary
from shrinkparc.store.series import Series

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.getenv("SHRINKPARC_TEST_DATA", ROOT.parent / "shared" / "data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="no public test data: set SHRINKPARC_TEST_DATA")
AFFINE = np.array([[3.0, 0, 0, -12], [0, 3, 0, -9], [0, 0, 3, -6], [0, 0, 0, 1]])
SHAPE = (8, 7, 5)


def planted(seed, volumes=60, size=24, k=3, subject=0):
    """Volumes × regions, with k parcels whose borders differ by subject, and their labels."""
    random = np.random.default_rng(seed)
    labels = np.clip((np.arange(size) + subject % 3 - 1) * k // size, 0, k - 1)
    return random.normal(size=(volumes, k))[:, labels] + random.normal(size=(volumes, size)), labels + 1


def write_tsv(path, rows, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rows).to_csv(path, sep="\t", index=False, **options)
    return path


def read_tsv(path):
    return pd.read_csv(path, sep="\t", dtype={"subject": str}, keep_default_na=False, na_values=["n/a"])


def write_regions(path, series):
    return write_tsv(path, pd.DataFrame(series).add_prefix("r"))


def write_image(path, values, affine=AFFINE, tr=2.0, kind=nib.Nifti1Image):
    image = kind(np.asarray(values), affine)
    if image.ndim == 4:
        image.header.set_zooms((*image.header.get_zooms()[:3], tr))
    if hasattr(image.header, "set_xyzt_units"):
        image.header.set_xyzt_units("mm", "sec")
    path.parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)
    return path


def volume(seed, volumes=60, subject=0):
    """Return a 4D scan of SHAPE, with three planted parcels."""
    series = planted(seed, volumes, np.prod(SHAPE), subject=7 * subject)[0]
    return np.rint(1000 + 30 * series.T.reshape(*SHAPE, volumes)).astype(np.float32)


def box():
    """Return a mask within SHAPE that has some of each planted parcel."""
    mask = np.zeros(SHAPE, np.uint8)
    mask[:7, 1:4, :2] = 1
    return mask


class Study:
    """A folder with scans, their table and a study file. Change ``rows`` or ``settings``, then run it."""

    def __init__(self, folder, kind="table", subjects=4, sessions=2, volumes=60, size=24, **settings):
        self.folder = Path(folder)
        self.rows = []  # of the scans' table
        self.kind = kind  # "table" or "volume"
        self.size = size  # regions in a table
        self.folder.mkdir(parents=True, exist_ok=True)
        self.settings = {"scans": "scans.tsv", "parcellation": {"k": [3]}} | settings
        if kind == "volume":
            write_image(self.folder / "mask.nii.gz", box())
            self.settings.setdefault("rois", {"box": {"image": "mask.nii.gz"}})
        for subject in range(1, subjects + 1):
            for session in range(1, sessions + 1):
                self.add(subject, session, volumes)

    def add(self, subject, session, volumes=60, run=1):
        """Write one more scan, and list it."""
        name = f"s{subject}_{session}_{run}"
        seed = [subject, session, run]
        if self.kind == "volume":
            path = write_image(self.folder / f"{name}.nii.gz", volume(seed, volumes, subject))
        else:
            path = write_regions(self.folder / f"{name}.tsv", planted(seed, volumes, self.size, subject=subject)[0])
        self.rows.append({"subject": f"{subject:02}", "session": session, "run": run, "bold": path.name, "tr": 2})

    def set(self, section, **values):
        """Change some settings of one section of the study file."""
        self.settings[section] = self.settings.get(section, {}) | values
        return self

    def refined(self, names=(10, 20, 30)):
        """Refine an atlas of three parcels."""
        if self.kind == "table":
            rows = [{"region": f"r{n}", "parcel": names[n * 3 // self.size]} for n in range(self.size)]
            self.settings["rois"] = {"all": {"parcels": write_tsv(self.folder / "start.tsv", rows).name}}
        else:
            atlas = np.int32(names)[np.arange(np.prod(SHAPE)) * 3 // np.prod(SHAPE)].reshape(SHAPE)
            self.settings["rois"] = {"box": {"image": write_image(self.folder / "atlas.nii.gz", atlas).name}}
        return self.set("parcellation", algorithm="refine", k="atlas")

    def bold(self, index=0):
        return self.folder / self.rows[index]["bold"]

    @property
    def output(self):
        return self.folder / self.settings.get("output", "results")

    @property
    def file(self):
        """The study file, written afresh with the scans' table."""
        if self.rows:
            write_tsv(self.folder / "scans.tsv", self.rows)
        (self.folder / "study.yaml").write_text(yaml.safe_dump(self.settings))
        return self.folder / "study.yaml"

    def run(self, until=None):
        return run_stages(self.file, until)

    def problems(self):
        """Return why checking refuses the study."""
        with pytest.raises(StudyError) as caught:
            checked(self.file)
        return str(caught.value)

    def warnings(self):
        return "\n".join(checked(self.file).warnings)

    def series(self, index=0):
        """Extract the first subject, and return one run of their first ROI as volumes × elements."""
        bundle = run_stages(self.file, until="extract")
        return bundle.volumes(next(iter(self.settings.get("rois", ["all"]))), index).T


def checked(study_file):
    """Return a study's plan, or raise its problems."""
    findings = Findings()
    plan = planning.make_plan([study_file], {}, findings)
    planning.assess(plan, findings)
    findings.raise_problems()
    return plan


class Results:
    """An output folder, as a user reads it."""

    def __init__(self, output):
        self.output = output

    def table(self, name="metrics"):
        return read_tsv(self.output / f"{name}.tsv")

    @property
    def summary(self):
        return records.read(self.output / layout.summary, Summary)

    def path(self, subject, method="global"):
        return self.output / self.table("parcellations").query("subject == @subject and method == @method").path.iloc[0]

    def labels(self, subject, method="global"):
        path = self.path(subject, method)
        if path.suffix == ".tsv":
            return read_tsv(path).label.to_numpy()
        image = nib.load(path)
        return image.agg_data() if path.suffix == ".gii" else np.asarray(image.dataobj)

    def page(self):
        return (self.output / layout.report).read_text()

    def maps(self):
        return {name: (self.output / name).read_bytes() for name in self.table("parcellations").path}


def run_stages(study_file, until=None):
    """Run the jobs in this process, up to the tables; or ``until`` extract, start, prior, pages or report."""
    plan = checked(study_file)
    planning.settle(plan)
    first_roi = next(iter(plan.study.rois))
    first_series = plan.everyone(layout.series, first_roi)[0]
    target = {
        "extract": first_series,
        "start": layout.cohort.format(roi=first_roi),
        "prior": layout.prior.format(roi=first_roi),
        "pages": layout.page_list,
        "report": layout.report,
        None: layout.summary,
    }[until]
    with mock.patch.dict(os.environ):  # reading the rules sets variables for their jobs
        in_process.run_study(plan, [target], threads=2, mem_mb=1000)
    output = plan.study.output
    return Series(output / first_series) if until == "extract" else Results(output)


def command(*words, cwd=None, ok=True, env=None, fresh=False, **options):
    """Run a program of this environment, or a Python script. Return all that it printed.

    Ours, Snakemake and scripts run as forks (forks.py), unless ``fresh``, ``env`` or an option asks for a new process.
    """
    words = list(map(str, words))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    if not (fresh or env or options) and forks.can_run(words[0]):
        status, printed = forks.run(words, cwd, path)
    else:
        finished = subprocess.run(
            [sys.executable, *words] if words[0].endswith(".py") else words,
            cwd=cwd,
            env=os.environ | {"PATH": path} | (env or {}),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **{"timeout": 400} | options,
        )
        status, printed = finished.returncode, finished.stdout
    assert (status == 0) == ok, printed
    assert "Traceback" not in printed, printed
    return printed


def run(study, *options, **keywords):
    """Run a study through Snakemake, as a user does. Return all that it printed."""
    return command("shrinkparc", "run", study.file, "--cores", 2, *options, **keywords)


def needs_program(name):
    """CI sets SHRINKPARC_TEST_ALL, so that there a missing program is a failure."""
    absent = not shutil.which(name) and not os.getenv("SHRINKPARC_TEST_ALL")
    return pytest.mark.skipif(absent, reason=f"{name} is not installed")
