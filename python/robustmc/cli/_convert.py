"""A table written anew, in another format. What that cannot hold is refused or named."""

import csv
import datetime
import io
from collections.abc import Callable
from decimal import Decimal
from typing import Any, BinaryIO

import numpy as np

from .._warnings import RobustMCWarning, warn
from ._numbers import inert
from ._parquet import arrow_module
from ._sheet_xml import escaped
from ._table import Records
from ._workbook import openpyxl, require_size

_MOST_CHARACTERS, _MOST_DIGITS = 32_767, 15  # of a cell in Excel
_FIRST_DATE = datetime.date(1900, 3, 1)  # before it, Excel counts a day that never was
_PLAIN = (str, int, float, Decimal, datetime.date, datetime.time, datetime.timedelta, type(None))


def write_text(file: BinaryIO, records: Records, delimiter: str, gap: str) -> None:
    """`gap` is how it spells one."""
    columns = _as_text_where(records, lambda v: not isinstance(v, _PLAIN), "a text file")
    columns = list(map(_whole_if_all_are, columns))
    text, rows = io.StringIO(), [records[0], *zip(*columns, strict=True)]
    cells = (
        [inert(c) if isinstance(c, str) else gap if c is None else c for c in row] for row in rows
    )
    csv.writer(text, delimiter=delimiter).writerows(cells)
    file.write(text.getvalue().encode())


def write_parquet(file: BinaryIO, records: Records) -> None:
    with arrow_module() as arrow:

        def array(title: str, column: list[Any]) -> Any:
            try:
                return arrow.array(column)
            except (arrow.ArrowException, TypeError, OverflowError):
                warn(
                    f"column {title} has no one type in Parquet, and is written as text",
                    RobustMCWarning,
                )
                return arrow.array([None if value is None else str(value) for value in column])

        arrow.parquet.write_table(arrow.table(list(map(array, *records)), records[0]), file)


def write_workbook(file: BinaryIO, records: Records) -> None:
    titles, columns = records[0], _as_text_where(records, _is_beyond_excel, "a workbook")
    require_size(len(columns[0]) + 1, len(columns))
    book = openpyxl().Workbook()
    for j, (title, column) in enumerate(zip(titles, columns, strict=True), 1):
        for i, value in enumerate([title, *column], 1):
            cell = book.active.cell(i, j)
            if isinstance(value, str):
                if len(value := escaped(value)) > _MOST_CHARACTERS:
                    raise ValueError(
                        f"a cell of a workbook holds at most {_MOST_CHARACTERS:,} characters, "
                        f"but column {title[:80]} has {len(value):,}"
                    )
                cell.value, cell.data_type = value, "s"  # never a formula
            elif isinstance(value, float):  # openpyxl writes 16 digits, and a double may need 17
                cell.value, cell.data_type = None if np.isnan(value) else repr(value), "n"
            else:
                cell.value = value
    book.save(file)


def _whole_if_all_are(column: list[Any]) -> list[Any]:
    are_whole = all(
        v is None or (isinstance(v, float) and v.is_integer() and abs(v) < 10**_MOST_DIGITS)
        for v in column
    )
    return [None if value is None else int(value) for value in column] if are_whole else column


def _is_beyond_excel(value: Any) -> bool:
    if isinstance(value, int | Decimal):
        return len("".join(map(str, Decimal(value).as_tuple().digits)).rstrip("0")) > _MOST_DIGITS
    if isinstance(value, float):
        return bool(np.isinf(value))
    if (
        getattr(value, "tzinfo", None)
        or getattr(value, "nanosecond", 0)
        or getattr(value, "microsecond", 0) % 1000
    ):
        return True
    if isinstance(value, datetime.date):
        return value.toordinal() < _FIRST_DATE.toordinal()
    return not isinstance(value, _PLAIN)


def _as_text_where(
    records: Records, is_beyond: Callable[[Any], bool], target: str
) -> list[list[Any]]:
    columns = []
    for title, column in zip(*records, strict=True):
        if beyond := [value for value in column if is_beyond(value)]:
            warn(
                f"{target} cannot hold {str(beyond[0])[:40]} as it is, "
                f"so {len(beyond)} value(s) of column {title} are written as text",
                RobustMCWarning,
            )
        columns.append(
            [str(value) if is_beyond(value) else value for value in column] if beyond else column
        )
    return columns
