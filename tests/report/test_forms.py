"""The report in a browser, in each of its forms: on any screen, on paper, and against the tables. All is simulated."""

import base64
import io
import re

import numpy as np
import pytest
from PIL import Image
from report_studies import report_on_copies
from studies import needs_program

pytestmark = needs_program("chromium")

FORMS = ["volume", "cifti", "areas", "sessions", "regions", "mismatched", "paper", "fifty", "noise"]
A4_PIXELS = 718  # with margins of 1 cm
COHORT_TABLES = ["reliability", "gains", "validation_summary", "topography_reliability", "changes", "report_people"]
NUMBER = r"[+-]?\d+(?:\.\d+)?(?:e-\d+)?%?"
FIGURE = r"(?<![\w.])(?:[+-]?\d+\.\d+%?(?![\d.e])|[+-]?\d+%(?! interval)|[\d.]+e-\d+)"
WITH_INTERVAL = rf"({NUMBER})\s+(?:\[|\(95% interval )({NUMBER})(?:, | to )({NUMBER})"
# These repeat the settings, the messages of the checks, or fixed limits. They hold no result.
NO_RESULTS = "#paragraph, #references, #versions, pre, #understood, .warning, #left-out, .limit"


@pytest.fixture(params=FORMS)
def results(request):
    return request.getfixturevalue(f"{request.param}_results")


def open_report(tab, results, *, unfolded=False):
    tab.open(results.output / "report.html")
    if unfolded:
        tab.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")


def texts(tab, selector):
    return tab.evaluate(f"[...document.querySelectorAll({selector!r})].map(part => part.innerText)")


def boxes(tab, selector):
    return tab.evaluate(f"[...document.querySelectorAll({selector!r})].map(p => p.getBoundingClientRect().toJSON())")


def decoded(address):
    return base64.b64decode(address.partition(",")[2])


def prints_as(values, figure):
    """Flag the values that round to a printed figure. A percent may be a fraction in its table."""
    digits, _, exponent = figure.rstrip("%").partition("e")
    half_a_digit = 0.50001 * 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    scales = (1, 100) if figure.endswith("%") else (1,)
    return np.any([abs(scale * values - float(figure.rstrip("%"))) <= half_a_digit for scale in scales], axis=0)


def figures_of_no_table(text, results):
    """List a text's figures that the cohort's tables lack, and its intervals that are not those of one row."""
    tables = [results.table(name) for name in COHORT_TABLES if (results.output / f"{name}.tsv").exists()]
    values = np.concatenate([table.select_dtypes("number").to_numpy(float).ravel() for table in tables])
    strays = [figure for figure in re.findall(FIGURE, text) if not prints_as(values, figure).any()]
    intervals = np.vstack(
        [
            table[[name, "low", "high"]]
            for table in tables
            for name in ("difference", "gain", "icc")
            if {name, "low"} <= set(table)
        ]
    ).astype(float)
    for printed in re.findall(WITH_INTERVAL, text):
        if not np.all([prints_as(column, figure) for column, figure in zip(intervals.T, printed)], axis=0).any():
            strays.append(printed)
    return strays


def test_every_figure_and_interval_is_one_of_a_table(tab, results):
    open_report(tab, results, unfolded=True)
    assert (tab.console, tab.requests) == ([], [])
    dices = results.table("metrics").dice.to_numpy(float)
    for caption in texts(tab, ".subject figcaption"):
        assert all(prints_as(dices, figure).any() for figure in re.findall(FIGURE, caption))
    tab.evaluate(f"document.querySelectorAll('{NO_RESULTS}, .subject').forEach(part => part.remove())")
    text = tab.text
    for cohort in results.summary.cohorts.values():  # a mismatch's account is a message of the checks too
        text = re.sub(r"Grounds for the answer.*?People", "", text, flags=re.S) if cohort.mismatches else text
    assert len(re.findall(FIGURE, text)) > 15
    assert figures_of_no_table(text, results) == []


def test_that_check_notices_a_figure_or_an_interval_of_no_table(regions_results):
    row = regions_results.table("gains").iloc[0]
    assert figures_of_no_table(f"{row.difference:+.4f} [{row.low:+.4f}, {row.high:+.4f}]", regions_results) == []
    assert figures_of_no_table(f"{row.difference:+.4f} [{row.high:+.4f}, {row.low:+.4f}]", regions_results)
    assert figures_of_no_table(f"It is {row.difference + 0.0123:+.4f} here.", regions_results)


def test_the_tables_behind_the_report_follow_from_the_peoples_rows(paper_results, regions_results):
    keys = ["roi", "method", "k"]
    means = paper_results.table("metrics").groupby(keys)[["homogeneity", "dice", "mse"]].mean()
    reliability = paper_results.table("reliability").set_index(keys).loc[means.index]
    np.testing.assert_allclose(reliability[["mean_homogeneity", "mean_dice", "mean_mse"]], means, rtol=1e-6)
    change = 100 * (means.mse["box", "global", 3] / means.mse["box", "raw", 3] - 1)
    assert reliability.mse_change["box", "global", 3] == pytest.approx(change, rel=1e-5)

    people = regions_results.table("validation").query("method == 'guided'").set_index("subject")
    cohort = regions_results.table("validation_summary").query("method == 'guided'").iloc[0]
    expected = [people.gain.mean(), people.retest.mean(), people.query("low > 0").gain.mean(), (people.low > 0).sum()]
    assert cohort[["gain", "retest", "gain_of_passing", "passing"]].tolist() == pytest.approx(expected, rel=1e-5)
    shown = regions_results.table("report_people").set_index("subject")
    np.testing.assert_allclose(shown.gain[people.index], people.gain)


def test_patches_are_summed_up_by_their_medians(cifti_results):
    patches = cifti_results.table("patches")
    keys = ["structure", "label"]
    shown = cifti_results.table("topography_reliability").set_index(keys).sort_index()
    np.testing.assert_allclose(shown.patches, patches.groupby([*keys, "subject"]).size().groupby(keys).median())
    np.testing.assert_allclose(shown["shift"], patches.query("patch == 1").groupby(keys)["shift"].median(), atol=1e-6)


@pytest.mark.parametrize("results", ["paper", "regions"], indirect=True)
def test_the_rows_of_scores_add_up(tab, results):
    open_report(tab, results)
    rows = "[...document.querySelector('.scores').rows].map(row => [...row.cells].map(cell => cell.innerText.trim()))"
    heading, *body = tab.evaluate(rows)
    n_differences = 0
    for title, *cells in body:
        if not title.startswith("less "):
            means = dict(zip(heading[1:], cells))
            continue
        for method, cell in zip(heading[1:], cells):
            if cell:
                difference = float(means[method]) - float(means[title.removeprefix("less ")])
                last_digit = 10.0 ** -len(means[method].partition(".")[2])
                assert float(cell.split()[0]) == pytest.approx(difference, abs=1.01 * last_digit)
                n_differences += 1
    assert n_differences >= 8


def test_it_fits_every_screen_and_a_sheet_of_a4(tab, results):
    open_report(tab, results, unfolded=True)
    charts = tab.evaluate("[...document.querySelectorAll('.chart')].map(chart => chart.src)")
    for width in (320, 390, 768, 1366):
        tab.resize(width, 768)
        assert tab.evaluate("document.documentElement.scrollWidth <= document.documentElement.clientWidth"), width
        for chart, box in zip(charts, boxes(tab, ".chart")):
            drawing = decoded(chart).decode()
            smallest = min(map(float, re.findall(r"font(?:-size)?: ([\d.]+)px", drawing)))
            assert smallest * box["width"] / float(re.search(r'viewBox="0 0 ([\d.]+)', drawing)[1]) >= 11, width
    assert boxes(tab, "#brains")[0]["bottom"] < 650  # a laptop's first screen

    tab.browser.call("Emulation.setEmulatedMedia", media="print")
    tab.resize(A4_PIXELS, 1000)
    too_large = tab.evaluate("""[...document.querySelectorAll('.scroll')]
        .filter(box => box.scrollWidth > box.clientWidth + 1 || box.scrollHeight > box.clientHeight + 1)
        .map(box => box.ariaLabel)""")
    tab.browser.call("Emulation.setEmulatedMedia", media="")
    assert too_large == []


def test_on_a_phone_tables_show_several_columns_and_keep_their_rows_names(tab, paper_results):
    tab.resize(390, 800)
    open_report(tab, paper_results)
    assert boxes(tab, ".scores th")[3]["right"] <= 390
    for table in ("#people-table", ".scores"):
        tab.evaluate(f"document.querySelector('{table}').parentElement.scrollLeft = 9999")
        name, second, *_ = boxes(tab, f"{table} tbody tr > *")
        assert second["left"] < name["right"] - 50  # it has scrolled
        assert 0 <= name["left"] < name["right"] < 150


def test_the_sorting_outlasts_a_visit_to_a_person(tab, fifty_results, regions_results):
    names = "#people-table tbody a"
    open_report(tab, fifty_results)
    first_order = texts(tab, names)
    tab.evaluate("document.querySelectorAll('#people-table th button')[0].focus()")
    tab.press("Enter", " ")
    descending = sorted(first_order, reverse=True)
    assert texts(tab, names) == descending != first_order
    tab.follow(names)
    tab.follow("a[href='report.html']")
    assert texts(tab, names) == descending
    tab.follow(names)
    tab.load_by(lambda: tab.evaluate("history.back()"))
    assert texts(tab, names) == descending
    assert texts(tab, "th[aria-sort=descending]") == ["subject"]
    open_report(tab, regions_results)
    assert texts(tab, "th[aria-sort=descending]") == []


def test_every_control_works_from_the_keyboard(tab, regions_results):
    tab.resize(390, 800)
    open_report(tab, regions_results)
    controls = "[...document.querySelectorAll('a, button, summary, .scroll')].filter(part => part.checkVisibility())"
    n_controls = tab.evaluate(f"(window.unreached = new Set({controls})).size")
    tab.evaluate("addEventListener('focusin', event => unreached.delete(event.target))")
    tab.press(*["Tab"] * n_controls)
    assert n_controls > 20
    assert tab.evaluate("[...unreached].map(control => control.outerHTML)") == []
    tab.press("Enter")  # on the last, which unfolds the settings
    assert "design: all-data" in tab.text

    tab.evaluate("(window.box = document.querySelector('#people-table').parentElement).focus()")
    tab.evaluate("window.scrolled = new Promise(done => box.addEventListener('scroll', done)), null")
    tab.press("ArrowRight")
    assert tab.evaluate("scrolled.then(() => box.scrollLeft)") > 0


def legend(tab):
    """Return the colour of each name in the legends, as it was meant."""
    keys = "[...document.querySelectorAll('.key')].map(key => [key.innerText, key.firstChild.getAttribute('style')])"
    return [(name.strip(), list(bytes.fromhex(style[-6:]))) for name, style in tab.evaluate(keys)]


def test_a_browser_that_darkens_pages_leaves_the_legends_as_the_maps_are(tab, cifti_results):
    open_report(tab, cifti_results)
    tab.resize(1100, 1200)
    tab.evaluate("document.querySelector('.swatch').scrollIntoView({block: 'center'})")
    tab.browser.call("Emulation.setAutoDarkModeOverride", enabled=True)
    tab.settle()
    screen = Image.open(io.BytesIO(tab.screenshot(whole=False))).convert("RGB")
    tab.browser.call("Emulation.setAutoDarkModeOverride")
    assert max(screen.getpixel((2, 2))) < 50  # the page is dark
    shown = [screen.getpixel((box["x"] + 5, box["y"] + 5)) for box in boxes(tab, ".swatch")]
    np.testing.assert_allclose(shown, [colour for _, colour in legend(tab)], atol=2)
    scale = next(box for box in boxes(tab, ".scale") if box["y"] > 0)
    np.testing.assert_allclose(screen.getpixel((scale["right"] - 2, scale["y"] + 5)), (253, 231, 36), atol=30)


@pytest.mark.parametrize(
    ("results", "image", "caption"),
    [("volume", ".view2[alt=Parcels]", "#roi2 ~ h3 + p.note"), ("cifti", ".view1-subcortex", "#roi1 ~ .row + p.note")],
    indirect=["results"],
)
def test_in_voxels_that_are_stored_with_x_flipped_left_is_left(tab, results, image, caption):
    open_report(tab, results)
    colours = dict(legend(tab))  # those of the last ROI, which has all four quarters
    picture = Image.open(io.BytesIO(decoded(tab.evaluate(f"document.querySelector('{image}').src"))))
    pixels = np.asarray(picture.convert("RGB"))
    caption = texts(tab, caption)[0]
    assert "z =" in caption
    assert "x =" not in caption  # so every slice has both sides

    def mean_column(name):
        return np.nonzero((pixels == colours[name]).all(axis=2))[1].mean()

    assert mean_column("left front") < mean_column("right front")
    assert mean_column("left back") < mean_column("right back")


@pytest.mark.parametrize(
    ("results", "opening", "said"),
    [
        ("volume", "The maps predict unseen data", "ROI back"),
        ("cifti", "The guided maps predict", "Beyond the cortex. Slices at"),
        ("areas", "The guided map predicts", "400 sizes have no ICC"),
        ("sessions", "For ", "of sessions, the maps differ beyond noise"),
        ("regions", "For ", "Left out\n03"),
        ("mismatched", "Do not trust these maps", "Do not trust the scores and maps below"),
        ("paper", "Shrinkage ", "Scores for k = 2"),
        ("fifty", "For ", "The other 26 are on their own pages"),
        ("noise", "The guided maps predict unseen data no better", "All 4 need a look"),
    ],
    indirect=["results"],
)
def test_each_form_says_what_is_particular_to_it(tab, results, opening, said):
    open_report(tab, results, unfolded=True)
    assert texts(tab, "h1")[0].startswith(opening)
    assert said in tab.text
    assert "`" not in tab.text
    assert tab.evaluate("document.title").startswith(f"{results.output.parent.name} · results: ")
    captions = tab.evaluate(
        "[...document.images].map(image => image.closest('figure').querySelector('figcaption').innerText)"
    )
    assert all(captions)
    assert ("Mean probability that a label repeats" in tab.text) == bool(results.summary.validation)


def test_the_methods_paragraph_is_true_of_the_study(tab, paper_results, cifti_results):
    open_report(tab, paper_results)
    (paper,) = texts(tab, "#paragraph")
    quality = paper_results.table("quality")
    assert (quality.spoilt.sum(), quality.joins.sum()) == (1, 1)
    for words in (
        "2 runs of 200 volumes, from 2 sessions",
        "taken as 1 s [confirm it",
        "[θ rests on the doubtful repetition time]",
        "[Describe the acquisition, and the preprocessing before shrinkparc.]",
        "In 1 run, we censored 1 volume with gross spikes",
        "In 1 run with a step in baseline",
        "one for all pairs and subjects (the method “global”)",
        "The main results are for the maps of 3 parcels by the method “global”.",
    ):
        assert words in paper

    open_report(tab, cifti_results)
    (guided,) = texts(tab, "#paragraph")
    assert "1 run of 80 volumes, from 1 session, with a repetition time of 2 s." in guided
    assert not re.search("sessions|doubtful|censored|baseline|brain signal|best fit", guided)
    assert not re.search(r"(?<!“)\b(guided|global|moderated|anchored|individual|raw|all-data)\b", paper + guided)
    assert "In 2 subjects, patches without brain signal" in report_on_copies(cifti_results, 3, silenced=["a", "b"])


def test_with_a_thousand_people_it_is_small_and_light(tab, tmp_path, cifti_results):
    path = tmp_path / "report.html"
    path.write_text(report_on_copies(cifti_results, 1000))
    assert path.stat().st_size < 5e6
    tab.open(path)
    assert len(texts(tab, "#people-table tbody tr")) == 1000
    # What makes a page slow to open is its pictures and its elements.
    assert tab.evaluate("document.images.length") < 100
    assert tab.evaluate("document.querySelectorAll('*').length") < 15_000
    assert tab.console == []
