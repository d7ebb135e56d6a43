"""The DAG can be read from the rules: a rule names the same files as its step, and the step opens no others."""

import contextlib
import json
import os
import re
import sys
import threading
from pathlib import Path

import pytest
from msgspec.structs import replace
from nibabel import gifti
from studies import ROOT, Study, checked, command
from trees import VERTICES, sphere, surface_study

from shrinkparc import home, layout
from shrinkparc.derivatives import colours
from shrinkparc.errors import Findings
from shrinkparc.stats.simulation import Design
from shrinkparc.steps import catalogue, in_process, planning
from shrinkparc.steps.series import split
from shrinkparc.steps.simulation.designs import Simulation
from shrinkparc.steps.step import Job, Step, Wildcards
from shrinkparc.store.atomic import PARTIAL

STUDIES = ["spectral", "spectral_newcomers", "refine", "refine_newcomers", "cortex"]
DESIGN = Design(subjects=3, volumes=20)
SIMULATION = Simulation([DESIGN], datasets=2, seed=0, chunk=1)
UNDECLARED = {Path(layout.plan), Path(layout.description)}  # as steps/step.py allows

# Builds a DAG as a dry run does, and writes each job's files under the names that its rule gives them.
LIST_JOBS = """
import json, sys
from pathlib import Path
from snakemake.api import SnakemakeApi
from snakemake.settings.types import ConfigSettings, OutputSettings, ResourceSettings

def by_name(files):
    return {name: [value] if isinstance(value, str) else list(value) for name, value in files.items()}

snakefile, study_files, config, listing = json.loads(sys.argv[1])
with SnakemakeApi(OutputSettings(dryrun=True)) as api:
    settings = ConfigSettings(config=config, configfiles=list(map(Path, study_files)))
    workflow = api.workflow(ResourceSettings(cores=1), settings, snakefile=Path(snakefile))
    workflow.dag().execute_workflow(executor="dryrun")
    jobs = [
        {
            "rule": job.rule.name,
            "wildcards": job.wildcards_dict,
            "inputs": by_name(job.input),
            "outputs": by_name(job.output),
            "all_inputs": list(job.input),
            "all_outputs": list(job.output),
        }
        for job in workflow._workflow.dag.jobs
    ]
Path(listing).write_text(json.dumps(jobs))
"""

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
        study.refined().set("shrinkage", methods=["global", "guided"])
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


def snakemakes_jobs(folder, snakefile, study_files=(), config=None):
    listing = folder / "jobs.json"
    request = [str(ROOT / snakefile), list(map(str, study_files)), config or {}, str(listing)]
    (folder / "list_jobs.py").write_text(LIST_JOBS)
    command(folder / "list_jobs.py", json.dumps(request), cwd=folder)
    return json.loads(listing.read_text())


def as_text(files):
    return {name: list(map(str, paths)) for name, paths in files.items()}


def assert_rules_match_steps(jobs, plan, steps, targets):
    jobs = {(job["rule"], Wildcards(**job["wildcards"])): job for job in jobs if job["rule"] != "all"}
    expected = in_process.ordered_jobs(plan, steps, targets)
    assert set(jobs) == {(step.name, wildcards) for step, wildcards in expected}
    for step, wildcards in expected:
        job = jobs[step.name, wildcards]
        assert job["inputs"] == as_text(step.input_files(plan, wildcards)), step.name
        assert job["outputs"] == as_text(step.output_files(wildcards)), step.name
        assert len(job["all_inputs"]) == sum(map(len, job["inputs"].values())), f"{step.name} has an unnamed input"
        assert job["all_outputs"] == list(map(str, wildcards.paths(step.outputs))), step.name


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


def undeclared_files(plan, step, wildcards):
    """Run a job in the working folder. Return what it read or wrote there without declaring it, and the library's files
    that it ran or read, though its version does not cover them.
    """
    home.code_version("shrinkparc.steps")  # which reads every file, once
    opened.append(set())
    ran = set()
    sys.settrace(lambda frame, *_: note_function(frame, ran))
    threading.settrace(sys.gettrace())
    try:
        published = set(step.run(plan, Job(wildcards, threads=2, mem_mb=1000)) or ())
    finally:
        sys.settrace(None)
        threading.settrace(None)
        accesses = opened.pop()
    writable = UNDECLARED | published | set(wildcards.paths(step.outputs))
    readable = writable.union(*step.input_files(plan, wildcards, whole_sets=True).values())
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
    """Each study's file and plan. No test writes in their output folders."""
    files = {name: make_study(tmp_path_factory.mktemp(name), name) for name in STUDIES}
    return {name: (file, settled(file)) for name, file in files.items()}


@pytest.fixture(scope="module")
def spectral_jobs(studies):
    study_file, _ = studies["spectral"]
    return snakemakes_jobs(study_file.parent, "Snakefile", [study_file])


def test_the_studies_have_every_step(studies):
    ran = {"demo_data"}
    for _, plan in studies.values():
        ran |= {step.name for step, _ in in_process.ordered_jobs(plan, catalogue.branch(plan), [layout.report])}
    assert ran == set(catalogue.STUDY)


@pytest.mark.parametrize("name", STUDIES)
def test_each_rule_names_its_steps_files(studies, spectral_jobs, name):
    study_file, plan = studies[name]
    jobs = spectral_jobs if name == "spectral" else snakemakes_jobs(study_file.parent, "Snakefile", [study_file])
    assert_rules_match_steps(jobs, plan, catalogue.branch(plan), [layout.report])


def test_the_demos_rules_name_their_steps_files(tmp_path):
    config = {"output": str(tmp_path / "results"), "preprocessing": {"hook": "cp {input} {output}"}}
    plan = planning.make_plan([ROOT / "config.yaml"], config, Findings())
    planning.settle(plan)
    assert plan.simulated
    jobs = snakemakes_jobs(tmp_path, "Snakefile", config=config)
    assert_rules_match_steps(jobs, plan, catalogue.branch(plan), [layout.report])


def test_the_simulations_rules_name_their_steps_files(tmp_path):
    jobs = snakemakes_jobs(
        tmp_path, "workflow/simulate.smk", config={"designs": DESIGN.label, "datasets": 2, "chunk": 1}
    )
    assert_rules_match_steps(jobs, SIMULATION, list(catalogue.SIMULATION.values()), [layout.simulation_summary])


def test_a_step_with_another_input_than_its_rule_is_noticed(studies, spectral_jobs, monkeypatch):
    _, plan = studies["spectral"]
    monkeypatch.setattr(split.STEP, "_name_inputs", lambda _, wildcards: split.Inputs(wildcards.path(layout.series)))
    with pytest.raises(AssertionError, match="split"):
        assert_rules_match_steps(spectral_jobs, plan, catalogue.branch(plan), [layout.report])


@pytest.mark.parametrize("name", STUDIES)
def test_a_set_of_files_comes_from_one_job_and_is_asked_for(studies, name):
    """Only then can a rule name the set by its first file."""
    _, plan = studies[name]
    steps = catalogue.branch(plan)
    asked_for = set(map(Path, catalogue.results(plan)))
    for step, wildcards in in_process.ordered_jobs(plan, steps, [layout.report]):
        named = step.input_files(plan, wildcards)
        for field, files in step.input_files(plan, wildcards, whole_sets=True).items():
            if files != named[field]:
                assert len({in_process.producer_of(file, steps) for file in files}) == 1
                assert set(files) <= asked_for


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
        for step, wildcards in in_process.ordered_jobs(plan, catalogue.branch(plan), [layout.report]):
            assert not undeclared_files(plan, step, wildcards), step.name


def test_nor_does_a_job_of_the_simulation(tmp_path):
    steps = list(catalogue.SIMULATION.values())
    with contextlib.chdir(tmp_path):
        for step, wildcards in in_process.ordered_jobs(SIMULATION, steps, [layout.simulation_summary]):
            assert not undeclared_files(SIMULATION, step, wildcards), step.name


def test_a_job_that_does_is_noticed(studies, tmp_path):
    def stray(inputs, outputs, settings, job):
        split.run(inputs, outputs, settings, job)
        job.wildcards.path(layout.series).read_bytes()
        inputs.runs.write_bytes(b"")
        colours.named_parcels(2, None)

    step = Step("stray", split.Outputs, split.name_inputs, split.pick_settings, split.estimate_needs, stray)
    step.module = split.__name__
    with working_in(tmp_path, studies["refine"][1]) as plan:
        wildcards = Wildcards(subject="01", batch=plan.batches["01"]["box"])
        in_process.run_study(plan, [wildcards.path(layout.runs)], threads=1, mem_mb=1000)
        strays = [*wildcards.paths([layout.series, layout.runs]), colours.__file__]
        assert undeclared_files(plan, step, wildcards) == set(map(str, strays))
