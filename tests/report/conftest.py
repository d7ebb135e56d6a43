"""The tests of the report and of the pages share their studies, and the tests of a file share one browser."""

import page_studies
import pytest
import report_studies
from browser import SOFTWARE_WEBGL, new_tab

from shrinkparc.report.pages import scenes


@pytest.fixture(scope="module")
def shared_tab():
    with new_tab(SOFTWARE_WEBGL) as opened:
        yield opened


@pytest.fixture
def tab(shared_tab):
    shared_tab.resize(1100, 800)
    return shared_tab


def results_of(make_study):
    """Make a fixture that runs a study once, with less for software to draw than usual."""

    @pytest.fixture(scope="session")
    def results(tmp_path_factory):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(scenes, "FEWEST_VERTICES", 1000)
            patch.setattr(scenes, "FINEST_MM", 1.5)
            return make_study(tmp_path_factory.mktemp(make_study.__name__)).run("report")

    return results


volume_results = results_of(page_studies.volume_study)
cifti_results = results_of(page_studies.cifti_study)
areas_results = results_of(page_studies.areas_study)
sessions_results = results_of(page_studies.sessions_study)
regions_results = results_of(page_studies.regions_study)
mismatched_results = results_of(page_studies.mismatched_study)
paper_results = results_of(report_studies.paper_study)
fifty_results = results_of(report_studies.fifty_study)
noise_results = results_of(report_studies.noise_study)
