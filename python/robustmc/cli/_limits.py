"""Bounds on the command line: --min and --max, and cells such as "<0.25"."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._numbers import is_number, read

Limits = dict[str, NDArray[Any]]  # min_value and max_value, each with a sample in each row

_LIMIT = re.compile("(?:([<\u2264])|[>\u2265])=?\\s*(.+)")


def is_limit(text: str) -> bool:
    return (match := _LIMIT.fullmatch(text)) is not None and is_number(match[2])


def limit_text(text: str) -> str:
    """The number in a limit, and any other text as it is."""
    return match[2] if (match := _LIMIT.fullmatch(text)) else text


def limits_in(columns: Iterable[Sequence[str]], mark: str) -> Limits:
    """Those that the texts of each feature state. Either is left out if there is none."""
    texts = list(columns)
    ends = np.full((2, len(texts[0]) if texts else 0, len(texts)), np.nan)
    for feature, column in enumerate(texts):
        for sample, text in enumerate(column):
            if (match := _LIMIT.fullmatch(text)) and (number := read(match[2], mark)):
                ends[int(bool(match[1])), sample, feature] = number.value
    named = zip(("min_value", "max_value"), ends, strict=True)
    return {name: end for name, end in named if not np.isnan(end).all()}


def feature_bounds(flag: str, given: Sequence[str], titles: Sequence[str]) -> list[float]:
    """For each of the features with these titles, from VALUE for all, or COLUMN=VALUE for one."""
    bounds = np.full(len(titles), np.nan)
    for text in sorted(given, key=lambda text: "=" in text):
        column, named, value = text.rpartition("=")
        try:
            number = float(value)
        except ValueError:
            raise ValueError(f"{flag} takes a number or COLUMN=NUMBER, not {text!r}") from None
        if named and column not in titles:
            raise ValueError(
                f"{flag} names {column!r}, which is no numeric feature; "
                f"they are {', '.join(titles[:20])}"
            )
        bounds[[not named or title == column for title in titles]] = number
    return list(bounds)
