"""Which rules run again, by Snakemake's own account, and what is left of an earlier configuration."""

import os
import re
import shutil

import pytest
from studies import ROOT, Results, Study, box, command, run, write_image, write_tsv

SUBJECTS = ["01", "02", "03"]
END = {"summarise", "pages", "report", "all"}


def planned(study, **options):
    said = run(study, "--dry-run", **options)
    return {
        " ".join([rule, *re.findall(r"(?:subject|roi)=(\w+)", body)])
        for rule, body in re.findall(r"^ *(?:local)?rule (\w+):\n((?: +\w+: .*\n)+)", said, re.MULTILINE)
    }


def each(*rules, roi="box", subjects=SUBJECTS):
    return {f"{rule} {subject} {roi}".strip() for rule in rules for subject in subjects}


def from_parcellate(roi="box", subjects=SUBJECTS):
    return each("parcellate", "evaluate", roi=roi, subjects=subjects) | {f"cohort_maps {roi}"} | END


def from_group(roi="box", subjects=SUBJECTS):
    group = {f"group_variance {roi}", f"parcellate_group {roi}"}
    return group | each("shrink", roi=roi, subjects=subjects) | from_parcellate(roi, subjects)


def before_group(subject):
    return {f"extract {subject}", f"split {subject}", f"correlate {subject} box"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("reruns") / "é {a} $b 'c'", "volume", subjects=3)
    run(study)
    return study


@pytest.fixture
def study(finished):
    """The finished study, to be changed in its settings and rows alone."""
    settings, rows = (
        {key: value.copy() if isinstance(value, dict) else value for key, value in finished.settings.items()},
        finished.rows[:],
    )
    yield finished
    finished.settings, finished.rows = settings, rows


def test_an_unchanged_study(study):
    assert planned(study) == set()
    said = run(study)
    assert "ROI box, k = 3." in said
    assert said.endswith(f"{study.output / 'report.html'}\n")
    assert "jobid" not in said
    assert "Nothing to be done" in (study.output / "logs" / "snakemake.log").read_text()


def test_a_new_k(study):
    assert planned(study.set("parcellation", k=[3, 4])) == from_parcellate() | {"parcellate_group box"}


def test_a_new_method(study):
    assert planned(study.set("shrinkage", methods=["global", "moderated"])) == each("shrink") | from_parcellate()


def test_changes_made_together_are_all_noticed(study):
    study.set("parcellation", k=[4]).set("rois", other={"image": "mask.nii.gz"})
    extraction = each("extract", "split", roi="") | each("correlate", roi="other")
    assert planned(study) == extraction | from_group("other") | from_parcellate() | {"parcellate_group box"}


def test_a_new_theta(study):
    assert planned(study.set("shrinkage", theta="fit")) == from_group() | {"fit_theta box"}


def test_a_new_subject(study):
    study.add(4, 1)
    assert planned(study) == before_group("04") | from_group(subjects=[*SUBJECTS, "04"])


def test_a_scan_swapped_for_an_older_file(study):
    stat = study.bold(2).stat()
    os.utime(study.bold(2), (0, 0))
    jobs = planned(study)
    os.utime(study.bold(2), ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert jobs == before_group("02") | from_group()


def test_a_change_to_the_library_runs_the_steps_that_use_it(study, tmp_path):
    source = shutil.copytree(ROOT / "src", tmp_path / "src")
    for name in ("Snakefile", "config.yaml"):
        shutil.copy(ROOT / name, tmp_path)
    for name in ("workflow", "scripts", "envs"):
        shutil.copytree(ROOT / name, tmp_path / name)
    assert planned(study, env={"PYTHONPATH": str(source)}) == set()

    def after_editing(name):
        file = source / "shrinkparc" / name
        content = file.read_text()
        file.write_text(content + "\n")
        jobs = planned(study, env={"PYTHONPATH": str(source)})
        file.write_text(content)
        return jobs

    assert after_editing("report/templates/report.html.jinja") == {"report", "all"}
    assert not after_editing("stats/refinement/refiner.py") & each("extract", "split", roi="")
    assert from_group() <= after_editing("stats/shrinkage/estimators.py") <= from_group() | each("correlate")
    assert after_editing("stats/signal/denoise.py") == from_group().union(*map(before_group, SUBJECTS))


def test_a_second_roi_and_then_a_smaller_study(tmp_path):
    study = Study(tmp_path, "volume", subjects=4, sessions=1).set("preprocessing", hook="cp {input} {output}")
    run(study)
    kept = [path for path in study.output.rglob("*box*") if "logs" not in path.parts and ".snakemake" not in path.parts]
    kept += study.output.glob("work/*/hook/*/*")
    times = [path.stat().st_mtime_ns for path in kept]
    study.set("rois", other={"image": write_image(tmp_path / "other.nii", box()[::-1]).name})
    run(study)
    assert [path.stat().st_mtime_ns for path in kept] == times
    assert planned(study) == set()
    del study.settings["rois"]["box"]
    study.settings["exclude"] = ["04"]
    said = run(study.set("parcellation", k=[2]).set("shrinkage", methods=["scaled"], keep_matrices=False))
    assert "removes the earlier results of ROI box" in said
    results = Results(study.output)
    metrics = results.table()
    assert (set(metrics.subject), set(metrics.roi), set(metrics.k)) == (set(SUBJECTS), {"other"}, {2})
    left = " ".join(
        str(path.relative_to(study.output))
        for folder in ("sub-*", "group", "prior")
        for path in study.output.glob(f"{folder}/**/*")
    )
    assert not re.search("box|sub-04|scale-3|global", left)
    assert not list(study.output.glob("matrices/**/*.tiles"))
    assert "ROI box" not in results.page()
    assert {page.name for page in study.output.glob("sub-*.html")} == {f"sub-{subject}.html" for subject in SUBJECTS}
    assert len(list(study.output.glob("viewer/study-*.js"))) == 1
    assert planned(study) == set()


def test_snakemakes_own_report(study, tmp_path):
    command("snakemake", "--configfile", study.file, "--rulegraph", cwd=ROOT)
    run(study, "--report", tmp_path / "report.zip")
    assert (tmp_path / "report.zip").stat().st_size > 10_000


def test_reruns_under_refinement_and_a_change_of_branch(tmp_path):
    study = Study(tmp_path, subjects=3, sessions=1)
    run(study)
    run(study.refined())
    assert not [path for name in ("*.tiles", "*_weights.tsv") for path in study.output.rglob(name)]
    assert set(Results(study.output).labels("01")) == {10, 20, 30}
    maps = each("refine_shrunk", "refine_evaluate", roi="all") | {"cohort_maps all", "topography"} | END
    assert planned(study.set("shrinkage", methods=["anchored"])) == maps
    from_start = maps | each("refine_raw", roi="all") | {"start_map all", "refine_group all"}
    assert planned(study.refined((1, 2, 3))) == from_start
    assert planned(study.set("parcellation", k=[2])) == from_start


@pytest.mark.parametrize("refined", [False, True])
def test_plain_snakemake_makes_a_deleted_map_again_and_only_once(tmp_path, refined):
    """The fourth subject is left out, and so has no maps to miss."""
    study = Study(tmp_path, subjects=3, sessions=1).set("preprocessing", censor_fd=0.5)
    study.add(4, 1)
    for row in study.rows:
        motion = {"framewise_displacement": [1.0 if row["subject"] == "04" else 0.1] * 60}
        row["confounds"] = write_tsv(tmp_path / f"motion{row['subject']}.tsv", motion).name
    run(study.refined() if refined else study)
    results = Results(study.output)
    assert set(results.table("parcellations").subject) >= set(SUBJECTS)
    assert "04" in set(results.table("exclusions").subject)
    assert planned(study) == set()
    deleted = [results.path("02", "raw"), study.output / "sub-03.html"]
    content = deleted[0].read_bytes()
    for path in deleted:
        path.unlink()
    maps = {job for job in planned(study) if job.startswith(("parcellate", "refine_shrunk"))}
    assert maps == {"refine_shrunk 02 all" if refined else "parcellate 02 all"}
    command("snakemake", "--cores", 2, "--configfile", study.file, cwd=ROOT)
    assert deleted[0].read_bytes() == content
    assert deleted[1].exists()
    assert planned(study) == set()
