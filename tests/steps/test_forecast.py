"""`check` forecasts a study's needs. The benchmarks hold its time and memory against measurements."""

import pytest
from msgspec.structs import replace
from studies import Study, checked

from shrinkparc.steps import catalogue
from shrinkparc.steps.forecast import Forecast, forecast
from shrinkparc.steps.step import Wildcards
from shrinkparc.study.checks import limits


def long_study(folder, **preprocessing):
    shrinkage = {"methods": ["guided"], "design": "all-data"}
    study = Study(folder, subjects=3, volumes=600, size=500, shrinkage=shrinkage, preprocessing=preprocessing)
    for row in study.rows:
        row["tr"] = 0.72
    return study.refined()


@pytest.mark.parametrize("preprocessing", [{}, {"band_pass": [0.01, 0.1]}])
def test_the_disk_is_forecast_within_a_factor_of_two(tmp_path, preprocessing):
    study = long_study(tmp_path, **preprocessing)
    expected = forecast(checked(study.file), cores=2)
    written = sum(path.stat().st_size for path in study.run("report").output.rglob("*")) / 1e6
    assert 0.5 < expected.disk_mb / written < 2


def test_time_follows_the_people_and_the_cores_but_memory_does_not(tables):
    plan = checked(tables.refined().set("shrinkage", methods=["guided"], design="all-data").file)
    plan.sizes.elements["all"] = 60_000

    def of(subjects, cores):
        plan.sizes = replace(plan.sizes, subjects=subjects)
        return forecast(plan, cores)

    assert 8 < of(1000, 2).seconds / of(100, 2).seconds < 11
    assert of(1000, 8).seconds < of(1000, 2).seconds / 1.5
    assert of(1000, 2).mem_mb < 1.25 * of(100, 2).mem_mb
    assert of(1000, 2).mem_mb == max(
        needs.mem_mb for step in catalogue.branch(plan) if (needs := step.needs(plan, Wildcards(roi="all"))).known
    )


@pytest.mark.parametrize(("seconds", "words"), [(1.2, "1 second"), (600, "10 minutes"), (36_000, "10.0 hours")])
def test_the_time_is_told_in_a_fitting_unit(seconds, words):
    assert Forecast(seconds, 8, 100, "extract", 1).lines()[1] == f"Time: about {words} on 8 cores"


def test_a_disk_that_may_be_too_small_gets_a_warning_and_one_that_is_a_refusal(tables, monkeypatch):
    need = forecast(checked(tables.file), cores=1).disk_mb
    assert "disk" not in tables.warnings()
    monkeypatch.setattr(limits, "free_mb", lambda _: need)
    assert "The disk may be too small" in tables.warnings()
    monkeypatch.setattr(limits, "free_mb", lambda _: need / 2)
    assert "MB of disk space" in tables.problems()
