"""Text files as people save them: all but the new values is written back unchanged."""

import codecs
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._tables.completion import NewCells
from . import _delimited
from ._choices import Choices
from ._grid import Grid
from ._numbers import Style, inert
from ._records import Records
from ._table import Added, Runs, unused

_CELLS_AT_ONCE = 1 << 18


class TextTable(Grid):
    def __init__(self, path: Path, choices: Choices) -> None:
        text, self.encoding = _delimited.decode(path.read_bytes(), choices.encoding)
        self.line_end = "\r\n" if "\r\n" in text[:_CELLS_AT_ONCE] else "\n"
        self._bom = _delimited.BOM if text.startswith(_delimited.BOM) else ""
        cells, delimiter = _delimited.cells_of(text.removeprefix(self._bom))
        super().__init__(
            cells, choices, lambda i: f"line {_delimited.line_of(cells, i)}", delimiter
        )

    def records(self) -> Records:
        return super().records()._replace(were_text=True)

    def write(self, file: BinaryIO, runs: Runs, added: Added) -> None:
        cells, encoder = self._cells, codecs.getincrementalencoder(self.encoding)()
        places, texts = self._new_texts(self.all_new(runs))
        file.write(encoder.encode(self._bom))
        done, step = 0, 1 + _CELLS_AT_ONCE // (len(self.labels) + len(added))
        for first in range(0, len(cells.widths), step):
            rows = np.arange(first, min(first + step, len(cells.widths)))
            own = slice(*np.searchsorted(places, cells.firsts[[first, rows[-1] + 1]]))
            row_ends = cells.ends[cells.firsts[rows + 1] - 1]
            starts, ends = (np.r_[at[places[own]], row_ends] for at in (cells.starts, cells.ends))
            order = np.argsort(starts, kind="stable")
            new = texts[own] + self._row_tails(rows, added)
            pieces = []
            for k, start, end in zip(
                order.tolist(), starts[order].tolist(), ends[order].tolist(), strict=True
            ):
                pieces += [cells.data[done:start], new[k].encode()]
                done = end
            file.write(encoder.encode(b"".join(pieces).decode()))
        file.write(encoder.encode(cells.data[done:].decode(), True))

    def _new_texts(self, new: NewCells) -> tuple[NDArray[Any], list[str]]:
        """Their places among the cells, ascending, and what stands there."""
        firsts, texts = self._layout.firsts, []
        places = (firsts[new.rows] + new.columns).tolist()
        for j, (_, values) in new.numbers.items():
            texts += self.quoted(self._styles.get(j, Style()).write(values))
        for sample, j, level, donor in self._new_levels(new.levels):
            places.append(firsts[sample] + j)
            if donor is None:
                texts += self.quoted(inert([level], f"column {self.labels[j]}"))
            else:
                texts.append(self._cells.raw(firsts[donor] + j).decode())
        order = np.argsort(places)
        return np.array(places, np.intp)[order], [texts[k] for k in order.tolist()]

    def _row_tails(self, rows: NDArray[Any], added: Added) -> list[str]:
        """What follows the last cell of each of these adjacent rows."""
        layout, widths = self._layout, self._cells.widths

        def joined(texts: Any) -> str:
            return self.delimiter.join(["", *texts])

        blank = joined(self.quoted([""] * len(added)))
        tails = [blank if width == layout.width > 1 else "" for width in widths[rows].tolist()]
        own = slice(*np.searchsorted(layout.data, [rows[0], rows[-1] + 1]))
        columns = [self.quoted(Style(self.mark).write(column[own])) for column in added.values()]
        samples = (layout.data[own] - rows[0]).tolist()
        texts = map(self.delimiter.join, zip([""] * len(samples), *columns, strict=True))
        for i, text in zip(samples, texts, strict=True):
            tails[i] = text
        if layout.header is not None and rows[0] <= layout.header <= rows[-1]:
            lacks_last = int(widths[layout.header] < layout.width and layout.ends_open)
            titles = inert([unused(name, self.labels) for name in added], "the added titles")
            tails[layout.header - rows[0]] = joined(self.quoted([""] * lacks_last + titles))
        return tails

    def quoted(self, texts: list[str]) -> list[str]:
        return _delimited.quoted(texts, self.delimiter, "NA" if self.delimiter == " " else "")
