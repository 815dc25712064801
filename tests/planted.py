"""Problems with a known answer beyond the paper's model, and the check of an exact fit."""

import numpy as np

from robustmc.datasets import Problem, subspace_distance


def hide(M, fraction, rng):
    return np.where(rng.random(M.shape) < fraction, np.nan, M)


def low_rank(m, n, r, rng):
    return rng.standard_normal((m, r)) @ rng.standard_normal((r, n))


def factor_table(rng, rows=400, noise=0.1):
    """Ten features of rank 2 plus noise, with a sample per row."""
    return low_rank(rows, 10, 2, rng) + noise * rng.standard_normal((rows, 10))


def fill_error(filled, truth, given):
    """Root mean square over the gaps of a table, in its features' standard deviations."""
    return np.sqrt(np.mean(((filled - truth) / truth.std(axis=0))[np.isnan(given)] ** 2))


def plant(clean, rank, rng, missing=0.2):
    outliers = rng.random(clean.shape[1]) < 0.1
    M = clean + clean.std() * rng.standard_normal(clean.shape) * outliers
    subspace = np.linalg.svd(clean, full_matrices=False)[0][:, :rank]
    return Problem(hide(M, missing, rng), subspace, outliers, clean)


def assert_exact(fit, problem, tolerance=1e-11):
    assert fit.rank == problem.subspace.shape[1]
    assert subspace_distance(fit.subspace, problem.subspace) < tolerance
    np.testing.assert_array_equal(fit.outliers, problem.outliers)


def assert_same_fit(fit, other, tolerance=1e-9):
    for name in ("outliers", "undetermined", "n_observed", "feature_groups"):
        np.testing.assert_array_equal(getattr(fit, name), getattr(other, name), err_msg=name)
    for name in ("subspace", "coefficients", "scores", "leverage", "threshold"):
        mine, theirs = getattr(fit, name), getattr(other, name)
        np.testing.assert_allclose(mine, theirs, rtol=tolerance, atol=tolerance, err_msg=name)


def assert_clean_columns(estimate, problem, tolerance=1e-9):
    good = ~problem.outliers
    np.testing.assert_allclose(estimate[:, good], problem.clean[:, good], atol=tolerance, rtol=0)
