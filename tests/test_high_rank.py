"""Sizes at which sweeps are made of matrix products."""

import numpy as np
import pytest

import robustmc
from planted import assert_exact, assert_same_fit
from robustmc.datasets import make_problem, subspace_distance


@pytest.mark.parametrize(
    "options",
    [{}, {"is_complex": True}, {"observed": 0.62}, {"observed": 1}, {"corrupted": 0.6}],
    ids=str,
)
def test_high_rank_is_exact(options):
    problem = make_problem(500, 700, 30, **options)
    assert_exact(robustmc.recover(problem.M), problem)


def test_tall_input_with_a_centre(rng):
    problem = make_problem(8000, 120, 6)
    fit = robustmc.recover(problem.M + rng.standard_normal((8000, 1)), center=True)
    assert_exact(fit, problem, 1e-10)


def test_unequal_noise_is_found_at_high_rank(rng):
    problem, noise = make_problem(500, 3000, 25, magnitude=5), rng.uniform(0.05, 0.3, 500)
    M = problem.M + noise[:, None] * rng.standard_normal(problem.M.shape)
    fit = robustmc.recover(M)
    np.testing.assert_allclose(fit.noise, noise, rtol=0.2)
    assert fit.outliers[problem.outliers].all()
    # An oracle has the clean samples, and no gaps in them.
    whole = problem.clean + noise[:, None] * rng.standard_normal(M.shape)
    oracle = np.linalg.svd(whole[:, ~problem.outliers], full_matrices=False)[0][:, :25]
    errors = [subspace_distance(U, problem.subspace) for U in (fit.subspace, oracle)]
    assert errors[0] < 1.25 * errors[1]


def test_threads_change_no_bit():
    M = make_problem(500, 500, 25, noise=0.1).M
    assert_same_fit(*(robustmc.recover(M, n_threads=count) for count in (1, 3)), tolerance=0)


def test_exact_data_of_few_values_keeps_a_high_rank(rng):
    """Ties put floors under the noise, which such data reaches long before its last direction."""
    clean = (rng.random((300, 40)) < 0.1) * 1.0 @ (rng.random((40, 1500)) < 0.1)
    fit = robustmc.recover(np.where(rng.random(clean.shape) < 0.1, np.nan, clean))
    assert (fit.rank, fit.exact) == (40, True)
