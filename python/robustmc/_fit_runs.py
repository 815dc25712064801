"""How a fit reads its input again: a run of columns at a time, here or on a cluster."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _dense, _estimates, _options
from ._input import TASK_THREADS, AnySource, ChunkedSource
from ._input.order import MARGIN
from ._model import Model
from ._progress import Callback, reporting
from ._validation import validation_of, warn_of_unrehearsed

_MARGINS_PER_RUN = 8  # so that the margins are a small part of the work


class InRuns:
    """A base of Fit, which has these fields."""

    feature_names: tuple[str, ...] | None
    _model: Model
    _source: AnySource | None

    def _input(self) -> AnySource:
        if self._source is None:
            raise ValueError("this fit does not hold its input; call fit.filter(M) on it first")
        return self._source

    def _learnt_model(
        self, n_threads: int | None = None, progress: bool = False, callback: Callback | None = None
    ) -> Model:
        """The model. Its filling is learnt on first use, in place for every fit that shares it."""
        model = self._model
        if model.native.is_pending:
            with reporting(callback, progress) as hook:
                execution = _options.execution(n_threads, hook)
                model.native = model.solvers.learn_filling(model.native, execution)
            left = getattr(self._source, "left_shares", None)
            warn_of_unrehearsed(validation_of(model), self.feature_names, left)
        return model

    def _cell_model(self, n_threads: int | None = None) -> Model:
        """The model, as judging cells needs it. That of noisy data comes with the filling."""
        is_ready = self._model.native.is_exact or self._model.native.repairs_cells
        return self._model if is_ready else self._learnt_model(n_threads)

    def _stacked(
        self,
        job: Callable[..., NDArray[Any]],
        count: int,
        what: str,
        n_threads: int | None,
        progress: bool,
    ) -> Any:
        """A stack of arrays like the input, from job(threads, some columns, the first of them)."""
        source = self._input()
        dtype = _estimates.entry_dtype(self._model, source)
        if isinstance(source, ChunkedSource):
            if self._model.has_order:
                return source.map_overlapping(partial(job, TASK_THREADS), (count,), dtype)
            return source.map_stacked(partial(job, TASK_THREADS), count, dtype)
        (m, n), size = source.shape, count * dtype.itemsize
        _dense.require_room(source.shape, size, what)
        out = np.empty((count, m, n), dtype)
        for run in self._runs(count, progress):
            out[:, :, run] = self._on_run(partial(job, n_threads), run)
        return out

    def _lazy(self, source: ChunkedSource, job: Callable[..., NDArray[Any]], dtype: Any) -> Any:
        if self._model.has_order:
            return source.map_overlapping(job, (), dtype)
        return source.map(job, dtype)

    def _least_run(self) -> int:
        """Samples with an order need their neighbours, which may be anywhere unless sorted."""
        if not self._model.has_order:
            return 1
        return (
            _MARGINS_PER_RUN * MARGIN if self._input().order.is_sorted else self._input().shape[1]
        )

    def _runs(self, copies: int = 1, progress: bool = False) -> Iterator[slice]:
        m, n = self._input().shape
        return _dense.slabs((copies * m, n), progress, self._least_run())

    def _on_run(self, job: Callable[..., NDArray[Any]], run: slice) -> NDArray[Any]:
        """job(some columns in this process, the first one's number), cut to the run's columns."""
        if not self._model.has_order:
            return job(self._input().columns(run).in_memory(), run.start)
        near, own = self._input().around(run)
        first = run.start - own.start if isinstance(own, slice) else 0
        return job(near.in_memory(), first)[..., own]

    def _completed_run(self, columns: slice, n_threads: int | None) -> NDArray[Any]:
        dtype = _estimates.entry_dtype(self._model, self._input())
        job = partial(_estimates.completed, self._learnt_model(n_threads), dtype, n_threads)
        return self._on_run(job, columns)
