"""Cells whose standard deviations are known."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import robustmc


class Planted(NamedTuple):
    loadings: np.ndarray
    truth: np.ndarray
    sigma: np.ndarray
    whole: np.ndarray
    gaps: np.ndarray

    @property
    def M(self):
        return np.where(self.gaps, np.nan, self.whole)


def planted(rng, m=30, n=500, own=0.0):
    loadings, sigma = rng.standard_normal((m, 3)), 0.2 * rng.lognormal(size=(m, n))
    truth = loadings @ rng.standard_normal((3, n))
    whole = truth + np.hypot(sigma, own) * rng.standard_normal((m, n))
    return Planted(loadings, truth, sigma, whole, rng.random((m, n)) < 0.2)


@pytest.mark.parametrize("own", [0, 0.3])
def test_signals_near_the_posterior_mean_under_the_true_model(own, rng):
    p = planted(rng, own=own)
    fit, W, best = robustmc.recover(p.M, sigma=p.sigma), p.loadings, []
    for y, weights in zip(p.whole.T, (~p.gaps / (p.sigma**2 + own**2)).T, strict=True):
        best.append(W @ np.linalg.solve(W.T * weights @ W + np.eye(3), W.T @ (weights * y)))
    assert (fit.rank, fit.exact) == (3, False)
    assert np.linalg.norm(fit.signals() - p.truth) < 1.1 * np.linalg.norm(best - p.truth.T)
    assert np.median(fit.noise) == pytest.approx(own, abs=0.03)


def test_each_feature_has_its_own_noise_beside_them(rng):
    own = np.repeat([0.1, 0.6], 15)
    p = planted(rng, n=1500, own=own[:, None])
    np.testing.assert_allclose(robustmc.recover(p.M, sigma=p.sigma).noise, own, atol=0.05)


def test_a_sample_is_judged_by_its_error_bars(rng, tmp_path):
    p = planted(rng)
    M, sigma = p.M, p.sigma.copy()
    M[:, :20] += 5 * rng.standard_normal((30, 20))
    sigma[:, :10] = 5
    fit = robustmc.recover(M, sigma=sigma)
    assert np.flatnonzero(fit.outliers).tolist() == list(range(10, 20))
    fit.save(tmp_path / "fit.npz")
    again = robustmc.load(tmp_path / "fit.npz").filter(M, sigma=sigma)
    np.testing.assert_array_equal(again.scores, fit.scores)
    np.testing.assert_array_equal(again.interval()[0], fit.interval()[0])
    with pytest.raises(ValueError, match="made with sigma"):
        fit.filter(M)
    for noise in (0, 0.01):
        clean = robustmc.recover(p.truth + noise * rng.standard_normal(M.shape))
        flagged = np.flatnonzero(clean.filter(M, sigma=sigma).outliers)
        assert set(range(10, 20)) <= set(flagged) <= set(range(10, 500))
        assert len(flagged) <= 12


def test_a_few_outliers_among_few_samples_get_no_direction(rng):
    p = planted(rng, 400, 30)
    M = p.M
    M[:, :3] += 3 * rng.standard_normal((400, 3))
    fit = robustmc.recover(M, sigma=p.sigma)
    assert (fit.rank, np.flatnonzero(fit.outliers).tolist()) == (3, [0, 1, 2])


def test_intervals_and_draws_are_as_wide_as_a_gaps_error_bar(rng):
    p = planted(rng, n=1000)
    fit = robustmc.recover(p.M, sigma=p.sigma)
    low, high = fit.interval(0.9)
    off = (fit.draw(1)[0] - fit.completed()) / p.sigma
    for some in (p.gaps & (p.sigma < 0.1), p.gaps & (p.sigma > 0.4)):
        assert np.mean(((low <= p.whole) & (p.whole <= high))[some]) == pytest.approx(0.9, abs=0.04)
    assert off[p.gaps & (p.sigma > 0.4)].std() == pytest.approx(1, abs=0.1)


def test_a_gap_without_an_error_bar_gets_the_usual_one(rng):
    p = planted(rng)
    whole = p.truth + 0.3 * rng.standard_normal(p.truth.shape)
    fit = robustmc.recover(whole, ~p.gaps, sigma=np.where(p.gaps, np.nan, 0.3))
    low, high = fit.interval(0.9)
    assert np.mean(((low <= whole) & (whole <= high))[p.gaps]) == pytest.approx(0.9, abs=0.03)


def test_a_cell_is_bad_beyond_its_error_bar(rng):
    p = planted(rng)
    moved = ~p.gaps & (rng.random(p.gaps.shape) < 0.02)
    excused = moved & (rng.random(moved.shape) < 0.5)
    sigma = np.where(moved, np.where(excused, 8, 0.2), p.sigma)
    M = np.where(moved, p.truth + 8, p.M)
    fit = robustmc.recover(M, sigma=sigma, cells=True)
    bad = fit.bad_cells()
    assert bad[moved & ~excused].mean() > 0.97
    assert bad[~moved | excused].sum() <= 5
    assert abs(fit.completed() - p.truth)[bad].max() < 1.5


@pytest.mark.parametrize("size", [np.inf, 1e20])
def test_a_boundless_error_bar_makes_a_gap(size, rng):
    p = planted(rng)
    M, sigma = np.where(p.gaps, 1e20, p.whole), np.where(p.gaps, size, p.sigma)
    fit = robustmc.recover(M, sigma=sigma)
    assert np.std(fit.signals() - p.truth) < 0.1
    assert (fit.completed()[p.gaps] == 1e20).all() == (size < np.inf)


def test_error_bars_of_zero_leave_exact_data_exact(rng):
    p = planted(rng)
    fit = robustmc.recover(p.truth, ~p.gaps, sigma=0)
    assert fit.exact
    np.testing.assert_allclose(fit.completed(), p.truth, atol=1e-10)
    assert not robustmc.recover(p.truth, ~p.gaps, sigma=0.1).exact


def test_coefficients_in_a_basis(rng):
    p = planted(rng, 32)
    signals = robustmc.recover(p.M + 0j, basis="fourier", sigma=p.sigma).signals()
    assert np.std(signals - np.fft.ifft(p.truth, axis=0, norm="ortho")) < 0.1


def test_features_that_no_sample_links_get_a_warning(rng):
    p = planted(rng)
    seen = (np.arange(30) < 15)[:, None] == (np.arange(500) < 250)
    with pytest.warns(robustmc.CoverageWarning, match="2 groups"):
        robustmc.recover(p.whole, seen, sigma=p.sigma)


def test_impute_takes_them_by_label(rng):
    p, names = planted(rng), [f"f{i}" for i in range(30)]
    table, bars = (pd.DataFrame(a.T, columns=names) for a in (p.M, p.sigma))
    filled = robustmc.impute(table.assign(note="x"), sigma=bars.iloc[::-1, ::-1])[names]
    np.testing.assert_allclose(filled, robustmc.impute(p.M.T, sigma=p.sigma.T))
    with_bars, without = (
        np.std((F.T - p.truth)[p.gaps]) for F in (filled.to_numpy(), robustmc.impute(p.M.T))
    )
    assert with_bars < 0.5 * without
    np.testing.assert_allclose(
        robustmc.impute(table, sigma={"f1": 2}), robustmc.impute(p.M.T, sigma=2 * np.eye(30)[1])
    )


@pytest.mark.parametrize(
    ("sigma", "error", "cause"),
    [
        (-1, ValueError, "sigma is -1 at feature 0 of sample"),
        (np.nan, ValueError, "which is observed"),
        (np.inf, ValueError, "nothing to fit"),
        (np.ones(9), ValueError, r"shape \(6,\) or \(6, 9\)"),
        (1j, TypeError, "real numbers"),
        ("wide", TypeError, "real numbers"),
    ],
)
def test_refusals(sigma, error, cause, rng):
    with pytest.raises(error, match=cause):
        robustmc.recover(rng.standard_normal((6, 9)), sigma=sigma)
