"""CSV and TSV files as people save them: find the numbers, and write the rest back unchanged."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._warnings import RobustMCWarning, warn
from . import _cells
from ._cells import Row, content
from ._changes import Change
from ._numbers import MARKS, is_missing, is_number, parse

_DELIMITERS = (",", ";", "\t", "|")
_SNIFFED_CHARACTERS = 200_000
_DIGITS = 12  # of a filled value: all that an exact fit is sure of

ValuesOf = Callable[[slice], NDArray[Any]]  # the features of a run of samples, one in each row


class TextTable:
    """A table with one sample per row.

    Attributes
    ----------
    values : ndarray of shape (samples, features)
    names : list of str, or None without a header
    left_out : list of str
        The columns that are not features.
    """

    def __init__(
        self,
        path: Path,
        exclude: Sequence[str] = (),
        header: bool | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        text, self._encoding = _cells.decode(path.read_bytes(), encoding)
        self._bom = _cells.BOM if text.startswith(_cells.BOM) else ""
        text = text.removeprefix(self._bom)
        self._delimiter = max(_DELIMITERS, key=lambda d: _fitness(text[:_SNIFFED_CHARACTERS], d))
        self._rows = _cells.split(text, self._delimiter)
        self._said = [[content(cell) for cell in row.cells] for row in self._rows]
        filled = [i for i, cells in enumerate(self._said) if any(cells)]
        if not (
            widths := [len(self._said[i]) for i in filled if any(map(is_number, self._said[i]))]
        ):
            raise ValueError("it holds no numbers")
        self._width = Counter(widths).most_common(1)[0][0]

        self._header, self._data = self._find_data(filled, header)
        titles = self._said[self._header] if self._header is not None else [""] * self._width
        self._titles = [title or str(place + 1) for place, title in enumerate(titles)]
        dropped = chosen_columns(exclude, self._titles)
        if self._header is not None and not titles[0]:  # the row labels that pandas and R write
            dropped.add(0)
        self._features = [j for j in self._numeric_columns(self._data) if j not in dropped]
        if not self._features:
            raise ValueError("no numeric column is left")
        self._mark = decimal or self._find_decimal_mark()
        self.values = np.array([[self._value(i, j) for j in self._features] for i in self._data])
        if _ends_in_totals(self.values):
            line = self._rows[self._data.pop()].line
            self.values = self.values[:-1]
            warn(f"line {line} holds the columns' totals, and is left as it is", RobustMCWarning)
        self.names = None if self._header is None else [self._titles[j] for j in self._features]
        self.left_out = [self._titles[j] for j in sorted({*range(self._width)} - {*self._features})]

    def _numeric_columns(self, rows: list[int]) -> list[int]:
        """Those in which at least half of the entries are numbers."""
        columns = ([self._said[i][j] for i in rows] for j in range(self._width))
        entries = ([text for text in column if not is_missing(text)] for column in columns)
        return [j for j, e in enumerate(entries) if e and 2 * sum(map(is_number, e)) >= len(e)]

    def _find_data(self, filled: list[int], header: bool | None) -> tuple[int | None, list[int]]:
        """The header row, if any, and the rows of samples. Titles and notes may come before."""
        full = [i for i in filled if len(self._said[i]) == self._width]
        numeric = self._numeric_columns(full)

        def words(i: int) -> int:
            return sum(
                not (is_missing(t) or is_number(t)) for t in (self._said[i][j] for j in numeric)
            )

        def numbers(i: int) -> int:
            return sum(is_number(self._said[i][j]) for j in numeric)

        def is_title(i: int) -> bool:
            return not any(self._said[i][1:]) and not is_number(self._said[i][0])

        start = next(
            (i for i in full if numbers(i) > words(i) or numbers(i) == len(numeric)), full[0]
        )
        above = [i for i in full if i < start and not (self._width > 1 and is_title(i))]
        wordy = [i for i in above if 2 * words(i) >= len(numeric)]
        if wordy and header is not False:
            top, start = wordy[0], wordy[-1] + 1  # any further ones are units, or a second header
        else:
            top, start = None, (above or [start])[0]
            if header:
                top, start = start, start + 1
            elif header is None:
                self._refuse_numbered_header([i for i in full if i >= start], numeric)

        data = [i for i in filled if i >= start]
        for i in data:
            if (count := len(self._said[i])) != self._width:
                raise ValueError(
                    f"line {self._rows[i].line} has {count} cells, but the table has {self._width}"
                )
        return top, data

    def _refuse_numbered_header(self, rows: list[int], numeric: list[int]) -> None:
        """Wavelengths, years or 0, 1, 2 make a header that only its even steps give away."""

        def is_ruler(i: int) -> bool:
            texts = [self._said[i][j] for j in numeric]
            values = np.array(
                [parse(text, ".") if "," not in text else parse(text, ",") for text in texts], float
            )
            steps = [b - a for a, b in pairwise(values)]
            return len(steps) > 1 and steps[0] != 0 and np.allclose(steps, steps[0])

        if len(rows) > 2 and is_ruler(rows[0]) and not is_ruler(rows[1]):
            raise ValueError(
                f"line {self._rows[rows[0]].line} could be a header or a sample; "
                "say which with --header or --no-header"
            )

    def _find_decimal_mark(self) -> str:
        votes: Counter[str] = Counter()
        doubt = None
        for i in self._data:
            for j in self._features:
                if "." in (text := self._said[i][j]) or "," in text:
                    readings = [mark for mark in MARKS if parse(text, mark) is not None]
                    votes.update(readings if len(readings) == 1 else ())
                    doubt = doubt or (len(readings) == 2 and (i, j))
        if votes:
            return votes.most_common(1)[0][0]
        if doubt and self._delimiter != ",":
            raise ValueError(
                f"{self._place(*doubt)} could have a decimal mark or a thousands separator; "
                "give the decimal mark with --decimal"
            )
        return "," if self._delimiter == ";" else "."

    def _place(self, i: int, j: int) -> str:
        return f"line {self._rows[i].line}, column {self._titles[j]}: {self._said[i][j]!r}"

    def _value(self, i: int, j: int) -> float:
        if is_missing(text := self._said[i][j]):
            return np.nan
        if (value := parse(text, self._mark)) is None or np.isinf(value):
            hint = "; if this line is the header, pass --header" if i == self._data[0] else ""
            raise ValueError(
                f"{self._place(i, j)} is not a finite number with the decimal mark {self._mark!r}. "
                f"Correct or empty it, or leave the column out with --exclude{hint}"
            )
        return value

    def _format(self, value: Any) -> str:
        text = "" if np.isnan(value) else f"{value:.{_DIGITS}g}".replace(".", self._mark)
        return self._quoted(text)

    def _quoted(self, text: str) -> str:
        if not any(mark in text for mark in (self._delimiter, '"', "\n", "\r")):
            return text
        return '"' + text.replace('"', '""') + '"'

    def change(self, sample: int, feature: int, value: float) -> Change:
        i, j = self._data[sample], self._features[feature]
        return Change(i + 1, self._titles[j], self._said[i][j], content(self._format(value)))

    def write(self, file: BinaryIO, values_of: ValuesOf, added: dict[str, NDArray[Any]]) -> None:
        """Write the table with its new values taken from ``values_of``, and further columns."""
        values = values_of(slice(None))
        rows = [Row(row.line, list(row.cells), row.end) for row in self._rows]
        for sample, feature in np.argwhere((values != self.values) & ~np.isnan(values)):
            cells = rows[self._data[sample]].cells
            cells[self._features[feature]] = self._format(values[sample, feature])
        extra = {
            i: [self._format(column[s]) for column in added.values()]
            for s, i in enumerate(self._data)
        }
        if self._header is not None:
            extra[self._header] = [self._quoted(_unused(name, self._titles)) for name in added]
        for i, row in enumerate(rows):
            if len(row.cells) == self._width and (i in extra or self._width > 1):
                row.cells.extend(extra.get(i, [""] * len(added)))
        text = "".join(self._delimiter.join(row.cells) + row.end for row in rows)
        file.write((self._bom + text).encode(self._encoding))


def chosen_columns(wanted: Sequence[str], titles: list[str]) -> set[int]:
    """The places of columns given by name, or by number from 1."""
    places: set[int] = set()
    for name in wanted:
        if name in titles:
            places.update(j for j, title in enumerate(titles) if title == name)
        elif name.isdecimal() and 1 <= int(name) <= len(titles):
            places.add(int(name) - 1)
        else:
            raise ValueError(f"there is no column {name!r}; it has {', '.join(titles[:20])}")
    return places


def _ends_in_totals(values: NDArray[Any]) -> bool:
    # Rounded cells need not add up exactly, hence the tolerance.
    rest, last = values[:-1], values[-1]
    close = np.abs(last - np.nansum(rest, axis=0)) < 1e-4 * np.nansum(np.abs(rest), axis=0)
    return len(rest) > 2 and len(last) > 1 and bool(close.all())


def _unused(name: str, titles: list[str]) -> str:
    return _unused(name + "_", titles) if name in titles else name


def _fitness(text: str, delimiter: str) -> tuple[int, int]:
    """How many numbers this delimiter finds in rows of one width, and how long they are."""
    by_width: dict[int, list[str]] = {}
    for row in _cells.split(text, delimiter):
        by_width.setdefault(len(row.cells), []).extend(filter(is_number, map(content, row.cells)))
    return max((len(found), sum(map(len, found))) for found in by_width.values())
