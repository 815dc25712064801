"""When each sample was taken, and of which group."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .times import as_times, is_date

# A run of samples is filled with so many more to each side, beyond which a value hardly counts.
MARGIN = 2048


@dataclass(frozen=True, eq=False)
class Order:
    """The bindings read these arrays in place. Either has an entry for each sample."""

    time: NDArray[np.float64] | None = None
    group: NDArray[np.int64] | None = None
    has_dates: bool = False  # the times are seconds since 1970

    @classmethod
    def of(cls, time: Any, group: Any, n: int) -> "Order":
        """From the options of `recover`."""
        times = None if time is None or isinstance(time, bool | np.bool_) else time
        for name, values in (("time", times), ("group", group)):
            if values is not None and np.shape(values) != (n,):
                raise ValueError(f"{name} must have an entry for each of the {n} samples")
        return cls(
            None if times is None else as_times(times),
            None if group is None else group_numbers([np.asarray(group, object).tolist()]),
            times is not None and n > 0 and is_date(np.asarray(times)[0]),
        )

    def __getitem__(self, columns: slice | NDArray[np.intp]) -> "Order":
        time, group = self.time, self.group
        return Order(
            None if time is None else time[columns],
            None if group is None else group[columns],
            self.has_dates,
        )

    def axis(self, n: int) -> NDArray[Any]:
        """The times of n samples as a plot shows them: dates, numbers, or else their places."""
        if self.time is None:
            return np.arange(n)
        return (1e6 * self.time).astype("datetime64[us]") if self.has_dates else self.time

    @cached_property
    def _sorting(self) -> NDArray[np.intp] | None:
        """None if the samples are in order already."""
        keys = [key for key in (self.time, self.group) if key is not None]
        order = np.lexsort(keys) if keys else np.empty(0, np.intp)
        return order if (np.diff(order) < 0).any() else None

    @property
    def is_sorted(self) -> bool:
        return self._sorting is None

    def around(self, run: slice, n: int) -> tuple[slice | NDArray[np.intp], Any]:
        """The columns that a run needs beside its own, and where its own lie among them."""
        first, stop, _ = run.indices(n)
        if (order := self._sorting) is None or stop - first == n:
            start = max(0, first - MARGIN)
            return slice(start, min(n, stop + MARGIN)), slice(first - start, stop - start)
        places = np.flatnonzero((order >= first) & (order < stop))
        near = np.sort(order[max(0, places[0] - MARGIN) : places[-1] + 1 + MARGIN])
        return near, np.searchsorted(near, np.arange(first, stop))


NO_ORDER = Order()


def group_numbers(columns: Sequence[list[Any]]) -> NDArray[np.int64]:
    """The same number for the rows that agree in every column. A row with a gap is alone."""
    numbers: dict[Any, int] = {}

    def key(place: int, row: tuple[Any, ...]) -> Any:
        return place if any(v is None or (isinstance(v, float) and v != v) for v in row) else row

    keys = (key(place, row) for place, row in enumerate(zip(*columns, strict=True)))
    return np.array([numbers.setdefault(k, len(numbers)) for k in keys], np.int64)
