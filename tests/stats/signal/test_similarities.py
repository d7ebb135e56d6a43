"""η², k-means and Ward."""

import dense
import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import AgglomerativeClustering, KMeans
from studies import box, planted, read_tsv, write_image

import shrinkparc
from shrinkparc.stats import tiled_matrices
from shrinkparc.stats.shrinkage import large_rois
from shrinkparc.stats.signal.similarity import Similarity, factorise


def eta2(series, target):
    """Cohen et al. (2008), pair by pair, from rows of voxels × volumes."""
    profiles = np.corrcoef(series, target)[: len(series), len(series) :]

    def pair(a, b):
        middle, grand = (a + b) / 2, np.mean([a, b])
        return 1 - np.sum((a - middle) ** 2 + (b - middle) ** 2) / np.sum((a - grand) ** 2 + (b - grand) ** 2)

    return np.array([[pair(a, b) for b in profiles] for a in profiles])


@given(st.integers(0, 2**31), st.integers(3, 60))
def test_eta2_equals_the_direct_computation(seed, targets):
    series = planted(seed, 25, 9 + targets)[0].T
    ours = tiled_matrices.to_dense(Similarity(factorise(series[:9], series[9:]), "eta2"))
    np.testing.assert_allclose(ours, eta2(series[:9], series[9:]), atol=1e-5)


def test_eta2_through_the_stages(volumes, small_tiles):
    volumes.settings["similarity"] = "eta2"
    assert "needs a `target`" in volumes.problems()
    volumes.settings["target"] = {"image": write_image(volumes.folder / "target.nii", 1 - box()).name}
    runs = [nib.load(volumes.bold(index)).get_fdata() for index in (0, 2, 4)]
    w, a, b = (
        np.array([dense.pairs(eta2(run[box() > 0, part], run[box() == 0, part])) for run in runs])
        for part in (slice(60), slice(30), slice(30, 60))
    )
    output = volumes.set("shrinkage", theta=0.5).run().output
    stored = shrinkparc.load_matrix(output / "matrices/box/sub-02/global.tiles")
    np.testing.assert_allclose(dense.pairs(stored), dense.shrink(w, a, b, "global", theta=0.5)[0][1], atol=1e-5)


def test_eta2_of_a_table_is_with_all_its_regions_and_theta_can_be_fitted(tables):
    tables.settings |= {"similarity": "eta2", "rois": {"some": {"labels": ["r0", "r1", "r9", "r10", "r20", "r21"]}}}
    results = tables.set("shrinkage", theta="fit").run()
    first, second = (read_tsv(tables.bold(index)).to_numpy().T for index in (0, 1))
    errors = dense.pairs(eta2(first[[0, 1, 9, 10, 20, 21]], first) - eta2(second[[0, 1, 9, 10, 20, 21]], second))
    assert results.table().mse[0] == pytest.approx(np.mean(errors**2), rel=1e-4)
    assert 0 < results.table("theta_fit").theta[0] < 1


@pytest.mark.parametrize("k", [2, 4, 9])
def test_ward_and_kmeans_equal_scikit_learn_on_the_series(small_tiles, k):
    series = dense.standardise(planted(k, 30, 70, 4)[0]).T
    matrix = np.corrcoef(series)
    assert (
        dense.dice(shrinkparc.parcellate(matrix, k, algorithm="ward"), AgglomerativeClustering(k).fit_predict(series))
        == 1
    )
    labels = shrinkparc.parcellate(matrix, k, algorithm="kmeans")
    centres = np.array([series[labels == label].mean(0) for label in range(1, k + 1)])
    refined = KMeans(k, init=centres, n_init=1).fit(series)
    assert (refined.labels_ + 1 == labels).all()
    assert refined.inertia_ <= 1.02 * KMeans(k, n_init=10, random_state=0).fit(series).inertia_


@pytest.mark.parametrize("algorithm", ["kmeans", "ward"])
def test_other_algorithms_in_a_study_and_on_awkward_matrices(tables, algorithm):
    results = tables.set("parcellation", algorithm=algorithm).run()
    assert (results.labels("01", "raw") == planted(0, subject=1)[1]).all()
    for matrix in (np.ones((30, 30)), -np.ones((30, 30)), np.eye(30)):
        assert set(shrinkparc.parcellate(matrix, 7, algorithm=algorithm)) == set(range(1, 8))


def test_the_error_from_tiles_is_the_dense_one():
    series = np.random.default_rng(0).normal(size=(50, 30))
    parts = series[:, :10], series[:, 10:]
    expected = np.mean(np.subtract(*map(np.corrcoef, parts))[np.triu_indices(50, 1)] ** 2)
    estimate, held_out = (Similarity(factorise(part)) for part in parts)
    errors, homogeneities = large_rois.held_out_scores(held_out, {"raw": estimate}, [np.zeros(50, int)])
    assert errors["raw"] == pytest.approx(expected, rel=1e-5)
    assert homogeneities == pytest.approx([np.corrcoef(parts[1])[np.triu_indices(50, 1)].mean()], abs=1e-6)
