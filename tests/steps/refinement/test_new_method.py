"""A method that only `METHODS` knows of runs to the report, as CONTRIBUTING.md promises. All data are simulated."""

from dataclasses import replace

import pytest
from studies import Study

from shrinkparc.stats.refinement.methods import FAMILIES, METHODS
from shrinkparc.stats.refinement.methods.guided import Guided
from shrinkparc.study.config import schema


class Unweighted(Guided):
    """Pools a prior of its own, and tells no λ."""

    def fit(self, *arguments):
        return replace(super().fit(*arguments), weight=None)


@pytest.fixture(autouse=True)
def offered(monkeypatch):
    monkeypatch.setitem(METHODS, "unweighted", Unweighted())
    monkeypatch.setitem(FAMILIES, "unweighted", Unweighted())
    schema.load.cache_clear()
    schema._validator.cache_clear()
    yield
    schema.load.cache_clear()
    schema._validator.cache_clear()


def test_beside_a_method_with_weights_it_reaches_the_report(tmp_path):
    results = Study(tmp_path).refined().set("shrinkage", methods=["guided", "unweighted"]).run("report")
    assert results.table().query("method == 'guided'").shrinkage.nunique() > 1
    assert 'alt="Weight of the group"' in (results.output / "report.html").read_text()
    assert "[Describe the method “unweighted”.]" in results.page()


def test_a_prior_without_its_cohort_gets_a_warning(tmp_path):
    cohort = Study(tmp_path / "cohort").refined().set("shrinkage", methods=["guided"]).run()
    newcomer = Study(tmp_path / "newcomer", subjects=1).refined()
    warnings = newcomer.set("shrinkage", methods=["guided", "unweighted"], prior=str(cohort.output)).warnings()
    assert "has no cohort for unweighted" in warnings
    assert "has no cohort for guided" not in warnings
