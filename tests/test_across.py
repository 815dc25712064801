"""The predictors across samples and along features, and `signals`."""

import dask.array
import numpy as np
import pytest

import robustmc


def related_samples(rng, m=1500, n=24, is_complex=False):
    """Features of many sizes, each a draw under one covariance between the samples."""
    covariance = 0.9 ** abs(np.subtract.outer(*[rng.permutation(n)] * 2))
    draws = rng.standard_normal((m, n)) + (1j * rng.standard_normal((m, n)) if is_complex else 0)
    X = rng.lognormal(0, 0.5, (m, 1)) * (draws @ np.linalg.cholesky(covariance).T)
    return X, rng.random((m, n)) < 0.2, covariance


@pytest.mark.parametrize("is_complex", [False, True])
def test_fills_near_those_under_the_true_covariance(is_complex, rng):
    X, gaps, C = related_samples(rng, is_complex=is_complex)
    best = [
        C[g][:, ~g] @ np.linalg.solve(C[~g][:, ~g], x[~g]) for x, g in zip(X, gaps, strict=True)
    ]
    fit = robustmc.recover(X, ~gaps, center=True)
    off, least = (np.linalg.norm(F - X[gaps]) for F in (fit.completed()[gaps], np.hstack(best)))
    assert off < 1.1 * least


def test_own_samples_are_known_again_and_new_ones_are_served_without(rng, tmp_path):
    X, gaps, _ = related_samples(rng, n=30)
    M = np.where(gaps, np.nan, X)
    fit = robustmc.recover(M[:, :24], center=True)
    fit.save(tmp_path / "fit.npz")
    for known in (fit, robustmc.load(tmp_path / "fit.npz")):
        again = known.filter(M[:, ::-1])
        np.testing.assert_allclose(again.completed()[:, :5:-1], fit.completed(), atol=1e-12)
        assert known.validation.error < known.validation.error_of_new
    new = fit.filter(M[:, 24:]).completed()
    assert np.std((new - X[:, 24:])[gaps[:, 24:]]) < 0.8 * X.std()
    low, high = fit.interval(0.9)
    own = X[:, :24]
    assert np.mean(((low <= own) & (own <= high))[gaps[:, :24]]) == pytest.approx(0.9, abs=0.04)


def test_a_few_smooth_rows_are_filled_better_than_by_lines(rng):
    X = rng.standard_normal((10, 60)).cumsum(axis=1).cumsum(axis=1)
    X[0] *= 100
    gaps, steps = rng.random(X.shape) < 0.15, np.arange(60)
    lines = np.array([np.interp(steps, steps[~g], x[~g]) for x, g in zip(X, gaps, strict=True)])
    filled = robustmc.impute(np.where(gaps, np.nan, X))
    for rows in (slice(1), slice(1, None)):
        assert abs(filled - X)[rows].sum() < 0.9 * abs(lines - X)[rows].sum()


@pytest.mark.parametrize("form", [np.asarray, dask.array.from_array])
def test_signals_take_the_noise_out(form, rng):
    truth = 5 + rng.standard_normal((30, 2)) @ rng.standard_normal((2, 400))
    M = np.where(
        rng.random(truth.shape) < 0.2, np.nan, truth + 0.3 * rng.standard_normal(truth.shape)
    )
    M[:, 0] = np.nan
    fit = robustmc.recover(form(M), center=True)
    signals = np.asarray(fit.signals())
    assert np.std((signals - truth)[:, 1:]) < 0.11
    np.testing.assert_allclose(signals[:, 0], fit.center, atol=0.05)


@pytest.mark.filterwarnings("ignore::robustmc.CoverageWarning")
def test_signals_keep_what_no_model_explains(rng):
    x = np.r_[np.nan, rng.standard_normal(15)][:, None]
    np.testing.assert_array_equal(robustmc.recover(x).signals(), np.nan_to_num(x))
    np.testing.assert_allclose(
        robustmc.recover(x, basis="fourier").signals(),
        np.fft.ifft(np.nan_to_num(x), axis=0, norm="ortho"),
    )
