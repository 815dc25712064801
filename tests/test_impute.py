import numpy as np
import pandas as pd
import polars as pl
import pytest

import robustmc

_RNG = np.random.default_rng(1)
TRUTH = _RNG.integers(1, 9, (80, 2)) @ _RNG.integers(1, 9, (2, 6))
ROWS = np.where(np.eye(80, 6), np.nan, TRUTH)


@pytest.mark.parametrize(
    "table", [ROWS, ROWS.astype("f4"), np.ma.masked_array(TRUTH, np.isnan(ROWS)), ROWS.tolist()]
)
def test_arrays(table):
    filled = robustmc.impute(table)
    np.testing.assert_allclose(filled, TRUTH, rtol=1e-5)
    assert filled.dtype == (np.float32 if getattr(table, "dtype", None) == "f4" else float)


def test_a_pandas_frame_keeps_its_labels_and_types():
    types = ["float64", "Int16", "float32", "int64[pyarrow]", "Sparse[float]", "Float64"]

    def frame(rows):
        numbers = pd.DataFrame(rows, index=[7] * 80).astype(dict(enumerate(types)))
        return numbers.assign(name=["x", None] * 40, when=pd.Timestamp(0), ok=True)

    given = frame(ROWS)
    pd.testing.assert_frame_equal(robustmc.impute(given), frame(TRUTH.astype(float)))
    pd.testing.assert_frame_equal(given, frame(ROWS))


def test_a_polars_frame_keeps_its_types():
    def frame(rows):
        numbers = pl.DataFrame(rows, list("abcdef"), orient="row", nan_to_null=True)
        return numbers.cast({"b": pl.UInt8, "c": pl.Int64}).with_columns(name=pl.lit("x"))

    given = frame(ROWS)
    filled = robustmc.impute(given)
    assert filled.schema == given.schema
    np.testing.assert_allclose(filled.drop("name").to_numpy(), TRUTH)
    assert given["a"].null_count() == 1


def test_what_cannot_be_estimated():
    rows = np.pad(ROWS, (0, 1), constant_values=np.nan)
    with pytest.warns(robustmc.CoverageWarning) as caught:
        filled = robustmc.impute(rows)
    assert "column 6 has no value at all" in str(caught[-1].message)
    np.testing.assert_array_equal(filled[-1], [*np.nanmedian(ROWS, axis=0), np.nan])


def test_refusals():
    with pytest.raises(ValueError, match="no column of numbers"):
        robustmc.impute(pd.DataFrame({"name": ["x"]}))
    with pytest.raises(ValueError, match="a sample per row"):
        robustmc.impute([1, 2])
    with pytest.raises(TypeError, match="'rnak'"):
        robustmc.impute(ROWS, rnak=2)


def test_recover_points_a_table_of_rows_to_impute():
    with pytest.warns(robustmc.RobustMCWarning, match="robustmc.impute"):
        robustmc.recover(pd.DataFrame(TRUTH).add_prefix("x"), rank=2)


def test_progress_is_shown_while_filling(capsys):
    robustmc.recover(ROWS.T).completed(progress=True)
    assert "cells tested" in capsys.readouterr().err


def test_numbers_in_a_column_of_objects_are_filled():
    frame = pd.DataFrame({"a": np.arange(1.0, 7), "b": [2, 4, pd.NA, 8, 10, 12]})
    frame = frame.assign(c=3 * frame["a"], code=["1", None] * 3)
    filled = robustmc.impute(frame)
    assert filled["b"].tolist() == pytest.approx([2, 4, 6, 8, 10, 12])
    assert filled.dtypes.equals(frame.dtypes)
    assert filled["code"].equals(frame["code"])
    assert frame["b"].isna().sum() == 1


def test_as_many_parameters_as_values_prove_no_relation():
    rows = [[1, 7, 3], [2, np.nan, 6], [9, 4, np.nan]]
    assert 3 <= robustmc.impute(rows)[2, 2] <= 6


def test_one_value_of_a_feature_gives_a_fill_but_no_interval():
    rows = np.c_[ROWS, np.r_[7, np.full(79, np.nan)]]
    with pytest.warns(robustmc.CoverageWarning):
        imputer = robustmc.estimators.RobustImputer().fit(rows)
    assert imputer.transform(rows)[1, -1] == 7
    assert [end[1, -1] for end in imputer.interval(rows)] == [-np.inf, np.inf]
