"""Filling a table in one call."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _bounds, _dense
from ._input import Source
from ._input.order import Order
from ._input.source import plain_source
from ._input.times import as_times
from ._recover import check_options, solve
from ._tables import Categorical, Encoding, Frame, is_table, open_table
from ._tables.categories import indicator_sets
from ._tables.frames import require_rows
from ._tables.order import OrderNames, is_one_series
from ._validation import warn_if_centers_only
from ._warnings import CoverageWarning, OrderNotice, warn


def impute(
    table: Any,
    *,
    categorical: Categorical = None,
    time: Any = None,
    group: Any = None,
    **options: Any,
) -> Any:
    """Fill the gaps of a table that has one sample per row.

    Parameters
    ----------
    table : array_like, or a pandas or polars DataFrame, or a pyarrow Table
        NaN, None, pd.NA, null or a mask marks a gap. Columns of integers, floats and decimals are
        filled. Dates, identifiers and free text take no part.
    categorical : None, "auto", list of columns, or False
        By default, text, boolean and categorical columns inform the fills and stay as they are.
        "auto" fills them too. A list names the columns to fill as categories, which may hold
        numeric codes. False ignores them all. Unless it is False, adjacent indicator columns that
        are missing together are filled as one category.
    time : None, bool, or the name of a column or of a level of the index
        The rows' times. True takes the rows as they come, evenly spaced, and False ignores order.
        By default an index of dates, or the only column of dates, is used with an `OrderNotice`.
    group : a name, or a list of names
        Rows that agree in these columns are one subject, site or series.
    **options
        As in `recover`, except that ``center`` and ``scale`` are on. Bounds in a dict or Series
        go by column name, and those of columns that are no numbers are ignored, so ``table.max()``
        will do. A list has one bound for each column of numbers.

    Returns
    -------
    array or DataFrame
        A copy of the same kind. A frame keeps its labels and types, so the fills of integers are
        rounded, and those of decimals have their column's places. What the model cannot estimate
        gets its column's median or commonest level; a column with no value at all stays empty,
        with a warning.

    Examples
    --------
    >>> import robustmc
    >>> robustmc.impute([[1, 2], [2, 4], [3, 6], [4, 8], [5, 10], [6, None]])[-1].round(6).tolist()
    [6.0, 12.0]
    """
    check_options("impute", options)
    if "ordered" in options:
        raise TypeError(
            "impute() takes the order of levels from the column's type, not as ordered="
        )
    options = {"center": True, "scale": True} | options
    takes_numbers_alone = _takes_numbers_alone(options)
    names = OrderNames(time, group)
    options["time"] = names.in_time
    if not is_table(table) and not names.names and (categorical is None or categorical is False):
        require_rows(table)
        table = rows = plain_source(table).with_nan()
        plain = categorical is False or takes_numbers_alone or rows.dtype.kind != "f"
        if plain or not indicator_sets(range(rows.shape[1]), rows.T.__getitem__):
            filled = _filled(plain_source(rows.T), options).T
            return filled.astype(rows.dtype) if rows.dtype in (np.float32, np.complex64) else filled
    frame = open_table(table)
    encoding = Encoding.of(
        frame,
        False if categorical is None and takes_numbers_alone else categorical,
        reserved=names.columns(frame),
    )
    if not (encoding.numbers or any(c.filled for c in encoding.categories.values())):
        hint = "; categorical='auto' fills its categories" if encoding.categories else ""
        raise ValueError(f"the table has no column of numbers{hint}")
    rows = encoding.rows(frame)
    order = names.order(frame)
    if time is None and not takes_numbers_alone and options.get("basis") is None:
        order = _with_dates(frame, order, bool(options.get("cells")))
        options["time"] = order.time is not None
    source = replace(plain_source(rows.T), names=encoding.names, order=order)
    return encoding.table(frame, rows, _filled(source, options | encoding.options(options)).T)


def usual_value(feature: NDArray[Any], is_category: bool) -> Any:
    """The median, or the commonest level, of a feature's values. NaN if it has none."""
    if not len(seen := feature[~np.isnan(feature)]):
        return np.nan
    return np.bincount(seen.astype(int)).argmax() if is_category else np.median(seen)


def _with_dates(frame: Frame, order: Order, must_be_sorted: bool) -> Order:
    """With the table's dates as its times, if they are those of one series in each group."""
    if not (dates := frame.dates()):
        return order
    try:
        times = as_times(dates[1])
    except ValueError:  # some are missing
        return order
    if not is_one_series(times, order.group, must_be_sorted):
        return order
    warn(f"{dates[0]} is taken for the rows' time; time=False ignores it", OrderNotice)
    return replace(order, time=times)


def _takes_numbers_alone(options: dict[str, Any]) -> bool:
    """With these options the subspace alone fills the numbers, so categories could add nothing."""
    return (
        options.get("rank") is not None
        or not options.get("robust", True)
        or not options.get("refine", True)
    )


def _filled(source: Source, options: dict[str, Any]) -> NDArray[Any]:
    if source.shape[0] == 0:
        raise ValueError("the table has no column of numbers")
    fit = solve("recover", source, options, "get the median, if there is one")[0]
    filled = fit.completed(
        n_threads=options.get("n_threads"), progress=options.get("progress", False)
    )
    categorical = options.get("categorical", ())
    if fit.n_observed.min() < len(filled) - len(categorical):
        warn_if_centers_only(fit.validation)
    unknown = np.zeros(len(filled), bool)
    for run in _dense.slabs(filled.shape):
        unknown |= np.isnan(filled[:, run]).any(axis=1)
    for i in np.flatnonzero(unknown).tolist():
        if np.isnan(usual := usual_value(source.with_nan()[i], i in categorical)):
            name = source.names[i] if source.names else i
            warn(f"column {name} has no value at all, and stays empty", CoverageWarning)
        elif i not in categorical:
            low, high = (fit._model[name] for name in _bounds.NAMES)
            usual = np.fmax(usual, low[i]) if len(low) else usual
            usual = np.fmin(usual, high[i]) if len(high) else usual
        filled[i, np.isnan(filled[i])] = usual
    return np.asarray(filled)
