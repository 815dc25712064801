"""The way out: the fills, intervals and draws of a table, and the cells that they change."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _dense
from .._fit import Fit
from .array_frame import ArrayFrame
from .columns import Fills, Frame
from .rounding import DOWN, NEAREST, UP, Bounds, settled
from .samples import Samples
from .storage import DOUBLE, Storage

Array = NDArray[Any]
# For so many gaps of a feature that the model cannot estimate: their values, or NaN.
Fallback = Callable[[int, int], Any]

ALL = slice(0, None)
# A scale has at most so many values, each so often on average, among so many rows.
_MOST_SCALE_VALUES, _LEAST_REPEATS, _PROBED_ROWS = 12, 3, 10_000


class NewCells(NamedTuple):
    """The numbers are listed column by column. One that is NaN empties its cell."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    values: Array
    levels: Fills

    @property
    def numbers(self) -> Fills:
        columns, starts = np.unique(self.columns, return_index=True)
        parts = (np.split(array, starts[1:]) for array in (self.rows, self.values))
        return {j: (rows, new) for j, rows, new in zip(columns.tolist(), *parts, strict=False)}

    def __or__(self, later: "NewCells") -> "NewCells":
        """Of two that share no cell."""
        rows, columns, values = map(np.concatenate, zip(self[:3], later[:3], strict=True))
        order, levels = np.argsort(columns, kind="stable"), dict(self.levels)
        for j, (where, new) in later.levels.items():
            before, old = levels.get(j, (where[:0], []))
            levels[j] = np.concatenate([before, where]), [*old, *new]
        return NewCells(rows[order], columns[order], values[order], levels)


NO_CELLS = NewCells(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), {})


@dataclass(frozen=True)
class Changes:
    """What a result does to the table. It is like `Samples.rows`, or a run of those."""

    samples: Samples

    def new_cells(self, result: Array, run: slice = ALL) -> NewCells:
        """Those in which a result differs from the table."""
        encoding, given = self.samples.encoding, self.samples.rows[run]
        is_new = (result != given) & ~np.isnan(result)
        is_new[:, list(encoding.categories)] = False
        features, rows = np.nonzero(is_new.T)
        levels: Fills = {}
        for i, category in encoding.categories.items():
            if category.filled:
                values_of = partial(encoding.values, self.samples.columns)
                levels |= category.fills(values_of, given[:, i], result[:, i], run.start)
        return NewCells(
            run.start + rows, encoding.column_of[features], result[rows, features], levels
        )

    def table(self, result: Array) -> Any:
        """A copy of the frame's table, with a whole result."""
        frame = self.samples.columns
        assert isinstance(frame, Frame)
        are_numbers = len(self.samples.encoding.numbers) == len(frame.labels)
        if are_numbers and isinstance(frame, ArrayFrame) and not frame.holds_objects:
            return frame.like(result)
        new = self.new_cells(result)
        return frame.changed(new.numbers, new.levels)


@dataclass(frozen=True)
class Completion(Changes):
    """The results of a fit, whose input the samples are."""

    fit: Fit
    n_threads: int | None = None
    progress: bool = False

    def runs(self, copies: int = 1) -> Iterator[slice]:
        """Of rows, such that so many results for one are small beside any memory."""
        return self.fit._runs(copies)

    def fills(self, run: slice = ALL, fallback: Fallback | None = None) -> Array:
        if run != ALL:
            return self._settled(self.fit._completed_run(run, self.n_threads), run, fallback)
        return self._settled(self.fit.completed(**self._running), run, fallback)

    def interval(
        self, level: float, fallbacks: tuple[Fallback | None, Fallback | None] = (None, None)
    ) -> tuple[Array, Array]:
        low, high = self.fit.interval(level, **self._running)
        if circles := self.samples.encoding.on_circles:
            fill = self.fit.completed(**self._running)
            for (i, sine), circle in circles.items():
                pair, widths = fill[[i, sine]], high[[i, sine]] - low[[i, sine]]
                middle, half = (
                    self._angles(fill, i, sine, 0, fallbacks[0] is not None),
                    circle.half_width(pair, widths, level),
                )
                low[i], high[i] = middle - half, middle + half
        low = self._settled(low, ALL, fallbacks[0], DOWN)
        return low, self._settled(high, ALL, fallbacks[1], UP)

    def draws(
        self, k: int, random_state: Any, run: slice = ALL, fallback: Fallback | None = None
    ) -> list[Array]:
        if run == ALL:
            drawn = self.fit.draw(k, random_state, **self._running)
        else:
            drawn = self.fit._drawn_run(k, random_state, run, self.n_threads)
        results = [self._settled(M, run, fallback) for M in drawn]
        for (i, _), circle in self.samples.encoding.on_circles.items():
            for result in results if circle.is_whole else ():
                is_new = result[:, i] != self.samples.rows[run, i]
                result[is_new, i] = circle.wrapped(result[is_new, i].round())
        return results

    @property
    def _running(self) -> dict[str, Any]:
        return {"n_threads": self.n_threads, "progress": self.progress}

    @cached_property
    def _noise(self) -> Array:
        noise = self.fit.noise.copy()
        for (i, sine), circle in self.samples.encoding.on_circles.items():
            noise[i] = np.hypot(noise[i], noise[sine]) * circle.period / (2 * np.pi)
        return noise

    def _settled(
        self, M: Array, run: slice, fallback: Fallback | None, way: int = NEAREST
    ) -> Array:
        """The last step, in place. M has a sample in each column, and the result in each row."""
        bounds = Bounds.of(self.fit._model.bounds, self.samples.source)
        encoding, left = self.samples.encoding, self.samples.left
        for i, sine in encoding.on_circles if way == NEAREST else ():
            M[i] = self._angles(M, i, sine, run.start, fallback is not None)
        M = M[: len(encoding.features)]
        for slab in _dense.slabs(M.shape):
            some = M[:, slab]
            if fallback and (gaps := np.isnan(some)).any():
                for i in np.flatnonzero(gaps.any(axis=1)).tolist():
                    some[i, gaps[i]] = fallback(i, int(gaps[i].sum()))
            if M.dtype.kind != "c":
                self._round(some, run.start + slab.start, bounds, way)
        for (i, _), circle in encoding.on_circles.items() if way == NEAREST else ():
            is_new = M[i] != self.samples.rows[run, i]
            M[i, is_new] = circle.wrapped(M[i, is_new])  # rounding may have completed the turn
        if left is not None:
            M[left[run].T] = np.nan
        return M.T

    def _angles(self, M: Array, i: int, sine: int, first: int, falls_back: bool) -> Array:
        """Those of a result, which are the given ones wherever it has changed neither part."""
        run, given = slice(first, first + M.shape[1]), self.samples.source.with_nan()
        is_kept = (M[[i, sine]] == given[[i, sine], run]).all(axis=0)
        points = M[[i, sine]]
        if falls_back:  # on the mean point, since the median of 1 and 359 is their opposite
            points = np.where(np.isnan(points), self.fit._means[[i, sine], None], points)
        angles = self.samples.encoding.on_circles[i, sine].values(*points)
        return np.where(is_kept, self.samples.rows[run, i], angles)

    @cached_property
    def _by_storage(self) -> dict[Storage, Array]:
        """As in `Samples`, but a written column of a few whole numbers holds no others."""
        by_storage, source = dict(self.samples.by_storage), self.samples.source
        features = by_storage.get(written := Storage(decimals=0, is_written=True))
        has_cell_bounds = source.min_value is not None or source.max_value is not None
        if features is None or self.fit.exact or has_cell_bounds:
            return by_storage
        low, high = Bounds.of(self.fit._model.bounds, source).at(features, features, DOUBLE)
        is_scale = np.ceil(low) <= np.floor(high)
        for k, i in enumerate(features):
            is_scale[k] &= _is_scale(self.samples.rows[:_PROBED_ROWS, i])
        if is_scale.any():
            by_storage |= {written: features[~is_scale], Storage(decimals=0): features[is_scale]}
        return by_storage

    def _round(self, M: Array, first: int, bounds: Bounds, way: int) -> None:
        given = self.samples.rows[first : first + M.shape[1]].T
        for storage, features in self._by_storage.items():
            if not (bounds or storage.decimals is not None or (way and storage.most < np.inf)):
                continue  # a cast gives the nearest float
            places, samples = np.nonzero((M[features] != given[features]) & ~np.isnan(M[features]))
            cells = features[places], samples
            low, high = bounds.at(cells[0], first + samples, storage)
            if storage.decimals is not None:  # what the support keeps above 0 is not rounded to it
                is_positive = self.fit._is_positive[cells[0]] & (M[cells] > 0) & (high > 0)
                low = np.where(is_positive, np.maximum(low, np.finfo(float).tiny), low)
            noise = self._noise[cells[0]] if storage.is_written else np.empty(0)
            M[cells] = settled(M[cells], storage, (low, high), way, noise)


def _is_scale(column: Array) -> bool:
    values = np.unique(seen := column[~np.isnan(column)])
    is_few = 0 < len(values) <= min(_MOST_SCALE_VALUES, len(seen) / _LEAST_REPEATS)
    return bool(is_few and (values % 1 == 0).all())
