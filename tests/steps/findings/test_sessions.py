"""Each session's own map, and the test of change: on simulated people, and on six real ones."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from studies import DATA, Results, Study, needs_data, read_tsv, run, write_regions, write_tsv

import shrinkparc

START = np.arange(200) // 40 + 1


def true_labels(moved):
    return np.clip((np.arange(200) - moved) // 40, 0, 4)


def simulated(seed, moved=10, volumes=120, noise=2):
    """Volumes × 200 regions, whose borders lie so many regions beyond the start map's."""
    random = np.random.default_rng(seed)
    return random.normal(size=(volumes, 5))[:, true_labels(moved)] + noise * random.normal(size=(volumes, 200))


def assert_marks_the_change(where, moved, moved_later):
    is_changed = true_labels(moved) != true_labels(moved_later)
    assert not where[~is_changed].any()
    assert np.mean(where[is_changed] > 0) > 0.7


@pytest.mark.parametrize("second", [{"noise": 4}, {"volumes": 60}, {"noise": 100}])
def test_a_noisier_or_shorter_session_is_no_change(second):
    changes = [shrinkparc.session_change(simulated([n, 0]), simulated([n, 1], **second), START) for n in range(20)]
    assert np.mean([change.changed for change in changes]) > 5
    assert sum(change.p < 0.05 for change in changes) <= 2


def test_a_moved_border_is_found_where_it_is():
    change = shrinkparc.session_change(simulated(0, noise=1), simulated(1, moved=-10, noise=1), START)
    assert change.p < 0.001
    assert change.expected < change.changed == 40
    assert_marks_the_change(change.where, 10, -10)


def test_sizes_on_arrays_and_their_refusals():
    sizes = shrinkparc.parcel_sizes([[5, 5, 9, 0], [5, 5, 5, 5]], [5, 9, 9, 9], areas=[1, 2, 1, 4])
    np.testing.assert_allclose(sizes, [[75, 25], [100, 0]])
    with pytest.raises(ValueError, match="only its numbers"):
        shrinkparc.parcel_sizes([[5, 7]], [5, 9])
    with pytest.raises(ValueError, match="subjects × parcels"):
        shrinkparc.icc(np.ones((4, 2)), np.ones((3, 2)))


@pytest.mark.parametrize("design", ["single-scan", "all-data"])
def test_a_sessions_map_owes_nothing_to_the_other(tmp_path, design):
    study = Study(tmp_path, size=200).refined().set("shrinkage", methods=["guided", "global"], design=design)
    write_tsv(tmp_path / "start.tsv", {"region": [f"r{n}" for n in range(200)], "parcel": START})
    del study.rows[-1]
    for index in range(7):
        write_regions(study.bold(index), simulated(index, moved=index // 2 + 10))
    whole_maps = study.run().maps()
    results = study.set("findings", sessions=True).run()
    assert results.maps() == whole_maps
    maps = results.table("session_maps").query("method == 'guided'")
    assert maps.session.tolist() == [1, 2, 1, 2, 1, 2, 1]
    changes = results.table("changes")
    assert set(changes.subject) == {"01", "02", "03"}
    assert (changes.p > 0.05).all()

    chances = results.output / maps.path.iloc[0].replace("dseg", "probseg")
    before = chances.read_bytes()
    write_regions(study.bold(1), simulated(9, moved=-10))
    changes = study.run().table("changes")
    assert chances.read_bytes() == before
    assert set(changes.subject[changes.p < 0.05]) == {"01"}
    (where,) = results.output.glob("sub-01/ses-2/func/*_desc-guidedSince1_change.tsv")
    assert_marks_the_change(read_tsv(where).value.to_numpy(), 10, -10)


def test_the_workflow_clears_the_sessions_away(tmp_path):
    study = Study(tmp_path, subjects=1).refined().set("shrinkage", methods=["guided"]).set("findings", sessions=True)
    run(study)
    assert len(Results(study.output).table("changes")) == 1
    run(study.set("findings", sessions=False))
    assert not [*study.output.glob("sub-*/ses-*"), *study.output.glob("changes.*")]
    assert Results(study.output).table("topography").session.isna().all()


def gsp_study(folder, swapped=False):
    """Each run is a session. If ``swapped``, the second is the next person's."""
    source = DATA / "gsp"
    atlas = [str(source / "fsaverage4" / f"{side}.yeo17.annot") for side in ("lh", "rh")]
    mesh = {side: str(source / "fsaverage4" / f"{side[0]}h.midthickness.surf.gii") for side in ("left", "right")}
    study = Study(folder, subjects=0, rois={"yeo": {"image": atlas}}, mesh=mesh, tr=3, findings={"sessions": True})
    for person in range(6):
        for session, name in enumerate(("bld013", "bld014")):
            for bold in sorted(source.glob(f"scans/sub_00{(person + session * swapped) % 6 + 1}/surf/*{name}*")):
                study.rows.append({"subject": person, "session": session + 1, "bold": bold})
    return study.set("parcellation", algorithm="refine", k="atlas").set(
        "shrinkage", methods=["guided"], design="all-data"
    )


@needs_data
def test_real_runs_give_plain_sizes_and_iccs_and_no_change(tmp_path):
    study = gsp_study(tmp_path)
    results = study.run("report")
    areas = []
    for path in study.settings["mesh"].values():
        points, faces = nib.load(path).agg_data(("pointset", "triangle"))
        a, b, c = points[faces.T].astype(float)
        areas.append(np.zeros(len(points)))
        np.add.at(areas[-1], faces, np.linalg.norm(np.cross(b - a, c - a), axis=1)[:, None] / 6)
    plain = []
    for _, files in results.table("session_maps").groupby(["session", "subject"]):
        labels = np.concatenate([nib.load(results.output / path).agg_data() for path in files.path])
        plain.append(pd.Series(np.concatenate(areas)).groupby(labels).sum().drop(0))
    sizes = results.table("topography").dropna(subset="session").sort_values(["session", "subject", "label"])
    np.testing.assert_allclose(sizes["size"], np.ravel(plain), rtol=1e-6)

    first, second = (plain / np.sum(plain, axis=1, keepdims=True)).reshape(2, 6, 17)
    covariances = ((first - first.mean(axis=0)) * (second - second.mean(axis=0))).mean(axis=0)
    iccs = 2 * covariances / (first.var(axis=0) + second.var(axis=0))
    np.testing.assert_allclose(results.table("topography_reliability").icc, iccs, atol=1e-6)
    assert f"{np.sum(iccs < 0.5)} of 17 sizes are too unreliable" in results.page()
    assert (results.table("changes").p < 0.05).sum() <= 1
    assert 1 < results.table("patches").query("size > 200")["shift"].median() < 4


@needs_data
def test_another_persons_session_is_a_change(tmp_path):
    assert (gsp_study(tmp_path, swapped=True).run().table("changes").p < 0.05).sum() >= 5
