"""The gaps that are to stay empty: those that the user names, and runs that are too long."""

import re
from datetime import timedelta
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _cell_bounds
from .._input.order import Order
from .columns import Columns
from .encoding import Encoding
from .frames import is_table

Flags = NDArray[np.bool_]

_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_DURATION = re.compile(rf"(\d+(?:\.\d+)?) ?({'|'.join(_SECONDS)})", re.I)
_STAMP_ROUNDING = 1e-6  # of a step


def named_cells(leave: Any, table: Columns, encoding: Encoding) -> Flags:
    """From a table of booleans, a row for each sample and a column for each feature."""
    if np.ndim(leave) != 2:
        raise ValueError("leave must be a table, with True for each gap that is to stay empty")
    labels = table.labels if table.has_labels and is_table(leave) else None
    shape = len(table), len(table.labels)
    try:
        cells = np.nan_to_num(_cell_bounds.aligned("leave", leave, shape, table.index, labels))
    except TypeError:
        cells = np.array(-1)
    if not np.isin(cells, (0, 1)).all():
        raise ValueError("leave must hold only True and False")
    return encoding.any_by_feature(cells == 1)


def long_runs(gaps: Flags, order: Order, in_time: bool, max_gap: Any) -> Flags:
    """A run's duration is the time between the values beside it, less one step."""
    steps, seconds = _longest(max_gap)
    if not in_time:
        raise ValueError("max_gap needs the rows' time, as in time=True")
    if seconds is not None and not order.has_dates:
        raise ValueError("max_gap is a duration, but the times are no dates; give it in rows")
    n = len(gaps)
    groups = np.zeros(n, int) if order.group is None else order.group
    times = np.arange(n) if order.time is None else order.time
    sorting = np.lexsort((times, groups))
    begins = np.r_[True, np.diff(groups[sorting]) != 0][:n]
    ends = np.roll(begins, -1)
    if seconds is None:
        times, step, longest = np.arange(n), 1.0, steps
    else:
        times, longest = times[sorting], seconds / order.unit
        distances = np.diff(times)[~begins[1:]]
        step = float(np.median(distances[distances > 0])) if distances.any() else 0.0
    earlier = np.where(begins, times - step, np.roll(times, 1))
    later = np.where(ends, times + step, np.roll(times, -1))
    too_long = np.zeros_like(gaps)
    for i in np.flatnonzero(gaps.any(axis=0)):
        own = gaps[sorting, i]
        firsts = np.flatnonzero(own & (begins | ~np.roll(own, 1)))
        lasts = np.flatnonzero(own & (ends | ~np.roll(own, -1)))
        is_long = later[lasts] - earlier[firsts] - step > longest + _STAMP_ROUNDING * step
        too_long[sorting[own], i] = np.repeat(is_long, lasts + 1 - firsts)
    return too_long


def _longest(max_gap: Any) -> tuple[float, float | None]:
    """In rows, or else in seconds."""
    seconds = None
    if isinstance(max_gap, np.timedelta64):
        seconds = float(max_gap / np.timedelta64(1, "s"))
    elif isinstance(max_gap, timedelta):
        seconds = max_gap.total_seconds()
    elif isinstance(max_gap, str) and (match := _DURATION.fullmatch(max_gap.strip())):
        seconds = float(match[1]) * _SECONDS[match[2].lower()]
    elif isinstance(max_gap, Integral) and not isinstance(max_gap, bool) and int(max_gap) >= 0:
        return int(max_gap), None
    if seconds is None or not seconds >= 0:
        raise ValueError(
            f"max_gap must be a number of rows, or a duration such as '6h', not {max_gap!r}"
        )
    return 0, seconds
