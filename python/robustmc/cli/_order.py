"""The times and the groups of a table in a file."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

from .._input.order import Order, group_numbers
from .._input.times import AmbiguousDatesError, as_times, is_clock, is_date
from .._tables.order import is_one_series
from .._warnings import RobustMCWarning, warn
from ._columns import chosen_columns
from ._table import NONE, Table

ROWS = "rows"
_ADVICE = "say which with --dayfirst or --no-dayfirst"


@dataclass(frozen=True)
class FileOrder:
    order: Order
    in_time: bool = False
    summary: str = ""


def named_for_order(arguments: Namespace) -> list[str]:
    return [*(name for name in arguments.time if name not in (ROWS, NONE)), *arguments.group]


def order_of(table: Table, arguments: Namespace, unasked: bool) -> FileOrder:
    """With `unasked`, the only column of dates is the time if none is named."""
    titles, values_of = table.categories.titles, table.categories.values_of
    if {ROWS, NONE} & {*arguments.time} and len(arguments.time) > 1:
        raise ValueError(f"--time {ROWS} and --time {NONE} cannot go with another --time")
    grouping = sorted(chosen_columns(arguments.group, titles))
    groups = group_numbers(list(map(values_of, grouping))) if grouping else None
    said = [f"in groups by {', '.join(titles[j] for j in grouping)}"] * bool(grouping)
    if arguments.time == [ROWS]:
        return FileOrder(Order(None, groups), True, " and ".join(["in time order", *said]))
    named = [name for name in arguments.time if name != NONE]
    columns = [min(chosen_columns([name], titles)) for name in named]
    if unasked and not arguments.time:
        columns = _date_columns(table, chosen_columns(arguments.exclude, titles) | {*grouping})
    names, times = " and ".join(titles[j] for j in columns), None
    written = _joined(table, columns)
    try:
        times = as_times(written, arguments.dayfirst) if columns else None
    except ValueError as error:
        advice = f"; {_ADVICE}" if isinstance(error, AmbiguousDatesError) else ""
        if named:
            raise ValueError(f"column {names}: {error}{advice}") from None
        warn(f"column {names} is not used as the time: {error}{advice}", RobustMCWarning)
    if times is not None and not named and not is_one_series(times, groups, bool(arguments.cells)):
        times = None
    said = [f"in the time order of {names}"] * (times is not None) + said
    has_dates = times is not None and is_date(written[0])
    return FileOrder(Order(times, groups, has_dates), times is not None, " and ".join(said))


def _joined(table: Table, columns: list[int]) -> list[Any]:
    """A date beside a time of day is one text."""
    values = list(map(table.categories.values_of, columns))
    if len(values) == 1:
        return values[0]
    return [
        None if None in row else " ".join(str(v).removesuffix(" 00:00:00") for v in row)
        for row in zip(*values, strict=True)
    ]


def _date_columns(table: Table, excluded: set[int]) -> list[int]:
    """The only column of dates, and a column of times of day right after it."""
    categories = table.categories

    def holds(j: int, test: Any) -> bool:
        seen = [value for value in categories.values_of(j) if value is not None]
        return j not in excluded and bool(seen) and all(map(test, seen))

    left_out = dict(table.left_out)
    others = [j for j, title in enumerate(categories.titles) if title in left_out]
    dates = [j for j in others if holds(j, is_date)]
    if len(dates) != 1:
        return []
    beside = dates[0] + 1
    return (
        [*dates, beside]
        if beside in others and holds(beside, lambda v: is_clock(str(v)))
        else dates
    )
