"""Fills and intervals lie where a feature's values can. A sample is a row."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy.stats import truncnorm

import robustmc
from planted import factor_table, fill_error, hide
from robustmc.cli import main
from robustmc.estimators import RobustImputer


def test_each_kind_of_feature_keeps_its_support(rng):
    z = rng.standard_normal((800, 1)) + 0.4 * rng.standard_normal((800, 6))
    X = np.c_[
        np.exp(2 * z[:, 0]),
        1 + rng.poisson(np.exp(1 + z[:, 1])),
        np.clip(np.round(3 + 2 * z[:, 2]), 1, 6) / 10,
        z[:, 3] > 0,
        np.maximum(z[:, 4], 0),
        np.minimum(90 + 10 * z[:, 5], 100),
    ]
    fit = robustmc.recover(hide(X, 0.2, rng).T, center=True, scale=True)
    for values in (fit.completed(), *fit.interval(0.99), *fit.draw(3)):
        assert values[0].min() > 0
        assert (values[1:5].min(axis=1) >= [1, 0.1, 0, 0]).all()
        assert (values[[2, 3, 5]].max(axis=1) <= [0.6, 1, 100]).all()


def test_a_small_positive_fill_is_not_written_as_zero(tmp_path, rng):
    x = rng.uniform(1, 9, 200)
    table = pd.DataFrame(
        {"x": x, "y": x + rng.normal(0, 0.3, 200), "z": x + rng.normal(0, 0.3, 200)}
    )
    table = table.assign(z=table["z"].clip(0.2 + rng.random(200))).round(1)
    table.loc[0] = -3, -3, np.nan
    table.to_csv(tmp_path / "in.csv", index=False)
    assert main(["complete", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv")]) == 0
    assert 0 < pd.read_csv(tmp_path / "out.csv")["z"][0] < 2
    decimals = table.assign(z=[Decimal(str(value)) for value in table["z"]])
    assert 0 < robustmc.impute(decimals)["z"][0] < 2


def test_a_ratio_of_skewed_features_is_filled_to_a_few_percent(rng):
    people, share = np.exp(2 * rng.standard_normal((2, 1000)))
    X = np.c_[people, share, people * share]
    M = X.copy()
    M[:200, 0] = np.nan
    assert np.median(np.abs(robustmc.impute(M) / X - 1)[:200, 0]) < 0.02


def test_bounds_truncate_the_distribution(rng):
    X = rng.standard_normal((3000, 1)) + np.c_[np.zeros(3000), 0.5 * rng.standard_normal(3000)]
    imputer, new = RobustImputer(min_value=[np.nan, 1]).fit(X), [[1, np.nan]]
    truth = truncnorm(0, np.inf, 1, 0.5)
    assert imputer.transform(new)[0, 1] == pytest.approx(truth.mean(), abs=0.06)
    ends = [end[0, 1] for end in imputer.interval(new, 0.8)]
    np.testing.assert_allclose(ends, truth.ppf([0.1, 0.9]), atol=0.12)
    draws = imputer.fit_.filter(np.transpose(new * 500)).draw(1)[0, 1]
    assert draws.min() > 1
    assert draws.mean() == pytest.approx(truth.mean(), abs=0.06)
    low, high = (end[0, 1] for end in imputer.interval([[-3, np.nan]]))
    assert 1 < low < high < 3


def test_a_level_next_to_one_gives_a_finite_interval(rng):
    fit = robustmc.recover(hide(factor_table(rng), 0.1, rng).T)
    (low, high), (inner_low, inner_high) = fit.interval(1 - 1e-16), fit.interval(0.999)
    assert np.isfinite([low, high]).all()
    assert ((low <= inner_low) & (inner_high <= high)).all()


def test_plain_least_squares_has_intervals_of_the_datas_size(rng):
    M = hide(factor_table(rng), 0.05, rng)
    M[0, 1:] = np.nan
    low, high = robustmc.recover(M.T, rank=2, robust=False).interval()
    assert ((high - low)[:, 0] < 6 * np.nanstd(M, axis=0)).all()


def test_five_rows_of_nearly_proportional_columns():
    rows = [[4.1, np.nan], [4.9, 50], [6.1, 60], [6.9, 70], [8, 80]]
    assert robustmc.impute(rows)[0, 1] == pytest.approx(40, abs=4)


def test_a_few_smooth_spectra_are_filled_to_their_noise(rng):
    grid = np.linspace(0, 1, 200)
    bands = np.exp(-(((grid - rng.random((60, 1))) / 0.05) ** 2))
    X = rng.standard_normal((40, 60)) @ bands + 0.003 * rng.standard_normal((40, 200))
    M = hide(X, 0.15, rng)
    assert np.std((robustmc.impute(M) - X)[np.isnan(M)]) < 0.015


@pytest.mark.parametrize("seed", range(4))
def test_a_dozen_samples_of_many_features_beat_their_means(seed):
    rng = np.random.default_rng(seed)
    X = np.outer(np.repeat([-1, 1], 6), rng.standard_normal(1500)) + rng.normal(9, 0.3, (12, 1500))
    M = hide(X, 0.15, rng)
    assert fill_error(robustmc.impute(M), X, M) < 0.65 * fill_error(np.nanmean(M, axis=0), X, M)


def test_bounds_on_a_scale(rng):
    X = np.clip(np.round(rng.standard_normal((300, 1)) + rng.standard_normal((300, 4))), -2, 2)
    M = hide(X, 0.1, rng).T
    gaps = np.isnan(M)
    draws = robustmc.recover(M, min_value=0.2, max_value=0.8).draw(2)[:, gaps]
    assert 0.2 <= draws.min() < draws.max() <= 0.8
    low, high = robustmc.recover(M, min_value=-np.inf, max_value=np.inf).interval(0.99)
    assert low.min() < -2 < 2 < high.max()
    low, high = robustmc.recover(M, min_value=3).interval()
    assert 3 <= low[gaps].min() < high[gaps].min()
