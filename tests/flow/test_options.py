"""A run is local or not by its executor, as Snakemake resolves that from the flags and the profiles."""

from pathlib import Path

import pytest
from snakemake.cli import parse_args
from studies import ROOT

from shrinkparc.flow.options import Options

PROFILES = {  # the user's own, with names that mislead
    "workstation": "cores: 4",
    "site/default": "executor: slurm",
    "site/laptop": "executor: cluster-generic",
    "modest": "resources: {mem_mb: 4000}",
    "conda": "software-deployment-method: conda",
    "faulty": "executor: none-such",
    "xdg/snakemake/lab": "executor: slurm",
}


@pytest.fixture(autouse=True)
def profiles(tmp_path, monkeypatch):
    for name, text in PROFILES.items():
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "config.yaml").write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "xdg"))
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)


def limits_memory(options, snakefile="Snakefile"):
    return any(word.startswith("mem_mb=") for word in options.arguments(ROOT / snakefile, Path("results"), []))


@pytest.mark.parametrize(
    ("flags", "variable", "local"),
    [
        ("", None, True),
        ("--executor slurm", None, False),
        ("--profile laptop", None, True),
        ("--profile=slurm", None, False),
        ("--profile generic --dry-run", None, False),
        ("--profile slurm --executor local", None, True),
        ("--profile workstation", None, True),
        ("--profile site/default", None, False),
        ("--profile site/laptop", None, False),
        ("--profile lab", None, False),
        ("--profile lab --profile workstation", None, False),
        ("--workflow-profile site/default", None, False),
        ("", "workstation", True),
        ("", "laptop", True),
        ("", "site/default", False),
        ("--profile laptop", "lab", True),
        ("--profile none", "lab", True),
    ],
)
def test_the_executor_decides(monkeypatch, capsys, flags, variable, local):
    if variable:
        monkeypatch.setenv("SNAKEMAKE_PROFILE", variable)
    options = Options(flags.split())
    assert options.local == local
    assert limits_memory(options) == local
    assert not capsys.readouterr().err


def test_the_variable_may_name_a_profile_of_ours(monkeypatch):
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "slurm")
    _, parsed = parse_args(Options([]).arguments(ROOT / "Snakefile", Path("results"), ["a=1"]))
    assert (parsed.executor, parsed.retries) == ("slurm", 2)


def test_a_workflow_profile_is_looked_for_beside_its_snakefile():
    assert not limits_memory(Options(["--workflow-profile", "slurm"]), "workflow/simulate.smk")


def test_a_local_profile_keeps_its_resources_and_its_environments():
    modest = Options(["--profile", "modest"])
    assert modest.local
    assert not limits_memory(modest)
    assert not modest.execution.deployed
    assert Options(["--profile", "conda"]).execution.deployed


@pytest.mark.parametrize("name", ["missing", "faulty"])
def test_a_profile_that_cannot_be_read_is_left_for_snakemake_to_report(name):
    assert not Options(["--profile", name]).local
