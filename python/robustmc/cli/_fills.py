"""The new cells of a table in a file, and their count."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _options
from .._tables import Completion
from .._tables.completion import NO_CELLS, NewCells
from ._changes import Change
from ._table import Added, Table


class Levels(NamedTuple):
    """What became of the gaps of one category."""

    feature: int
    name: str
    is_filled: bool
    gaps: int
    left: int


class Fills:
    """It counts as `runs` or `draws` goes, so use one of them once.

    Attributes
    ----------
    numbers : list of int
        The features that are numbers, and are to be filled.
    gaps, left : ndarray
        For each feature: its gaps that are to be filled, and those that could not be.
    changes : list of Change
    """

    def __init__(self, table: Table, completion: Completion) -> None:
        self.table, self.completion = table, completion
        self._encoding = encoding = completion.samples.encoding
        self.numbers = [i for i, j in encoding.numbers.items() if j in table.roles.fillable]
        self.gaps, self.left = np.zeros((2, len(encoding.features)), int)
        self.changes: list[Change] = []

    @property
    def levels(self) -> list[Levels]:
        titles = self._encoding.titles
        return [
            Levels(i, titles[i], c.filled, self.gaps[i], (self.left if c.filled else self.gaps)[i])
            for i, c in self._encoding.categories.items()
        ]

    def runs(self) -> Iterator[tuple[slice, NewCells]]:
        for run in self.completion.runs():
            yield run, self._new_cells(self.completion.fills(run), run, counts=True)

    def draws(self, k: int, random_state: int) -> list[NewCells]:
        found, seed = [NO_CELLS] * k, _options.seed(random_state)
        for run in self.completion.runs(k):
            for number, drawn in enumerate(self.completion.draws(k, seed, run)):
                found[number] |= self._new_cells(drawn, run, counts=number == 0)
        return found

    def intervals(self, level: float) -> Added:
        low, high = self.completion.interval(level)
        place_of = {i: place for place, i in enumerate(self._encoding.numbers, 1)}
        columns: Added = {}
        for i in self.numbers:
            name = self._encoding.titles[i] if self.table.has_labels else str(place_of[i])
            while f"{name}_low" in columns:  # two features may have one name
                name += "_"
            columns |= {f"{name}_low": low[:, i], f"{name}_high": high[:, i]}
        return columns

    def _new_cells(self, result: NDArray[Any], run: slice, counts: bool) -> NewCells:
        new = self.table.allowed(self.completion.new_cells(result, run))
        if counts:
            self._count(result, run)
            self._list_changes(new)
        return new

    def _count(self, result: NDArray[Any], run: slice) -> None:
        rows, features = np.nonzero(self.completion.samples.to_fill(run))
        columns = self._encoding.column_of[features]
        counted = (columns < 0) | self.table.can_change(run.start + rows, columns)
        is_left = counted & np.isnan(result[rows, features])
        self.gaps += np.bincount(features[counted], minlength=len(self.gaps))
        self.left += np.bincount(features[is_left], minlength=len(self.gaps))

    def _list_changes(self, new: NewCells) -> None:
        table, feature_of = self.table, np.zeros(len(self.table.labels), np.intp)
        feature_of[list(self._encoding.numbers.values())] = list(self._encoding.numbers)
        was_seen = ~np.isnan(self.completion.samples.rows[new.rows, feature_of[new.columns]])
        numbers = zip(*(array[was_seen].tolist() for array in new[:3]), strict=True)
        cells = [(s, j, table.text_for(value, j)) for s, j, value in numbers]
        for j, (samples, levels) in new.levels.items():
            old = table.values(j)
            pairs = zip(samples.tolist(), levels, strict=True)
            cells += [(s, j, str(level)) for s, level in pairs if old[s] is not None]
        self.changes += [
            Change(table.row_number(s), table.labels[j], table.text_at(s, j), text)
            for s, j, text in sorted(cells)
        ]
