import numpy as np
import pytest

import robustmc
from planted import hide, low_rank
from robustmc.datasets import make_problem


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_false_alarm_rate_holds_however_much_is_observed(is_complex, rng):
    M = make_problem(60, 20000, 3, observed=1, corrupted=0, noise=0.1, is_complex=is_complex).M
    M[:, :10000] = hide(M[:, :10000], 0.75, rng)
    flagged = robustmc.recover(M, false_alarm=0.02).outliers
    for half in (flagged[:10000], flagged[10000:]):
        assert 0.01 < half.mean() < 0.03


def test_the_cutoff_holds_for_new_columns_after_a_small_fit():
    M = make_problem(1000, 600, 10, corrupted=0, noise=0.1).M
    assert robustmc.recover(M[:, :100]).filter(M[:, 100:]).outliers.mean() < 0.03


def test_noise_levels_that_vary_are_not_outliers(rng):
    noise = 0.01 * rng.lognormal(0, 0.6, 2000) * rng.standard_normal((80, 2000))
    noise[:, :100] = rng.standard_normal((80, 100))
    flagged = robustmc.recover(hide(low_rank(80, 2000, 3, rng) + noise, 0.1, rng)).outliers
    assert flagged[:100].all()
    assert flagged[100:].sum() <= 2


def test_a_clean_minority_under_noise():
    problem = make_problem(100, 1000, 3, corrupted=0.65, noise=0.05)
    assert (robustmc.recover(problem.M).outliers != problem.outliers).sum() <= 1


def test_duplicates_do_not_make_outliers_of_the_rest():
    M = make_problem(50, 600, 5, observed=1, corrupted=0, noise=0.05).M
    M[:, :150] = M[:, :1]
    assert robustmc.recover(M).outliers.sum() <= 2


def test_leverage_finds_what_is_extreme_inside_the_subspace():
    problem = make_problem(50, 1000, 3, corrupted=0)
    problem.M[:, :30] += 12 * np.sqrt(50) * problem.subspace[:, :1]
    fit = robustmc.recover(problem.M)
    extreme = fit.leverage > fit.leverage_threshold
    assert not fit.outliers.any()
    assert extreme[:30].all()
    assert extreme[30:].sum() <= 2
    assert np.median(fit.leverage[30:] ** 2) == pytest.approx(2.37, rel=0.2)  # chi-squared, 3 dof
