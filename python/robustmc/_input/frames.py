"""pandas DataFrames in and out. pandas is imported only by whoever made one."""

import numbers
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray


def is_frame(M: Any) -> bool:
    return "pandas" in sys.modules and isinstance(M, sys.modules["pandas"].DataFrame)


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
                    "Leave out text, for example with select_dtypes('number')"
                )
            is_complex |= isinstance(value, complex)
    return is_complex


def values_of(frame: Any) -> NDArray[Any]:
    """The frame's numbers, with NaN for whatever pandas takes as missing."""
    dtypes = set(frame.dtypes)
    if len(dtypes) == 1 and all(isinstance(d, np.dtype) and d.kind in "biufc" for d in dtypes):
        return np.asarray(frame.to_numpy())
    is_complex = require_numbers(frame)
    # Single precision is kept, so that its rounding is known for what it is.
    single = all(dtype.kind == "f" and dtype.itemsize == 4 for dtype in dtypes)
    target = np.complex128 if is_complex else np.float32 if single else np.float64
    if any(dtype.kind not in "biufc" for dtype in dtypes):
        frame = frame.astype(object).where(frame.notna(), np.nan)
    return np.asarray(frame.to_numpy(dtype=target, na_value=np.nan))


def with_labels(values: NDArray[Any], labels: tuple[Any, Any]) -> Any:
    import pandas as pd

    return pd.DataFrame(values, index=labels[0], columns=labels[1], copy=False)
