"""Where a grid of cells has its header and its samples. Titles, units and notes may be around."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._input.dates import are_dates
from ._cells import Cells, Places
from ._numbers import is_number, read_somehow

_SUMMARY = re.compile(
    r"(grand |overall )?(totals?|sum|summe|gesamt|insgesamt|totaal|totale|mean|average)[:.]?", re.I
)
_REMARK = re.compile(r"[*#]|[^\W\d]+:\s")  # as in "Source: a survey, 2020"
_DASH = re.compile(r"[(\[]?[-\u2013\u2014]+[)\]]?")  # for "no unit"
_COMPARED_ROWS = 200  # a first row of numbers is held against this many others
_RARE, _MOST = 0.05, 0.8
_LEAST_IN_ORDER = 5  # fewer numbers are often in order by chance
_YEARS = (1800, 2100)
_LEAST_YEARS = 4  # without labels before them
# A column with so many different words, in this share of its entries, is text. Fewer are mistakes.
_LEAST_WORDS, _WORDS_SHARE = 8, 0.05


class Layout:
    """The parts of a grid, by their places in it.

    Attributes
    ----------
    width : int
    header : int or None
    titles : list of str
        Empty where the header names none.
    data, firsts : ndarray of int
        The row of each sample, and the place of its first cell.
    """

    def __init__(
        self,
        cells: Cells,
        is_gap: NDArray[np.bool_],
        header: bool | None,
        name_of: Callable[[int], str],
        needs_numbers: bool = True,
        advice: str = "",
    ) -> None:
        self._cells, self._name_of, widths = cells, name_of, cells.widths
        self._is_number, self._is_word = ~is_gap & cells.is_number, ~is_gap & ~cells.is_number
        filled = np.flatnonzero(cells.in_rows(cells.is_filled))
        self._has_number = cells.in_rows(cells.is_number) > 0
        telling = self._has_number if self._has_number.any() or needs_numbers else filled
        if not len(counts := np.bincount(widths[telling])):
            raise ValueError(f"it holds no numbers{advice}")
        self.width = int(np.flatnonzero(counts == counts.max())[-1])
        full = filled[widths[filled] == self.width]
        self._numeric = self.numeric_columns(full)
        self.header, start = self._find_header(filled, full, header)
        data = filled[filled >= start]
        while len(data) and widths[data[-1]] < self.width and self._is_note(data[-1]):
            data = data[:-1]
        self.data = data = data[: self._first_footnote(data)]
        if not len(data):
            raise ValueError("it has no row below its header")
        for i in data[widths[data] != self.width][:1]:
            raise ValueError(f"{name_of(i)} has {widths[i]} cells, but the table has {self.width}")
        self.firsts = cells.firsts[data]
        self.titles = [""] * self.width if self.header is None else cells.row(self.header)
        # Either each row ends in a delimiter, or the row labels have no title, as R writes them.
        self.ends_open = not cells.is_filled[self.firsts + self.width - 1].any()
        if len(self.titles) < self.width:
            self.titles = [*self.titles, ""] if self.ends_open else ["", *self.titles]

    def places(self, columns: Iterable[int]) -> Places:
        """Of their cells, with a row for each sample."""
        return self.firsts[:, None] + np.array(list(columns), np.intp)

    def numeric_columns(self, rows: Places) -> list[int]:
        """Those in which at least half of the entries are numbers, and the rest no free text."""
        firsts = self._cells.firsts[rows]
        return [j for j in range(self.width) if self._are_numbers(firsts + j)]

    def ends_in_summary(self) -> bool:
        """Whether the last row is labelled as totals or means, and no other row is."""
        last, rest = self._cells.row(self.data[-1]), self.firsts[:-1]
        labelled = (j for j, text in enumerate(last) if _SUMMARY.fullmatch(text))
        return len(rest) > 0 and any(last[j] not in self._cells.texts(rest + j) for j in labelled)

    def drop_last(self) -> int:
        """The last sample becomes none. Gives its row."""
        last, self.data, self.firsts = self.data[-1], self.data[:-1], self.firsts[:-1]
        return int(last)

    def _are_numbers(self, places: Places) -> bool:
        numbers, words = np.count_nonzero(self._is_number[places]), places[self._is_word[places]]
        if not numbers or len(words) > numbers:
            return False
        is_wordy = len(words) >= _WORDS_SHARE * (numbers + len(words))
        return not (is_wordy and len({*self._cells.texts(words)}) >= _LEAST_WORDS)

    def _first_footnote(self, data: Places) -> int | None:
        """Its place among the data. After the last row with a number, it is the first that is set
        off by an empty row, has a word where numbers belong, or is a sentence on its own."""
        if not self._numeric:
            return None
        first = None
        for place in range(len(data) - 1, 0, -1):
            width = self._cells.widths[i := data[place]]
            cells = [text for text in self._cells.row(i) if text]
            if self._has_number[i] and not (width < self.width and _REMARK.match(cells[0])):
                break
            is_sentence = len(cells) == 1 and len(cells[0].split()) > 2 and not are_dates(cells)
            if i > data[place - 1] + 1 or width != self.width or self._count(i)[1] or is_sentence:
                first = place
        return first

    def _is_note(self, i: int) -> bool:
        first, end = self._cells.firsts[i : i + 2]
        return not (self._cells.is_filled[first + 1 : end].any() or self._cells.is_number[first])

    def _count(self, i: int) -> tuple[Places, int]:
        """The numbers that a row has in the numeric columns, and how many words."""
        places = self._cells.firsts[i] + np.array(self._numeric)
        return places[self._is_number[places]], int(self._is_word[places].sum())

    def _is_units(self, i: int, below: Places) -> bool:
        numbers, words = self._count(i)
        if words:
            return {*self._cells.texts(numbers)} <= {"1", "(1)"}
        row = self._cells.row(i)
        if {bool(_DASH.fullmatch(row[j])) for j in self._numeric if row[j]} != {True}:
            return False
        labels = {j: text for j, text in enumerate(row) if text and not _DASH.fullmatch(text)}
        if not labels:
            return True
        # Beside a date, a label that recurs, or where dashes are gaps, they are a sample's gaps.
        firsts = self._cells.firsts[below]
        has_dashes = self._cells.where(_DASH.fullmatch)[firsts[:, None] + self._numeric].any()
        return not has_dashes and not any(
            are_dates([text]) or text in self._cells.texts(firsts + j) for j, text in labels.items()
        )

    def _find_header(
        self, filled: Places, full: Places, wanted: bool | None
    ) -> tuple[int | None, int]:
        """The header, if any, and the first row that may be a sample."""
        if not self._numeric:  # words alone cannot tell
            return (None, full[0]) if wanted is False else (full[0], full[0] + 1)

        def is_sample(i: int) -> bool:
            numbers, words = self._count(i)
            return len(numbers) > words or len(numbers) == len(self._numeric)

        first = next(filter(is_sample, full), full[0])
        above = [i for i in full[full < first] if not (self.width > 1 and self._is_note(i))]
        wordy = [i for i in above if 2 * self._count(i)[1] >= len(self._numeric)]
        start = (above or [first])[0]
        if wanted is False:
            return None, start
        before = filled[filled < start]
        if len(before) and self._is_short_header(before[-1], bool(wordy), wanted):
            top, start = before[-1], before[-1] + 1
        elif wordy:
            # Emptier ones before it are notes, and any after it are units, or a second header.
            sizes = self._cells.in_rows(self._cells.is_filled)[wordy]
            top, start = wordy[np.argmax(sizes >= _MOST * sizes.max() - 1)], wordy[-1] + 1
        elif wanted or self._is_numbered_header(full[full >= start]):
            top, start = start, start + 1
        else:
            return None, start
        below = full[full >= start]
        return top, below[0] + 1 if len(below) and self._is_units(below[0], below[1:]) else start

    def _is_short_header(self, i: int, words_follow: bool, wanted: bool | None) -> bool:
        cells = self._cells.row(i)
        if len(cells) != self.width - 1 or len(cells) < 2 or not all(cells) or words_follow:
            return False
        counts = [list(map(str, range(first, first + len(cells)))) for first in (0, 1)]
        if wanted or cells in counts or 2 * sum(map(is_number, cells)) <= len(cells):
            return True
        raise ValueError(
            f"{self._name_of(i)} has {len(cells)} cells, but the table has {self.width}; "
            "if it is the header, pass --header"
        )

    def _is_numbered_header(self, rows: Places) -> bool:
        """Wavelengths, years or 0, 1, 2. Only years, or labels with no title, are certain."""
        if len(rows) < 3:
            return False
        first, *rest = map(self._cells.row, rows[: _COMPARED_ROWS + 1])
        labels = [row[0] for row in rest]
        counts = [list(map(str, range(start, start + len(rest)))) for start in (0, 1)]
        if (
            not first[0]
            and all(first[1:])
            and (labels in counts or (all(labels) and 0 not in self._numeric))
        ):
            return True
        columns = [j for j in self._numeric if j > 0 or first[0]]
        titles, values = (_numbers_in(some, columns) for some in ([first], rest))
        has_label = any(first[j] for j in range(columns[0] if columns else 0))
        if (
            len(columns) >= (2 if has_label else _LEAST_YEARS)
            and _are_years(titles)[0]
            and _are_years(values).mean() < _RARE
        ):
            return True
        if not _looks_like_titles(titles, values):
            return False
        raise ValueError(
            f"{self._name_of(rows[0])} could be a header or a sample; "
            "say which with --header or --no-header"
        )


def _are_years(rows: NDArray[Any]) -> Any:
    in_range = (rows == np.round(rows)) & (rows >= _YEARS[0]) & (rows <= _YEARS[1])
    return in_range.all(axis=1) & (np.diff(rows) > 0).all(axis=1)


def _numbers_in(rows: list[list[str]], columns: list[int]) -> NDArray[Any]:
    numbers = [[read_somehow(row[j]) for j in columns] for row in rows]
    return np.array([[n.value if n else np.nan for n in row] for row in numbers])


@np.errstate(all="ignore")
def _looks_like_titles(first: NDArray[Any], rest: NDArray[Any]) -> bool:
    """Whether the first row, of distinct numbers, has a trait of titles that the rest lack."""
    width = first.shape[1]
    if width < 2 or not np.isfinite(first).all() or len(np.unique(first)) < width:
        return False
    rows = np.vstack([first, rest])
    steps, gaps = np.diff(rows), np.isnan(rows)
    in_order = ~(steps < 0).any(axis=1) | ~(steps > 0).any(axis=1)
    in_order &= (~np.isnan(steps)).sum(axis=1) >= min(width, _LEAST_IN_ORDER) - 1
    whole = ((rows == np.round(rows)) | gaps).all(axis=1) & ~gaps.all(axis=1)
    traits = [
        np.isclose(steps, steps[:, :1]).all(axis=1) & (width > 2),
        in_order & (width >= _LEAST_IN_ORDER),
        whole & (width > 2),
        whole & in_order & ((rows >= _YEARS[0]) & (rows <= _YEARS[1])).all(axis=1),
    ]
    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    far = np.mean((first < 2 * low - high) | (first > 2 * high - low)) >= _MOST
    return bool(far and (in_order[0] or whole[0])) or any(
        t[0] and t[1:].mean() < _RARE for t in traits
    )
