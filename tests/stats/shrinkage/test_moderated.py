import dense
import numpy as np
import pytest
from studies import DATA, Study, needs_data, read_tsv

import shrinkparc


@pytest.mark.parametrize("scale", ["correlation", "fisher"])
@pytest.mark.parametrize("design", ["single-scan", "test-retest", "three-part", "all-data"])
def test_tiles_and_arrays_equal_the_dense_formulas(tmp_path, small_tiles, design, scale):
    study = Study(tmp_path, subjects=0, size=37).set(
        "shrinkage", design=design, scale=scale, methods=["moderated"], theta=0.6
    )
    sessions = []
    for subject, volumes in enumerate([45, 45, 61, 90, 120, 45], 1):
        for session in (1, 2):
            study.add(subject, session, volumes)
        sessions.append([[read_tsv(study.bold(index)).to_numpy()] for index in (-2, -1)])
    series = [dense.parts(own, design) for own in sessions]
    w, a, b = (np.array([dense.correlations(parts[n]) for parts in series]) for n in range(3))
    full_length, lengths, later = design in ("test-retest", "three-part"), [len(parts[0]) for parts in series], None
    if design == "three-part":
        later = np.array([dense.correlations(own[1][0][: 2 * n - len(own[0][0])]) for own, n in zip(sessions, lengths)])
    theta = 1 if full_length else 0.6
    expected = dense.moderated(w, a, b, theta, scale, full_length, np.array(lengths), later)
    output = study.run().output
    for index, values in enumerate(expected):
        stored = shrinkparc.load_matrix(output / f"matrices/all/sub-0{index + 1}/moderated.tiles")
        np.testing.assert_allclose(dense.pairs(stored), values, atol=2e-4)
    if later is None:
        total = "replicates" if full_length else "estimate"
        result = shrinkparc.shrink(w, a, b, "moderated", theta, scale=scale, total=total, lengths=lengths)
        np.testing.assert_allclose(result.values, expected, atol=1e-8)


def test_short_scans_shrink_more(tmp_path):
    study = Study(tmp_path, subjects=0).set("shrinkage", methods=["global", "moderated"])
    for subject, volumes in enumerate([40, 80, 160, 320], 1):
        study.add(subject, 1, volumes)
    shrinkage = study.run().table().pivot(index="subject", columns="method", values="shrinkage")
    assert (np.diff(shrinkage.moderated) < -0.01).all()
    assert shrinkage["global"].nunique() == 1


@needs_data
@pytest.mark.parametrize("sessions", [[1, 2], [2, 1]])
@pytest.mark.parametrize("design", ["single-scan", "three-part"])
@pytest.mark.slow
def test_kirby21(tmp_path, design, sessions):
    study = Study(tmp_path, subjects=0, scans=str(DATA / "kirby21" / "scans_clean.tsv")).set("parcellation", k=[5])
    study.set("shrinkage", design=design, sessions=sessions, methods=["global", "moderated"])
    averages = study.run().table("reliability").set_index("method")
    lower = 100 * (1 - averages.mse / averages.mse["raw"])
    assert lower["moderated"] >= max(lower["global"] + 1, lower["group"])
    assert design == "three-part" or averages.dice["moderated"] >= averages.dice["global"] - 0.02
