"""The report's first sentence, its table of people, and how it fits a laptop's screen. All data are simulated."""

import html
import re
from collections import Counter

import numpy as np
import pytest
from browser import new_tab
from studies import SHAPE, Study, needs_program, write_image

from shrinkparc.report import verdict
from shrinkparc.report.answer import grounds, study_answer
from shrinkparc.report.validation import validation_verdict
from shrinkparc.report.verdict import Finding, Headline
from shrinkparc.store.results import Average, Gain, SubjectValidation

LONG_NAME = "a_name_with_no_place_to_break" * 6
NOISE = "05"  # the subject whose scans hold nothing else
BETTER = Finding("better than", "the atlas", retest=76)
SAME = "of a map comes out the same from other data of the same person."


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """A study with all that widens a report: two ROIs, long names, and every method of refinement."""
    study = Study(tmp_path_factory.mktemp("crowded"), "volume", subjects=6).refined()
    study.set("shrinkage", methods=["global", "guided", "moderated", "anchored"])
    study.settings["rois"][LONG_NAME] = study.settings["rois"]["box"]
    for index, row in enumerate(study.rows):
        if row["subject"] == NOISE:
            write_image(study.bold(index), np.float32(np.random.default_rng(index).normal(1000, 30, (*SHAPE, 60))))
        row["subject"] = {"02": LONG_NAME, "03": "9", "04": "10"}.get(row["subject"], row["subject"])
    return study.run("report")


def column(tab, number):
    return tab.evaluate(
        f"[...document.querySelectorAll('#people-table tbody tr')].map(row => row.cells[{number}].innerText)"
    )


def sort_by(tab, number):
    tab.evaluate(f"document.querySelectorAll('#people-table th button')[{number}].click()")
    return column(tab, number)


@needs_program("chromium")
def test_on_a_laptop_the_report_fits_and_sorts_and_leads_to_a_page(crowded):
    with new_tab("--disable-3d-apis", width=1366, height=768) as tab:
        tab.open(crowded.output / "report.html")
        frames = tab.evaluate(
            "[...document.querySelectorAll('h1, #brains img')].map(part => part.getBoundingClientRect().toJSON())"
        )
        assert len(frames) == 3
        assert all(frame["height"] > 30 and frame["bottom"] < 650 for frame in frames)  # the browser takes the rest
        tab.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
        overflowing = """[...document.querySelectorAll('*')]
            .filter(part => part.clientWidth && part.scrollWidth > part.clientWidth + 1).map(part => part.tagName)"""
        assert tab.evaluate(overflowing) == []

        first_order = column(tab, 0)
        assert first_order[0] == NOISE
        assert column(tab, 1)[0] == "low homogeneity; no better than the atlas in both ROIs"
        assert sort_by(tab, 0) == ["01", "05", "06", "9", "10", LONG_NAME]
        gains = crowded.table("validation").query("method == 'global'").groupby("subject").gain.min().sort_values()
        assert sort_by(tab, 2) == [f"{gain:+z.1f}%" for gain in gains]
        assert sort_by(tab, 2) == [f"{gain:+z.1f}%" for gain in gains[::-1]]
        sort_by(tab, 1)
        assert column(tab, 0) == first_order
        assert (tab.console, tab.requests) == ([], [])

        tab.follow("#people-table a")
        assert tab.evaluate("document.querySelector('h1').innerText") == f"Subject {NOISE}"
        assert "no better than the atlas" in tab.evaluate("document.querySelector('.needs-a-look').innerText")
        assert tab.evaluate(overflowing) == []
        tab.follow("nav a")
        assert column(tab, 0) == first_order
        assert tab.console == []


def test_no_caveat_or_other_long_sentence_is_said_twice(crowded):
    body = re.sub(r"<(script|pre|figcaption|table|h3).*?</\1>", "", crowded.page().partition("<body>")[2], flags=re.S)
    text = html.unescape(re.sub("<[^>]*>", "", re.sub("</(p|li|h1|h2)>", "\n", " ".join(body.split()))))
    sentences = Counter(sentence.strip() for sentence in re.split(r"(?<=\.) |\n", text) if len(sentence.split()) > 8)
    assert sentences[verdict.FLATTERED] == 1
    assert [sentence for sentence, count in sentences.items() if count > 1 and "Slices at" not in sentence] == []


def test_one_person_gets_no_plot_and_no_empty_score(tmp_path):
    study = Study(tmp_path, subjects=1).refined().set("shrinkage", methods=["guided"], design="all-data")
    page = study.run("report").page()
    assert "image/svg" not in page
    assert ">individuality<" not in page
    assert ">Dice<" in page


def test_a_weight_that_everyone_shares_is_not_plotted(tables):
    page = tables.run("report").page()
    assert 'alt="Held-out homogeneity"' in page
    assert 'alt="Weight of the group"' not in page


@pytest.mark.parametrize(
    ("findings", "sentence"),
    [
        (
            [BETTER, Finding("better than", "the atlas", retest=61)],
            f"The maps predict unseen data better than the atlas in both ROIs; 61 to 76% {SAME}",
        ),
        (
            [BETTER, Finding("untrusted"), BETTER],
            "The maps must not be trusted in ROI b, and predict unseen data better than the atlas in ROIs a and c; "
            f"where they were validated, 76% {SAME}",
        ),
        (
            [BETTER, Finding("better than", "the atlas", repeats_poorly=True, retest=40)],
            "The maps predict unseen data better than the atlas but do not repeat well in ROI b, "
            f"and predict unseen data better than the atlas in ROI a; 40 to 76% {SAME}",
        ),
        (
            [Finding("no better than", "the group's map", dice=0.7), Finding("worse than", "raw maps", dice=0.6)],
            "The maps predict unseen data worse than raw maps in ROI b, and predict unseen data no better than the "
            "group's map in ROI a; their Dice with the held-out maps is 0.60 to 0.70.",
        ),
        ([Finding("unchecked")] * 3, "The maps could not be validated in all 3 ROIs."),
    ],
)
def test_several_rois_get_one_sentence_with_the_worst_first(findings, sentence):
    answer = study_answer([Headline(roi, 3, "", [], finding) for roi, finding in zip("abc", findings)])
    assert answer.sentence == sentence
    assert answer.is_good == ("both ROIs" in sentence)


def test_a_sentence_that_rois_share_is_said_once_and_of_them_alone():
    sentences = {"a": ["Own.", "Two.", "All."], "b": ["All."], "c": ["Two.", "All."]}
    parts = grounds([Headline(roi, 3, "Yes.", texts, BETTER) for roi, texts in sentences.items()])
    assert [(part.title, part.sentences) for part in parts if part.sentences] == [
        ("ROI a, k = 3. Yes.", ["Own."]),
        ("In ROIs a and c", ["Two."]),
        ("In every ROI", ["All."]),
    ]


@pytest.mark.parametrize(("k", "retest", "poorly"), [(17, 61, False), (17, 45, True), (2, 61, True), (2, 80, False)])
def test_maps_that_agree_little_beyond_chance_are_said_not_to_repeat(k, retest, poorly):
    row = SubjectValidation(
        subject="a", roi="r", method="guided", k=k, gain=9, retest=retest, control=0, beyond_control=9, low=5,
        halves="runs",
    )  # fmt: skip
    answer, _ = validation_verdict([row], "guided", "the atlas")
    assert (f"but does not repeat well: only {retest}%" in answer) == poorly


@pytest.mark.parametrize(("ari", "words"), [(0.6, "and they repeat with"), (0.1, "they do not repeat well")])
def test_the_papers_method_says_whether_its_maps_repeat(ari, words):
    gains = [Gain("roi", "global", 3, versus, "homogeneity", 1, 0.9, 1.1, 5) for versus in ("raw", "group")]
    means = {"homogeneity": 0.5, "dice": 0.3 + 0.7 * ari, "chance": 0.3}
    averages = {"global": Average(roi="roi", method="global", k=3, subjects=5, ari=ari, means=means)}
    assert words in verdict.maps_verdict(averages, gains, "global", refined=False)[0]
