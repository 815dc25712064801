"""Filling a table in one call."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _bounds, _decimals, _dense
from ._input import Source, frames
from ._input.source import plain_source
from ._recover import check_options, solve
from ._validation import warn_if_centers_only
from ._warnings import CoverageWarning, warn

# What pandas calls objects that are all numbers. One pd.NA in a list makes such a column.
_NUMBERS = ("integer", "floating", "mixed-integer-float")
_POLARS_PRECISION = 38  # of a Decimal that states none


def impute(table: Any, **options: Any) -> Any:
    """Fill the gaps of a table that has one sample per row.

    Parameters
    ----------
    table : array_like, or a pandas or polars DataFrame
        NaN, None, pd.NA, null or a mask marks a gap. Only columns of integers, floats or decimals
        take part.
    **options
        As in `recover`, except that ``center`` and ``scale`` are on. Bounds in a dict or Series
        go by column name, and those of columns that take no part are ignored, so ``table.max()``
        will do. A list has one bound for each column that takes part.

    Returns
    -------
    array or DataFrame
        A copy of the same kind. A frame keeps its labels and types, so the fills of integers are
        rounded, and those of decimals have their column's places. What the model cannot estimate
        gets its column's median; a column with no value at all stays empty, with a warning.

    Examples
    --------
    >>> import robustmc
    >>> robustmc.impute([[1, 2], [2, 4], [3, 6], [4, 8], [5, 10], [6, None]])[-1].round(6).tolist()
    [6.0, 12.0]
    """
    check_options("impute", options)
    options = {"center": True, "scale": True} | options
    if frames.is_frame(table):
        return _in_pandas(table, options)
    if frames.is_polars_frame(table):
        return _in_polars(table, options)
    if np.ndim(table) != 2:
        raise ValueError(
            f"table must be 2-D, with a sample per row, not of shape {np.shape(table)}"
        )
    rows = plain_source(table).with_nan()
    filled = _filled(plain_source(rows.T), options).T
    return filled.astype(rows.dtype) if rows.dtype in (np.float32, np.complex64) else filled


def as_stored(values: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """The nearest values that a column of this type can hold."""
    stored: Any = np.dtype(dtype)
    if stored.kind == "f":
        return np.asarray(
            np.clip(values, np.finfo(stored).min, np.finfo(stored).max).astype(stored)
        )
    # The largest 64-bit integer is no double.
    highest = np.floor(np.nextafter(float(np.iinfo(stored).max + 1), 0))
    return np.asarray(np.clip(np.round(values), np.iinfo(stored).min, highest).astype(stored))


def _filled(source: Source, options: dict[str, Any]) -> NDArray[Any]:
    if source.shape[0] == 0:
        raise ValueError("the table has no column of numbers")
    fit = solve("recover", source, options, "get the median, if there is one")[0]
    filled = fit.completed(
        n_threads=options.get("n_threads"), progress=options.get("progress", False)
    )
    if fit.n_observed.min() < len(filled):
        warn_if_centers_only(fit.validation)
    unknown = np.zeros(len(filled), bool)
    for run in _dense.slabs(filled.shape):
        unknown |= np.isnan(filled[:, run]).any(axis=1)
    for i in np.flatnonzero(unknown).tolist():
        given = source.with_nan()[i]
        if len(seen := given[~np.isnan(given)]):
            low, high = (fit._model[name] for name in _bounds.NAMES)
            median = np.fmax(np.median(seen), low[i]) if len(low) else np.median(seen)
            filled[i, np.isnan(filled[i])] = np.fmin(median, high[i]) if len(high) else median
        else:
            name = source.names[i] if source.names else i
            warn(f"column {name} has no value at all, and stays empty", CoverageWarning)
    return np.asarray(filled)


def _changes(
    rows: NDArray[Any], labels: list[Any], numeric: list[int], options: dict[str, Any]
) -> list[tuple[Any, Any]]:
    """For each of the `numeric` columns, the places that get a new value, and those values."""
    source = replace(plain_source(rows.T), names=[str(labels[j]) for j in numeric])
    filled = _filled(source, options | _bounds.by_position(options, labels, numeric))
    places = map(np.flatnonzero, (filled != rows.T) & ~np.isnan(filled))
    return [(where, values[where]) for where, values in zip(places, filled, strict=True)]


def _in_pandas(frame: Any, options: dict[str, Any]) -> Any:
    infer_dtype = sys.modules["pandas"].api.types.infer_dtype
    typed, out = frame.copy(deep=False), frame.copy()
    digits: dict[int, tuple[int, int | None]] = {}  # the scale and precision of decimal columns
    for j, dtype in enumerate(frame.dtypes):
        if hasattr(getattr(dtype, "pyarrow_dtype", None), "scale"):
            digits[j] = dtype.pyarrow_dtype.scale, dtype.pyarrow_dtype.precision
        elif dtype != np.dtype(object):
            continue
        elif infer_dtype(seen := frame.iloc[:, j].dropna()) not in _NUMBERS:
            if (scale := _decimals.scale_of(seen)) is None:
                continue
            digits[j] = scale, None
        typed.isetitem(j, frame.iloc[:, j].to_numpy(object, na_value=np.nan).astype(float))
    numeric = [j for j, dtype in enumerate(typed.dtypes) if dtype.kind in "iuf"]
    rows = frames.values_of(typed.iloc[:, numeric])
    changes = _changes(rows, list(frame.columns), numeric, options)
    for j, (where, values) in zip(numeric, changes, strict=True):
        dtype = frame.dtypes.iloc[j]
        plain = getattr(dtype, "subtype", dtype)  # a sparse column cannot be written to
        column = frame.iloc[:, j].astype(plain).array.copy()
        if j not in digits:
            stored = float if plain.kind == "O" else getattr(plain, "numpy_dtype", plain)
            column[where] = as_stored(values, stored)
        elif len(where):
            column[where] = _decimals.nearest(values, typed.iloc[:, j].to_numpy(), *digits[j])
        out.isetitem(j, column.astype(dtype))
    return out


def _in_polars(frame: Any, options: dict[str, Any]) -> Any:
    polars = sys.modules["polars"]
    labels = frame.columns
    numeric = [j for j, dtype in enumerate(frame.dtypes) if dtype.is_numeric()]
    names = [labels[j] for j in numeric]
    single = all(frame.schema[name] == polars.Float32 for name in names)
    rows = frame.select(names).cast(polars.Float32 if single else polars.Float64).to_numpy()
    columns = []
    for name, (where, values) in zip(names, _changes(rows, labels, numeric, options), strict=True):
        column = frame[name].clone()
        if (dtype := column.dtype) == polars.Decimal:
            fills = _decimals.nearest(
                values,
                rows[:, names.index(name)],
                dtype.scale,
                dtype.precision or _POLARS_PRECISION,
            )
            order = np.arange(len(column))  # not every polars can scatter decimals
            order[where] = len(column) + np.arange(len(where))
            columns.append(column.append(polars.Series(fills, dtype=dtype)).gather(order))
        else:
            columns.append(column.scatter(where, as_stored(values, column[:0].to_numpy().dtype)))
    return frame.with_columns(columns)
