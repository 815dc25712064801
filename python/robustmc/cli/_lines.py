"""One line of a feed, as a table of one row in the style of the history."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._tables import Columns
from . import _delimited
from ._numbers import inert, is_missing, read

if TYPE_CHECKING:
    from ._text_table import TextTable


class Line(Columns):
    """Raises ValueError if it cannot be one of the history's rows."""

    def __init__(self, text: str, history: "TextTable", codes: list[str]) -> None:
        self.labels, self.kinds, self.has_labels = history.labels, history.kinds, history.has_labels
        self._history, self._codes = history, {code.strip().lower() for code in codes}
        self._cells = _delimited.split_line(text, history.delimiter)
        self._texts = self._cells.texts(np.arange(len(self._cells.starts)))
        if any(text.startswith('"') and text.count('"') % 2 for text in self._texts):
            raise ValueError("a quote is not closed")
        if len(self._texts) != len(self.labels):
            raise ValueError(f"it has {len(self._texts)} cells, and not {len(self.labels)}")

    def __len__(self) -> int:
        return 1

    def numbers(self, columns: list[int]) -> NDArray[Any]:
        return np.array([[self._number(j) for j in columns]], float)

    def _number(self, j: int) -> float:
        if is_missing(text := self._texts[j]) or text.lower() in self._codes:
            return np.nan
        if (number := read(text, self._history.mark)) is None:
            raise ValueError(f"{text!r} in column {self.labels[j]} is no number")
        codes = (read(code, self._history.mark) or read(code, ".") for code in self._codes)
        return (
            np.nan if any(code and code.value == number.value for code in codes) else number.value
        )

    def values(self, j: int) -> list[Any]:
        if self.kinds[j] == "number":
            return [None if np.isnan(number := self._number(j)) else number]
        is_gap = self._history.is_gap_among_words(self._texts[j])
        return [None if is_gap or self._texts[j].lower() in self._codes else self._texts[j]]

    def written(self, numbers: dict[int, float], levels: dict[int, Any], added: list[str]) -> str:
        """With these cells, and further ones. All else keeps its bytes."""
        texts = {j: self._history.text_for(value, j) for j, value in numbers.items()}
        for j, level in levels.items():
            texts[j] = inert([level])[0] if isinstance(level, str) else f"{level:.15g}"
        data, cells = self._cells.data, self._cells
        for j in sorted(texts, reverse=True):
            (cell,) = self._history.quoted([texts[j]])
            data = data[: cells.starts[j]] + cell.encode() + data[cells.ends[j] :]
        return self._history.delimiter.join([data.decode(), *self._history.quoted(added)])
