"""Filling a table in one call."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _bounds, _cell_bounds, _dense, _options
from ._fit import Fit
from ._input import Source
from ._input.order import Order
from ._input.source import plain_source
from ._input.times import as_times
from ._recover import check_options, solve
from ._tables import Categorical, Encoding, Frame, is_table, open_table
from ._tables.categories import indicator_sets
from ._tables.doubts import warn_of_codes, warn_of_numbers_as_text
from ._tables.frames import require_rows
from ._tables.order import OrderNames, is_one_series
from ._tables.years import AlongYears
from ._validation import warn_if_centers_only
from ._warnings import CoverageWarning, OrderNotice, warn


def impute(
    table: Any,
    *,
    categorical: Categorical = None,
    time: Any = None,
    group: Any = None,
    draws: int | None = None,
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
    draws : int, optional
        Give a list of so many random completions in place of the one best, for multiple
        imputation. Analyse each, and combine the results with `pool`.
    **options
        As in `recover`, except that ``center`` and ``scale`` are on. Bounds in a dict or Series
        go by column name, and those of columns that are no numbers are ignored, so ``table.max()``
        will do. A list has one bound for each column of numbers. A table has one for each gap, such
        as a detection limit, or NaN; a frame of them goes by its labels, and may leave some out.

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
    if draws is not None and _options.integer("draws", draws) < 1:
        raise ValueError(f"draws must be at least 1, or None for the best fills, not {draws}")
    tables = _completions(table, categorical, OrderNames(time, group), draws, options)
    return tables[0] if draws is None else tables


def _completions(
    table: Any,
    categorical: Categorical,
    names: OrderNames,
    draws: int | None,
    given: dict[str, Any],
) -> list[Any]:
    options, by_cell = _cell_bounds.split({"center": True, "scale": True} | given)
    takes_numbers_alone = _takes_numbers_alone(options)
    options["time"] = names.in_time
    if not is_table(table) and not names.names and (categorical is None or categorical is False):
        require_rows(table)
        table = rows = plain_source(table).with_nan()
        plain = categorical is False or takes_numbers_alone or rows.dtype.kind != "f"
        if plain or not indicator_sets(range(rows.shape[1]), rows.T.__getitem__):
            for name, bound in by_cell.items():
                options[name] = _cell_bounds.aligned(name, bound, rows.shape, None, None).T
            is_single = rows.dtype in (np.float32, np.complex64)
            matrices = _filled(plain_source(rows.T), options, draws)
            return [M.T.astype(rows.dtype) if is_single else M.T for M in matrices]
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
    if categorical is None or isinstance(categorical, str):
        unnamed = sorted({*range(len(frame.labels))} - {*names.columns(frame)})
        warn_of_numbers_as_text(
            frame, unnamed, "convert them first, as with pandas.to_numeric", frame.labels
        )
    order = names.order(frame)
    if names.time is None and not takes_numbers_alone and options.get("basis") is None:
        order = _with_dates(frame, order, bool(options.get("cells")))
        options["time"] = order.time is not None
    source = replace(plain_source(rows.T), names=encoding.names, order=order)
    options |= encoding.options(options) | encoding.cell_bounds(table, by_cell)
    whole = [i for i, j in encoding.numbers.items() if frame.holds_integers(j)]
    for name, inward in zip(_bounds.NAMES, (np.ceil, np.floor), strict=True):
        if whole and options[name] is not None:  # or rounding could take a fill past its bound
            options[name] = _rounded_for(whole, name, options[name], len(encoding.features), inward)
    return [
        encoding.table(frame, rows, M.T)
        for M in _filled(source, options, draws, names.time is None)
    ]


def _rounded_for(features: list[int], name: str, bound: Any, count: int, how: Any) -> Any:
    """A bound for all features, for each, or for each cell, with those of some features rounded."""
    if not _cell_bounds.is_by_cell(bound):
        values = _bounds.checked(name, bound)
        if len(values) not in (1, count):
            return bound  # the core says what is wrong with it
        bound = np.resize(values, count)
    bound[features] = how(bound[features])
    return bound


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


def _filled(
    source: Source, options: dict[str, Any], draws: int | None, by_years: bool = False
) -> list[NDArray[Any]]:
    if source.shape[0] == 0:
        raise ValueError("the table has no column of numbers")
    unknown_gaps = "get the median, if there is one" if draws is None else "get observed values"
    fit = solve("recover", source, options, unknown_gaps)[0]
    running = {"n_threads": options.get("n_threads"), "progress": options.get("progress", False)}
    seed = _options.seed(options.get("random_state", 0)) if draws else 0
    matrices = (
        [fit.completed(**running)] if draws is None else list(fit.draw(draws, seed, **running))
    )
    categorical = options.get("categorical", ())
    numbers = np.setdiff1d(np.arange(source.shape[0]), categorical)
    warn_of_codes(
        source.with_nan()[numbers if len(categorical) else slice(None)].T,
        "make it NaN first, as with table.replace({}, numpy.nan)",
    )
    if by_years and (along := AlongYears.if_better(fit, options)):
        warn(
            "each row is filled along the years of the columns; time=False ignores them",
            OrderNotice,
        )
        by_year = (
            [along.completed(**running)] if draws is None else along.draw(draws, seed, **running)
        )
        for filled, values in zip(matrices, by_year, strict=True):
            filled[numbers] = np.where(np.isnan(values), filled[numbers], values)
    elif fit.n_observed.min() < len(numbers):
        warn_if_centers_only(fit.validation)
    unknown = np.zeros(source.shape[0], bool)
    for run in _dense.slabs(source.shape):
        unknown |= np.isnan(matrices[0][:, run]).any(axis=1)
    random = np.random.default_rng(seed)
    for i in np.flatnonzero(unknown).tolist():
        feature, gaps = source.with_nan()[i], np.isnan(matrices[0][i])
        if not len(seen := feature[~np.isnan(feature)]):
            name = source.names[i] if source.names else i
            warn(f"column {name} has no value at all, and stays empty", CoverageWarning)
            continue
        for filled in matrices:
            # Two rounds of resampling make a draw proper (the approximate Bayesian bootstrap).
            values = (
                usual_value(feature, i in categorical)
                if draws is None
                else random.choice(random.choice(seen, len(seen)), gaps.sum())
            )
            filled[i, gaps] = values if i in categorical else within_bounds(fit, i, gaps, values)
    return matrices


def within_bounds(fit: Fit, i: int, samples: Any, values: Any) -> Any:
    """Values for feature i in some samples of the fit's input, moved inside the caller's bounds."""
    for name, nearest in zip(_bounds.NAMES, (np.fmax, np.fmin), strict=True):
        if len(of_feature := fit._model.get(name, ())):
            values = nearest(values, of_feature[i])
        if (of_cell := getattr(fit._input(), name, None)) is not None:
            values = nearest(values, of_cell[i, samples])
    return values
