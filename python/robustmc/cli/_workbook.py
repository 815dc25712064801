"""Excel workbooks. The new cells of one sheet are written into the original package.

openpyxl only reads here: saving through it would drop every part that it does not model.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._extras import require
from .._warnings import RobustMCWarning, warn
from . import _sheet_xml
from ._grid import Grid
from ._numbers import Typed
from ._package import MOST_CELLS, Package
from ._sheet_xml import Area, NewCell, Place, name_of, unescaped
from ._table import Added, Choices, ValuesOf

MOST_ROWS, MOST_COLUMNS = 2**20, 2**14  # Excel's own limits
# A table is taken for the data if it holds this share of its sheet's numbers.
_TABLE_SHARE = 0.9


def openpyxl() -> Any:
    return require("openpyxl", "openpyxl", "an Excel workbook")


def require_size(rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS:
        raise ValueError(f"a sheet holds at most {MOST_ROWS:,} rows and {MOST_COLUMNS:,} columns")


class Workbook(Grid):
    def __init__(self, path: Path, choices: Choices) -> None:
        load = openpyxl().load_workbook
        try:
            self._package = package = Package(path)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of what it would drop if it saved
                book = load(path, data_only=True)  # what the formulas last gave
            parts = package.sheets()
        except (ValueError, OSError, MemoryError):
            raise
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise ValueError(f"it cannot be read as a workbook: {error!r}") from error
        sheet = _choose_sheet(book, choices.sheet)
        if sheet.max_row * sheet.max_column > MOST_CELLS:
            raise ValueError(f"its cells reach to {sheet.dimensions}: more than {MOST_CELLS:,}")
        self._part = parts[sheet.title]
        self._cells = list(sheet.iter_rows(min_row=1, min_col=1))
        formulas = set(self._formula_cells())
        merged = [Area.of(area.coord) for area in sheet.merged_cells.ranges]
        used = [
            (c.row - 1, c.column - 1) for row in self._cells for c in row if c.value is not None
        ]
        # What a column that is added must stay clear of.
        self._taken = [
            *used,
            *formulas,
            *((i, a.right) for a in merged for i in range(a.top, a.bottom + 1)),
        ]
        width = max((j for _, j in (*used, *formulas)), default=0) + 1
        said = [[_text(cell) for cell in row[:width]] for row in self._cells]
        self._sources: dict[Place, int] = {}  # the row that a merged cell has its value from
        covered = {place for area in merged for place in _places(area) if place != area[:2]}
        for area in (area for area in merged if area.left < width):
            for i in range(area.top + 1, min(area.bottom + 1, len(said))):
                said[i][area.left], self._sources[i, area.left] = (
                    said[area.top][area.left],
                    area.top,
                )
        self._table = self._keep_to_table(said)
        super().__init__(said, choices, lambda i: f"row {i + 1}", fixed=formulas | covered)
        samples = set(self._data)
        if blank := sorted((i, j) for i, j in formulas if i in samples and not said[i][j]):
            warn(
                f"{len(blank)} formula(s), such as in {name_of(blank[0])}, have no stored result, "
                "and get no value; a spreadsheet program stores them when it saves the file",
                RobustMCWarning,
            )

    def write(self, file: BinaryIO, values_of: ValuesOf, added: Added) -> None:
        values = values_of(slice(None))
        new = {place: NewCell(None) for place in self._cleared(values)}
        first_seen = np.isnan(self.values).argmin(axis=0)
        for s, f in self._changed(values):
            j = self.columns[f]
            new[self._data[s], j] = NewCell(float(values[s, f]), (self._data[first_seen[f]], j))
        for i, j, text, donor in self._new_levels():
            level = text if donor is None else self._plain(donor, j)
            new[i, j] = NewCell(
                level if isinstance(level, int | float | str) else text,
                None if donor is None else (donor, j),
            )
        sheet = self._package.open(self._part)
        if new and self._package.has_formulas():
            _sheet_xml.ask_for_calculation(sheet)
            warn(
                "formulas keep their old results until a spreadsheet program recalculates them",
                RobustMCWarning,
            )
        changed = {self._part: sheet}
        first, titles = self._first_free_column(), self._new_titles(added)
        require_size(1, first + len(added))
        for j, (title, numbers) in enumerate(zip(titles, added.values(), strict=True), first):
            if (header := self._layout.header) is not None:
                new[header, j] = NewCell(title, (header, first - 1))
            for i, number in zip(self._data, numbers.tolist(), strict=True):
                if not np.isnan(number):
                    new[i, j] = NewCell(number if np.isfinite(number) else str(number))
        _sheet_xml.write_cells(sheet, new)
        right = first + len(added) - 1
        rows = range(self._data[0], self._data[-1] + 1)
        sheet.widen(
            ("dimension", "autoFilter", "sortState"),
            lambda a: a.top <= rows[-1] and a.bottom >= rows[0],
            right,
        )
        if self._table:
            part, area, can_grow = self._table
            if can_grow and first == area.right + 1 and self._layout.header in (None, area.top):
                changed[part] = self._package.open(part)
                _sheet_xml.add_table_columns(changed[part], titles, right)
            else:
                warn(
                    f"the added columns cannot join the table at {area}: "
                    "a sort of it would part them from their rows",
                    RobustMCWarning,
                )
        self._package.write(file, changed)

    def _formula_cells(self) -> Iterator[Place]:
        """With those that a formula spills into."""
        i = j = -1
        for element in self._package.open(self._part).elements("row", "c", "f"):
            attributes = element.attributes
            if element.name == "row" and element.parent == "sheetData":
                i, j = int(attributes.get("r", i + 2)) - 1, -1
            elif element.name == "c":
                j = _sheet_xml.place_of(attributes["r"])[1] if "r" in attributes else j + 1
            elif element.parent == "c":
                spills = attributes.get("t") in ("array", "dataTable") and "ref" in attributes
                area = Area.of(attributes["ref"]) if spills else Area(i, j, i, j)
                last = (
                    min(area.bottom, len(self._cells) - 1),
                    min(area.right, len(self._cells[0]) - 1),
                )
                yield from _places(Area(*area[:2], *last))

    def _keep_to_table(self, said: list[list[str]]) -> tuple[str, Area, bool] | None:
        """Blanks the totals of tables, and all around one that holds the data.

        Returns that one's part, its area, and whether it can take further columns.
        """
        numbers = [
            (i, j) for i, row in enumerate(said) for j, t in enumerate(row) if isinstance(t, Typed)
        ]
        found, most = None, 0
        for part in self._package.related(self._part, "table").values():
            attributes = self._package.open(part).elements("table")[0].attributes
            area, totals = Area.of(attributes["ref"]), int(attributes.get("totalsRowCount", 0))
            for row in said[area.bottom + 1 - totals : area.bottom + 1]:
                row[area.left : area.right + 1] = [""] * len(row[area.left : area.right + 1])
            if (count := sum(area.holds(*place) for place in numbers)) >= most:
                found, most = (
                    (part, area, attributes.get("tableType", "worksheet") == "worksheet"),
                    count,
                )
        if found and most >= _TABLE_SHARE * len(numbers):
            for i, row in enumerate(said):
                said[i] = [
                    t if found[1].holds(i, j) else ""
                    for j, t in enumerate(row[: found[1].right + 1])
                ]
            if most < len(numbers):
                warn(
                    f"reading the table at {found[1]}; "
                    f"{len(numbers) - most} number(s) outside it take no part",
                    RobustMCWarning,
                )
        return found

    def _first_free_column(self) -> int:
        top, bottom = self._layout.header or 0, self._data[-1]
        bottom = max(bottom, self._table[1].bottom) if self._table else bottom
        return max([len(self._titles) - 1, *(j for i, j in self._taken if top <= i <= bottom)]) + 1

    def _new_titles(self, added: Added) -> list[str]:
        """Excel takes a table for damaged if two of its titles differ only in their case."""
        taken, titles = {title.casefold() for title in self._titles}, []
        for title in added:
            while title.casefold() in taken:
                title += "_"
            titles.append(title)
            taken.add(title.casefold())
        return titles

    def _plain(self, i: int, j: int) -> Any:
        cell = self._cells[self._sources.get((i, j), i)][j]
        if not self._said[i][j]:
            return None
        if isinstance(cell.value, str):
            return unescaped(cell.value)
        return self._said[i][j] if _has_leading_zeros(cell) else cell.value

    def _typed(self, j: int, cells: list[Any]) -> list[Any]:
        return cells


def _places(area: Area) -> Iterator[Place]:
    return (
        (i, j) for i in range(area.top, area.bottom + 1) for j in range(area.left, area.right + 1)
    )


def _choose_sheet(book: Any, wanted: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is None:
        shown = [s for s in sheets.values() if s.sheet_state == "visible"] or list(sheets.values())
        if not (used := [s for s in shown if s.max_row > 1] or shown):
            raise ValueError("it has no sheet of cells")
        if len(used) > 1:
            warn(f"reading the sheet {used[0].title!r}; --sheet chooses another", RobustMCWarning)
        return used[0]
    if wanted in sheets:
        return sheets[wanted]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return book.worksheets[int(wanted) - 1]
    raise ValueError(f"there is no sheet {wanted!r}; it has {', '.join(sheets)}")


def _has_leading_zeros(cell: Any) -> bool:
    return type(cell.value) is int and len(form := cell.number_format) > 1 and not form.strip("0")


def _text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if _has_leading_zeros(cell):
        return str(cell.value).zfill(len(cell.number_format))
    if type(cell.value) in (int, float):
        return Typed(cell.value)
    return unescaped(str(cell.value)).strip()
