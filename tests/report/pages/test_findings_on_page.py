"""A person's page shows their probabilities, sessions and patches as the files have them. All data are simulated."""

import nibabel as nib
import numpy as np
import pytest
from page_actions import address, choose, click, focus, open_page, pick, reload, rows_of, texts
from studies import needs_program

from shrinkparc.report.pages.tables import Table
from shrinkparc.store.tsv import write_table


def words_by_voxel(tab, image):
    """What the readout would say first of each voxel of an image, which is found by its place in mm."""
    pairs = tab.evaluate("""(({volumePane: pane, layers, layerName}) => {
        const pairs = [];
        const [is, js, ks] = pane.shape.map(length => [...Array(length).keys()]);
        for (const i of is) for (const j of js) for (const k of ks) {
            const element = pane.elementOf([i, j, k]);
            if (element >= 0) pairs.push([pane.mmOf([i, j, k]), layers[layerName].wordFor(element)]);
        }
        return pairs;
    })(page)""")
    words = np.full(image.shape[:3], "", object)
    for mm, word in pairs:
        words[tuple(np.rint(nib.affines.apply_affine(np.linalg.inv(image.affine), mm)).astype(int))] = word
    return words


@needs_program("chromium")
def test_a_picked_parcel_has_the_tables_sizes_reliability_and_patches(tab, sessions_results):
    open_page(tab, sessions_results, "02")
    assert "ICC" not in tab.text
    assert "Patch" not in tab.text
    pick(tab, "parcel20")
    own = "subject == '02' and label == 20"
    sizes = sessions_results.table("topography").query(own)
    assert rows_of(tab, "sizes") == [
        [title, f"{row.size:,.0f}", f"{row.percent:.2f}", f"{row.cohort_percent:.2f}"]
        for title, row in zip(["Their map", "Session 1", "Session 2"], sizes.itertuples(), strict=True)
    ]
    (row,) = sessions_results.table("topography_reliability").query("label == 20").itertuples()
    assert f"an ICC of {row.icc:.2f} [{row.low:.2f}, {row.high:.2f}] between sessions" in tab.text
    patch = sessions_results.table("patches").query(own).iloc[0]
    number, size, centre, probability, shift = rows_of(tab, "patches")[0]
    assert (number, size) == ("1", f"{patch['size']:,.0f}")
    assert np.float64(centre.split(",")) == pytest.approx([patch.x, patch.y, patch.z], abs=0.5)
    assert (probability, shift) == (f"{patch.probability:.2f}", f"{patch['shift']:.1f}")

    click(tab, "#layers [value=probability]")
    image = nib.load(next(sessions_results.output.glob("sub-02/func/*guided_probseg.nii.gz")))
    expected = image.get_fdata()[..., 1]
    words = words_by_voxel(tab, image)
    is_faint = words == "Under 0.05"
    assert (expected[is_faint] < 0.05).all()
    np.testing.assert_allclose(np.float64(words[~is_faint]), expected[~is_faint], atol=0.006)
    assert (sessions_results.labels("02", "guided")[~is_faint] != 20).any()  # it reaches beyond the border

    choose(tab, "method", "raw")  # which the findings do not measure
    assert "ICC" not in tab.text
    assert "Between sessions" not in tab.text


@needs_program("chromium")
def test_each_session_has_its_map_and_each_pair_its_change(tab, sessions_results):
    open_page(tab, sessions_results, "02")
    (row,) = sessions_results.table("changes").query("subject == '02'").itertuples()
    p = "< 0.001" if row.p < 0.001 else f"{row.p:.3f}"
    assert rows_of(tab, "changes") == [["1 to 2", f"{row.changed:.1f}", f"{row.expected:.1f}", p]]
    assert row.changed > row.expected
    focus(tab, "#session")
    for path in sessions_results.table("session_maps").query("subject == '02'").path:
        tab.press("ArrowDown")
        image = nib.load(sessions_results.output / path)
        np.testing.assert_array_equal(words_by_voxel(tab, image), np.char.mod("parcel%d", image.get_fdata()))
    assert address(tab) == "#box/3/guided@ses-2"
    reload(tab)
    assert texts(tab, "#caption") == ["The map from session 2 alone."]


def test_a_table_gives_each_map_its_own_rows_whatever_the_names(tmp_path):
    subjects = ["=1", 'a\t"b"\nc', "é", "=1"]
    rows = [
        {"subject": subject, "roi": "-x", "method": "raw", "k": k, "size": 10 * place + k}
        for place, subject in enumerate(subjects)
        for k in (2, 2, 3)
    ]
    table = Table(write_table(tmp_path / "sizes.tsv", list(rows[0]), rows))
    assert table.about("-x", "raw", 2, "=1") == [{"size": size} for size in ("2", "2", "32", "32")]
    assert [table.about("-x", "raw", 3, subject) for subject in subjects[1:3]] == [[{"size": "13"}], [{"size": "23"}]]
    assert table.about("-x", "guided", 2, "é") == []
