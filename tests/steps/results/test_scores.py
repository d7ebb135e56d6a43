"""The scores beyond MSE and Dice, and the maps and series that come with the parcels."""

import dense
import nibabel as nib
import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score
from studies import Study, box, read_tsv, write_regions

from shrinkparc.stats.evaluation import agreement
from shrinkparc.steps.results import cohort_maps

SUBJECTS = ["01", "02", "03", "04", "05"]


def test_scores_equal_plain_computations(tmp_path, small_tiles):
    study = Study(tmp_path, subjects=5, volumes=12, size=40).set("parcellation", k=[4, 2])
    results = study.run()
    held_out = [np.load(results.output / f"work/sub-{s}/all_labels.npz")["held_out/k4"] for s in SUBJECTS]
    metrics = results.table().query("k == 4 and method == 'raw'")
    for index, row in enumerate(metrics.itertuples()):
        labels = results.labels(row.subject, "raw")
        dice = [dense.dice(labels, other) for other in held_out]
        assert row.ari == pytest.approx(adjusted_rand_score(labels, held_out[index]))
        assert row.individuality == pytest.approx(dice[index] - np.delete(dice, index).mean())
        assert row.identified == (np.argmax(dice) == index)
        matrix = read_tsv(study.bold(2 * index + 1)).corr().to_numpy()
        within = [dense.pairs(matrix[np.ix_(labels == label, labels == label)]).mean() for label in labels]
        assert row.homogeneity == pytest.approx(np.mean(within), abs=1e-6)
    averages = results.table("reliability").set_index(["method", "k"])
    assert len(averages) == 6
    assert averages.dice["raw", 4] == pytest.approx(metrics.dice.median())
    assert averages.individuality["group", 4] == pytest.approx(0, abs=1e-8)


def test_chance_is_the_mean_dice_of_shuffled_labels():
    random = np.random.default_rng(0)
    first, second = random.choice(3, 40, p=[0.7, 0.2, 0.1]), random.choice(3, 40)
    shuffled = np.mean([dense.dice(random.permutation(first), second) for _ in range(2000)])
    assert agreement.chance_dice(agreement.contingency(first, second, 3)) == pytest.approx(shuffled, abs=0.003)


@pytest.mark.parametrize("k", [3, 40])
def test_identical_maps_identify_nobody(k):
    maps = np.tile(np.arange(80) % k, (30, 1))
    gain, identified = agreement.individuality(maps, maps, k)
    np.testing.assert_allclose(gain, 0)
    np.testing.assert_allclose(identified, 1 / 30)


def test_weights_probabilities_and_time_series(volumes):
    results = volumes.set("shrinkage", methods=["individual"]).run()

    def load(pattern):
        (path,) = results.output.glob(pattern)
        return read_tsv(path) if path.suffix == ".tsv" else nib.load(path).get_fdata()

    labels = np.array([results.labels(subject, "individual") for subject in SUBJECTS[:3]])
    expected = (labels[..., None] == [1, 2, 3]).mean(0)
    np.testing.assert_allclose(load("group/*desc-individual_probseg.nii.gz"), expected, atol=1e-6)
    runs = [nib.load(volumes.bold(index)).get_fdata()[box() > 0].T for index in range(6)]
    w, a, b = (
        np.array([dense.correlations(run[part]) for run in runs[::2]]) for part in (slice(60), slice(30), slice(30, 60))
    )
    weights = np.zeros((3, 42, 42))
    weights[:, *np.triu_indices(42, 1)] = dense.shrink(w, a, b, "individual")[1]
    weights = (weights.sum(1) + weights.sum(2)) / 41
    np.testing.assert_allclose(load("sub-02/func/*_weights.nii.gz")[box() > 0], weights[1], atol=1e-3)
    np.testing.assert_allclose(load("group/*_weights.nii.gz")[box() > 0], weights.mean(0), atol=1e-3)
    series = np.vstack([dense.standardise(run) for run in runs[:2]])
    means = np.column_stack([series[:, labels[0][box() > 0] == label].mean(1) for label in (1, 2, 3)])
    table = load("sub-01/func/*desc-individual_timeseries.tsv")
    np.testing.assert_allclose(table.filter(like="parcel"), means, atol=1e-5)
    assert list(table.iloc[61, :3]) == [2, 1, 1]
    np.testing.assert_allclose(
        load("sub-01/func/*desc-individual_relmat.tsv").iloc[:, 1:], np.corrcoef(means.T), atol=1e-5
    )


def test_regions_in_another_order_get_their_own_labels_and_series(tables):
    before = tables.run()
    labels = read_tsv(before.path("02")).set_index("region").label
    series = read_tsv(next(before.output.glob("sub-02/func/*global_timeseries.tsv")))
    table = read_tsv(tables.bold(2))
    write_regions(tables.bold(2), table[table.columns[::-1]].rename(columns=lambda name: name[1:]))
    after = tables.run()
    assert read_tsv(after.path("02")).set_index("region").label.to_dict() == labels.to_dict()
    np.testing.assert_allclose(
        read_tsv(next(after.output.glob("sub-02/func/*global_timeseries.tsv"))), series, atol=1e-5
    )


def test_a_large_cohorts_halves_are_compared_within_sets(tmp_path, monkeypatch):
    study = Study(tmp_path, subjects=6, shrinkage={"methods": ["anchored"], "design": "all-data"}).refined()
    monkeypatch.setattr(cohort_maps, "MOST_COMPARED", 3)
    in_sets = study.run().table().query("method == 'raw'").set_index("subject").individuality
    study.settings["exclude"] = ["02", "04", "06"]
    one_set = study.run().table().query("method == 'raw'").set_index("subject").individuality
    assert in_sets.notna().sum() == 6
    assert one_set.abs().max() > 0
    assert in_sets[one_set.index].tolist() == pytest.approx(one_set.tolist())
