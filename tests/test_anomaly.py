"""The ranking of strange samples, and the rate of false alarms."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import robustmc
from planted import hide, low_rank
from robustmc.datasets import make_problem
from robustmc.estimators import RobustDetector


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("dtype", [float, complex])
def test_far_from_the_subspace_and_far_inside_it(noise, dtype, rng):
    problem = make_problem(30, 1000, 3, observed=1, corrupted=0.05, noise=noise)
    M, far = problem.M.astype(dtype), np.arange(1000) < 10
    M[:, far] *= 60 / np.linalg.norm(M[:, far], axis=0)
    anomaly = robustmc.recover(hide(M, 0.2, rng)).anomaly
    assert roc_auc_score(problem.outliers | far, anomaly) > 0.995
    assert abs(np.median(anomaly)) < 0.2


def test_the_hole_in_a_ring_is_strange(rng):
    angle = rng.uniform(0, 2 * np.pi, 600)
    points = np.array([np.cos(angle), np.sin(angle)])
    points[:, 0] = 0
    M = rng.standard_normal((10, 2)) @ points + 0.02 * rng.standard_normal((10, 600))
    assert robustmc.recover(M, center=True).anomaly.argmax() == 0


def test_gaps_make_no_sample_stranger(rng):
    share = rng.uniform(0, 0.7, 2000)
    M = low_rank(40, 2000, 3, rng) + 0.3 * rng.standard_normal((40, 2000))
    M[rng.random(M.shape) < share] = M[:, 0] = np.nan
    anomaly = robustmc.recover(M).anomaly
    assert np.isnan(anomaly[0])
    assert 0.25 < share[anomaly > np.nanquantile(anomaly, 0.95)].mean() < 0.45


def test_new_samples_and_saved_fits_rank_alike(tmp_path):
    M = make_problem(20, 800, 2, noise=0.1).M
    fit = robustmc.recover(M, center=True, scale=True)
    fit.save(tmp_path / "fit.npz")
    loaded = robustmc.load(tmp_path / "fit.npz")
    np.testing.assert_allclose(loaded.anomaly, fit.anomaly)
    np.testing.assert_allclose(loaded.filter(M[:, 5:9]).anomaly, fit.anomaly[5:9], atol=1e-9)


def test_contamination_is_the_share_that_is_flagged(rng):
    X = rng.standard_normal((400, 5))
    assert np.sum(RobustDetector(0.05).fit_predict(X) == -1) == 20
    with pytest.raises(ValueError, match="contamination"):
        RobustDetector(0.7).fit(X)


def test_false_alarms_under_heavy_tails(rng):
    scale = 0.1 / np.sqrt(rng.chisquare(4, 20000) / 4)
    M = low_rank(30, 20000, 3, rng) + scale * rng.standard_normal((30, 20000))
    assert robustmc.recover(M, false_alarm=1e-3).outliers.mean() < 4e-3
