import numpy as np
import pytest

import robustmc
from planted import assert_exact, hide, low_rank, plant
from robustmc.datasets import make_problem, subspace_distance


@pytest.mark.parametrize(
    ("m", "n", "rank", "observed", "corrupted"),
    [
        (150, 150, 25, 0.8, 0.1),
        (150, 250, 5, 0.8, 0.7),
        (300, 2000, 4, 0.1, 0.1),
        (12, 3000, 3, 0.95, 0.1),
        (2000, 50, 3, 0.8, 0.1),
        (300, 400, 40, 0.9, 0.1),
        (100, 5, 3, 1.0, 0.0),
        (2, 30, 1, 1.0, 0.1),
    ],
)
def test_beyond_the_convex_range(m, n, rank, observed, corrupted):
    problem = make_problem(m, n, rank, observed=observed, corrupted=corrupted)
    assert_exact(robustmc.recover(problem.M), problem, 1e-9)


def test_singular_values_over_six_decades(rng):
    clean = rng.standard_normal((100, 7)) * np.logspace(0, -6, 7) @ rng.standard_normal((7, 600))
    problem = plant(clean, 7, rng)
    assert_exact(robustmc.recover(problem.M), problem, 1e-6)


def test_a_union_with_one_small_subspace(rng):
    problem = plant(np.hstack([low_rank(100, n, 3, rng) for n in (1500, 1500, 200)]), 9, rng)
    assert_exact(robustmc.recover(problem.M), problem, 1e-9)


def test_columns_of_very_different_size(rng):
    problem = make_problem(100, 800, 5)
    assert_exact(robustmc.recover(problem.M * 10 ** rng.uniform(-8, 8, 800)), problem)


@pytest.mark.parametrize("shape", [(100, 300), (8, 1000), (1000, 20)])
def test_pure_noise_has_no_structure(shape, rng):
    assert robustmc.recover(hide(rng.standard_normal(shape), 0.1, rng)).rank == 0


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_few_like_outliers_get_no_direction(noise, rng):
    M = low_rank(100, 500, 4, rng) + noise * rng.standard_normal((100, 500))
    M[:, :5] += 100 * rng.standard_normal((100, 1))
    fit = robustmc.recover(hide(M, 0.2, rng))
    assert (fit.rank, list(np.flatnonzero(fit.outliers))) == (4, [0, 1, 2, 3, 4])


def test_a_decaying_spectrum_fills_with_more_directions_than_it_judges_by(rng):
    X = rng.standard_normal((60, 60)) / np.arange(1, 61) ** 1.2 @ rng.standard_normal((60, 1500))
    M = hide(X, 0.1, rng)
    fit = robustmc.recover(M)
    assert 2 <= fit.rank < len(fit.spectrum)
    errors = [np.std((Y - X)[np.isnan(M)]) for Y in (fit.completed(), fit.low_rank())]
    assert errors[0] < 0.9 * errors[1]


@pytest.mark.parametrize("width", [50, 70])
def test_each_sample_observed_in_one_window(width, rng):
    problem = plant(low_rank(100, 600, 4, rng), 4, rng, missing=0)
    place = np.arange(100)[:, None] - rng.integers(-width // 2, 100 - width // 2, 600)
    assert_exact(robustmc.recover(problem.M, (place >= 0) & (place < width)), problem, 1e-8)


@pytest.mark.parametrize("seed", [6, 20, 21])
def test_sensors_that_are_out_for_long_runs(seed):
    rng = np.random.default_rng(seed)
    problem = plant(low_rank(40, 4000, 4, rng), 4, rng, missing=0)
    for row, start in zip(problem.M, rng.integers(4000, size=40), strict=True):
        row[start : start + 1500] = np.nan
    assert_exact(robustmc.recover(problem.M), problem, 1e-9)


@pytest.mark.parametrize(("m", "n", "rank"), [(20, 60, 2), (20, 100, 3), (30, 100, 1)])
def test_no_direction_stands_in_for_a_row_that_lags(m, n, rank):
    for seed in range(150):
        problem = make_problem(
            m, n, rank, observed=0.73, corrupted=0.1 * (seed % 2), random_state=seed
        )
        fit = robustmc.recover(problem.M, n_threads=1)
        assert subspace_distance(fit.subspace, problem.subspace) < 1e-10
        np.testing.assert_array_equal(fit.outliers, problem.outliers)


def test_indicator_columns_do_not_keep_the_search_going(rng):
    levels = (
        rng.integers(6, size=500) + (rng.random((12, 500)) < 0.4) * rng.integers(6, size=(12, 500))
    ) % 6
    indicators = (levels[:, None] == np.arange(6)[:, None]).astype(float)
    M = np.where(rng.random((12, 1, 500)) < 0.2, np.nan, indicators).reshape(72, 500)
    fit = robustmc.recover(M, center=True, scale=True)
    assert (fit.status, fit.exact) == ("converged", False)
    assert fit.n_iter < 400


def test_indicators_that_go_missing_together_end_the_search_soon(rng):
    """Their sums are exact, but do not give the gaps back."""
    types = rng.integers(60, size=1500)
    parts = []
    for _ in range(20):
        levels = np.where(rng.random(1500) < 0.97, rng.integers(6, size=60)[types], 0)
        parts.append(np.where(rng.random(1500) < 0.2, np.nan, np.eye(6)[levels].T))
    ranks = []
    fit = robustmc.recover(
        np.vstack(parts), center=True, scale=True, callback=lambda step: ranks.append(step.rank)
    )
    assert not fit.exact
    assert max(ranks) <= 32
