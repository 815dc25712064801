"""What the user knows of the gaps: ``--leave``, ``--max-gap`` and ``--circular``."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ._choices import chosen_columns
from ._numbers import meaning
from ._table import Table

_DEGREES = 360.0
_CONDITION = re.compile(r"(.+?) if (.+?) ?(!?=) ?(.*)", re.S)


def parsed_condition(text: str) -> tuple[str, ...]:
    """The column, the other column, = or !=, and the value."""
    if not (match := _CONDITION.fullmatch(text)):
        raise ValueError(f"--leave takes a condition such as 'amount if smokes=no', not {text!r}")
    return match.groups()


def cells_to_leave(conditions: Sequence[str], table: Table) -> NDArray[np.bool_]:
    """In all the columns. A row that lacks the other column meets no condition."""
    cells = np.zeros((len(table), len(table.labels)), bool)
    for column, other, relation, value in map(parsed_condition, conditions):
        values = table.values(min(chosen_columns([other], table.labels)))
        is_equal = np.array([v is not None and meaning(v) == meaning(value) for v in values], bool)
        if not is_equal.any():
            raise ValueError(f"--leave: column {other} never has the value {value!r}")
        is_other = ~is_equal & np.array([v is not None for v in values], bool)
        for j in chosen_columns([column], table.labels):
            cells[:, j] |= is_equal if relation == "=" else is_other
    return cells


def periods(flags: Sequence[str], titles: Sequence[str]) -> dict[str, float]:
    found: dict[str, float] = {}
    for text in flags:
        name, period = (text, "") if text in titles or "=" not in text else text.rsplit("=", 1)
        try:
            number = float(period) if period else _DEGREES
        except ValueError:
            raise ValueError(f"--circular takes COLUMN or COLUMN=PERIOD, not {text!r}") from None
        found |= {titles[j]: number for j in chosen_columns([name], titles)}
    return found


def longest_gap(text: str | None) -> int | str | None:
    return int(text) if text is not None and text.isdecimal() else text
