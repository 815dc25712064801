"""Filling a table in one call."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _cell_bounds, _options
from ._input.measuring import cell_values
from ._input.order import Order
from ._input.times import as_times
from ._recover import check_options
from ._tables import Categorical, Columns, Completion, Encoding, Samples, open_table
from ._tables.array_frame import ArrayFrame
from ._tables.doubts import warn_of_doubts, warn_of_numbers_as_text
from ._tables.order import OrderNames, is_one_series
from ._tables.samples import takes_numbers_alone
from ._validation import warn_if_centers_only
from ._warnings import CoverageWarning, OrderNotice, warn


def impute(
    table: Any,
    *,
    categorical: Categorical = None,
    time: Any = None,
    group: Any = None,
    draws: int | None = None,
    leave: Any = None,
    max_gap: Any = None,
    circular: Any = None,
    **options: Any,
) -> Any:
    """Fill the gaps of a table that has one sample per row.

    Parameters
    ----------
    table : array_like, or a pandas or polars DataFrame, or a pyarrow Table or RecordBatch
        NaN, None, pd.NA, null or a mask marks a gap. Columns of integers, floats and decimals are
        filled. Dates, identifiers and free text take no part. A lazy frame is collected.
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
    draws : int, optional
        Give a list of so many random completions in place of the one best, for multiple
        imputation. Analyse each, and combine the results with `pool`.
    leave : table of bool, optional
        True for each gap that is no gap, such as a question that was not asked. It stays empty. A
        frame goes by its labels, and may leave columns out.
    max_gap : int or duration, optional
        In time order, a run of gaps that is longer than so many rows stays empty as a whole. With
        dates it may be a timedelta, or a text such as "6h", "90min" or "2d".
    circular : dict, optional
        The period of each column that wraps around, such as ``{"wind": 360, "hour": 24}``. It is
        filled the short way round, and takes no bounds.
    **options
        As in `recover`, except that ``center`` and ``scale`` are on. Bounds in a dict or Series
        go by column name, and those of columns that are no numbers are ignored, so ``table.max()``
        will do. A list has one bound for each column of numbers. A table has one for each gap, such
        as a detection limit, or NaN; a frame of them goes by its labels, and may leave some out.
        ``sigma`` is laid out likewise: one number, one for each column, or a table of error bars.

    Returns
    -------
    array or DataFrame, or a list of them
        A copy of the same kind. A frame keeps its labels and types, so the fills of integers are
        rounded, and those of decimals have their column's places. What the model cannot estimate
        gets its column's median or commonest level, or in a draw one of its values; a column with
        no value at all stays empty, with a warning.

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
    if options.get("operator") is not None:
        raise TypeError("impute() fills the cells of a table; recover() takes an operator")
    if draws is not None and _options.integer("draws", draws) < 1:
        raise ValueError(f"draws must be at least 1, or None for the best fills, not {draws}")
    names, options = OrderNames(time, group), {"center": True, "scale": True} | options
    samples, options = samples_of(table, categorical, names, circular, options)
    completion = _completion(samples.leaving(leave, max_gap, options["time"]), options, draws)
    rows, categories = completion.samples.rows, completion.samples.encoding.categories
    seed = _options.seed(options.get("random_state", 0)) if draws else 0
    random = np.random.default_rng(seed)

    @cache
    def observed(i: int) -> NDArray[Any]:
        if not len(seen := rows[~np.isnan(rows[:, i]), i]):
            name = completion.samples.name_of(i)
            warn(f"column {name} has no value at all, and stays empty", CoverageWarning)
        return np.asarray(seen)

    def resampled(i: int, count: int) -> Any:
        """Two rounds of resampling make a draw proper (the approximate Bayesian bootstrap)."""
        seen = observed(i)
        return random.choice(random.choice(seen, len(seen)), count) if len(seen) else np.nan

    if draws is None:
        filled = completion.fills(fallback=lambda i, _: usual_value(observed(i), i in categories))
        return completion.table(filled)
    return list(map(completion.table, completion.draws(draws, seed, fallback=resampled)))


def samples_of(
    table: Any, categorical: Categorical, names: OrderNames, circular: Any, given: dict[str, Any]
) -> tuple[Samples, dict[str, Any]]:
    """And the options of their fit."""
    options, by_cell = _cell_bounds.split(given)
    frame, numbers_alone = open_table(table), takes_numbers_alone(options)
    if (
        isinstance(frame, ArrayFrame)
        and not names.names
        and (categorical is None or categorical is False)
    ):
        frame = frame.of_numbers()
    reserved = names.columns(frame)
    encoding = Encoding.of(
        frame,
        False if categorical is None and numbers_alone else categorical,
        reserved=reserved,
        bounds=options,
    ).with_circles(frame, circular)
    if not (encoding.numbers or any(c.filled for c in encoding.categories.values())):
        hint = "; categorical='auto' fills its categories" if encoding.categories else ""
        raise ValueError(f"the table has no column of numbers{hint}")
    if categorical is None or isinstance(categorical, str):
        unnamed = sorted({*range(len(frame.labels))} - reserved)
        warn_of_numbers_as_text(frame, unnamed, "convert them first, as with pandas.to_numeric")
    order = names.order(frame)
    if names.time is None and not numbers_alone and options.get("basis") is None:
        order = _with_dates(frame, order, bool(options.get("cells")))
    options["time"] = names.in_time or order.time is not None
    if (sigma := options.pop("sigma", None)) is not None:
        by_cell["sigma"] = _sigma_table(sigma, frame, encoding)
    return Samples.of(frame, encoding, order, by_cell), options


def _sigma_table(sigma: Any, frame: Columns, encoding: Encoding) -> Any:
    if _cell_bounds.is_by_cell(sigma) and np.shape(sigma)[1] > 1:
        return sigma
    labels = [frame.labels[j] for j in encoding.numeric]
    of_features = np.transpose(_cell_bounds.by_label(sigma, labels))
    return cell_values("sigma", of_features, (len(labels), len(frame))).T


def _completion(samples: Samples, options: dict[str, Any], draws: int | None) -> Completion:
    unknown_gaps = "get the median, if there is one" if draws is None else "get observed values"
    fit, numbers = samples.fit(options, unknown_gaps), list(samples.encoding.numbers)
    n_threads, progress = options.get("n_threads"), options.get("progress", False)
    fit._learnt_model(n_threads, progress)
    warn_of_doubts(samples)
    if fit.n_observed.min() < len(numbers):
        warn_if_centers_only(fit.validation)
    return Completion(samples, fit, n_threads, progress)


def usual_value(feature: NDArray[Any], is_category: bool) -> Any:
    """The median, or the commonest level, of a feature's values. NaN if it has none."""
    if not len(seen := feature[~np.isnan(feature)]):
        return np.nan
    return np.bincount(seen.astype(int)).argmax() if is_category else np.median(seen)


def _with_dates(frame: Columns, order: Order, must_be_sorted: bool) -> Order:
    """With the table's dates as its times, if they are those of one series in each group."""
    if not (dates := frame.dates()):
        return order
    try:
        dated = order.at(as_times(dates[1]))
    except ValueError:  # some are missing
        return order
    if not is_one_series(dated, must_be_sorted):
        return order
    warn(f"{dates[0]} is taken for the rows' time; time=False ignores it", OrderNotice)
    return dated
