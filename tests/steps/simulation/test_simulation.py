import numpy as np
import pytest
from studies import Study, command, read_tsv, write_regions

from shrinkparc.cli import main
from shrinkparc.stats import simulation as model
from shrinkparc.steps.simulation import designs

# Medians of Mejia et al. (2015) for S1: degree of shrinkage, MSE and Dice.
PAPER = {
    ("single-scan", "raw"): (0, 0.00498, 0.750),
    ("single-scan", "common"): (0.903, 0.00130, 0.924),
    ("single-scan", "individual"): (0.853, 0.00150, 0.923),
    ("single-scan", "scaled"): (0.906, 0.00131, 0.924),
    ("single-scan", "global"): (0.730, 0.00130, 0.961),
    ("test-retest", "common"): (0.735, 0.00119, 0.962),
    ("test-retest", "individual"): (0.640, 0.00134, 0.961),
    ("test-retest", "scaled"): (0.742, 0.00118, 0.962),
    ("test-retest", "global"): (0.737, 0.00121, 0.962),
}


def simulate(folder, *options):
    return command("shrinkparc", "simulate", "--output", folder, "--cores", 2, *options)


def test_a_small_s1_is_near_the_paper(tmp_path):
    """The margins allow for 60 data sets in place of 1,000."""
    simulate(tmp_path, "--datasets", 60, "--chunk", 30)
    summary = read_tsv(tmp_path / "summary.tsv").set_index(["data", "method"])
    for key, (shrinkage, mse, dice) in PAPER.items():
        assert summary.shrinkage[key] == pytest.approx(shrinkage, abs=0.03)
        assert summary.mse[key] == pytest.approx(mse, rel=0.1)
        assert summary.dice[key] >= dice - 0.02
    for data in model.DATA:
        assert summary.mse[data, "moderated"] <= summary.mse[data, "global"]
        assert summary.dice_middle_mean[data, "group"] < 0.6 < summary.dice_middle_mean[data, "global"]
    assert (tmp_path / "figures" / "s1_dice_by_region.png").stat().st_size > 10_000


def test_own_designs_resume_and_do_not_depend_on_chunks(tmp_path):
    own = ("--subjects", 4, 6, "-T", 51, "--rho", 0.2, "--datasets", 3)
    simulate(tmp_path, *own, "--chunk", 2)
    first = (tmp_path / "summary.tsv").read_bytes()
    assert "Nothing to be done" in simulate(tmp_path, *own, "--chunk", 2, "--dry-run")
    simulate(tmp_path, *own)
    assert (tmp_path / "summary.tsv").read_bytes() == first
    assert set(read_tsv(tmp_path / "summary.tsv").design) == {"I=4,T=51,rho=0.2", "I=6,T=51,rho=0.2"}
    assert (tmp_path / "figures" / "s2_mse.png").exists()
    simulate(tmp_path, *own, "--seed", 1)
    assert (tmp_path / "summary.tsv").read_bytes() != first


def test_the_papers_designs_and_bad_ones(tmp_path, capsys):
    assert len(designs.choose("all", {}, 1000)) == 13
    assert main(["simulate", "--output", str(tmp_path), "--rho", "2"]) == 1
    assert "--rho is 2.0" in capsys.readouterr().err
    (tmp_path / "summary.tsv").write_text("mine")
    assert main(["simulate", "--output", str(tmp_path)]) == 1
    assert (tmp_path / "summary.tsv").read_text() == "mine"


def test_a_simulated_subject_has_the_papers_structure():
    labels, rho, sessions = model.subject(model.Design(volumes=20_000, rho=0.3), np.random.default_rng(0))
    assert (np.bincount(labels) == 25).all()
    assert (labels == model.QUADRANTS.ravel())[~model.MIDDLE].all()
    assert (labels % 2 == model.QUADRANTS.ravel() % 2).all()
    expected = np.maximum(rho * np.equal.outer(labels, labels), np.eye(100))
    np.testing.assert_allclose(np.corrcoef(sessions[1]), expected, atol=0.04)


def test_theta_fitted_on_white_noise_is_a_half(tmp_path):
    study = Study(tmp_path, subjects=8).set("shrinkage", theta="fit")
    for index in range(16):
        write_regions(study.bold(index), np.random.default_rng(index).normal(size=(210, 30)))
    results = study.run()
    fit, curve = results.table("theta_fit").iloc[0], results.table("theta_curve")
    assert list(curve.minutes) == [2, 3, 4, 5, 6, 7]
    np.testing.assert_allclose(curve.noise, 1 / (30 * curve.minutes - 1), rtol=0.06)
    assert fit.theta == pytest.approx(0.5, abs=0.03)
    from scipy.stats import linregress

    line = linregress(np.log(curve.minutes), curve.theta)
    expected = [line.intercept, line.intercept_stderr, line.slope, line.stderr]
    np.testing.assert_allclose(list(fit[["intercept", "intercept_se", "slope", "slope_se"]]), expected, atol=1e-6)
    fitted = results.table().shrinkage
    np.testing.assert_allclose(
        study.set("shrinkage", theta=float(fit.theta)).run().table().shrinkage, fitted, atol=1e-5
    )


def test_fitting_theta_needs_retests(tmp_path):
    assert "needs 3 subjects with two sessions" in Study(tmp_path, sessions=1).set("shrinkage", theta="fit").problems()
