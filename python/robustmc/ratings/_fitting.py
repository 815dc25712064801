"""From a long table to a sparse matrix, and its fit."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _model, _options
from .._input import Source, frames
from .._input.sparse import Compressed
from .._native import core
from .._progress import Callback, reporting
from .._tables.frames import collected, is_table
from .._tables.narwhals_frame import narwhals
from .._warnings import ConvergenceWarning, CoverageWarning, OutlierWarning, RobustMCWarning, warn
from ._labels import Array, Labels, as_labels
from ._model import Model

_MANY_SUSPECTS = 0.1
_SORTED_AT_ONCE = 1 << 22
# So many marks show a scale. Others are strays beyond a hole that is wider than that scale.
_LEAST_MARKS, _MOST_HOLES = 3, 6


def fit(
    table: Any,
    user: Hashable = "user",
    item: Hashable = "item",
    rating: Hashable = "rating",
    *,
    false_alarm: float = 1e-4,
    n_threads: int | None = None,
    random_state: _options.RandomState = 0,
    callback: Callback | None = None,
    progress: bool = False,
) -> Model:
    """Fit a model to ratings, and find the false raters, who then have no part in it.

    Parameters
    ----------
    table : DataFrame or dict of arrays
        A row for each rating, from pandas, polars, Arrow or whatever else narwhals reads. Rows with
        an empty rating are left out. Of two ratings that a user gave one item, the later row
        counts.
    user, item, rating : column labels
        Users and items may have labels of any type. Ratings are numbers on one scale.
    false_alarm : float
        The tolerated chance that an honest rater is flagged.
    n_threads, random_state, callback, progress
        As in `robustmc.recover`.

    Returns
    -------
    Model

    Raises
    ------
    ValueError, TypeError
        If a column is absent, a label is empty, or the ratings are no finite numbers or all alike.

    Warns
    -----
    RobustMCWarning
        Of repeated ratings, and of a mark far off the scale.
    OutlierWarning
        If more than a tenth of the raters are flagged.
    CoverageWarning
        If large groups of items have no rater in common.
    """
    options = {
        "false_alarm": _options.number("false_alarm", false_alarm),
        "random_state": _options.seed(random_state),
    }
    names = (user, item, rating)
    columns, library = _columns(collected(table), names)
    users, items, matrix = _matrix(columns, names)
    with reporting(callback, _options.flag("progress", progress)) as hook:
        found = core.ratings.fit(Source(matrix), options | _options.execution(n_threads, hook))
    _warn_of_doubts(found)
    return Model(_model.Model(found["model"]), matrix, users, items, names, library)


def _columns(table: Any, names: tuple[Hashable, ...]) -> tuple[list[Any], str | None]:
    """With the name of the frame's library."""
    if not isinstance(table, Mapping) and not is_table(table):
        raise TypeError(
            f"table must be a DataFrame or a dict of columns, not {type(table).__name__}; "
            "for a matrix of items by users, call robustmc.recover"
        )
    if len({*names}) < len(names):
        raise ValueError(f"user, item and rating must be three columns, not {names}")
    is_plain = isinstance(table, Mapping) or frames.is_frame(table)
    frame = table if is_plain else narwhals().from_native(table, eager_only=True)
    present = list(table if is_plain else frame.columns)
    for option, name in zip(("user", "item", "rating"), names, strict=True):
        if (count := present.count(name)) != 1:
            has = f"{count} columns" if count else "no column"
            raise ValueError(f"{option}={name!r} names {has}; the table has {present}")
    if is_plain:
        return [table[name] for name in names], "pandas" if frames.is_frame(table) else None
    return [frame[name] for name in names], frame.implementation.value


def _marks(column: Any, name: Hashable) -> NDArray[Any]:
    """With NaN where there is none."""
    series = narwhals().from_native(column, series_only=True, pass_through=True)
    try:
        if isinstance(series, narwhals().Series):
            if series.dtype.is_numeric() and (series.null_count() or series.dtype.is_decimal()):
                series = series.cast(narwhals().Float64)
            column = series.to_numpy()
        marks = (
            column.astype(float).filled(np.nan) if np.ma.is_masked(column) else np.asarray(column)
        )
        if marks.dtype.kind == "O" and not any(isinstance(x, str | bytes) for x in marks):
            marks = marks.astype(float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"the column {name!r} must hold numbers: {error}") from error
    if marks.dtype.kind not in "biuf" or marks.ndim != 1:
        raise TypeError(f"the column {name!r} must hold real numbers, not {marks.dtype}")
    if np.isinf(marks).any():
        raise ValueError(f"the rating at position {np.isinf(marks).argmax()} is infinite")
    return marks.astype(np.uint8) if marks.dtype.kind == "b" else marks


def _matrix(given: list[Any], names: tuple[Hashable, ...]) -> tuple[Labels, Labels, Compressed]:
    """It has one more row and column, both empty, for an unknown item and an unknown user."""
    marks = _marks(given[2], names[2])
    who, what = (as_labels(given[k], f"the column {names[k]!r}") for k in range(2))
    if not len(who) == len(what) == len(marks):
        raise ValueError(f"the columns differ in length: {len(who)}, {len(what)}, {len(marks)}")
    if (is_empty := np.isnan(marks)).any():
        who, what, marks = who[~is_empty], what[~is_empty], marks[~is_empty]
    if not len(marks):
        raise ValueError("the table has no rating")
    users, items = Labels.of(who), Labels.of(what)
    columns, rows, n_rows = users.positions(who), items.positions(what), len(items) + 1
    kept, counts, repeated = [], np.zeros(len(users) + 1, np.int64), 0
    for first, stop in _runs_of_users(columns):
        own = np.flatnonzero((first <= columns) & (columns < stop))
        cells = columns[own].astype(np.int64) * n_rows + rows[own]
        order = np.argsort(cells, kind="stable")
        is_last = np.diff(cells[order], append=-1) != 0
        repeated = repeated if is_last.all() else own[order[is_last.argmin()]]
        own = own[order[is_last]]
        kept.append((marks[own], rows[own]))
        counts[first:stop] = np.bincount(columns[own] - first, minlength=stop - first)
    if n_repeats := len(marks) - counts.sum():
        warn(
            f"{n_repeats:,} rating(s) are given again in a later row, which counts instead; "
            f"one is that of {who.item(repeated)!r} for {what.item(repeated)!r}",
            RobustMCWarning,
        )
    marks, rows = map(np.concatenate, zip(*kept, strict=True))
    _check_scale(marks)
    index = np.int32 if len(marks) <= np.iinfo(np.int32).max else np.int64
    starts = np.r_[0, np.cumsum(counts)].astype(index)
    return users, items, Compressed(marks, rows.astype(index, copy=False), starts, n_rows)


def _runs_of_users(columns: Array) -> Iterator[tuple[int, int]]:
    """With few enough ratings each that Ctrl-C need not wait long for their sort."""
    ends = np.cumsum(np.bincount(columns))
    firsts = np.unique(np.searchsorted(ends, np.arange(0, len(columns), _SORTED_AT_ONCE), "right"))
    return pairwise([*firsts.tolist(), len(ends)])


def _check_scale(marks: Array) -> None:
    distinct, counts = np.unique(marks, return_counts=True)
    scale = distinct.astype(float)
    if len(scale) == 1:
        raise ValueError(
            f"every rating is {scale[0]:g}, so there is nothing to predict; "
            "clicks and purchases without marks need another kind of model"
        )
    # The scale is the shortest such run of marks that holds most of the ratings.
    holes, best = np.diff(scale), (0, len(scale))
    edges = [0, *sorted(np.argsort(holes)[-_MOST_HOLES:] + 1), len(scale)]
    for first, stop in combinations(edges, 2):
        beside = np.r_[np.inf, holes, np.inf][[first, stop]].min()
        if (
            _LEAST_MARKS <= stop - first < best[1] - best[0]
            and 2 * counts[first:stop].sum() > len(marks)
            and beside > scale[stop - 1] - scale[first]
        ):
            best = first, stop
    if len(strays := np.delete(scale, slice(*best))):
        warn(
            f"the rating {strays[0]:g} lies far from the others, {scale[best[0]]:g} to "
            f"{scale[best[1] - 1]:g}, as do {len(marks) - counts[slice(*best)].sum():,} in all; if "
            "they are mistakes or stand for none, make them empty",
            RobustMCWarning,
        )


def _warn_of_doubts(found: dict[str, Any]) -> None:
    if found["summary"]["status"] == "max_iter":
        warn("the fit ran out of sweeps before it converged", ConvergenceWarning)
    if (share := found["columns"]["outliers"][:-1].mean()) > _MANY_SUSPECTS:
        warn(
            f"{share:.0%} of the raters are flagged, and have no part in the fit; see suspects(). "
            "If they are a second population and not false, fit them separately",
            OutlierWarning,
        )
    if (count := found["feature_groups"].max() + 1) > 1:
        warn(
            f"the items fall into {count} groups that have no rater in common: predictions across "
            "them are less sure than the validation and the intervals say",
            CoverageWarning,
        )
