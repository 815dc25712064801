"""The start from a gap in the spectrum, and the data that must not take it."""

import numpy as np
import pytest

import robustmc
from planted import assert_exact, assert_same_fit, hide, low_rank, plant
from robustmc.datasets import make_problem


def with_ranks(M, **options):
    """The fit, and the ranks that it went through."""
    ranks = set()
    return robustmc.recover(M, callback=lambda step: ranks.add(step.rank), **options), ranks


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"is_complex": True},
        {"observed": 1, "corrupted": 0},
        {"observed": 0.65},
        {"corrupted": 0.3, "magnitude": 1e100},
    ],
    ids=str,
)
def test_a_high_rank_is_read_off_at_once(options):
    problem = make_problem(601, 903, 37, **options)
    fit, ranks = with_ranks(problem.M)
    assert_exact(fit, problem, 1e-12)
    assert ranks == {37}


def test_mostly_gaps():
    problem = make_problem(700, 1500, 6, observed=0.35)
    fit, ranks = with_ranks(problem.M)
    assert_exact(fit, problem, 1e-12)
    assert ranks == {6}


@pytest.mark.parametrize("center", [False, True])
def test_a_large_mean_does_not_hide_the_rank(center, rng):
    clean = low_rank(500, 800, 24, rng) + 3 * rng.standard_normal((500, 1))
    fit, ranks = with_ranks(hide(clean, 0.05, rng), center=center)
    assert (fit.rank, fit.exact, fit.outliers.any()) == (25 - center, True, False)
    assert ranks == {fit.rank}
    np.testing.assert_allclose(fit.completed(), clean, atol=1e-10)


@pytest.mark.parametrize("size", [1e-200, 1e-12, 1e12, 1e200])
def test_single_precision_does_not_limit_the_range(size, rng):
    problem = make_problem(300, 500, 20)
    assert_exact(robustmc.recover(problem.M * size * 10 ** rng.uniform(-3, 3, 500)), problem)


def test_directions_too_weak_for_the_spectrum_are_still_found(rng):
    strengths = np.r_[np.ones(20), 1e-3, 1e-6]
    clean = rng.standard_normal((400, 22)) * strengths @ rng.standard_normal((22, 700))
    problem = plant(clean, 22, rng)
    assert_exact(robustmc.recover(problem.M), problem, 1e-7)


def test_a_small_subspace_beside_a_large_one_is_still_found(rng):
    clean = np.hstack([low_rank(300, 950, 12, rng), low_rank(300, 50, 3, rng)])
    fit = robustmc.recover(hide(clean, 0.2, rng))
    assert (fit.rank, fit.exact, fit.outliers.any()) == (15, True, False)


def test_loud_features_are_no_directions(rng):
    noise = np.where(np.arange(300) < 5, 30, 0.1)
    M = low_rank(300, 2000, 14, rng) + noise[:, None] * rng.standard_normal((300, 2000))
    fit = robustmc.recover(hide(M, 0.1, rng))
    assert fit.rank == 14
    np.testing.assert_allclose(fit.noise, noise, rtol=0.3)


def test_repeated_records_do_not_pass_for_a_high_exact_rank(rng):
    records = low_rank(400, 40, 3, rng) + rng.standard_normal((400, 40))
    fit = robustmc.recover(np.tile(records, 12))
    assert (fit.rank, fit.exact) == (3, False)


def test_threads_change_no_bit():
    M = make_problem(500, 500, 25).M
    assert_same_fit(*(robustmc.recover(M, n_threads=count) for count in (1, 3)), tolerance=0)
