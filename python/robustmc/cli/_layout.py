"""Where a grid of cells has its header and its samples. Titles, units and notes may be around."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._input.times import is_date
from ._numbers import is_number, read_somehow

_SUMMARY = re.compile(
    r"(grand |overall )?(totals?|sum|summe|gesamt|insgesamt|totaal|totale|mean|average)[:.]?", re.I
)
_REMARK = re.compile(r"[*#]|[^\W\d]+:\s")  # as in "Source: a survey, 2020"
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
    data : list of int
    """

    def __init__(
        self,
        said: list[list[str]],
        is_gap: Callable[[str], bool],
        header: bool | None,
        name_of: Callable[[int], str],
        needs_numbers: bool = True,
    ) -> None:
        self._said, self._is_gap, self._name_of = said, is_gap, name_of
        filled = [i for i, cells in enumerate(said) if any(cells)]
        widths = [len(said[i]) for i in filled if any(map(is_number, said[i]))]
        if not (widths := widths or [len(said[i]) for i in filled if not needs_numbers]):
            raise ValueError("it holds no numbers; --categorical auto fills a table of words")
        self.width = max(Counter(widths).items(), key=lambda item: item[::-1])[0]
        full = [i for i in filled if len(said[i]) == self.width]
        self._numeric = self.numeric_columns(full)
        self.header, start = self._find_header(filled, full, header)
        self.data = [i for i in filled if i >= start]
        while self.data and len(said[self.data[-1]]) < self.width and self._is_note(self.data[-1]):
            self.data.pop()
        self.data = self.data[: self._first_footnote()]
        if not self.data:
            raise ValueError("it has no row below its header")
        for i in self.data:
            if (count := len(said[i])) != self.width:
                raise ValueError(f"{name_of(i)} has {count} cells, but the table has {self.width}")
        self.titles = [""] * self.width if self.header is None else said[self.header]
        # Either each row ends in a delimiter, or the row labels have no title, as R writes them.
        self.ends_open = not any(said[i][-1] for i in self.data)
        if len(self.titles) < self.width:
            self.titles = [*self.titles, ""] if self.ends_open else ["", *self.titles]

    def numeric_columns(self, rows: list[int]) -> list[int]:
        """Those in which at least half of the entries are numbers, and the rest no free text."""
        columns = ([self._said[i][j] for i in rows] for j in range(self.width))
        entries = ([text for text in column if not self._is_gap(text)] for column in columns)
        return [j for j, texts in enumerate(entries) if _are_numbers(texts)]

    def ends_in_summary(self) -> bool:
        """Whether the last row is labelled as totals or means, and no other row is."""
        *rest, last = (self._said[i] for i in self.data)
        labelled = (j for j, text in enumerate(last) if _SUMMARY.fullmatch(text))
        return bool(rest) and any(all(row[j] != last[j] for row in rest) for j in labelled)

    def _first_footnote(self) -> int | None:
        """Its place among the data. After the last row with a number, it is the first that is set
        off by an empty row, has a word where numbers belong, or is a sentence on its own."""
        if not self._numeric:
            return None
        first = None
        for place in range(len(self.data) - 1, 0, -1):
            i = self.data[place]
            cells = [text for text in self._said[i] if text]
            is_remark = len(self._said[i]) < self.width and _REMARK.match(cells[0])
            if any(map(is_number, cells)) and not is_remark:
                break
            is_sentence = len(cells) == 1 and len(cells[0].split()) > 2 and not is_date(cells[0])
            if (
                i > self.data[place - 1] + 1
                or len(self._said[i]) != self.width
                or self._count(i)[1]
                or is_sentence
            ):
                first = place
        return first

    def _is_note(self, i: int) -> bool:
        return not any(self._said[i][1:]) and not is_number(self._said[i][0])

    def _count(self, i: int) -> tuple[list[str], int]:
        """The numbers that a row has in the numeric columns, and how many words."""
        texts = [t for j in self._numeric if not self._is_gap(t := self._said[i][j])]
        numbers = list(filter(is_number, texts))
        return numbers, len(texts) - len(numbers)

    def _is_units(self, i: int) -> bool:
        numbers, words = self._count(i)
        return words > 0 and {*numbers} <= {"1", "(1)"}

    def _find_header(
        self, filled: list[int], full: list[int], wanted: bool | None
    ) -> tuple[int | None, int]:
        """The header, if any, and the first row that may be a sample."""
        if not self._numeric:  # words alone cannot tell
            return (None, full[0]) if wanted is False else (full[0], full[0] + 1)

        def is_sample(i: int) -> bool:
            numbers, words = self._count(i)
            return len(numbers) > words or len(numbers) == len(self._numeric)

        first = next(filter(is_sample, full), full[0])
        above = [i for i in full if i < first and not (self.width > 1 and self._is_note(i))]
        wordy = [i for i in above if 2 * self._count(i)[1] >= len(self._numeric)]
        start = (above or [first])[0]
        if wanted is False:
            return None, start
        short = next((i for i in reversed(filled) if i < start), None)
        if short is not None and self._is_short_header(short, bool(wordy), wanted):
            top, start = short, max([short, *wordy]) + 1
        elif wordy:
            # Emptier ones before it are notes, and any after it are units, or a second header.
            fullest = max(sum(map(bool, self._said[i])) for i in wordy)
            top = next(i for i in wordy if sum(map(bool, self._said[i])) >= _MOST * fullest - 1)
            start = wordy[-1] + 1
        elif wanted or self._is_numbered_header([i for i in full if i >= start]):
            top, start = start, start + 1
        else:
            return None, start
        below = next((i for i in full if i >= start), None)
        return top, below + 1 if below is not None and self._is_units(below) else start

    def _is_short_header(self, i: int, words_follow: bool, wanted: bool | None) -> bool:
        cells = self._said[i]
        if len(cells) != self.width - 1 or len(cells) < 2 or not all(cells) or words_follow:
            return False
        counts = [list(map(str, range(first, first + len(cells)))) for first in (0, 1)]
        if wanted or cells in counts or 2 * sum(map(is_number, cells)) <= len(cells):
            return True
        raise ValueError(
            f"{self._name_of(i)} has {len(cells)} cells, but the table has {self.width}; "
            "if it is the header, pass --header"
        )

    def _is_numbered_header(self, rows: list[int]) -> bool:
        """Wavelengths, years or 0, 1, 2. Only years, or labels with no title, are certain."""
        if len(rows) < 3:
            return False
        first, rest = self._said[rows[0]], [self._said[i] for i in rows[1 : _COMPARED_ROWS + 1]]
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


def _are_numbers(texts: list[str]) -> bool:
    words = [text for text in texts if not is_number(text)]
    is_free_text = len({*words}) >= _LEAST_WORDS and len(words) >= _WORDS_SHARE * len(texts)
    return bool(texts) and 2 * len(words) <= len(texts) and not is_free_text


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
