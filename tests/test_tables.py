"""Ordinary tables: ties, zeros, copies, skew, unequal noise and few rows. A sample is a row."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sklearn.datasets import load_digits, load_iris

import robustmc
from planted import factor_table, fill_error, hide, low_rank
from robustmc.cli import main
from robustmc.datasets import subspace_distance
from robustmc.estimators import RobustImputer, RobustPCA

DAMAGE = {
    "zeros": lambda X, rng: np.maximum(X - 0.3, 0),
    "ties": lambda X, rng: np.round(X),
    "copies": lambda X, rng: np.c_[X, X[:, :3]],
    "total": lambda X, rng: np.c_[X, X[:, :4].sum(axis=1)],
    "repeated rows": lambda X, rng: np.r_[X, np.tile(X[0], (100, 1))],
    "rare marks": lambda X, rng: np.c_[X, rng.random((len(X), 2)) < 0.04],
    "skew": lambda X, rng: np.exp(np.clip(X, -6, 6) / 2),
}


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(st.lists(st.sampled_from(list(DAMAGE)), min_size=1, max_size=3, unique=True), st.integers(0))
@example(["total", "copies", "rare marks"], 100)  # gaps alone make most rows fit a false relation
def test_a_damaged_table_is_filled_better_than_by_its_medians(kinds, seed):
    rng = np.random.default_rng(seed)
    X = factor_table(rng, noise=0.3)
    for kind in kinds:
        X = DAMAGE[kind](X, rng)
    X = X[:, X.std(axis=0) > 0]
    M, imputer = hide(X, 0.2, rng), RobustImputer()
    filled = imputer.fit_transform(M)
    assert fill_error(filled, X, M) < 0.9 * fill_error(np.nanmedian(M, axis=0), X, M)
    assert imputer.outliers_.mean() < 0.1
    assert imputer.fit_.threshold > 0
    assert (filled[:, (X >= 0).all(axis=0)] >= 0).all()


def test_digits_on_the_command_line(tmp_path, capsys, rng):
    X = load_digits().data[:700]
    X = X[:, X.std(axis=0) > 0]
    M = hide(X, 0.2, rng)
    np.savetxt(tmp_path / "in.csv", M, "%g", ",")
    assert main(["complete", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv")]) == 0
    out = np.genfromtxt(tmp_path / "out.csv", delimiter=",")
    filled, flagged = out[:, :-2], out[:, -2]
    assert fill_error(filled, X, M) < 0.85 * fill_error(np.nanmedian(M, axis=0), X, M)
    assert 0 <= filled.min() <= filled.max() < 24
    assert flagged.mean() < 0.05
    assert "fills are off by about 0." in capsys.readouterr().out


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("scale", [False, True])
def test_scaling_does_not_change_the_rank(scale, seed):
    assert RobustPCA(scale=scale).fit(factor_table(np.random.default_rng(seed))).rank_ == 2


def test_each_feature_has_its_own_noise(rng):
    clean, noise = low_rank(30, 2500, 2, rng), np.geomspace(0.05, 1, 30)
    fit = robustmc.recover(
        hide(clean + noise[:, None] * rng.standard_normal(clean.shape), 0.2, rng)
    )
    assert subspace_distance(fit.subspace, np.linalg.svd(clean)[0][:, :2]) < 0.05
    np.testing.assert_allclose(fit.noise, noise, rtol=0.15)
    assert not robustmc.recover(clean).noise.any()


@pytest.mark.parametrize("n", [6, 9, 15])
def test_a_total_learnt_from_a_few_rows(n, rng):
    parts = rng.uniform(0, 10, (n + 4, 3))
    imputer = RobustImputer().fit(np.c_[parts, parts.sum(axis=1)][:n])
    filled = imputer.transform(np.c_[parts[n:], np.full(4, np.nan)])
    assert imputer.rank_ == 3
    np.testing.assert_allclose(filled[:, 3], parts[n:].sum(axis=1), rtol=1e-9)


def test_nearly_proportional_columns_of_a_few_rows():
    imputer = RobustImputer().fit([[1, 2.1], [2, 3.9], [3, 6.05], [4, 8.1], [5, 9.9], [6, 12.0]])
    assert imputer.rank_ == 1
    np.testing.assert_allclose(imputer.transform([[8, np.nan]]), [[8, 16]], atol=0.5)


@pytest.mark.parametrize("members", [8, 40])
def test_a_rare_category_is_not_corrupt(members, rng):
    member = rng.permutation(800) < members
    imputer = RobustImputer().fit(np.c_[factor_table(rng, 800), member])
    assert imputer.outliers_[member].mean() < 0.15


def test_the_order_of_rows_does_not_matter(rng):
    M = hide(load_iris().data, 0.1, rng)
    order, first, second = rng.permutation(len(M)), RobustImputer(), RobustImputer()
    np.testing.assert_allclose(
        first.fit_transform(M)[order], second.fit_transform(M[order]), atol=0.05
    )
    assert first.rank_ == second.rank_


@pytest.mark.parametrize("scale", [False, True])
def test_an_absurd_value_in_a_wide_ranging_feature_is_flagged(scale, rng):
    X = np.c_[factor_table(rng), rng.lognormal(8, 1.5, 400)]
    new = X[:2].copy()
    new[1, -1] = 1e12
    assert list(RobustPCA(scale=scale).fit(X).predict(new)) == [1, -1]


def test_the_imputer_says_what_it_does_with_a_rare_feature(rng):
    X = factor_table(rng)
    X[1:, 3] = np.nan
    with pytest.warns(robustmc.CoverageWarning, match="their gaps get the median"):
        assert (RobustImputer().fit_transform(X)[:, 3] == X[0, 3]).all()


@pytest.mark.parametrize("noise", [0.1, 1])
def test_validation_foretells_the_error(noise, rng):
    X = factor_table(rng, 1500, noise=noise)
    M = hide(X, 0.2, rng)
    fit = robustmc.recover(M.T, center=True, scale=True)
    assert fit.validation.error == pytest.approx(fill_error(fit.completed().T, X, M), rel=0.25)
    assert fit.validation.baseline == pytest.approx(1, rel=0.1)
    assert f"fills are off by about {fit.validation.error:.2g}" in repr(fit)


def test_pure_noise_is_filled_with_the_means(rng):
    M = hide(5 + rng.standard_normal((8, 1000)), 0.2, rng)
    fit = robustmc.recover(M, center=True)
    assert "explains nothing" in repr(fit)
    means = np.where(np.isnan(M), np.nanmean(M, axis=1, keepdims=True), M)
    np.testing.assert_allclose(fit.completed(), means)


def test_a_constant_feature_is_filled_to_the_last_bit(rng):
    M = hide(np.c_[factor_table(rng), np.full(400, 0.998)], 0.2, rng)
    assert (RobustImputer().fit_transform(M)[:, -1] == 0.998).all()


@pytest.mark.parametrize("seed", range(15))
def test_gaps_that_leave_only_ties_to_test_do_not_make_a_table_exact(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((300, 2)) @ rng.standard_normal((2, 4)) + rng.standard_normal((300, 4))
    X = np.c_[X, rng.random((300, 2)) < 0.03]
    M = hide(X, 0.4, rng)
    imputer = RobustImputer().fit(M)
    assert imputer.fit_.threshold > 0
    assert np.std(imputer.transform(M) - X) < 1.1 * np.std(np.nan_to_num(M) - X)


def test_only_an_exact_relation_makes_a_positive_feature_negative(rng):
    x = rng.uniform(5, 9, 200)
    new = [[1, np.nan]]
    exact, noisy = (np.c_[x, x - 4 + s * rng.standard_normal(200)] for s in (0, 0.05))
    assert RobustImputer().fit(exact).transform(new)[0, 1] == pytest.approx(-3)
    assert 0 < RobustImputer().fit(noisy).transform(new)[0, 1] < 1.1
    assert RobustImputer(min_value=-np.inf).fit(noisy).transform(new)[0, 1] < -2


@pytest.mark.parametrize("noise", [0, 0.2])
def test_bounds_hold_for_fills_alone(noise, rng):
    M, most = hide(factor_table(rng, noise=noise), 0.2, rng).T, np.r_[np.nan, np.full(9, 0.5)]
    gaps, free = np.isnan(M), robustmc.recover(M).completed()
    fit = robustmc.recover(M, min_value=-1, max_value=most)
    clipped = np.clip(free, -1, np.nan_to_num(most, nan=np.inf)[:, None])
    np.testing.assert_array_equal(fit.completed()[~gaps], M[~gaps])
    if noise == 0:  # no distribution is left to truncate
        np.testing.assert_allclose(fit.completed()[gaps], clipped[gaps], atol=1e-12)
    else:
        assert np.std((fit.completed() - clipped)[gaps]) < noise
        assert np.subtract(*fit.interval())[gaps].max() < 0
    for values in (fit.completed(), *fit.interval(), *fit.draw(2)):
        assert -1 <= values[1:][gaps[1:]].min() <= values[1:][gaps[1:]].max() <= 0.5


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"min_value": 2, "max_value": 1}, ValueError, "leave no number"),
        ({"max_value": [1, 2]}, ValueError, "each of the 10 features"),
        ({"min_value": "0"}, TypeError, "min_value"),
        ({"min_value": 0, "basis": "fourier"}, ValueError, "complex"),
    ],
)
def test_bad_bounds_are_refused(options, error, cause, rng):
    with pytest.raises(error, match=cause):
        robustmc.recover(factor_table(rng).T, **options)


@pytest.mark.parametrize("noise", [0, 0.2])
def test_corrupt_and_barely_observed_rows_get_modest_fills(noise, rng):
    X = factor_table(rng, noise=noise)
    new = hide(1e6 * rng.standard_normal((40, 10)), 0.3, rng)
    new[20:, 0], new[20:, 1:] = 1e6, np.nan
    filled = RobustImputer().fit(X).transform(new)
    assert (np.abs(filled) <= np.abs(X).max(axis=0) * 1.001)[np.isnan(new)].all()


def test_the_objective_is_recorded_for_each_sweep(rng):
    steps = []
    fit = robustmc.recover(hide(factor_table(rng), 0.2, rng).T, rank=2, callback=steps.append)
    refining = np.array([step.phase == "refine" for step in steps if step.phase != "filter"])
    np.testing.assert_array_equal(np.isfinite(fit.objective_history), refining)
    assert fit.objective_history[-1] < fit.objective_history[refining][0]
