"""Random completions of a table, in the long form of R's mice."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._table import Records, Table

_NUMBERING = [".imp", ".id"]


def long_table(table: Table, draws: NDArray[Any]) -> Records:
    """The table as number 0, and below it each draw."""
    titles, given = table.records(table.values)
    if taken := {*titles} & {*_NUMBERING}:
        raise ValueError(f"--draws adds the column {min(taken)}, which the table has already")
    n, n_numbers = table.values.shape
    codes, completed = np.array(table.categories.codes()), []
    for draw in draws:
        table.set_levels(table.categories.fills(codes, draw[n_numbers:]))
        values = draw[:n_numbers].T
        completed.append(
            table.records(
                values if table.fixed is None else np.where(table.fixed, table.values, values)
            )[1]
        )
    columns = [
        [k for k in range(len(draws) + 1) for _ in range(n)],
        [*range(1, n + 1)] * (len(draws) + 1),
    ]
    for old, *drawn in zip(given, *completed, strict=True):
        # mice knows a drawn cell by its gap in number 0, which a code or a bad cell would hide.
        kept = [cell if cell == first else None for cell, first in zip(old, drawn[0], strict=True)]
        columns.append([cell for column in (kept, *drawn) for cell in column])
    return _NUMBERING + titles, columns
