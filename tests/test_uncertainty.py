"""Mixtures, intervals and draws."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.impute import KNNImputer

import robustmc
from planted import factor_table, fill_error, hide, low_rank
from robustmc.cli import main
from robustmc.datasets import make_problem
from robustmc.estimators import RobustImputer


def curved(rng, n=800):
    t = rng.uniform(-2, 2, n)
    return np.c_[t, t**2, np.sin(2 * t), np.exp(t), np.abs(t)] + 0.03 * rng.standard_normal((n, 5))


def test_curved_data_is_filled_better_than_by_neighbours_or_one_subspace(rng):
    X = curved(rng)
    M = hide(X, 0.15, rng)
    ours = fill_error(RobustImputer().fit_transform(M), X, M)
    assert ours < fill_error(KNNImputer().fit_transform(M), X, M)
    assert ours < 0.6 * fill_error(RobustImputer(2).fit_transform(M), X, M)


def test_a_given_rank_fills_from_that_subspace(rng):
    M = hide(curved(rng) - 9, 0.1, rng).T
    fit = robustmc.recover(M, rank=2, center=True)
    plain = np.isnan(M) & ~fit.outliers & ~fit.undetermined
    np.testing.assert_allclose(fit.completed()[plain], fit.low_rank()[plain], atol=1e-9)


def test_neighbouring_features_of_wide_data_help_each_other(rng):
    smooth = np.cumsum(rng.standard_normal((200, 600)), axis=0)
    X = (smooth - np.roll(smooth, 6, axis=0))[6:] + low_rank(194, 600, 3, rng)
    M = hide(X, 0.1, rng)
    errors = [fill_error(robustmc.recover(M, rank=r).completed().T, X.T, M.T) for r in (None, 30)]
    assert errors[0] < 0.9 * errors[1]


def test_corrupt_rows_do_not_shape_the_fills(rng):
    X = factor_table(rng, 1000, noise=0.05)
    M = hide(X, 0.2, rng)
    spoilt = np.r_[M, 3 * rng.standard_normal((150, 10))]
    clean, robust = (RobustImputer().fit(rows).transform(M) for rows in (M, spoilt))
    assert fill_error(robust, X, M) < 1.15 * fill_error(clean, X, M)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.98])
@pytest.mark.parametrize("rank", [None, 2])
def test_intervals_cover_new_rows(rank, level, rng):
    X = factor_table(rng, 4000, noise=0.3)
    X = np.exp(X / 3) if rank is None else X
    M = hide(X, 0.15, rng)
    imputer, new, truth = RobustImputer(rank).fit(M[:2500]), M[2500:], X[2500:]
    (low, high), gaps = imputer.interval(new, level), np.isnan(new)
    assert np.mean(((low <= truth) & (truth <= high))[gaps]) == pytest.approx(level, abs=0.035)
    assert ((low <= imputer.transform(new)) & (imputer.transform(new) <= high)).all()
    np.testing.assert_array_equal(low[~gaps], truth[~gaps])
    np.testing.assert_array_equal(high[~gaps], truth[~gaps])


def test_intervals_are_skewed_where_the_feature_is(rng):
    M = hide(np.exp(rng.standard_normal(2000) + 0.7 * rng.standard_normal((4, 2000))), 0.1, rng)
    fit, gaps = robustmc.recover(M, center=True, scale=True), np.isnan(M)
    (low, high), filled = fit.interval(), fit.completed()
    assert low.min() >= 0
    assert np.median((high - filled)[gaps] / (filled - low)[gaps]) > 1.4


def test_exact_data_is_uncertain_only_where_it_is_undetermined():
    problem = make_problem(20, 300, 3, corrupted=0)
    problem.M[2:, 0], problem.M[:2, 0] = np.nan, problem.clean[:2, 0]
    fit = robustmc.recover(problem.M)
    low, high = fit.interval()
    assert (high - low)[:, 1:].max() < 1e-9
    assert np.median((high - low)[2:, 0]) > 0.5
    np.testing.assert_allclose(fit.draw(2)[1][:, 1:], problem.clean[:, 1:], atol=1e-9)


@pytest.mark.parametrize("rank", [None, 1])
@pytest.mark.filterwarnings("ignore:gaps in feature")  # as the largest values may all be
def test_draws_vary_as_much_as_the_estimate_of_a_mean_does(rank):
    """Under Rubin's rules, with a feature that is mostly missing where another is large."""
    errors, variances = [], []
    for trial in range(60):
        rng = np.random.default_rng(trial)
        M = rng.standard_normal(200) + 0.8 * rng.standard_normal((3, 200))
        M[0, (M[1] > 0) & (rng.random(200) < 0.85)] = np.nan
        draws = robustmc.recover(M, center=True, rank=rank).draw(12, trial)[:, 0]
        means = draws.mean(axis=1)
        errors.append(means.mean())
        variances.append(draws.var(axis=1, ddof=1).mean() / 200 + 13 / 12 * means.var(ddof=1))
    assert 0.6 < np.mean(np.square(errors)) / np.mean(variances) < 1.6


def test_draws_of_integer_features_take_their_values(rng):
    X = factor_table(rng, noise=0.5)
    X[:, 0], X[:, 1] = X[:, 0] > 0, np.clip(np.round(X[:, 1]), -2, 2)
    M = hide(X, 0.2, rng)
    first, second = (
        RobustImputer(sample_posterior=True, random_state=s).fit_transform(M) for s in (0, 1)
    )
    assert set(first[:, 0]) == {0, 1}
    assert set(first[:, 1]) <= set(X[:, 1])
    np.testing.assert_array_equal(first[:, 2:] == second[:, 2:], ~np.isnan(M[:, 2:]))


def test_complex_data_has_draws_but_no_intervals():
    problem = make_problem(12, 600, 2, corrupted=0, noise=0.1, is_complex=True)
    fit, gaps = robustmc.recover(problem.M), np.isnan(problem.M)
    spread = np.std((fit.draw(3) - fit.completed())[:, gaps])
    assert spread == pytest.approx(np.median(fit.noise), rel=0.4)
    with pytest.raises(TypeError, match="complex"):
        fit.interval()


def test_every_route_gives_the_same_fills_intervals_and_draws(tmp_path, rng):
    M = hide(curved(rng, 300), 0.15, rng).T
    seen = np.nonzero(~np.isnan(M))
    fit = robustmc.recover(M, center=True, n_threads=1)
    expected = [fit.completed(n_threads=1), *fit.interval(0.8), *fit.draw(2, 5)]
    fit.save(tmp_path / "fit")
    others = [
        robustmc.recover(M, center=True, n_threads=3),
        pickle.loads(pickle.dumps(robustmc.recover(M, center=True))),
        robustmc.load(tmp_path / "fit").filter(M),
        fit.filter(scipy.sparse.csc_array((M[seen], seen), shape=M.shape)),
        fit.filter(da.from_array(M, chunks=(5, 70))),
        fit.filter(pd.DataFrame(M)),
    ]
    for other in others:
        found = [other.completed(), *other.interval(0.8), *other.draw(2, 5)]
        np.testing.assert_allclose([np.asarray(x) for x in found], expected, rtol=1e-9, atol=1e-12)
    rows, columns = np.nonzero(np.isnan(M))
    np.testing.assert_allclose(fit.estimate(rows, columns), expected[0][rows, columns])


def test_a_fit_fills_new_samples_after_its_input_is_overwritten(rng):
    M = hide(curved(rng, 300), 0.15, rng).T
    new, expected = M[:, :50].copy(), robustmc.recover(M).completed()[:, :50]
    fit = robustmc.recover(M)
    M[:] = 0
    np.testing.assert_allclose(fit.filter(new).completed(), expected)


@pytest.mark.parametrize(
    ("call", "cause"),
    [(lambda fit: fit.interval(90), "level"), (lambda fit: fit.draw(0), "k must")],
)
def test_bad_arguments_are_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(robustmc.recover(make_problem(10, 50, 2).M))


def test_intervals_on_the_command_line(tmp_path, rng):
    frame = pd.DataFrame(hide(curved(rng, 200), 0.1, rng), columns=['a, "b"', *"cdef"])
    frame.to_csv(tmp_path / "in.csv", index=False)
    paths = [str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv")]
    assert main(["complete", *paths, "--intervals", "0.9"]) == 0
    out, (low, high) = pd.read_csv(tmp_path / "out.csv"), RobustImputer().fit(frame).interval(frame)
    np.testing.assert_allclose(out[[f"{name}_low" for name in frame]], low, atol=1e-6)
    np.testing.assert_allclose(out[[f"{name}_high" for name in frame]], high, atol=1e-6)


def test_a_row_with_no_value_gets_the_quantiles_of_each_feature(rng):
    X = factor_table(rng)
    ends = RobustImputer().fit(X).interval(np.full((1, 10), np.nan), 0.8)
    np.testing.assert_allclose(np.vstack(ends), np.quantile(X, [0.1, 0.9], axis=0))
