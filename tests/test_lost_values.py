"""Values that are missing because they are low, or high."""

import pickle

import numpy as np
import pandas as pd
import pytest

import robustmc
from robustmc.estimators import RobustImputer


def intensities(rng, n=700, limit=22.8):
    """Logarithms, and the same with the low ones lost."""
    X = rng.normal(24, 1.5, (n, 1)) + 0.5 * rng.standard_normal((n, 8))
    M = np.where(rng.normal(limit, 0.3, X.shape) > X, np.nan, X)
    kept = (~np.isnan(M)).sum(axis=1) > 1
    return X[kept], M[kept]


@pytest.mark.parametrize(("sign", "side"), [(1, "low"), (-1, "high")])
def test_a_curve_of_loss_takes_the_bias_out(rng, sign, side):
    X, M = (sign * A for A in intensities(rng))
    gaps = np.isnan(M)
    with pytest.warns(robustmc.CoverageWarning, match=f"gaps='{side}'"):
        plain = robustmc.impute(M)
    assert sign * (plain - X)[gaps].mean() > 0.5

    imputer = RobustImputer(gaps=side).fit(M)
    assert abs((imputer.transform(M) - X)[gaps].mean()) < 0.15
    low, high = imputer.interval(M)
    assert 0.84 < np.mean(((low <= X) & (high >= X))[gaps]) < 0.96
    drawn = np.array(robustmc.impute(M, gaps=side, draws=4))[:, gaps]
    assert abs(drawn.mean() - X[gaps].mean()) < 0.15
    assert 0.75 < drawn.std() / X[gaps].std() < 1.3
    assert np.array_equal(pickle.loads(pickle.dumps(imputer)).transform(M), imputer.transform(M))


def test_raw_intensities_are_lost_on_their_logarithmic_scale(rng):
    X, M = intensities(rng)
    assert abs((np.log2(robustmc.impute(2**M, gaps="low")) - X)[np.isnan(M)].mean()) < 0.25


def test_gaps_at_random_cost_nothing(rng):
    X = intensities(rng, limit=0)[0]
    M = np.where(rng.random(X.shape) < 0.2, np.nan, X)
    with pytest.warns(robustmc.CoverageWarning, match="no sign that the gaps are low"):
        assert np.array_equal(robustmc.impute(M, gaps="low"), robustmc.impute(M))


def test_gaps_that_a_complete_column_explains_get_no_warning(rng):
    X = intensities(rng, limit=0)[0]
    M = X.copy()
    M[:, 1:][rng.random((len(X), 7)) < 0.6 / (1 + np.exp(X[:, :1] - 24))] = np.nan
    assert abs(RobustImputer().fit(M).validation_.tilt) < 0.3


def test_proteins_in_columns_get_the_warning_and_then_advice(rng):
    M = intensities(rng, 300)[1].T
    with pytest.warns(robustmc.CoverageWarning) as heard:
        robustmc.impute(M)
    assert any("go with low values" in str(warning.message) for warning in heard)
    with pytest.raises(ValueError, match="let the proteins be the samples"):
        robustmc.impute(M, gaps="low")


def test_zeros_among_intensities_get_a_hint_and_dry_days_do_not(rng):
    M = intensities(rng)[1]
    with pytest.warns(robustmc.RobustMCWarning, match="many zeros; if 0 stands for a gap"):
        robustmc.impute(np.nan_to_num(2**M))
    robustmc.impute((rng.exponential(4, (500, 3)) * (rng.random((500, 1)) < 0.4)).round(1))


def test_a_feature_that_whole_groups_lack_gets_a_warning(rng):
    table = pd.DataFrame(intensities(rng, 200, limit=0)[0]).add_prefix("x")
    table["site"] = np.arange(200) // 20
    table.loc[table["site"] < 2, "x3"] = np.nan
    with pytest.warns(robustmc.CoverageWarning, match="x3 are absent from whole groups"):
        robustmc.impute(table, group="site")


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (np.asarray, {"gaps": "small"}, "gaps must be"),
        (lambda M: M + 0j, {"gaps": "low"}, "complex"),
        (np.asarray, {"gaps": "low", "sigma": 0.1}, "sigma"),
    ],
)
def test_what_a_curve_cannot_go_with_is_refused(rng, change, options, words):
    with pytest.raises(ValueError, match=words):
        robustmc.recover(change(intensities(rng, 100)[1].T), **options)


def test_a_stray_zero_leaves_raw_intensities_positive(rng):
    M = 2 ** intensities(rng)[1]
    M[np.flatnonzero(~np.isnan(M[:, 0]))[0], 0] = 0
    assert robustmc.impute(M, gaps="low")[np.isnan(M)].min() > 2**18
