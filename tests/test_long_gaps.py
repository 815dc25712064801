"""Gaps that come in runs, and plain least squares."""

import numpy as np
import pytest

import robustmc
from planted import assert_exact, hide, low_rank, plant
from robustmc.datasets import subspace_distance


def windows(m, n, width, rng):
    start = rng.integers(-width // 2, m - width // 2, n).clip(0, m - width)
    return (np.arange(m)[:, None] >= start) & (np.arange(m)[:, None] < start + width)


@pytest.mark.parametrize(("rank", "width"), [(1, 10), (3, 14)])
def test_narrow_windows_with_corrupt_samples(rank, width, rng):
    problem = plant(low_rank(80, 600, rank, rng), rank, rng, missing=0)
    assert_exact(robustmc.recover(problem.M, windows(80, 600, width, rng)), problem, 1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_a_fit_does_not_stay_exact_in_one_stretch(seed):
    rng = np.random.default_rng(seed)
    problem = plant(low_rank(100, 800, 4, rng), 4, rng, missing=0)
    assert_exact(robustmc.recover(problem.M, windows(100, 800, 25, rng)), problem, 1e-8)


def test_an_overlap_below_the_rank_is_reported(rng):
    M = low_rank(40, 400, 3, rng)
    M[21:, :200] = M[:19, 200:] = np.nan
    with pytest.warns(robustmc.ConvergenceWarning, match="may not determine"):
        assert robustmc.recover(M).status == "ambiguous"


@pytest.mark.parametrize("is_complex", [False, True])
def test_least_squares_without_gaps_is_the_svd(is_complex, rng):
    M = low_rank(20, 90, 3, rng) + rng.standard_normal((20, 90)) * (0.3j if is_complex else 0.3)
    M[:, 0] += 5 * rng.standard_normal(20)
    fit = robustmc.recover(M, rank=3, robust=False)
    assert subspace_distance(fit.subspace, np.linalg.svd(M)[0][:, :3]) < 2e-3
    assert not fit.outliers.any()


def test_least_squares_with_gaps_is_stationary(rng):
    M = hide(low_rank(25, 120, 2, rng) + 0.2 * rng.standard_normal((25, 120)), 0.4, rng)
    fit = robustmc.recover(M, rank=2, robust=False)
    residual, c = np.nan_to_num(M - fit.low_rank()), fit.coefficients
    assert np.linalg.norm(fit.subspace.T @ residual) < 1e-8 * np.linalg.norm(residual)
    assert np.linalg.norm(residual @ c.T) < 1e-3 * np.linalg.norm(residual) * np.linalg.norm(c)


@pytest.mark.parametrize("name", ["dino_trimmed", "giraffe"])
def test_the_published_records(name, data):
    saved = np.load(data / f"factorization/{name}.npz")
    fit = robustmc.recover(saved["X"], rank=int(saved["rank"]), robust=False)
    assert np.sqrt(np.nanmean((fit.low_rank() - saved["X"]) ** 2)) < 1.001 * saved["best_rms"]
