"""A folder never mixes two runs in silence, and a person who is taken out of the study leaves nothing behind."""

import re
import shutil
from base64 import urlsafe_b64decode

import pytest
from studies import ROOT, Results, Study, box, command, planted, run, write_image, write_regions
from trees import fmriprep

from shrinkparc import layout
from shrinkparc.flow.leftovers import mark_unfinished


def traces(output, name):
    """Every file that has the name in its path or its content, Snakemake's encoded paths included."""
    found = set()
    for path in output.rglob("*"):
        relative = str(path.relative_to(output))
        if path.parent.name in ("metadata", "incomplete"):
            relative = urlsafe_b64decode(path.name).decode()
        if name in relative or (path.is_file() and name.encode() in path.read_bytes()):
            found.add(relative)
    return found


def with_a_person_to_find(folder):
    study = Study(folder, subjects=4, sessions=1).refined().set("preprocessing", hook="cp {input} {output}")
    study.rows[3] |= {"subject": "Quixote", "bold": study.bold(3).rename(folder / "Quixote.tsv").name}
    return study


@pytest.mark.parametrize("backend", ["file", "db"])
def test_a_person_who_is_taken_out_leaves_nothing(tmp_path, backend):
    study = with_a_person_to_find(tmp_path)
    run(study, "--persistence-backend", backend)
    (receipt,) = study.output.glob("work/receipts/extract_*Quixote.json")
    receipt.unlink()  # as a killed job leaves it
    assert len(traces(study.output, "Quixote")) > 30
    others = {path: path.stat().st_mtime_ns for path in study.output.glob("work/sub-01/series_*")}
    del study.rows[3]
    assert "removes the earlier results of sub-Quixote" in run(study, "--persistence-backend", backend)
    assert traces(study.output, "Quixote") == set()
    assert {path: path.stat().st_mtime_ns for path in others} == others
    assert "Nothing to be done" in run(study, "--persistence-backend", backend, "--dry-run")


def test_an_excluded_person_keeps_only_their_name_and_the_users_own_files(tmp_path):
    study = with_a_person_to_find(tmp_path)
    run(study)
    users_files = {"sub-Quixote/func/notes.txt", "work/sub-Quixote/notes.txt"}
    for name in users_files:
        (study.output / name).write_text("mine")
    study.settings["exclude"] = ["Quixote"]
    said = command("snakemake", "--cores", 2, "--configfile", study.file, cwd=ROOT)
    assert re.search("Warning: .*sub-Quixote.* may hold data of people who have left", said)
    folders = {"sub-Quixote", "sub-Quixote/func", "work/sub-Quixote"}
    assert traces(study.output, "sub-Quixote") == users_files | folders
    assert traces(study.output, "Quixote.tsv") == set()
    assert set(Results(study.output).table("exclusions").subject) == {"Quixote"}


def test_only_the_group_level_takes_people_out(tmp_path):
    fmriprep(tmp_path / "fmriprep", subjects=4, sessions=1)
    write_image(tmp_path / "mask.nii.gz", box())

    def people_after(output, *words):
        command("shrinkparc-bids", "fmriprep", output, *words, "--roi", "mask.nii.gz", "--cores", 2, cwd=tmp_path)
        return {path.parent.name for path in (tmp_path / output).glob("work/*/series_*")}

    people_after("out", "participant", "--participant-label", "04")
    assert people_after("out", "participant", "--participant-label", "01") == {"sub-01", "sub-04"}
    shutil.copytree(tmp_path / "out", tmp_path / "new")
    shutil.rmtree(tmp_path / "fmriprep/sub-04")
    assert people_after("out", "group") == {"sub-01", "sub-02", "sub-03"}
    assert traces(tmp_path / "out", "sub-04") == set()
    with_prior = people_after("new", "participant", "--participant-label", "02", "--prior", "out/prior")
    assert with_prior == {"sub-01", "sub-02", "sub-04"}


def test_a_rerun_that_stops_leaves_no_table_or_report_of_the_old_one(tmp_path):
    study = Study(tmp_path, subjects=3, sessions=1).refined()
    run(study)
    results = Results(study.output)
    notice = study.output / layout.unfinished
    write_regions(study.bold(), planted(99)[0])
    run(study, "--dry-run")
    run(study, "--until", "correlate")
    assert not notice.exists()  # the results are still all of the first run
    assert len(results.table())
    run(study, "--until", "refine_shrunk")
    assert "has not finished" in notice.read_text()
    assert "has not finished" in results.page()
    assert not [*study.output.glob("*.tsv"), *study.output.glob("sub-*.html")]
    assert "Rebuilding" not in run(study)
    assert not notice.exists()
    assert "has not finished" not in results.page()
    assert set(results.table().subject) == {"01", "02", "03"}
    notice.touch()  # as a kill after the last job leaves it
    command("snakemake", "--cores", 2, "--configfile", study.file, cwd=ROOT)
    assert not notice.exists()


def test_a_comparison_of_earlier_maps_is_marked(tmp_path):
    folder = tmp_path / "compare" / "group"
    folder.mkdir(parents=True)
    (folder / "sizes.tsv").write_text("effect\n1\n")
    (folder / "report.html").write_text("Quixote is left out.")
    mark_unfinished(tmp_path, ["report"])
    assert len(list(folder.iterdir())) == 2
    mark_unfinished(tmp_path, ["refine_raw", "summarise"])
    assert (folder / "OUTDATED.txt").read_text() in (folder / "report.html").read_text()
    assert not traces(folder, "Quixote")
    assert (folder / "sizes.tsv").exists()
