"""Times of any type or spelling, as numbers. Dates count from 1970, in UTC if they have a zone."""

from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import dates

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
# Times count from the earliest if a double would otherwise blur a step by more than this share.
_MOST_BLUR = 1e-3


class Times(NamedTuple):
    values: NDArray[np.float64]
    unit: float | None = None  # in seconds, if they are dates that count from 1970
    counts_from_first: bool = False  # so it cannot be compared with other times


def as_times(values: Any, dayfirst: bool | None = None) -> Times:
    """Of an array, a list, or a pandas Series or Index. One that is missing is refused."""
    if hasattr(getattr(values, "dtype", None), "freq"):  # periods, which count evenly
        _refuse_missing(values.isna())
        return Times(values.array.asi8.astype(float))
    if hasattr(getattr(values, "dtype", None), "tz"):
        values = values.array.tz_convert(None)
    if (array := np.asarray(values)).dtype.kind in "Mm":
        _refuse_missing(np.isnat(array))
        whole = array.astype(f"{array.dtype.kind}8[s]")
        fraction = (array - whole) / np.timedelta64(1, "s")
        return _joined(whole.astype(np.int64), fraction, 1 if array.dtype.kind == "M" else None)
    if array.dtype.kind in "iuf":
        return _of_numbers(array)
    items = array.tolist()
    _refuse_missing([is_missing(item) for item in items])
    with suppress(TypeError, ValueError):
        array = np.array(list(map(float, items)))
        with suppress(ValueError, OverflowError):  # integers keep all their digits
            array = np.array([int(str(item)) for item in items], np.int64)
    if array.dtype.kind in "if":
        return _of_numbers(array)
    if any(isinstance(item, str) for item in items):
        seconds, nanoseconds = dates.of_texts(list(map(str, items)), dayfirst)
    else:
        seconds, nanoseconds = np.array(list(map(_seconds, items)), np.int64).reshape(-1, 2).T
    return _joined(seconds, nanoseconds / 1e9, None if isinstance(items[0], timedelta) else 1)


def are_dates(values: list[Any]) -> bool:
    """Whether all are dates, by their type or their spelling."""
    if all(isinstance(value, str) for value in values):
        return dates.are_dates(values)
    return all(isinstance(value, date | np.datetime64) for value in values)


def is_missing(item: Any) -> bool:
    try:
        return item is None or bool(item != item)
    except TypeError:  # pd.NA
        return True


def _refuse_missing(missing: Any) -> None:
    if np.any(missing):
        raise ValueError(f"the time of sample {np.argmax(missing)} is missing")


def _of_numbers(values: NDArray[Any]) -> Times:
    _refuse_missing(~np.isfinite(values))
    if found := dates.of_numbers(values):
        return Times(found[0] / found[1], found[1])
    return Times(values.astype(float)) if values.dtype.kind == "f" else _joined(values, 0.0, None)


def _joined(whole: NDArray[Any], fraction: Any, unit: float | None) -> Times:
    values = whole.astype(float) + fraction
    if len(whole) > 1 and whole.dtype.itemsize == 8:
        since_first = (whole - whole.min()).astype(np.uint64) + fraction
        steps = np.diff(np.unique(since_first))
        if len(steps) and np.spacing(abs(values).max()) > _MOST_BLUR * np.median(steps):
            return Times(since_first.astype(float), None, True)
    return Times(values, unit)


def _seconds(value: Any) -> tuple[int, int]:
    """And the nanoseconds beyond them, which pandas' own types have."""
    if isinstance(value, np.datetime64):
        value = value.astype("M8[us]").item()
    if isinstance(value, date) and not isinstance(value, datetime):
        value = datetime(value.year, value.month, value.day)
    if isinstance(value, datetime):
        value = (value if value.tzinfo else value.replace(tzinfo=timezone.utc)) - _EPOCH
    if not isinstance(value, timedelta):
        raise ValueError(f"{value!r} is no time")
    finer = 1000 * value.microseconds + getattr(value, "nanoseconds", 0)
    return 86400 * value.days + value.seconds, finer
