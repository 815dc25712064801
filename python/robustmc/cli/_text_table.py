"""Text files as people save them: all but the new values is written back unchanged."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from . import _cells
from ._cells import Row, content
from ._grid import Grid
from ._numbers import Style, inert
from ._table import Added, Choices, ValuesOf, unused


class TextTable(Grid):
    def __init__(self, path: Path, choices: Choices) -> None:
        text, self._encoding = _cells.decode(path.read_bytes(), choices.encoding)
        self._bom = _cells.BOM if text.startswith(_cells.BOM) else ""
        self._rows, delimiter = _cells.rows_of(text.removeprefix(self._bom))
        said = [[content(cell) for cell in row.cells] for row in self._rows]
        super().__init__(said, choices, lambda i: f"line {self._rows[i].line}", delimiter)

    def write(self, file: BinaryIO, values_of: ValuesOf, added: Added) -> None:
        values, layout = values_of(slice(None)), self._layout
        rows = [Row(row.line, list(row.cells), row.end) for row in self._rows]
        for sample, feature in self._changed(values):
            text = self._styles[feature].write(values[sample, feature])
            rows[self._data[sample]].cells[self.columns[feature]] = self._cell(text)
        for i, j in self._cleared(values):
            rows[i].cells[j] = self._cell("")
        for i, j, level, donor in self._new_levels():
            rows[i].cells[j] = (
                self._cell(inert(level)) if donor is None else self._rows[donor].cells[j]
            )
        plain = Style(self._mark)
        extra = {
            i: ["" if np.isnan(c[s]) else plain.write(float(c[s])) for c in added.values()]
            for s, i in enumerate(self._data)
        }
        if layout.header is not None:
            lacks_last = len(rows[layout.header].cells) < layout.width and layout.ends_open
            extra[layout.header] = [""] * lacks_last + [
                inert(unused(n, self._titles)) for n in added
            ]
        for i, row in enumerate(rows):
            if i in extra or len(row.cells) == layout.width > 1:
                row.cells.extend(map(self._cell, extra.get(i, [""] * len(added))))
        text = "".join(self._delimiter.join(row.cells) + row.end for row in rows)
        file.write((self._bom + text).encode(self._encoding))

    def _cell(self, text: str) -> str:
        if not text and self._delimiter == " ":
            return "NA"
        if not any(mark in text for mark in (self._delimiter, '"', "\n", "\r")):
            return text
        return '"' + text.replace('"', '""') + '"'
