"""pandas DataFrames in and out. pandas is imported only by whoever made one."""

import numbers
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

ROWS_HINT = "this function takes one sample per column, so pass frame.T, or use robustmc.impute"
# A frame is plainly a table of samples if it has this many rows for each named column.
_ROWS_PER_COLUMN = 5


def is_frame(M: Any) -> bool:
    return "pandas" in sys.modules and isinstance(M, sys.modules["pandas"].DataFrame)


def is_polars_frame(M: Any) -> bool:
    return "polars" in sys.modules and isinstance(M, sys.modules["polars"].DataFrame)


def is_na(value: Any) -> bool:
    return "pandas" in sys.modules and value is sys.modules["pandas"].NA


def without_na(values: NDArray[Any]) -> NDArray[Any]:
    """An array of objects with NaN for pd.NA, which unlike None cannot be made a float."""
    if values.dtype.kind != "O" or "pandas" not in sys.modules:
        return values
    na = sys.modules["pandas"].NA
    gaps = np.fromiter((value is na for value in values.flat), bool, values.size)
    return np.where(gaps.reshape(values.shape), np.nan, values) if gaps.any() else values


def has_samples_in_rows(frame: Any) -> bool:
    if not is_frame(frame):  # polars names the columns of an array column_0, and so on
        named = is_polars_frame(frame) and frame.columns[:1] != ["column_0"]
        return named and len(frame) >= _ROWS_PER_COLUMN * frame.shape[1] > 0
    counted = (
        isinstance(frame.index, sys.modules["pandas"].RangeIndex) or frame.index.dtype.kind == "M"
    )
    named = all(isinstance(name, str) for name in frame.columns)
    return counted and named and len(frame) >= _ROWS_PER_COLUMN * frame.shape[1] > 0


def mask_of(mask: Any) -> Any:
    """A frame as an array, in which a missing flag vouches for nothing. Anything else as it is."""
    if not is_frame(mask):
        return mask
    if all(dtype.kind == "b" for dtype in mask.dtypes):
        return mask.to_numpy(dtype=bool, na_value=False)
    return values_of(mask)


def require_numbers(frame: Any) -> bool:
    """Name the first column that holds anything else. Give whether any number is complex."""
    is_complex = any(dtype.kind == "c" for dtype in frame.dtypes)
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind in "biufc":
            continue
        for row, value in frame.iloc[:, place].dropna().items():
            if not isinstance(value, numbers.Number | np.bool_):
                raise ValueError(
                    f"column {frame.columns[place]!r} is not numeric: row {row!r} holds {value!r}. "
                    "Leave out text, for example with select_dtypes('number'), "
                    "fit an estimator on such text with categorical='auto', or use robustmc.impute"
                )
            is_complex |= isinstance(value, complex | np.complexfloating)
    return is_complex


def values_of(frame: Any) -> NDArray[Any]:
    """The frame's numbers, with NaN for whatever pandas takes as missing."""
    if any(hasattr(dtype, "fill_value") for dtype in frame.dtypes):  # sparse columns
        frame = frame.copy(deep=False)
        for place, dtype in enumerate(frame.dtypes):
            if hasattr(dtype, "fill_value"):
                frame.isetitem(place, np.asarray(frame.iloc[:, place]))
    dtypes = set(frame.dtypes)
    if len(dtypes) == 1 and all(isinstance(d, np.dtype) and d.kind in "biufc" for d in dtypes):
        return np.asarray(frame.to_numpy())
    is_complex = require_numbers(frame)
    # Single precision is kept, so that its rounding is known for what it is.
    single = all(dtype.kind == "f" and dtype.itemsize == 4 for dtype in dtypes)
    target = np.complex128 if is_complex else np.float32 if single else np.float64
    if any(dtype.kind not in "biufc" for dtype in dtypes):
        frame = frame.astype(object).where(frame.notna(), np.nan)
    elif all(isinstance(dtype, np.dtype) for dtype in dtypes):
        frame = frame.astype(target)  # beside a bool, to_numpy would go through objects
    return np.asarray(frame.to_numpy(dtype=target, na_value=np.nan))


def with_labels(values: NDArray[Any], labels: tuple[Any, Any]) -> Any:
    import pandas as pd

    return pd.DataFrame(values, index=labels[0], columns=labels[1], copy=False)


def is_series(value: Any) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)


def series_of(values: NDArray[Any], labels: Any) -> Any:
    return sys.modules["pandas"].Series(values, labels)
