"""The list of the observed cells that a run replaced."""

import csv
import io
from collections.abc import Iterable
from typing import BinaryIO, NamedTuple

from ._numbers import inert


class Change(NamedTuple):
    row: int  # from 1, as a spreadsheet would number the file's rows
    column: str
    old: str
    new: str


def write(file: BinaryIO, changes: Iterable[Change]) -> None:
    text = io.StringIO()
    rows = ([row, *map(inert, texts)] for row, *texts in changes)
    csv.writer(text).writerows([Change._fields, *rows])
    file.write(text.getvalue().encode())
