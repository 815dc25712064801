"""Gaps at the ends of a series, long runs, short windows, and what a log's own shape shows."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import robustmc
from robustmc.estimators import RobustImputer

pytestmark = pytest.mark.filterwarnings("ignore:gaps in feature")


def rms(off):
    return np.sqrt(np.mean(np.square(off)))


def wander(rng, n, memory, features=()):
    x = rng.standard_normal((n, *features))
    for t in range(1, n):
        x[t] = memory * x[t - 1] + np.sqrt(1 - memory**2) * x[t]
    return x


def in_time(M, **options):
    return robustmc.recover(M.T, center=True, scale=True, **{"time": True} | options)


def covered(fit, X, gaps):
    low, high = (end.T for end in fit.interval(0.9))
    return np.mean(((low <= X) & (high >= X))[gaps])


def with_runs(X, count, steps, rng):
    M = X.copy()
    for column in M.T:
        for first in rng.integers(5, len(X) - steps - 5, count):
            column[first : first + steps] = np.nan
    return M


def rising(rng, n=400):
    return np.arange(n)[:, None] * rng.uniform(0.1, 0.4, 6) + 0.3 * rng.standard_normal((n, 6))


@pytest.mark.parametrize("lost", [slice(300, None), slice(100), slice(160, None)])
def test_a_trend_goes_on_without_its_sensor(rng, lost):
    M = (X := rising(rng)).copy()
    M[lost, 0] = np.nan
    fit = in_time(M)
    off = rms((fit.completed().T - X)[lost, 0])
    assert off < 0.1 * np.ptp(X[lost, 0])
    assert rms(fit.draw(4)[:, 0, lost] - X[lost, 0]) < 0.2 * np.ptp(X[lost, 0])
    assert off < 3 * fit.validation.errors[0] * np.nanstd(M[:, 0])


def test_an_end_that_is_longer_than_the_series_gets_a_warning(rng):
    M = wander(rng, 600, 0.5, (4,)) @ rng.standard_normal((4, 4))
    M[100:, 2] = np.nan
    with pytest.warns(robustmc.CoverageWarning, match=r"feature\(s\) 2 lie outside"):
        robustmc.impute(M, time=True)


def test_the_stated_error_of_an_end_is_not_that_of_the_interior(rng):
    X = np.cumsum(rng.standard_normal((600, 12)), axis=0)
    M = X.copy()
    M[-100:, :2] = M[:100, 2:4] = np.nan
    fit, gaps = in_time(M), np.isnan(M)
    true = rms(((fit.completed().T - X) / np.nanstd(M, axis=0))[gaps])
    assert true / 2.5 < fit.validation.error < 2.5 * true
    assert covered(fit, X, gaps) > 0.7


def panel(rng, units=24, years=30):
    """Units grow by a common rate and a little of their own, from very different sizes."""
    rates = 0.03 + 0.04 * rng.standard_normal(years) + 0.008 * rng.standard_normal((units, years))
    return rng.lognormal(5, 0.5, (units, 1)) * np.exp(np.cumsum(rates, axis=1))


@pytest.mark.parametrize("layout", ["units", "years", "long"])
def test_a_units_last_years_follow_the_others_in_any_layout(rng, layout):
    Y = panel(rng)
    M = Y.copy()
    M[:3, 20:] = np.nan
    units, years = np.indices(Y.shape).reshape(2, -1)
    filled = {
        "units": lambda: robustmc.impute(M),
        "years": lambda: robustmc.impute(M.T, time=True).T,
        "long": lambda: in_time(M.reshape(-1, 1), time=years, group=units).completed(),
    }[layout]().reshape(Y.shape)
    assert rms((filled - Y)[:3, 20:]) < 0.5 * rms(Y[:3, [19]] - Y[:3, 20:])


def test_a_block_of_late_years_never_makes_a_forecast_diverge():
    for seed in range(12):
        M = panel(np.random.default_rng(seed), 38, 31)
        M[3, 19:] = np.nan
        fit = in_time(M.T)
        assert np.isfinite(fit.validation.error)
        assert np.isfinite(pickle.loads(pickle.dumps(fit)).interval()).all()


def test_intervals_of_long_runs_in_a_smooth_series_hold(rng):
    kernel = np.hanning(50)
    paths = np.apply_along_axis(np.convolve, 0, rng.standard_normal((849, 30)), kernel, "valid")
    X = np.sin(paths[:, :6] @ rng.standard_normal((6, 24)) / 10) + 0.02 * paths[:, 6:]
    M = with_runs(X, 3, 50, rng)
    assert covered(in_time(M), X, np.isnan(M)) > 0.82


def test_a_short_window_uses_the_season_that_was_learnt(rng):
    day = rng.standard_normal((24, 3))
    X = np.tile(day, (70, 1)) + 0.1 * wander(rng, 1680, 0.8, (3,))
    M = np.where(rng.random(X.shape) < 0.15, np.nan, X)
    imputer = RobustImputer(time=True).fit(M[:1200])
    for window in (slice(first, first + 20) for first in range(1205, 1600, 37)):
        assert abs(imputer.transform(M[window]) - X[window]).max() < 0.5


def test_a_day_is_found_in_a_log_of_working_days(rng):
    hours = pd.date_range("2025-03-03", periods=24 * 70, freq="h")
    hours = hours[hours.day_of_week < 5]
    X = 10 * np.exp(-(((hours.hour.to_numpy() - 12) / 3) ** 2))[:, None] + wander(
        rng, len(hours), 0.7, (1,)
    )
    M = with_runs(X, 6, 20, rng)
    assert rms((in_time(M, time=hours).completed().T - X)[np.isnan(M)]) < 1.3


def solar(rng, plants):
    sun = np.clip(np.sin(np.arange(24 * 50) * np.pi / 12), 0, None).round(6)[:, None]
    clear = (
        0.7 + 0.15 * wander(rng, len(sun), 0.9, (1,)) + 0.03 * rng.normal(size=(len(sun), plants))
    )
    return 500 * sun * np.clip(clear, 0.1, 1), sun[:, 0] == 0


@pytest.mark.parametrize("plants", [1, 5])
def test_a_solar_log_is_dark_at_night_and_its_days_are_no_outliers(rng, plants):
    X, night = solar(rng, plants)
    M = with_runs(X, 5, 30, rng)
    fit = in_time(M)
    filled, high = fit.completed().T, fit.interval()[1].T
    assert high[night].max() < 5
    assert rms((filled - X)[np.isnan(M)]) < 45
    assert fit.outliers.mean() < 0.05


def test_a_fault_that_recurs_singly_is_still_flagged(rng):
    X = rng.standard_normal((600, 2)) @ rng.standard_normal((2, 12))
    X += 0.01 * rng.standard_normal(X.shape)
    X[::10] += 3 * rng.standard_normal((60, 12))
    assert in_time(X).outliers[::10].all()


def test_a_meter_is_never_filled_backwards(rng):
    use = rng.exponential(size=800) * (wander(rng, 800, 0.9) > 0)
    X = np.c_[np.cumsum(use), use + rng.standard_normal(800)]
    M = with_runs(X, 8, 15, rng)
    M[-40:, 0] = np.nan
    fit = in_time(M)
    for path in (fit.completed()[0], *fit.draw(3)[:, 0]):
        assert np.diff(path).min() > -1e-9
    low, high = (end[0] for end in fit.interval())
    meter = pd.Series(M[:, 0])
    assert not (low < meter.ffill() - 1e-9).any()
    assert not (high > meter.bfill() + 1e-9).any()


def test_a_growth_curve_informs_each_subject(rng):
    ages = np.sort(rng.uniform(0, 10, (150, 4)), axis=1).ravel()
    subjects = np.repeat(np.arange(150), 4)
    X = (60 + 40 * np.tanh(ages / 3) + rng.normal(0, 3, 150)[subjects])[:, None]
    X += 0.5 * rng.standard_normal(X.shape)
    M = np.where(rng.random(X.shape) < 0.25, np.nan, X)
    fit = in_time(M, time=ages, group=subjects)
    assert rms((fit.completed().T - X)[np.isnan(M)]) < 2.2


def test_all_that_is_learnt_of_a_series_is_saved(rng, tmp_path):
    X = np.c_[solar(rng, 2)[0], np.cumsum(rng.random(1200))]
    M = with_runs(X, 4, 30, rng)
    M[-150:, 0] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", robustmc.CoverageWarning)
        fit = in_time(M)
    fit.save(tmp_path / "fit.npz")
    again = robustmc.load(tmp_path / "fit.npz").filter(M.T)
    assert np.array_equal(again.completed(), fit.completed())
    assert np.array_equal(again.interval(), fit.interval())
    assert np.array_equal(fit.completed(n_threads=1), fit.completed(n_threads=3))


def test_a_small_unit_is_not_filled_by_the_changes_of_large_ones(rng):
    sizes = rng.lognormal(15, 2, (80, 1)) * panel(rng, 80, 12)
    others = np.log(sizes) + 3 * wander(rng, 12, 0.9, (80,)).T
    X = np.c_[sizes.ravel(), others.ravel()]
    units, years = np.indices(sizes.shape).reshape(2, -1)
    M = np.where(((units % 4 == 0) & (years > 8))[:, None] & [True, False], np.nan, X)
    assert abs(np.log(in_time(M, time=years, group=units).completed()[0] / X[:, 0])).max() < 0.2


def test_hours_at_which_it_happened_never_to_rain_are_not_dry(rng):
    rain = np.exp(wander(rng, 4000, 0.95)) * (wander(rng, 4000, 0.97) > 1.6)
    X = np.c_[rain, np.sin(np.arange(4000) * np.pi / 100) + 0.1 * rng.standard_normal(4000)]
    phase = np.arange(4000) % 200
    dry = np.bincount(phase, rain) == 0
    at = np.flatnonzero(np.convolve(dry[phase], np.ones(5), "same") == 5)[0]
    X[at - 2 : at + 3, 0] = 2
    X[at, 0] = np.nan
    assert in_time(X).completed()[0, at] > 0.5
