"""What a fit says of the gaps: their fills, chances, intervals and draws."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _dense, _estimates, _options
from ._fit_runs import InRuns
from ._input import TASK_THREADS, ChunkedSource, Source, frames
from ._native import core

INSTEAD = "pass a memory-mapped array as out, or ask estimate() for some entries"
_BYTES_PER_ESTIMATE = 56  # its row and column, in Python and in the core; a link; the value twice


class FillsGaps(InRuns):
    """A base of Fit, which has this field."""

    coefficients: NDArray[Any]

    def completed(
        self, *, out: Any = None, n_threads: int | None = None, progress: bool = False
    ) -> Any:
        """Build the matrix that was passed, coefficients or not, with its gaps filled.

        Observed entries are unchanged, in outliers too, except for `bad_cells` after
        ``cells=True``. Gaps stay NaN in unknown features and in samples with no observation. The
        input is read again, so it must not have been changed.

        Parameters
        ----------
        out : array of shape (m, n), optional
            Written a few columns at a time, and returned: a memory-mapped array of any floating
            type, say, or the input itself.
        n_threads : int, optional
        progress : bool
            Show a progress bar, here as in `interval`, `draw` and `bad_cells`.

        Returns
        -------
        ndarray of shape (m, n), a DataFrame with the input's labels, or a lazy Dask array

        Raises
        ------
        MemoryError
            If the result cannot fit.
        """
        source, model = self._input(), self._learnt_model(n_threads, progress)
        dtype = _estimates.entry_dtype(model, source)
        if isinstance(source, ChunkedSource):
            if out is not None:
                raise TypeError("the result for a Dask array is lazy: call its store(), not out=")
            return self._lazy(
                source, partial(_estimates.completed, model, dtype, TASK_THREADS), dtype
            )
        fill, least = partial(self._completed_run, n_threads=n_threads), self._least_run()
        if out is not None:
            _dense.check_out(out, source.shape, dtype, source.dense_arrays)
            if model.has_order and any(np.may_share_memory(out, a) for a in source.dense_arrays):
                least = source.shape[1]  # or a run would take the fills before it for observations
            return _dense.write(out, fill, progress, least)
        filled = _dense.empty(source.shape, dtype, "completed() of", INSTEAD)
        if source.basis is None and not progress:  # the core writes in place, with no slab between
            guess = self.coefficients if model.native.is_exact else None
            model.solvers.complete(
                model.native, source, filled, _options.execution(n_threads), guess
            )
        else:
            _dense.write(filled, fill, progress, least)
        return filled if source.labels is None else frames.with_labels(filled, source.labels)

    def probabilities(
        self, *, n_threads: int | None = None
    ) -> dict[int, tuple[NDArray[Any], NDArray[Any]]]:
        """The chances of the levels of each category. An observed level has the chance 1.

        Returns
        -------
        dict
            For the position of each category: the codes of its levels, and their chances in an
            array of shape (levels, n). A code that the fit has not seen has no row.
        """
        model = self._learnt_model(n_threads)
        job = partial(_estimates.probabilities, model, n_threads)
        parts = [self._on_run(job, run) for run in self._runs()]
        chances, (starts, codes) = np.hstack(parts), model.native.levels
        return {
            i: (
                codes[starts[i] : starts[i + 1]].astype(np.int64),
                chances[starts[i] : starts[i + 1]],
            )
            for i in model.native.categorical
            if len(codes)
        }

    def estimate(self, rows: ArrayLike, columns: ArrayLike, *, n_threads: int | None = None) -> Any:
        """The estimate of some entries, without building the matrix.

        At a gap it is what `completed` has there. At an observed entry it is the subspace's value,
        not the observation. Only the columns named are read.

        Parameters
        ----------
        rows, columns : int or array_like of int
            Positions, paired and broadcast as in ``M[rows, columns]``.
        n_threads : int, optional

        Returns
        -------
        ndarray of their shape

        Examples
        --------
        >>> import numpy as np, robustmc
        >>> M = np.outer([1, 2, 3], [1.0, 2, 3, 4, 5])
        >>> M[2, 4] = np.nan
        >>> robustmc.recover(M).estimate([2, 0], [4, 1]).round(9).tolist()
        [15.0, 2.0]
        """
        source, model = self._input(), self._learnt_model(n_threads)
        i, j = np.broadcast_arrays(
            _options.positions("rows", rows, source.shape[0]),
            _options.positions("columns", columns, source.shape[1]),
        )
        core.require_memory(_BYTES_PER_ESTIMATE * i.size, f"{i.size} estimates")
        if isinstance(source, ChunkedSource):
            if model.has_order:
                raise TypeError("with time or group, index the lazy completed() of a Dask array")
            job = partial(_estimates.at_entries, model, TASK_THREADS)
            found = source.at_entries(job, i.ravel(), j.ravel())
        else:
            found = _estimates.at_entries(model, n_threads, source, i.ravel(), j.ravel())
        dtype = _estimates.entry_dtype(model, source)
        return (found if dtype.kind == "c" else found.real).astype(dtype).reshape(i.shape)[()]

    def interval(
        self, level: float = 0.9, *, n_threads: int | None = None, progress: bool = False
    ) -> tuple[Any, Any]:
        """Bounds that hold each missing value with the chance `level`.

        They are calibrated on hidden cells, skewed where the feature is, and within its limits.

        Returns
        -------
        low, high
            Each like `completed`, which lies between them. Both equal an observed value, and
            are NaN in the gaps of a category.

        Raises
        ------
        TypeError
            For complex numbers, which have no order.
        """
        source, level = self._input(), _options.number("level", level)
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, not {level}")
        if self._model.native.is_complex or _estimates.entry_dtype(self._model, source).kind == "c":
            raise TypeError("complex numbers have no intervals; use draw() for their uncertainty")
        job = partial(_estimates.interval, self._learnt_model(n_threads, progress), level)
        low, high = self._stacked(job, 2, "interval() of", n_threads, progress)
        if isinstance(source, Source) and source.labels is not None:
            return frames.with_labels(low, source.labels), frames.with_labels(high, source.labels)
        return low, high

    def draw(
        self,
        k: int,
        random_state: _options.RandomState = 0,
        *,
        n_threads: int | None = None,
        progress: bool = False,
    ) -> Any:
        """Random completions, for multiple imputation.

        They differ as the missing values are uncertain, and as the model itself is. A feature of
        integers, or of a few values, gets such values, and a total agrees with its parts. A sample
        with no observation is drawn too. The same `random_state` gives the same draws of the same
        samples; pass a Generator for fresh ones in each call.

        Returns
        -------
        ndarray of shape (k, m, n), or a lazy Dask array if the input was one
        """
        job = self._draw_job(k, random_state, n_threads, progress)
        return self._stacked(job, k, f"{k} draws of", n_threads, progress)

    def _interval_run(self, level: float, run: slice, n_threads: int | None) -> NDArray[Any]:
        job = partial(_estimates.interval, self._learnt_model(n_threads), level, n_threads)
        return self._on_run(job, run)

    def _drawn_run(self, k: int, seed: int, run: slice, n_threads: int | None) -> NDArray[Any]:
        return self._on_run(partial(self._draw_job(k, seed, n_threads), n_threads), run)

    def _draw_job(
        self, k: int, random_state: Any, n_threads: int | None, progress: bool = False
    ) -> Callable[..., NDArray[Any]]:
        if (k := _options.integer("k", k)) < 1:
            raise ValueError(f"k must be at least 1, not {k}")
        model = self._learnt_model(n_threads, progress)
        return partial(_estimates.draws, model, k, _options.seed(random_state))
