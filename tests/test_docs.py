"""The manual is complete, and its commands work with the package installed outside the checkout."""

import json
import re
import shutil
import site
import sys
import sysconfig

import pytest
import yaml
from studies import ROOT, Results, Study, box, command, write_image
from trees import fmriprep
from tutorials import run_page

from shrinkparc import __version__
from shrinkparc.derivatives.columns import TABLES
from shrinkparc.study.config import schema

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / name).read_text()


def not_source(folder, names):
    """What a copy of the checkout leaves out. The library has a folder named results too."""
    at_the_top = ("results", "tests") if folder == str(ROOT) else ()
    return [name for name in names if name.startswith(".") or name in at_the_top]


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(name), re.MULTILINE | re.DOTALL)


def test_every_option_is_documented_and_in_the_example():
    options = schema.option_names(schema.load("study"))
    leaves = {name for name in options if not any(other.startswith(f"{name}.") for other in options)}
    documented = set(re.findall(r"`([\w.<>]+)`", text("docs/configuration.md")))
    assert leaves | set(schema.load("scans")["properties"]) <= documented
    assert {name for name in documented if name.partition(".")[0] in options and "." in name} <= set(options)
    example = set(re.findall(r"^ *(\w+):", text("config.yaml"), re.MULTILINE))
    assert {name.rpartition(".")[2] for name in leaves if not name.startswith("bids.")} <= example


def test_outputs_rules_links_and_versions_are_current():
    assert all(f"`{name}.tsv`" in text("docs/outputs.md") for name in TABLES)
    assert all(f"`{column}`" in text("docs/outputs.md") for column in TABLES["metrics"])
    rules = [
        rule
        for path in ROOT.glob("workflow/**/*.smk")
        for rule in re.findall(r"^rule (\w+)", path.read_text(), re.MULTILINE)
    ]
    assert len(rules) > 10
    assert set(rules) <= set(re.findall(r"\w+", text("docs/architecture.md") + text("docs/rules.svg")))
    for page in PAGES:
        assert all((page.parent / link).exists() for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())), page
        assert page.parent == ROOT or f"docs/{page.name}" in text("README.md")
    assert yaml.safe_load(text("CITATION.cff"))["version"] == __version__
    conda = yaml.safe_load(text("envs/shrinkparc.yaml"))["dependencies"][-1]["pip"]
    assert set(conda) <= set(text("envs/requirements.txt").split())


def test_the_api_example(tmp_path):
    names = run_page("api.md", tmp_path)
    assert names["result"].values.shape == (20, 30, 30)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A new environment that borrows this one's dependencies, and the README's way of installing into it."""
    folder = tmp_path_factory.mktemp("installed")
    command(sys.executable, "-m", "venv", "--without-pip", folder / "env")
    packages = sysconfig.get_path("purelib", vars={"base": folder / "env"})
    (folder / packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    shutil.copytree(ROOT, folder / "shrinkparc", ignore=not_source)
    (line,) = (line for block in blocks("README.md", "bash") for line in block.splitlines() if "pip install" in line)
    env = {"PATH": f"{folder / 'env' / 'bin'}:/usr/bin:/bin", "PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}
    env["PYTHONPATH"] = ""
    command("bash", "-c", line, cwd=folder, env=env)
    shutil.rmtree(folder / "shrinkparc")
    where = command("bash", "-c", "python -c 'import shrinkparc.home as h; print(h.workflow_root())'", env=env)
    assert where.startswith(str(folder))
    return env


def test_the_readme_and_the_walk_through(tmp_path, installed):
    fmriprep(tmp_path / "derivatives" / "fmriprep", subjects=4, sessions=1)
    write_image(tmp_path / "mask.nii.gz", box())
    write_image(tmp_path / "aal.nii.gz", box() * (2001 + box()[::-1].astype("int16")))
    for page in ("README.md", "docs/walkthrough.md"):
        shutil.rmtree(tmp_path / "results", ignore_errors=True)
        for line in "".join(blocks(page, "bash")).splitlines():
            if line.startswith("make "):
                assert f"\n{line.partition('#')[0].strip()}\n" in text(".ci/run")
            elif "pip install" not in line:
                line = line.replace("schaefer400", "aal.nii.gz")  # tests download nothing
                command("bash", "-c", line, cwd=tmp_path, env=installed)
        assert "4 subjects" in Results(tmp_path / "results").page()
    assert set(Results(tmp_path / "results").table().k) == {3, 4, 5}
    assert set(Results(tmp_path / "patient").table().subject) == {"04"}


def test_the_installed_command_shows_every_option(tmp_path, installed):
    assert command("bash", "-c", "shrinkparc options", cwd=tmp_path, env=installed) == text("config.yaml")


def test_the_installed_demo_is_a_valid_bids_derivative(tmp_path, installed):
    said = command("bash", "-c", "shrinkparc demo here --cores 2", cwd=tmp_path, env=installed)
    assert "Shrinkage helped" in said
    output = tmp_path / "here" / "results"
    command("bids-validator-deno", output, "--format", "json", "--outfile", tmp_path / "verdict.json")
    assert json.loads((tmp_path / "verdict.json").read_text())["summary"]["totalFiles"] > 16 * 4
    (output / "sub-01" / "func" / "not-bids.nii.gz").touch()
    assert "NOT_INCLUDED" in command("bids-validator-deno", output, ok=False)
    (example,) = blocks("docs/outputs.md", "python")
    assert command(sys.executable, "-c", f"{example}print(matrix.shape)", cwd=output.parent) == "(640, 640)\n"


def test_plain_snakemake_plans_the_demo_before_it_exists_and_runs_a_study(tmp_path):
    checkout = shutil.copytree(ROOT, tmp_path / "checkout", ignore=not_source)
    shutil.rmtree(checkout / "demo", ignore_errors=True)
    said = command("snakemake", "--dry-run", cwd=checkout)
    assert all(re.search(f"^{rule}$", said, re.MULTILINE) for rule in ("demo_data +1", "shrink +16", "report +1"))
    assert not (checkout / "demo").exists()
    study = Study(tmp_path / "study", subjects=3)
    said = command("snakemake", "--cores", 2, "--configfile", study.file, cwd=checkout, fresh=True)
    assert "fewer than 10" in said
    assert "report.html" in said
    assert int(re.findall(r"mem_mb=(\d+)", (study.output / "logs/parcellate_group/all.log").read_text())[0]) < 300
    assert "Nyquist" in command(
        "snakemake", "-c1", "--configfile", study.set("preprocessing", band_pass=[0.1, 1]).file, cwd=checkout, ok=False
    )
