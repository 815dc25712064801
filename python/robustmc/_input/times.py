"""Times of any type or spelling, as numbers. Dates become seconds since 1970, in UTC if zoned."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?P<h>\d\d?)[:.](?P<min>\d\d)(?:[:.](?P<s>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
_ZONE = r" ?(?:z|utc|(?P<sign>[+-])(?P<zh>\d\d):?(?P<zmin>\d\d)?)?"
_DAYS = (
    r"(?P<y>\d{4})(?P<mark>[-/.])(?P<m>\d\d?)(?P=mark)(?P<d>\d\d?)",
    r"(?P<y>\d{4})[-/m](?P<m>\d\d)",
    r"(?P<y>\d{4})[- ]?q(?P<q>[1-4])",
    r"(?P<a>\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<y>\d{4}|\d\d)",
    r"(?:(?P<d>\d\d?)\.?[- ])?(?P<name>[a-z]{3,9})\.?[- ](?P<y>\d{4}|\d\d)",
    r"(?P<name>[a-z]{3,9})\.? (?P<d>\d\d?),? (?P<y>\d{4})",
)
_SPELLINGS = [re.compile(rf"{day}(?:(?:t|,? +){_CLOCK}{_ZONE})?") for day in _DAYS]
_CLOCK_ALONE = re.compile(_CLOCK)
_FIRST_SHORT_YEAR = 69  # as in POSIX, 69 is 1969 and 68 is 2068


class AmbiguousDatesError(ValueError):
    """Day and month could be either way round."""


def as_times(values: Any, dayfirst: bool | None = None) -> NDArray[np.float64]:
    """Of an array, a list, or a pandas Series or Index. One that is missing is refused."""
    if hasattr(getattr(values, "dtype", None), "freq"):  # periods, which count evenly
        times = np.where(values.isna(), np.nan, values.array.asi8)
    elif getattr(getattr(values, "dtype", None), "tz", None) is not None:
        times = _of_array(np.asarray(values.array.tz_convert(None)), dayfirst)
    else:
        times = _of_array(np.asarray(values), dayfirst)
    if not np.isfinite(times).all():
        raise ValueError(f"the time of sample {np.isfinite(times).argmin()} is missing")
    return np.ascontiguousarray(times, float)


def is_date(value: Any) -> bool:
    return isinstance(value, date | np.datetime64) or (
        isinstance(value, str) and _fields(value) is not None
    )


def is_clock(text: str) -> bool:
    match = _CLOCK_ALONE.fullmatch(text.strip().lower())
    return match is not None and (":" in text or match["s"] is not None)


def _of_array(values: NDArray[Any], dayfirst: bool | None) -> NDArray[Any]:
    if values.dtype.kind in "Mm":
        since = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
        return np.asarray(since / np.timedelta64(1, "s"))
    if values.dtype.kind in "iuf":
        return values
    items = values.tolist()
    with suppress(TypeError, ValueError):
        return np.array([np.nan if item is None else float(item) for item in items])
    if any(isinstance(item, str) for item in items):
        return _of_texts([item if isinstance(item, str) else None for item in items], dayfirst)
    return np.array([_seconds(item) for item in items])


def _seconds(value: Any) -> float:
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.replace(tzinfo=timezone.utc)).timestamp()
    if isinstance(value, date):
        return _seconds(datetime(value.year, value.month, value.day))
    if value is None or value != value:
        return np.nan
    raise ValueError(f"{value!r} is no time")


def _fields(text: str) -> dict[str, Any] | None:
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text.strip().lower()):
            fields = match.groupdict()
            return fields if fields.get("name", _MONTHS[0])[:3] in _MONTHS else None
    return None


def _of_texts(texts: Sequence[str | None], dayfirst: bool | None) -> NDArray[Any]:
    distinct = {text: _fields(text) for text in dict.fromkeys(texts) if text is not None}
    parsed = {text: fields for text, fields in distinct.items() if fields is not None}
    for text in distinct:
        if text not in parsed:
            raise ValueError(f"{text[:80]!r} is neither a date nor a number")
    if dayfirst is None:
        dayfirst = _is_dayfirst(parsed)
    seconds: dict[str | None, float] = {None: np.nan}
    for text, fields in parsed.items():
        try:
            seconds[text] = _of_fields(fields, dayfirst)
        except ValueError as error:
            raise ValueError(f"{text!r} is no date: {error}") from None
    return np.array([seconds[text] for text in texts])


def _is_dayfirst(parsed: dict[str, dict[str, Any]]) -> bool:
    pairs = {t: f for t, f in parsed.items() if "a" in f and int(f["a"]) != int(f["b"])}
    if any(int(fields["b"]) > len(_MONTHS) for fields in pairs.values()):
        return False
    # Dates with points always have the day first.
    if not pairs or any(int(f["a"]) > len(_MONTHS) or f["mark"] == "." for f in pairs.values()):
        return True
    raise AmbiguousDatesError(f"in {next(iter(pairs))!r}, the day could come first or second")


def _of_fields(fields: dict[str, Any], dayfirst: bool) -> float:
    def number(name: str, otherwise: int = 0) -> int:
        return int(fields.get(name) or otherwise)

    year, month, day, hour = number("y"), number("m"), number("d", 1), number("h")
    if len(fields["y"]) == 2:
        year += 1900 if year >= _FIRST_SHORT_YEAR else 2000
    if "a" in fields:
        day, month = (number("a"), number("b")) if dayfirst else (number("b"), number("a"))
    elif "q" in fields:
        month = 3 * number("q") - 2
    elif "name" in fields:
        month = _MONTHS.index(fields["name"][:3]) + 1
    if fields["half"]:
        hour = hour % 12 + 12 * (fields["half"] == "pm")
    ahead = (60 * number("zh") + number("zmin")) * (-1 if fields["sign"] == "-" else 1)
    minutes = 60 * hour + number("min") - ahead
    return _seconds(date(year, month, day)) + 60 * minutes + float(fields["s"] or 0)
