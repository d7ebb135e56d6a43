"""The DAG can be read from the rules: a step gets the files that its rule names, and opens no others."""

import contextlib
import os
import re
import sys
import threading
from pathlib import Path

import in_process
import nibabel as nib
import numpy as np
import pytest
from msgspec.structs import astuple, replace
from nibabel import gifti
from studies import ROOT, Study, checked, write_image
from trees import VERTICES, sphere, surface_study

from shrinkparc import home, layout
from shrinkparc.derivatives import colours
from shrinkparc.stats.simulation import Design
from shrinkparc.steps import catalogue, planning
from shrinkparc.steps.series import split
from shrinkparc.steps.simulation.designs import Simulation
from shrinkparc.steps.step import FileSet, Step, as_record
from shrinkparc.store.atomic import PARTIAL

STUDIES = ["spectral", "spectral_newcomers", "refine", "refine_newcomers", "cortex"]
DESIGN = Design(subjects=3, volumes=20)
SIMULATION = Simulation([DESIGN], datasets=2, seed=0, chunk=1)
UNDECLARED = {Path(layout.plan), Path(layout.description)}  # as steps/step.py allows

opened = []  # a set of (path, is written) for each job that is being watched


def note_opened_files(event, arguments):
    if opened and event == "open" and not isinstance(arguments[0], int):
        opened[-1].add((os.fsdecode(arguments[0]), bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))))


@pytest.fixture(scope="module", autouse=True)
def audit():
    """Python cannot remove the hook again, but it is idle outside `undeclared_files`."""
    sys.addaudithook(note_opened_files)


def settled(study_file):
    plan = checked(study_file)
    planning.settle(plan)
    return plan


def make_study(folder, name):
    """Return a study file. Together these studies have every step but the demo's, and every optional input."""
    if name == "cortex":
        study = surface_study(folder, "gifti").set("preprocessing", smoothing_fwhm=4).set("mesh", left="L.surf.gii")
        arrays = map(gifti.GiftiDataArray, sphere(VERTICES), ["pointset", "triangle"])
        gifti.GiftiImage(darrays=list(arrays)).to_filename(folder / "L.surf.gii")
        return study.file
    study = Study(folder, "volume", subjects=3)
    if name.startswith("refine"):
        study.refined().set("shrinkage", methods=["global", "guided"]).set("findings", sessions=True)
        atlas = np.asarray(nib.load(folder / "atlas.nii.gz").dataobj)
        write_image(folder / "atlas.nii.gz", atlas * (np.arange(atlas.shape[2]) > 0).astype(atlas.dtype))
        study.set("findings", extend=["mask.nii.gz"])
    else:
        study.set("rois", other={"image": "mask.nii.gz"})
    if name == "spectral":
        study.set("preprocessing", hook="cp {input} {output}").set("shrinkage", theta="fit").set(
            "compute", group_jobs=2
        )
    if name.endswith("newcomers"):
        study.set("shrinkage", prior=str(study.run().output / "prior"))
        study.settings["output"] = "newcomers"
    return study.file


def jobs_of(plan, target=layout.report):
    return [(catalogue.STUDY[rule], job) for rule, job in in_process.ordered_jobs(in_process.rules_of(plan), [target])]


def flattened(groups):
    return [path for group in groups for path in group]


def file_sets(step, job):
    """Return all the files of each of a job's sets, by the name under which its rule has the first."""
    inputs = as_record(step.inputs, job.inputs, job.wildcards)
    by_name = zip(inputs.__struct_fields__, astuple(inputs))
    return {name: list(astuple(files)) for name, files in by_name if isinstance(files, FileSet)}


def note_function(frame, files):
    """Note the file of a function that is called, unless it is called only because a module is being imported."""
    file = frame.f_code.co_filename
    if file in files or "shrinkparc" not in file:
        return
    while frame and frame.f_code.co_name != "undeclared_files":
        if frame.f_code.co_name == "<module>":
            return
        frame = frame.f_back
    files.add(file)


def undeclared_files(plan, step, job):
    """Run a job in the working folder. Return what it read or wrote there without declaring it, and the library's files
    that it ran or read, though its version does not cover them.
    """
    home.code_version("shrinkparc.steps")  # which reads every file, once
    opened.append(set())
    ran = set()
    sys.settrace(lambda frame, *_: note_function(frame, ran))
    threading.settrace(sys.gettrace())
    try:
        published = set(step.run(plan, replace(job, threads=2)) or ())
    finally:
        sys.settrace(None)
        threading.settrace(None)
        accesses = opened.pop()
    writable = UNDECLARED | published | set(flattened(job.outputs.values()))
    readable = writable.union(*job.inputs.values(), *file_sets(step, job).values())
    data = {name for name, _ in accesses if not re.search(r"\.py$|__pycache__", name)}
    of_library = {Path(name) for name in ran | data if name.startswith(str(ROOT / "src"))}
    undeclared = set(map(str, of_library - home.files_used_by(step.module)))
    for name, written in accesses:
        path = Path(re.sub(rf"{re.escape(PARTIAL)}\w+-", "", os.path.abspath(name)))
        if path.is_relative_to(Path.cwd()):
            path = path.relative_to(Path.cwd())
            if (writable if written else readable).isdisjoint([path, *path.parents]):
                undeclared.add(str(path))
    return undeclared


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    """Each study's file and plan. No job runs in their output folders."""
    files = {name: make_study(tmp_path_factory.mktemp(name), name) for name in STUDIES}
    return {name: (file, settled(file)) for name, file in files.items()}


def test_the_studies_have_every_step(studies):
    ran = {"demo_data"}
    for _, plan in studies.values():
        ran |= {step.name for step, _ in jobs_of(plan)}
    assert ran == set(catalogue.STUDY)


@pytest.mark.parametrize("name", STUDIES)
def test_a_set_of_files_comes_from_one_job_and_is_asked_for(studies, name):
    """Only then can a rule name the set by its first file."""
    _, plan = studies[name]
    jobs = jobs_of(plan)
    asked_for = set(map(Path, catalogue.results(plan)))
    written_together = [set(flattened(job.outputs.values())) for _, job in jobs]
    for step, job in jobs:
        for field, files in file_sets(step, job).items():
            assert job.inputs[field] == files[:1]
            assert any(set(files) <= outputs for outputs in written_together)
            assert set(files) <= asked_for


@pytest.mark.parametrize("name", STUDIES)
def test_each_step_has_a_rule_that_names_its_files(studies, name):
    _, plan = studies[name]
    assert {rule.name for rule in in_process.rules_of(plan)} == {step.name for step in catalogue.branch(plan)} | {"all"}
    for step, job in jobs_of(plan):
        assert job.inputs.keys() >= set(step.inputs.__struct_fields__), step.name
        assert job.outputs.keys() == set(step.outputs.__struct_fields__), step.name


@contextlib.contextmanager
def working_in(folder, plan):
    """Give a study another output folder, and work in it."""
    plan = replace(plan, study=replace(plan.study, settings=replace(plan.settings, output=str(folder))))
    plan.freeze()
    with contextlib.chdir(folder):
        yield plan


@pytest.mark.parametrize("name", STUDIES)
def test_no_job_opens_a_file_that_it_does_not_declare(studies, tmp_path, name):
    with working_in(tmp_path, studies[name][1]) as plan:
        for step, job in jobs_of(plan):
            assert not undeclared_files(plan, step, job), step.name


def test_nor_does_a_job_of_the_simulation(tmp_path):
    with contextlib.chdir(tmp_path):
        rules = in_process.read_rules("workflow/simulate.smk", {"designs": DESIGN.label, "datasets": 2, "chunk": 1})
        for rule, job in in_process.ordered_jobs(rules, [layout.simulation_summary]):
            assert not undeclared_files(SIMULATION, catalogue.SIMULATION[rule], job), rule


def test_a_job_that_does_is_noticed(studies, tmp_path):
    def stray(inputs, outputs, settings, job):
        split.run(inputs, outputs, settings, job)
        job.wildcards.path(layout.series).read_bytes()
        inputs.runs.write_bytes(b"")
        colours.named_parcels(2, None)

    step = Step("stray", split.Inputs, split.Outputs, split.pick_settings, split.estimate_needs, stray)
    step.module = split.__name__
    with working_in(tmp_path, studies["refine"][1]) as plan:
        _, job = jobs_of(plan, plan.file(layout.parts, "01", "box"))[-1]
        wildcards = job.wildcards
        in_process.run_study(plan, [wildcards.path(layout.runs)], threads=1, mem_mb=1000)
        strays = [wildcards.path(layout.series), wildcards.path(layout.runs), colours.__file__]
        assert undeclared_files(plan, step, job) == set(map(str, strays))
