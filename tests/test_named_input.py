"""Bounds by name, pd.NA in single records, and columns of decimals."""

import decimal
import pickle
from decimal import Decimal
from types import MappingProxyType

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import robustmc
from robustmc.estimators import RobustDetector, RobustImputer, RobustPCA, SubspaceClustering

# Each column is a multiple of 1 to 40, and lacks one of its last values.
TRUTH = np.outer(np.arange(1.0, 41), [1, 10, 100, 2])
GAPS = [36, 37, 38, 39], [0, 1, 2, 3]
FREE = [37, 380, 3900, 80]


def table(labels="cabd"):
    rows = TRUTH.copy()
    rows[GAPS] = np.nan
    return pd.DataFrame(rows, columns=list(labels))


def to_polars(frame):
    return pl.DataFrame({name: frame[name].tolist() for name in frame})


FILLERS = {
    "impute": robustmc.impute,
    "recover": lambda X, **bounds: robustmc.recover(X.T, **bounds).completed().T,
    "cluster": lambda X, **bounds: robustmc.cluster(X.T, 1, **bounds).fit.completed().T,
    "imputer": lambda X, **bounds: RobustImputer(**bounds).fit_transform(X),
}


@pytest.fixture(params=FILLERS)
def fills(request):
    return lambda X, **bounds: np.asarray(FILLERS[request.param](X, **bounds))[GAPS]


@pytest.mark.parametrize("kind", [dict, pd.Series, MappingProxyType])
@pytest.mark.parametrize("labels", ["cabd", [2, 0, 1, 3], [0, 1, 2, 3], [7, 5, 6, np.nan]])
def test_bounds_go_by_name(fills, kind, labels):
    low, high = kind({labels[3]: 90}), kind({labels[2]: 3000, labels[0]: 30})
    assert_allclose(fills(table(labels), min_value=low, max_value=high), [30, 380, 3000, 90])


def test_bounds_go_by_the_tuples_of_a_multiindex(fills):
    X = table().set_axis(pd.MultiIndex.from_product([["x", "y"], ["a", "b"]]), axis=1)
    assert_allclose(fills(X, max_value={("y", "a"): 5}), [37, 380, 5, 80])


@pytest.mark.parametrize("none", [{}, {"a": None}, {"a": pd.NA}, {"a": np.nan}])
def test_a_missing_bound_is_none(fills, none):
    assert_allclose(fills(table(), max_value=none), FREE)


def test_bad_bounds_are_named(fills):
    for bound in ({"a": 1, "typo": 2}, pd.Series({"typo": 2})):
        with pytest.raises(ValueError, match="max_value names 'typo'"):
            fills(table(), max_value=bound)
    with pytest.raises(ValueError, match="min_value names 0"):
        fills(table(), min_value={0: 1})
    with pytest.raises(TypeError, match="max_value for 'a'"):
        fills(table(), max_value={"a": "1"})
    with pytest.raises(ValueError, match="2 different entries for 'a'"):
        fills(table(), max_value=pd.Series([1, 2], ["a", "a"]))


def test_bounds_without_names_go_by_position(fills):
    rows, most = table().to_numpy(), [30, 300, 3000, 70]
    for X in (rows, pd.DataFrame(rows)):
        assert_allclose(fills(X, max_value=pd.Series(most, list("dcba"))), most)
        assert_allclose(fills(X, max_value={1: 300}), [37, 300, 3900, 80])
    assert_allclose(fills(rows, max_value=pd.Series(most, [3, 2, 1, 0])), most)
    for labels in ("cabd", [4, 3, 2, 1]):
        assert_allclose(fills(table(labels), max_value=pd.Series(most)), most)
    assert_allclose(fills(table([3, 2, 1, 0]), max_value=pd.Series(most[::-1])), most)
    for key in ("a", 4):
        with pytest.raises(ValueError, match="positions from 0 to 3"):
            fills(rows, max_value={key: 1})


@pytest.mark.parametrize("way", ["impute", "recover"])
def test_bounds_of_features_that_share_a_name(way):
    def fills(bound):
        return np.asarray(FILLERS[way](table("abac"), max_value=bound))[GAPS]

    assert_allclose(fills({"a": 30}), [30, 380, 30, 80])
    assert_allclose(fills(pd.Series([300, 30, 3000], list("baa"))), [30, 300, 3000, 80])
    assert_allclose(fills(pd.Series([300, 300], list("bb"))), [37, 300, 3900, 80])


@pytest.mark.parametrize("kind", [pd.DataFrame, to_polars])
def test_impute_ignores_the_bounds_of_text(kind):
    X = table()
    X.insert(1, "text", "word")
    bound = kind(X[:30][sorted(X)]).max()
    filled = robustmc.impute(kind(X), max_value=bound)
    assert_allclose(filled[list("cabd")].to_numpy()[GAPS], TRUTH[29])
    with pytest.raises(ValueError, match="'typo'"):
        robustmc.impute(kind(X), max_value={"typo": 1})


def test_a_counting_series_skips_text_as_a_list_does():
    X = table([1, 2, 3, 4])
    X.insert(0, 0, "word")
    for bound in (pd.Series(TRUTH[29]), X[:30].max()):
        assert_allclose(robustmc.impute(X, max_value=bound).iloc[:, 1:].to_numpy()[GAPS], TRUTH[29])


@pytest.mark.parametrize("kind", [pd.DataFrame, to_polars])
def test_the_imputers_fallback_keeps_to_named_bounds(kind):
    X, bound = kind(table()), pd.Series({"b": 5.0, "c": 3.0})
    fitted = RobustImputer(max_value=bound).fit(X)
    assert fitted.max_value is bound
    empty = kind(table()[:1] * np.nan)
    medians = table().median()
    for imputer in (fitted, pickle.loads(pickle.dumps(fitted)), clone(fitted).fit(X)):
        assert_allclose(imputer.transform(empty), [[3, medians["a"], 5, medians["d"]]])
        assert_array_equal(imputer.interval(empty)[1][0, [0, 2]], [3, 5])


def records(gap):
    return [[gap if np.isnan(x) else x for x in row] for row in table().to_numpy().tolist()]


HOLDERS = {
    "list": lambda rows: rows,
    "tuple": lambda rows: tuple(map(tuple, rows)),
    "objects": lambda rows: np.array(rows, object),
    "masked": lambda rows: np.ma.array(rows, object),
    "frame": pd.DataFrame,
    "frame of objects": lambda rows: pd.DataFrame(rows, dtype=object),
    "nullable": lambda rows: pd.DataFrame(rows, dtype="Float64"),
    "series": lambda rows: pd.concat([pd.Series(row).to_frame().T for row in rows]),
}


@pytest.mark.parametrize("gap", [pd.NA, None])
@pytest.mark.parametrize("holder", HOLDERS)
def test_na_and_none_are_gaps(holder, gap):
    hold, rows, plain = HOLDERS[holder], records(gap), table().to_numpy()
    X, record = hold(rows), hold(rows[37:38])
    assert_allclose(np.asarray(robustmc.impute(X), float), TRUTH)
    assert_allclose(RobustImputer().fit(X).transform(record), TRUTH[37:38])
    fit = robustmc.recover(hold(list(zip(*rows, strict=True))))
    assert_allclose(fit.completed(), TRUTH.T)
    assert_allclose(fit.filter(hold([[x] for x in rows[37]])).completed(), TRUTH[37:38].T)
    for kind, method in [
        (RobustPCA, "transform"),
        (RobustDetector, "score_samples"),
        (SubspaceClustering, "bad_cells"),
    ]:
        right = getattr(kind().fit(plain), method)(plain[37:38])
        assert_allclose(getattr(kind().fit(X), method)(record), right)


@pytest.mark.parametrize("gap", [pd.NA, None])
def test_a_named_record_with_a_gap(gap):
    imputer, record = RobustImputer().fit(table()), {"c": 5.0, "a": gap, "b": 500, "d": 10.0}
    for X in (pd.DataFrame([record]), pd.Series(record).to_frame().T):
        assert_allclose(imputer.transform(X), TRUTH[4:5])
        with pytest.raises(ValueError, match="feature names"):
            imputer.transform(X[list("abcd")])
    assert_allclose(imputer.transform(table().convert_dtypes().loc[[37]]), TRUTH[37:38])
    assert_allclose(imputer.transform(pl.DataFrame([record | {"a": None}])), TRUTH[4:5])


def test_na_among_complex_numbers_and_bounds():
    M = (TRUTH.T * (1 + 2j)).astype(object)
    M[1, 5] = pd.NA
    assert_allclose(robustmc.recover(M).completed(), TRUTH.T * (1 + 2j))
    assert M[1, 5] is pd.NA
    filled = robustmc.impute(table().to_numpy(), max_value=[30, pd.NA, None, 70])
    assert_allclose(filled[GAPS], [30, 380, 3900, 70])


def decimals(kind, values, precision, scale):
    """A frame of three multiples of 1 to 40, and a column of decimals."""
    others = dict(zip("abc", TRUTH.T[:3], strict=True))
    if kind == "polars":
        return pl.DataFrame(others | {"d": pl.Series(values, dtype=pl.Decimal(precision, scale))})
    dtype = object
    if kind == "arrow":
        dtype = pd.ArrowDtype(pytest.importorskip("pyarrow").decimal128(precision, scale))
    return pd.DataFrame(others | {"d": pd.Series(values, dtype=dtype)})


KINDS = ["objects", "arrow", "polars"]
PRICES = [Decimal("1.25") * i for i in range(1, 41)]


@pytest.mark.parametrize("kind", KINDS)
def test_decimals_are_filled_in_their_type(kind):
    given = [None if i in (3, 20) else price for i, price in enumerate(PRICES)]
    X = decimals(kind, given, 6, 2)
    with decimal.localcontext(decimal.Context(2, traps=[decimal.FloatOperation, decimal.Inexact])):
        filled = robustmc.impute(X)
    assert filled["d"].dtype == X["d"].dtype
    assert list(map(repr, filled["d"])) == list(map(repr, PRICES))
    assert [None if pd.isna(x) else x for x in X["d"]] == given
    assert list(robustmc.impute(filled)["d"]) == PRICES
    assert robustmc.impute(X, max_value={"d": Decimal("7.10")})["d"][20] == Decimal("7.10")
    assert_allclose(RobustImputer().fit_transform(X)[:, 3], np.array(PRICES, float))
    assert RobustPCA().fit(X).rank_ == 1


@pytest.mark.parametrize("kind", KINDS)
def test_observed_decimals_keep_digits_that_no_float_holds(kind):
    given = [Decimal(f"{i}.{i:030}") for i in range(1, 41)]
    filled = list(robustmc.impute(decimals(kind, [*given[:-1], None], 38, 30))["d"])
    assert filled[:-1] == given[:-1]
    assert abs(filled[-1] - 40) < 1e-9
    assert filled[-1].as_tuple().exponent == -30


@pytest.mark.parametrize("kind", KINDS[1:])
def test_decimal_fills_stay_within_the_precision(kind):
    X = decimals(kind, [*(2 * price for price in PRICES[:-1]), None], 4, 2)
    assert robustmc.impute(X)["d"][39] == Decimal("99.99")


@pytest.mark.parametrize("gap", [Decimal("NaN"), None, pd.NA, np.nan])
def test_decimals_among_other_objects(gap):
    given = [price.normalize() for price in PRICES]
    given[0], given[3], given[7] = 1.25, 5, gap
    X = decimals("objects", given, None, None).assign(text=[Decimal(1), "word"] * 20)
    filled = robustmc.impute(X)
    assert list(map(repr, filled["d"])) == list(map(repr, [*given[:7], PRICES[7], *given[8:]]))
    assert filled["text"].equals(X["text"])
    X = X.drop(columns="text")
    for rows in (X, X.to_numpy(), X.to_numpy().tolist()):
        assert_allclose(RobustImputer().fit_transform(rows)[7, 3], 10)


@pytest.mark.parametrize("kind", KINDS)
def test_decimals_inform_the_other_columns(kind):
    prices = decimals(kind, PRICES, 6, 2)["d"]
    frame = pl.DataFrame if kind == "polars" else pd.DataFrame
    X = frame({"a": table()["a"].to_numpy(), "d": prices})
    assert_allclose(robustmc.impute(X)["a"], TRUTH[:, 1])


@pytest.mark.parametrize("kind", KINDS[1:])
def test_an_empty_column_of_decimals_stays_empty(kind):
    with pytest.warns(robustmc.CoverageWarning) as caught:
        filled = robustmc.impute(decimals(kind, [None] * 40, 6, 2))
    assert any("column d has no value" in str(warning.message) for warning in caught)
    assert all(map(pd.isna, filled["d"]))
