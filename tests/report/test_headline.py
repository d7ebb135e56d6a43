"""The headline counts people, and the console, the report and the pages agree on it. All data are simulated."""

import html
import json

import numpy as np
import pytest
from scipy import stats
from studies import Study, write_image

from shrinkparc import IndividualParcellation, layout
from shrinkparc.report.answer import study_answer
from shrinkparc.report.validation import validation_verdict
from shrinkparc.report.verdict import Finding, Headline
from shrinkparc.stats.evaluation.standing import cohort_standing
from shrinkparc.store.results import SubjectValidation


def rows_of(gains, margin=2):
    return [
        SubjectValidation(
            subject=f"s{n}", roi="r", method="guided", k=3, gain=gain, retest=70, control=0, beyond_control=gain,
            low=gain - margin, halves="sessions",
        )
        for n, gain in enumerate(gains)
    ]  # fmt: skip


def verdict_on(gains, subjects=()):
    return validation_verdict(rows_of(gains), "guided", "the atlas", subjects)


@pytest.mark.parametrize(
    ("gains", "opening"),
    [
        ([22.6, 10.2, 15.7], "For all 3 subjects, the guided maps predict unseen data better than the atlas, by 16.2%"),
        ([9, 11], "For both subjects, the guided maps predict unseen data better than the atlas, by 10.0%"),
        (
            [-60, 10, 11, 12, 13, 14],
            "For 5 of 6 subjects (all but subject s0), the guided maps predict unseen data bet",
        ),
        ([20, -20], "There are too few subjects to say"),
        ([1.9, 0.2, 1.5], "There are too few subjects to say"),
        ([1.5, 1.6, 1.4, 1.5], "On average the guided maps predict unseen data better than the atlas, by 1.5%; taken"),
        ([0, 0, 0], "The guided maps predict unseen data no better than the atlas, and"),
        ([3, 3] + [0] * 98, "The guided maps predict unseen data no better than the atlas, and"),
        ([-5, -6, -7], "The guided maps predict unseen data worse than the atlas, by 6.0%"),
        ([1], "The guided map predicts unseen data no better than the atlas, and"),
    ],
)
def test_the_answer_counts_people(gains, opening):
    answer, sentences = verdict_on(gains)
    assert answer.startswith(opening)
    assert any("Do not read a map's" in sentence for sentence in sentences) == (max(gains) <= 2)
    assert any("Check the denoising" in sentence for sentence in sentences) == (
        min(gains) <= 2 and not opening.startswith(("There", "On average"))
    )


def test_the_verdict_names_the_rest():
    answer, sentences = verdict_on([10, 11, 12, 10, 1, 11], subjects=[f"s{n}" for n in range(7)])
    assert answer.startswith("For 5 of 7 subjects (all but subjects s4, s6), ")
    assert "data better than the atlas, by 10.8%, and 70%" in answer
    assert "For 1 of 7 subjects the map is no better than the atlas: s4." in sentences
    assert "There is too little data to check the maps of s6." in sentences


def test_a_few_passes_in_a_large_cohort_are_put_down_to_chance():
    _, sentences = verdict_on([3, 3] + [0] * 98)
    assert any("only 2 of 100 subjects: s0, s1. Chance cannot be ruled out" in sentence for sentence in sentences)


@pytest.mark.parametrize("people", [2, 3, 6, 20, 100])
def test_null_cohorts_are_rarely_called_better_even_if_one_person_in_twenty_passes(people):
    cohorts = np.random.default_rng(people).normal(size=(1000, people))
    standings = [cohort_standing(rows_of(gains, margin=stats.norm.isf(0.05))) for gains in cohorts.tolist()]
    assert np.mean([standing.startswith("better") for standing in standings]) <= 0.05


def test_several_rois_each_have_their_count():
    findings = [
        Finding("better than", "the atlas", count="all 9 subjects"),
        Finding("better than", "the atlas", count="3 of 9 subjects", most_pass=False),
        Finding("too few to say", "the atlas", count="1 of 9 subjects", most_pass=False),
    ]
    headlines = [Headline(roi, 3, "", [], finding) for roi, finding in zip("abc", findings)]
    assert study_answer(headlines).sentence == (
        "The maps are too few to judge against the atlas (better for 1 of 9 subjects) in ROI c, "
        "predict unseen data better than the atlas for 3 of 9 subjects in ROI b, "
        "and predict unseen data better than the atlas for all 9 subjects in ROI a."
    )
    assert study_answer(headlines[:1]).is_good
    assert not study_answer(headlines[:2]).is_good


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_one_person_with_anothers_second_run_disowns_nobody_else(tmp_path):
    x, y, z = np.indices((12, 12, 8))
    atlas = np.int16(1 + x // 4 + 3 * (y // 6) + 6 * (z // 4))
    atlas_file = write_image(tmp_path / "atlas.nii", atlas)
    study = Study(tmp_path, subjects=0, rois={"box": {"image": atlas_file.name}})
    random = np.random.default_rng(0)
    people = [[] for _ in range(4)]
    for subject, run in np.ndindex(4, 2):
        truth = np.roll(atlas, -1 if (subject, run) == (0, 1) else 1, subject % 3)
        series = 100 + random.normal(size=(13, 80))[truth] + random.normal(size=(*atlas.shape, 80))
        people[subject].append(write_image(tmp_path / f"{subject}_{run}.nii", np.float32(series)))
        study.rows.append({"subject": f"{subject:03}", "run": run + 1, "bold": people[subject][-1].name})
    study.set("parcellation", algorithm="refine", k="atlas").set("shrinkage", design="all-data", methods=["guided"])
    results = study.run("report")

    answer = IndividualParcellation(atlas_file, verbose=0).fit(people).verdict_.splitlines()[0]
    assert answer.startswith("For 3 of 4 subjects (all but subject 000), the guided maps predict unseen data better")
    assert json.loads((results.output / layout.reported).read_text())["lines"][1].endswith(answer)
    report = html.unescape(results.page())
    assert f'<h1 class="">{answer}</h1>' in report
    assert "Do not read a map's departures" not in report
    for subject in results.summary.subjects:
        page = (results.output / f"sub-{subject}.html").read_text()
        assert ("Do not read" in page.partition("method raw")[0]) == (subject == "000")
