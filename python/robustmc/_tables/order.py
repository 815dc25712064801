"""The columns, or levels of the index, that hold a table's times and its groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.dates import AmbiguousDatesError
from .._input.order import Order, group_numbers
from .._input.times import as_times
from .columns import Columns

# Dates that repeat more than this are those of several series, or merely describe the rows.
_LEAST_DISTINCT_SHARE = 0.9
_LEAST_STEPS = 8  # fewer show no course


@dataclass(frozen=True)
class OrderNames:
    """The options time and group of a table."""

    time: Any = None
    group: Any = None

    @property
    def in_time(self) -> bool:
        return self.time is not None and self.time is not False and self.time is not np.False_

    @property
    def names(self) -> list[Any]:
        return [self.time] * self.names_time + self.groups

    @property
    def names_time(self) -> bool:
        return self.in_time and not isinstance(self.time, bool | np.bool_)

    @property
    def groups(self) -> list[Any]:
        return (
            self.group if isinstance(self.group, list) else [self.group] * (self.group is not None)
        )

    def columns(self, frame: Columns) -> set[int]:
        """Those that are therefore no features."""
        return {j for name in self.names if (j := frame.place_of(name)) is not None}

    def order(self, frame: Columns) -> Order:
        groups = [frame.named("group", name) for name in self.groups]
        order = Order(group=group_numbers(groups) if groups else None)
        try:
            return order.at(as_times(frame.named("time", self.time))) if self.names_time else order
        except AmbiguousDatesError as error:
            raise ValueError(f"{error}; make dates of the column {self.time!r} first") from None


def is_one_series(order: Order, must_be_sorted: bool) -> bool:
    """Whether dates that nobody named as the time may be taken for it."""
    if (times := order.time) is None or len(times) < _LEAST_STEPS:
        return False
    groups, steps = order.group, np.diff(times)
    distinct = len(np.unique(times if groups is None else times + 1j * groups))
    return distinct >= _LEAST_DISTINCT_SHARE * len(times) and bool(
        not must_be_sorted or groups is not None or (steps >= 0).all() or (steps <= 0).all()
    )
