import numpy as np
import pandas as pd
import pytest

import robustmc
from planted import assert_clean_columns, assert_exact

PROBLEM = robustmc.datasets.make_problem(20, 120, 2)
FRAME = pd.DataFrame(PROBLEM.M, index=[f"sensor {i}" for i in range(20)]).add_prefix("day ")


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.astype("Float64"),
        FRAME.astype("Float64").astype(object),
        FRAME.astype("Float32"),
        FRAME.astype("Sparse[float]"),
    ],
)
def test_labels_come_back(frame):
    fit = robustmc.recover(frame)
    assert_exact(fit, PROBLEM, 1e-6)
    completed = fit.completed()
    assert completed.index.equals(FRAME.index)
    assert completed.columns.equals(FRAME.columns)
    assert_clean_columns(completed.to_numpy(), PROBLEM, 1e-5)


@pytest.mark.parametrize("value", ["1.5", pd.Timestamp(0)])
def test_a_column_that_is_not_numeric_is_refused_by_name(value):
    with pytest.raises(ValueError, match="column 'note' is not numeric"):
        robustmc.recover(FRAME.assign(note=value))


def test_features_in_another_order_are_refused():
    with pytest.raises(ValueError, match="'sensor 0' where the new data has 'sensor 19'"):
        robustmc.recover(FRAME).filter(FRAME[::-1])
    with pytest.raises(ValueError, match="different labels"):
        robustmc.recover(FRAME, FRAME.notna()[::-1])


def test_warnings_use_the_names():
    with pytest.warns(robustmc.CoverageWarning, match="spare"):
        robustmc.recover(FRAME.reindex([*FRAME.index, "spare"]))


def test_numbered_features_in_another_order_are_refused():
    frame = pd.DataFrame(PROBLEM.M)
    for fitted, new in (frame, frame[::-1]), (frame[::-1], frame):
        with pytest.raises(ValueError, match="the fit has the feature"):
            robustmc.recover(fitted).filter(new)


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", "Int8"])
def test_masks_of_any_type_and_name(dtype):
    frame = FRAME.rename(columns={"day 0": "filled"}).set_axis(pd.array([None, *range(19)]))
    assert_exact(robustmc.recover(frame.fillna(9), frame.notna().astype(dtype)), PROBLEM)


def test_numpys_complex_numbers_beside_none():
    M = np.outer([1, 2j, 3], [1, 2, 3 + 1j, 4, 5j]).astype(np.complex64)
    rows = [list(row) for row in M]
    rows[2][4] = None
    np.testing.assert_allclose(robustmc.recover(rows).completed(), M, atol=1e-5)
