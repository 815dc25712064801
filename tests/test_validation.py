"""What a fit says of its fills is true of its real gaps. A sample is a row."""

import pickle

import numpy as np
import pandas as pd
import pytest

import robustmc
from planted import factor_table, fill_error, hide
from robustmc.estimators import RobustImputer


def one_hard_feature(rng):
    X = np.c_[factor_table(rng, 1500, noise=0.05), rng.standard_normal(1500)]
    return X, np.c_[np.zeros((1500, 10), bool), rng.random(1500) < 0.4]


def two_units(rng):
    X = factor_table(rng, 1200, noise=0.8)[:, :4]
    return np.c_[X, 2.54 * X], np.tile((rng.random(X.shape) < 0.2) & [True, True, True, False], 2)


def a_join(rng):
    X = np.repeat(factor_table(rng, 500, noise=0.6), 4, axis=0)
    gaps = np.repeat(rng.random((500, 10)) < 0.2, 4, axis=0)
    return np.c_[X, rng.standard_normal((2000, 2))], np.c_[gaps, rng.random((2000, 2)) < 0.1]


def a_block_among_scattered_gaps(rng):
    block = rng.standard_normal((1500, 1)) + 0.1 * rng.standard_normal((1500, 5))
    X = np.c_[block, factor_table(rng, 1500, noise=0.1)]
    return X, ((rng.random((1500, 1)) < 0.3) & (np.arange(15) < 5)) | (rng.random(X.shape) < 0.05)


def a_few_gaps_in_a_long_table(rng):
    X = np.c_[factor_table(rng, 200_000, noise=0.05)[:, :5], rng.standard_normal(200_000)]
    return X, (np.arange(200_000)[:, None] % 1000 == 0) & (np.arange(6) == 5)


@pytest.mark.parametrize(
    "case",
    [one_hard_feature, two_units, a_join, a_block_among_scattered_gaps, a_few_gaps_in_a_long_table],
)
def test_the_stated_error_and_coverage_are_those_of_the_real_gaps(case, rng):
    X, gaps = case(rng)
    M = np.where(gaps, np.nan, X)
    fit = robustmc.recover(M.T, center=True, scale=True)
    low, high = (end.T for end in fit.interval())
    assert not fit.exact
    assert fit.validation.error == pytest.approx(fill_error(fit.completed().T, X, M), rel=0.15)
    assert np.mean(((low <= X) & (high >= X))[gaps]) == pytest.approx(0.9, abs=0.06)


def test_each_feature_has_its_own_error_and_coverage(rng):
    noise = np.array([0.1, 0.1, 0.1, 0.3, 1, 30])
    X = np.c_[
        rng.standard_normal((3000, 1)) + noise * rng.standard_normal((3000, 6)), np.ones(3000)
    ]
    imputer = RobustImputer().fit(M := hide(X, 0.1, rng))
    stated, gaps = imputer.validation_, np.isnan(M)
    squares = np.where(gaps, imputer.transform(M) - X, np.nan)[:, :6] ** 2
    true = np.sqrt(np.nanmean(squares, axis=0)) / X[:, :6].std(axis=0)
    np.testing.assert_allclose(stated.errors[3:6], true[3:], rtol=0.2)
    assert stated.errors[:3].max() < 0.25
    np.testing.assert_allclose(stated.baselines[:6], 1, rtol=0.15)
    np.testing.assert_allclose(stated.coverages[:6], 0.9, atol=0.04)
    assert np.isnan([stated.errors[6], stated.baselines[6], stated.coverages[6]]).all()
    assert pickle.loads(pickle.dumps(stated)) == stated


def test_a_rare_value_that_no_test_met_is_no_claim_of_accuracy(rng):
    X = np.c_[factor_table(rng, 3000, noise=1), np.eye(3000, 20)]
    assert np.nanmin(RobustImputer().fit(X).validation_.errors[10:]) > 0.5


def test_one_wild_feature_does_not_decide_for_the_others(rng):
    X = factor_table(rng, 1000, noise=0.1)
    M, wild = hide(X, 0.1, rng), rng.standard_cauchy(1000) ** 3
    alone, beside = (robustmc.impute(rows)[:, :10] for rows in (M, np.c_[M, wild]))
    assert fill_error(beside, X, M) < 1.5 * fill_error(alone, X, M)


def test_one_relation_among_many_unrelated_features_is_used(rng):
    X = rng.standard_normal((600, 40))
    X[:, 1] = X[:, 0] + 0.1 * X[:, 1]
    M = X.copy()
    M[:100, 1] = np.nan
    assert fill_error(robustmc.impute(M), X, M) < 0.2


def test_gaps_before_a_series_starts_get_a_warning(rng):
    year = np.arange(1900.0, 2020)
    table = pd.DataFrame({"year": year, "a": year / 50 + rng.normal(0, 0.1, 120)})
    table["late"] = (table["a"] + rng.normal(0, 0.1, 120)).where(year >= 1950)
    with pytest.warns(robustmc.CoverageWarning, match="feature.s. late lie outside"):
        stated = robustmc.recover(table.T, center=True, scale=True).validation
    np.testing.assert_array_equal(stated.extrapolated, [0, 0, 1])
    assert "does not cover" in str(stated)


def test_impute_warns_when_the_means_fill(rng):
    M = hide(rng.standard_normal((800, 5)), 0.1, rng)
    with pytest.warns(robustmc.CoverageWarning, match="their columns' means"):
        filled = robustmc.impute(M)
    np.testing.assert_allclose(filled, np.where(np.isnan(M), np.nanmean(M, axis=0), M))


def test_data_is_exact_only_if_its_gaps_come_back(rng):
    X = np.c_[factor_table(rng, noise=0)[:, :4], rng.standard_normal(400)]
    X = np.c_[X, X[:, -1]]
    M = X.copy()
    M[:40, 0] = M[40:80, 5] = np.nan
    fit = robustmc.recover(M.T)
    assert fit.exact
    np.testing.assert_allclose(fit.completed().T, X, atol=1e-11)
    M[40:80, 4] = np.nan
    assert not robustmc.recover(M.T).exact


def test_features_that_are_never_seen_together_are_still_learnt(rng):
    t = rng.uniform(-2, 2, 400)
    X = np.c_[t, t**2, np.sin(2 * t), t, t**2, t**3] + 0.05 * rng.standard_normal((400, 6))
    M = X.copy()
    M[:200, :3] = M[200:, 3:] = np.nan
    with pytest.warns(robustmc.RobustMCWarning):
        imputer = RobustImputer().fit(M)
    assert (imputer.validation_.extrapolated == 1).all()
    M[200:, 1] = np.nan
    assert np.std((imputer.transform(M) - X)[200:, 1]) < 0.5


@pytest.mark.filterwarnings("ignore::robustmc.RobustMCWarning")
@pytest.mark.parametrize("rows", [5, 8])
def test_a_handful_of_rows_of_noise_seldom_seems_predictable(rows, rng):
    stated = [
        RobustImputer().fit(hide(X, 0.2, rng)).validation_ for X in rng.normal(size=(60, rows, 4))
    ]
    assert sum(each.error < 0.5 * each.baseline for each in stated) <= 3
