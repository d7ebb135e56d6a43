"""`compare` and `figure`, on finished studies of each kind."""

import json
import shutil
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from browser import visit
from PIL import Image
from studies import DATA, SHAPE, Study, needs_data, needs_program, read_tsv, run_stages, write_image, write_tsv

from shrinkparc.cli import compare as command
from shrinkparc.cli import main
from shrinkparc.derivatives.finished import FinishedMaps
from shrinkparc.readers.images.grids import STRIDE, STRUCTURES, CiftiGrid, Layout, Voxels
from shrinkparc.report import comparison
from shrinkparc.report.figures.publication import view_of
from shrinkparc.steps.demo import cortex

PEOPLE = 16
GROUPS = ["control", "patient"] * (PEOPLE // 2)
GUIDED = {"methods": ["guided", "anchored"], "design": "all-data"}


@pytest.fixture(autouse=True)
def fewer_permutations(monkeypatch):
    monkeypatch.setattr(command, "PERMUTATIONS_OF_SIZES", 500)
    monkeypatch.setattr(command, "PERMUTATIONS_OF_ELEMENTS", 500)


@pytest.fixture(scope="module")
def volumes(tmp_path_factory):
    """Simulated people, stored from right to left. In every second one, parcel 10 takes a slab of parcel 20."""
    study = Study(tmp_path_factory.mktemp("volumes"), "volume", PEOPLE, 1, shrinkage=GUIDED).refined()
    size = np.prod(SHAPE)
    for person in range(PEOPLE):
        random = np.random.default_rng(person)
        labels = np.arange(size) * 3 // size
        labels[: size // 3 + 25 * (person % 2) + random.integers(8)] = 0
        series = random.normal(size=(3, 60))[labels] + random.uniform(0.9, 1.3) * random.normal(size=(size, 60))
        write_image(study.bold(person), np.float32(1000 + 30 * series.reshape(*SHAPE, 60)))
        nib.load(study.bold(person)).as_reoriented([[0, -1], [1, 1], [2, 1]]).to_filename(study.bold(person))
    study.run()
    return study.output


@pytest.fixture
def results(volumes, tmp_path):
    """A copy without work/, as from a cluster."""
    return shutil.copytree(volumes, tmp_path / "results", ignore=shutil.ignore_patterns("work"))


def compare(results, columns, *flags, ids=None):
    """Compare by the first column, and return the exit status."""
    ids = ids or [f"sub-{number:02}" for number in range(1, len(next(iter(columns.values()))) + 1)]
    table = write_tsv(results.parent / "participants.tsv", {"participant_id": ids, **columns})
    return main(["compare", str(results), "--participants", str(table), "--by", next(iter(columns)), *flags])


@pytest.mark.parametrize("method", ["guided", "anchored"])
def test_a_planted_difference_is_found_where_it_is(results, method):
    assert compare(results, {"group": GROUPS}, "--method", method, "--ignore-quality") == 0
    folder = results / "compare" / "group"
    sizes = read_tsv(folder / "sizes.tsv")
    assert list(sizes)[:9] == ["roi", "structure", "label", "name", "effect", "low", "high", "p", "p_corrected"]
    maps = np.array([nib.load(file).get_fdata() for file in sorted(results.glob(f"sub-*/func/*{method}_dseg.nii.gz"))])
    percents = 100 * np.array([(maps == label).mean(axis=(1, 2, 3)) for label in (10, 20, 30)])
    assert sizes.effect.to_numpy() == pytest.approx(percents[:, 1::2].mean(1) - percents[:, ::2].mean(1), abs=1e-4)
    assert (sizes.p_corrected < 0.05).tolist() == [True, True, False]
    assert set(sizes.contrast) == {"patient less control"}
    most = read_tsv(folder / "encroachment.tsv").iloc[0]
    assert (most.label, most.from_label, most.effect) == (10, 20, pytest.approx(sizes.effect[0], abs=0.3))

    gains, loses = (nib.load(*folder.glob(f"*{desc}_dseg.nii.gz")).get_fdata() for desc in ("gains", "loses"))
    excess = (maps[1::2] == 10).mean(axis=0) - (maps[::2] == 10).mean(axis=0)
    assert (set(gains.ravel()), set(loses.ravel())) == ({0, 10}, {0, 20})
    assert excess[gains == 10].min() > 0.5
    assert (gains[excess == 1] == 10).all()


@needs_program("chromium")
def test_a_columns_name_stays_text_and_the_missing_are_named(results, capsys):
    name = "../<img src=x onerror=alert(1)>"
    ids = [*range(2, PEOPLE + 1), 99]
    columns = {name: [*GROUPS[1:], "=1+1"], "age": ["n/a", *np.arange(PEOPLE - 1) * 7 % 11]}
    assert compare(results, columns, "--adjust", "age", ids=ids) == 0
    (folder,) = (results / "compare").iterdir()
    page = visit(folder / "report.html")
    assert (page["console"], page["requests"], page["broken"]) == ([], [], 0)
    assert "takes most from" in page["text"]
    assert "adjusted for age, evidence" in page["text"]
    for text in (page["text"], capsys.readouterr().out):
        assert all(words in text for words in (name, "participants.tsv: 01.", "'age': 02.", "results: 99."))


@pytest.mark.parametrize(
    ("columns", "flags", "said"),
    [
        ({"group": ["a"] + ["b"] * 15}, [], "a group needs at least two"),
        ({"group": ["a"] * 16}, [], "same value"),
        ({"group": GROUPS, "site": list("xyxz" * 4)}, ["--adjust", "site"], "'site (x, y, z)' explain it completely"),
        ({"group": list("abcb" * 4)}, [], "3 groups (4 a, 8 b, 4 c)"),
        ({"group": GROUPS}, ["--adjust", "grup"], "Did you mean 'group'?"),
        ({"group": ["n/a"] * 16}, [], "nobody"),
        ({"group": GROUPS}, ["--method", "global"], "no method 'global'"),
    ],
)
def test_a_column_that_has_no_test_is_refused(results, capsys, columns, flags, said):
    assert compare(results, columns, *flags) == 1
    assert said in capsys.readouterr().err
    assert not (results / "compare").exists()


def test_mixed_versions_and_unfinished_results_are_refused(results, capsys):
    (sidecar,) = results.glob("sub-03/func/*guided_dseg.json")
    sidecar.write_text(json.dumps({"Method": "guided"}))
    assert compare(results, {"group": GROUPS}) == 1
    assert "1 for 03" in capsys.readouterr().err
    (results / "UNFINISHED.txt").touch()
    assert compare(results, {"group": GROUPS}) == main(["figure", str(results), str(results / "map.png")]) == 1
    assert capsys.readouterr().err.count("is unfinished") == 2


def test_a_comparison_is_replaced_whole_and_never_with_a_users_file(results, monkeypatch, capsys):
    folder = results / "compare" / "group"
    assert compare(results, {"group": GROUPS}) == compare(results, {"group": GROUPS}) == 0
    before = {path: path.read_bytes() for path in folder.iterdir()}

    def fail(name):
        raise OSError("the disk failed")

    monkeypatch.setattr(comparison, "load_template", fail)
    assert compare(results, {"group": GROUPS[::-1]}) == 1
    assert {path: path.read_bytes() for path in folder.parent.glob("*/*")} == before
    (folder / "notes.txt").touch()
    assert compare(results, {"group": GROUPS}) == 1
    assert "holds notes.txt" in capsys.readouterr().err


def test_quality_that_goes_with_the_column_is_marked_everywhere(results, capsys):
    runs = read_tsv(results / "quality.tsv").assign(mean_fd=np.tile([0.1, 0.3], 8) + np.arange(PEOPLE) / 100)
    write_tsv(results / "quality.tsv", runs, na_rep="n/a")
    assert compare(results, {"group": GROUPS}) == 0
    assert read_tsv(results / "compare/group/sizes.tsv").goes_with_quality.str.contains("motion").all()
    assert "motion is higher in patient" in capsys.readouterr().out
    assert "motion is higher in patient" in (results / "compare/group/report.html").read_text()


def test_a_structure_in_which_someone_has_no_label_is_not_taken_for_zero(results, capsys):
    own = read_tsv(results / "topography.tsv")
    extended = own.assign(structure="cerebellum", signal_percent=np.nan, is_start_map=np.nan)
    extended.loc[extended.subject == "02", "percent"] = np.nan
    write_tsv(results / "topography.tsv", pd.concat([own, extended]), na_rep="n/a")
    assert compare(results, {"group": GROUPS}) == 0
    assert "cerebellum are not tested, as 02 have none" in capsys.readouterr().out
    assert set(read_tsv(results / "compare/group/sizes.tsv").structure) == {"box"}


def test_a_table_of_regions_is_compared_by_a_number_and_has_no_figure(tmp_path, capsys):
    study = Study(tmp_path, subjects=12, sessions=1, shrinkage=GUIDED).refined(("=a", "b", "c"))
    study.run()
    assert compare(study.output, {"shift": np.arange(1, 13) % 3}) == 0  # by which the planted borders are moved
    sizes = read_tsv(study.output / "compare/shift/sizes.tsv").set_index("name")
    assert sizes.effect[["'=a", "c"]].tolist() == pytest.approx([-100 / 24, 100 / 24], rel=0.3)
    assert main(["figure", str(study.output), str(tmp_path / "map.png")]) == 1
    assert "no anatomy" in capsys.readouterr().err


def colours_of(path):
    return {colour for count, colour in Image.open(path).convert("RGB").getcolors(2**24) if count > 2000}


def test_figures_of_a_volume(volumes, tmp_path, capsys):
    def draw(name, *flags):
        return main(["figure", str(volumes), str(tmp_path / name), *flags])

    parcels = FinishedMaps(volumes).parcels
    assert draw("cohort.png") == draw("person.svg", "--subject", "sub-02") == draw("one.pdf", "--parcel", "20") == 0
    assert {parcel.colour for parcel in parcels} <= colours_of(tmp_path / "cohort.png")
    assert all(f">{parcel.name}</text>" in (tmp_path / "person.svg").read_text() for parcel in parcels)
    assert (tmp_path / "one.pdf").read_bytes().startswith(b"%PDF")
    assert draw("alone.png", "--subject", "02", "--parcel", "20", "--method", "anchored") == 0
    assert [parcel.colour in colours_of(tmp_path / "alone.png") for parcel in parcels] == [False, True, False]
    assert draw("no.jpg") == draw("no.png", "--subject", "77") == draw("no.png", "--parcel", "salience") == 1
    assert "no parcel 'salience'" in capsys.readouterr().err
    assert not list(tmp_path.glob("*no.*"))


@pytest.mark.parametrize("kind", ["gifti", "cifti"])
def test_a_cortex_is_read_back_and_drawn_with_a_blank_medial_wall(tmp_path, monkeypatch, kind):
    for constant, smaller in {"SUBJECTS": 1, "VOLUMES": 40, "AREAS": 4, "SESSIONS": (1,)}.items():
        monkeypatch.setattr(cortex, constant, smaller)
    monkeypatch.setitem(cortex.AS_INIT_WRITES, "methods", ["guided"])
    study = cortex.write_study(tmp_path)
    if kind == "cifti":
        series = np.vstack([nib.load(file).agg_data() for file in sorted(tmp_path.glob("cortex/*.func.gii"))])
        left, right = (
            nib.cifti2.BrainModelAxis.from_mask(np.ones(10242), f"Cortex{side}") for side in ("Left", "Right")
        )
        name = "sub-01_space-fsaverage5_bold.dtseries.nii"
        nib.Cifti2Image(series.T, (nib.cifti2.SeriesAxis(0, 2, 40), left + right)).to_filename(
            tmp_path / "cortex" / name
        )
        write_tsv(tmp_path / "cortex/scans.tsv", [{"subject": "01", "bold": name}])
    run_stages(study)
    maps = FinishedMaps(tmp_path / "results")
    images = map(nib.load, maps.files["01"])
    written = np.hstack([image.agg_data() if kind == "gifti" else image.get_fdata()[0] for image in images])
    assert maps.labels("01").tolist() == (written[written > 0] - 1).tolist()
    assert np.mean(maps.probabilities("01").argmax(axis=1) == maps.labels("01")) > 0.999

    for flags in (["--subject", "01"], ["--subject", "01", "--parcel", "parcel1"]):
        assert main(["figure", str(maps.results), str(tmp_path / "map.png"), *flags]) == 0
        picture = np.asarray(Image.open(tmp_path / "map.png").convert("RGB"), int)[:450]
        is_coloured = np.ptp(picture, axis=2) > 20
        is_blank = (np.ptp(picture, axis=2) == 0) & (picture[..., 0] > 200) & (picture[..., 0] < 240)
        panels = np.array_split(np.arange(picture.shape[1]), 4)
        if "--parcel" in flags:  # which lies on the left
            assert is_coloured[:, np.hstack(panels[:2])].any()
            assert not is_coloured[:, np.hstack(panels[2:])].any()
        else:
            lateral, medial = (is_blank[:, panel].mean() for panel in panels[:2])
            assert medial > lateral + 0.1


def test_a_parcel_with_no_cortex_is_shown_on_slices(tmp_path):
    grid = CiftiGrid({"CORTEX_LEFT": 10242}, Voxels.of((4, 4, 4), np.eye(4)))
    ids = np.r_[np.arange(10242), STRUCTURES.index("THALAMUS_LEFT") * STRIDE + np.arange(64)]
    prior = SimpleNamespace(layout=Layout(grid), ids=ids)
    maps = SimpleNamespace(results=tmp_path, prior=prior, writer=SimpleNamespace(entities={"space": "fsaverage5"}))
    assert view_of(maps, np.ones(len(ids), int)).on_cortex
    shown = view_of(maps, np.int32(ids >= STRIDE)).index
    assert shown[shown >= 0].min() >= 10242


@needs_data
def test_real_people_against_their_noisier_copies_give_no_unmarked_finding(tmp_path):
    gsp = DATA / "gsp"
    random = np.random.default_rng(0)
    rows = []
    for person in range(1, 7):
        for hemi in "LR":
            file = min(gsp.glob(f"scans/sub_00{person}/surf/{hemi.lower()}h.*.nii.gz"))
            series = nib.load(file).get_fdata().reshape(2562, -1, order="F")
            for subject, noise in ((person, 0), (person + 6, 1)):
                noisy = series + noise * series.std(axis=1, keepdims=True) * random.normal(size=series.shape)
                cortex.write_func(tmp_path / f"{subject}_{hemi}.func.gii", np.float32(noisy))
                rows.append({"subject": subject, "hemi": hemi, "bold": f"{subject}_{hemi}.func.gii", "tr": 3})
    atlas, meshes = (
        [str(gsp / f"fsaverage4/{side}.{name}") for side in ("lh", "rh")]
        for name in ("yeo17.annot", "midthickness.surf.gii")
    )
    study = Study(tmp_path, subjects=0, rois={"cortex": {"image": atlas}}, mesh=dict(zip(("left", "right"), meshes)))
    study.rows = rows
    study.set("parcellation", algorithm="refine", k="atlas").set(
        "shrinkage", methods=["guided"], design="all-data"
    ).run()
    assert compare(study.output, {"copy": ["a"] * 6 + ["b"] * 6}) == 0
    sizes = read_tsv(study.output / "compare/copy/sizes.tsv")
    assert sizes.goes_with_quality.notna().all()
    assert sizes.p_corrected.min() > 0.05
