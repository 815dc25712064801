"""Excel workbooks. One sheet is filled; formulas, and all other cells, stay what they are."""

import re
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._extras import require
from .._warnings import RobustMCWarning, warn
from ._grid import Grid
from ._table import Added, Choices, Records, ValuesOf, unused

# A workbook takes about twenty times its unpacked size in memory.
MOST_UNPACKED_BYTES = 200_000_000
_MOST_CELLS = 10_000_000  # between the first and the last of a sheet, or within its merged ranges
_MOST_ROWS, _MOST_COLUMNS = 2**20, 2**14  # Excel's own limits
_MERGED = re.compile(rb"mergeCell\s+ref=.([A-Z]+[0-9]+:[A-Z]+[0-9]+)")
_FRAGILE = ("xl/drawings/drawing", "xl/pivotTables/", "xl/slicers/")


def _openpyxl() -> Any:
    return require("openpyxl", "openpyxl", "an Excel workbook")


class Workbook(Grid):
    def __init__(self, path: Path, choices: Choices) -> None:
        load = _openpyxl().load_workbook
        try:
            _inspect(path)
            self._book = load(path, keep_vba=path.suffix.lower() == ".xlsm", rich_text=True)
            results = load(path, data_only=True)  # what the formulas last gave
        except (ValueError, OSError, MemoryError):
            raise
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise ValueError(f"it cannot be read as a workbook: {error!r}") from error
        self._sheet = _choose_sheet(self._book, choices.sheet)
        if self._sheet.max_row * self._sheet.max_column > _MOST_CELLS:
            raise ValueError(
                f"its cells reach to {self._sheet.dimensions}: more than {_MOST_CELLS:,}"
            )
        self._results = list(results[self._sheet.title].iter_rows(min_row=1, min_col=1))
        used = (c.column for row in self._sheet.iter_rows() for c in row if c.value is not None)
        width = max(used, default=1)
        said = [[_text(cell) for cell in row[:width]] for row in self._results]
        super().__init__(said, choices, lambda i: f"row {i + 1}")

    def write(self, file: BinaryIO, values_of: ValuesOf, added: Added) -> None:
        values, sheet, kept = values_of(slice(None)), self._sheet, 0
        first_seen = np.isnan(self.values).argmin(axis=0)
        # Each new value, with its place and a row whose format suits it.
        new: list[tuple[int, int, Any, int]] = [
            (self._data[s], self.columns[f], float(values[s, f]), self._data[first_seen[f]])
            for s, f in self._changed(values)
        ]
        for i, j, text, donor in self._new_levels():
            new.append((i, j, text, i) if donor is None else (i, j, self._plain(donor, j), donor))
        for i, j, value, like in new:
            cell = sheet.cell(i + 1, j + 1)
            if cell.data_type == "f" or cell.coordinate in sheet.merged_cells:
                kept += 1
                continue
            _put(cell, value)
            if cell.number_format == "General":
                cell.number_format = sheet.cell(like + 1, j + 1).number_format
        if kept:
            warn(f"{kept} formulas or merged cells got no new value after all", RobustMCWarning)
        merged = (area.max_col for area in sheet.merged_cells.ranges)
        first = max([len(self._titles), *merged]) + 1
        _require_size(1, first + len(added) - 1)
        for column, (name, numbers) in enumerate(added.items(), first):
            if (header := self._layout.header) is not None:
                _put(sheet.cell(header + 1, column), unused(name, self._titles))
            for sample, number in enumerate(numbers.tolist()):
                _put(sheet.cell(self.row_number(sample), column), number)
        _save(self._book, file)

    def _plain(self, i: int, j: int) -> Any:
        return self._results[i][j].value


def write_records(file: BinaryIO, records: Records) -> None:
    titles, columns = records
    _require_size(len(columns[0]) + 1, len(columns))
    book = _openpyxl().Workbook()
    for j, (title, column) in enumerate(zip(titles, columns, strict=True), 1):
        for i, value in enumerate([title, *column], 1):
            try:
                _put(book.active.cell(i, j), value)
            except (ValueError, _openpyxl().utils.exceptions.IllegalCharacterError):
                raise ValueError(f"a workbook cannot hold {value!r}, in column {title}") from None
    _save(book, file)


def _inspect(path: Path) -> None:
    """Refuse what would take too much memory, before any of it is parsed."""
    with zipfile.ZipFile(path) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > MOST_UNPACKED_BYTES:
            raise ValueError(
                f"it unpacks to {size / 1e6:.0f} MB, above the limit of "
                f"{MOST_UNPACKED_BYTES / 1e6:.0f} MB; save the sheet as CSV or Parquet"
            )
        names, merged = archive.namelist(), 0
        for name in names:
            for area in _MERGED.findall(archive.read(name)):
                left, top, right, bottom = _openpyxl().utils.range_boundaries(area.decode())
                merged += abs((right - left + 1) * (bottom - top + 1))
    if merged > _MOST_CELLS:
        raise ValueError(f"it merges {merged:,} cells, above the limit of {_MOST_CELLS:,}")
    if any(name.startswith(_FRAGILE) for name in names):
        warn("charts, pictures and pivot tables may not reach the output", RobustMCWarning)


def _choose_sheet(book: Any, wanted: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is None:
        used = [s for s in sheets.values() if s.max_row > 1] or list(sheets.values())
        if not used:
            raise ValueError("it has no sheet of cells")
        if len(used) > 1:
            warn(f"reading the sheet {used[0].title!r}; --sheet chooses another", RobustMCWarning)
        return used[0]
    if wanted in sheets:
        return sheets[wanted]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return book.worksheets[int(wanted) - 1]
    raise ValueError(f"there is no sheet {wanted!r}; it has {', '.join(sheets)}")


def _text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return str(cell.value).strip()


def _put(cell: Any, value: Any) -> None:
    if isinstance(value, float) and not np.isfinite(value):
        value = None if np.isnan(value) else str(value)
    cell.value = value
    if isinstance(value, str):
        cell.data_type = "s"  # never a formula


def _require_size(rows: int, columns: int) -> None:
    if rows > _MOST_ROWS or columns > _MOST_COLUMNS:
        raise ValueError(f"a sheet holds at most {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns")


def _save(book: Any, file: BinaryIO) -> None:
    # openpyxl writes 16 digits, and a double may need 17. iter_rows would create empty cells.
    for sheet in book.worksheets:
        for cell in sheet._cells.values():
            if isinstance(cell.value, float) and cell.data_type == "n":
                cell.value = repr(cell.value)
                cell.data_type = "n"
    book.save(file)
