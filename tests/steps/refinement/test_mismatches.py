"""The series themselves show vertices in another order, and swapped sides. Noise shows neither."""

import json

import numpy as np
import pytest
from nibabel import cifti2, gifti
from scipy.spatial.distance import cdist
from studies import Study
from trees import sphere, write_labels

from shrinkparc import layout
from shrinkparc.readers.images.fsaverage import fsaverage4
from shrinkparc.stats.evaluation.homogeneity import homogeneity
from shrinkparc.stats.signal.similarity import unit_rows
from shrinkparc.stats.spatial.alignment import likeness, side_fit
from shrinkparc.stats.spatial.geometry import edges_of
from shrinkparc.stats.spatial.neighbours import Neighbours
from shrinkparc.steps.demo.cortex import Hemisphere, write_func

COUNT = 400
VOLUMES = 60
POINTS, FACES = sphere(COUNT)
SHEET = Hemisphere(POINTS, FACES)
CENTRES = sphere(10)[0]
AREAS = {"L": 1 + cdist(POINTS, CENTRES).argmin(axis=1), "R": 11 + cdist(POINTS, CENTRES[:, [2, 0, 1]]).argmin(axis=1)}
SHUFFLED = np.random.default_rng(0).permutation(COUNT)
ALARM = "Do not trust these maps: "


def simulated_study(folder, *, shuffled=(), swapped=(), cifti=False, sides="LR", subjects="abc"):
    """Write a study in which the subjects ``swapped`` have their sides exchanged.

    ``shuffled`` has what is in another order: any of mesh, atlas and the subjects.
    """
    study = Study(folder, subjects=0)

    def order(what):
        return SHUFFLED if what in shuffled else np.arange(COUNT)

    for side, areas in AREAS.items():
        faces = np.argsort(order("mesh"))[FACES].astype(np.int32)
        arrays = [gifti.GiftiDataArray(POINTS[order("mesh")], "pointset"), gifti.GiftiDataArray(faces, "triangle")]
        gifti.GiftiImage(darrays=arrays).to_filename(folder / f"{side}.surf.gii")
        names = {0: "???"} | {int(number): f"{side}_{number}" for number in np.unique(areas)}
        write_labels(folder / f"hemi-{side}.label.gii", areas[order("atlas")], names)
    for subject in subjects:
        random = np.random.default_rng(ord(subject))
        signals = random.normal(size=(21, VOLUMES))
        series = [SHEET.series(areas, signals, random, 0.8)[order(subject)] for areas in AREAS.values()]
        if subject in swapped:
            series.reverse()
        row = {"subject": subject, "session": 1, "tr": 2}
        if cifti:
            left, right = (
                cifti2.BrainModelAxis.from_mask(np.ones(COUNT), f"Cortex{side}") for side in ("Left", "Right")
            )
            image = cifti2.Cifti2Image(np.vstack(series).T, (cifti2.SeriesAxis(0, 2, VOLUMES), left + right))
            image.nifti_header.set_intent("ConnDenseSeries")
            image.to_filename(folder / f"{subject}.dtseries.nii")
            study.rows.append(row | {"bold": f"{subject}.dtseries.nii"})
            continue
        for side, values in zip(sides, series):
            write_func(folder / f"{subject}_hemi-{side}.func.gii", values)
            study.rows.append(row | {"bold": f"{subject}_hemi-{side}.func.gii", "hemi": side})
    study.set("rois", cortex={"image": ["hemi-L.label.gii", "hemi-R.label.gii"]})
    study.set("mesh", left="L.surf.gii", right="R.surf.gii").set("shrinkage", design="all-data")
    return study.set("parcellation", algorithm="refine", k="atlas")


def mismatches_of(study):
    return json.loads((study.run("start").output / layout.cohort.format(roi="cortex")).read_text())["mismatches"]


UNLIKE = "neighbours on the mesh are not neighbours in the scans"
SCATTERED = "the atlas is scattered over the mesh"
SWAPPED = "the atlas fits better with the sides swapped in the scans"


@pytest.mark.parametrize(
    ("faults", "causes", "file"),
    [
        ({}, [], ""),
        ({"sides": "L"}, [], ""),
        ({"shuffled": ["mesh", "atlas"]}, [UNLIKE], "R.surf.gii"),
        ({"shuffled": ["mesh", "atlas"], "sides": "L"}, [UNLIKE], "a_hemi-L.func.gii"),
        ({"shuffled": ["mesh"], "cifti": True}, [UNLIKE, SCATTERED], "a.dtseries.nii"),
        ({"shuffled": ["atlas"]}, [SCATTERED], "hemi-L.label.gii"),
        ({"shuffled": ["c"]}, [f"{UNLIKE} of subject c"], "c_hemi-R.func.gii"),
        ({"swapped": "abc"}, [SWAPPED], "hemi-R.label.gii"),
        ({"swapped": "abc", "sides": "L"}, [SWAPPED], "a_hemi-L.func.gii"),
        ({"swapped": "bc", "cifti": True}, [f"{SWAPPED} of subjects b, c"], "b.dtseries.nii"),
    ],
)
def test_each_mismatch_is_told_from_the_others(tmp_path, faults, causes, file):
    mismatches = mismatches_of(simulated_study(tmp_path, **faults))
    assert [mismatch["cause"] for mismatch in mismatches] == causes
    assert file in "".join(mismatch["account"] for mismatch in mismatches)


def test_a_mismatch_takes_the_place_of_the_verdict_and_is_found_in_a_newcomer(tmp_path):
    results = simulated_study(tmp_path / "cohort", swapped="b").run("report")
    closing = " ".join(json.loads((results.output / layout.reported).read_text())["lines"])
    page_of_b = (results.output / layout.page.format(subject="b")).read_text(encoding="utf-8")
    for text in (closing, results.page(), page_of_b):
        assert f"{ALARM}{SWAPPED} of subject b." in text
        assert "b_hemi-L.func.gii" in text
        assert "better than the atlas" not in text
    people = results.page().partition("<tbody>")[2]
    assert people.index(">b</a>") < people.index("their scans do not match") < people.index(">a</a>")
    newcomer = simulated_study(tmp_path / "new", swapped="d", subjects="de").set("shrinkage", prior=str(results.output))
    newcomer.settings |= {"rois": {}, "mesh": {}}
    assert [mismatch["cause"] for mismatch in mismatches_of(newcomer)] == [f"{SWAPPED} of subject d"]


@pytest.mark.parametrize("strength", [0, 0.1, 0.3, 1, 10])
@pytest.mark.parametrize("rounds_of_smoothing", [0, 2])
def test_neither_rough_nor_smooth_noise_raises_an_alarm(strength, rounds_of_smoothing):
    given = np.concatenate([AREAS["L"], AREAS["R"]])
    for seed in range(10):
        random = np.random.default_rng(seed)
        noise = np.vstack([SHEET.smoothed(random.normal(size=(COUNT, VOLUMES)), rounds_of_smoothing) for _ in "LR"])
        everywhere = seed % 2 * random.normal(size=VOLUMES)
        series = noise / noise.std() + strength * random.normal(size=(21, VOLUMES))[given] + everywhere
        assert not likeness(series[:COUNT], SHEET.mesh.neighbours.table).mesh_is_wrong
        assert not side_fit(series, given, np.roll(given, COUNT)).favours_swap(0.015)


def test_the_figures_of_a_swap_are_homogeneities():
    series = np.random.default_rng(0).normal(size=(21, VOLUMES))[AREAS["L"]] + POINTS[:, :1] * np.arange(VOLUMES) / 500
    fit = side_fit(series, AREAS["L"], AREAS["R"])
    expected = [homogeneity(unit_rows(series), areas, 21) for areas in AREAS.values()]
    assert [fit.given, fit.swapped] == pytest.approx(expected, rel=1e-4)


def test_a_known_order_shows_a_wrong_mesh_in_a_scan_too_noisy_for_best_matches():
    coarse = fsaverage4()
    right, wrong = (
        Neighbours.of_edges(edges_of(triangles), 2562).table
        for triangles in (coarse.triangles, coarse.in_fsaverage5[coarse.triangles])
    )
    random = np.random.default_rng(0)
    series = random.normal(size=(2562, 100))[right].sum(axis=1) + 4 * random.normal(size=(2562, 100))
    assert not likeness(series, wrong).mesh_is_wrong
    assert likeness(series, wrong, [right, wrong]).mesh_is_wrong
    assert not likeness(series, right, [right, wrong]).mesh_is_wrong
