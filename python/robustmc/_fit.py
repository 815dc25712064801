"""The result of a recovery."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _cell_bounds, _dense, _estimates, _explain, _options, _storage
from ._files import PathLike
from ._input import TASK_THREADS, AnySource, ChunkedSource, Source, as_source, frames, is_complex
from ._input.order import MARGIN, Order
from ._migrate import upgraded
from ._native import core, solvers_for
from ._progress import Callback, reporting
from ._validation import Validation, validation_of, warn_of_extrapolation
from .bases import Basis, BasisLike, PerColumn

_INSTEAD = "pass a memory-mapped array as out, or ask estimate() for some entries"
_MARGINS_PER_RUN = 8  # so that the margins are a small part of the work
_VERDICTS = ("coefficients", "scores", "leverage", "n_observed", "outliers", "undetermined")
_BYTES_PER_ESTIMATE = 56  # its row and column, in Python and in the core; a link; the value twice


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A subspace, and the verdict on each of n samples of m features.

    Attributes
    ----------
    coefficients : ndarray of shape (rank, n)
        On `subspace`. Shrunk towards zero for a noisy, poorly observed sample; NaN for a sample
        with no observation.
    outliers : ndarray of bool, shape (n,)
        ``scores > threshold``.
    scores : ndarray of shape (n,)
        Distance from the subspace per degree of freedom, lowered a little where gaps make it
        uncertain. 0 if within rounding; NaN if undetermined.
    leverage : ndarray of shape (n,)
        Robust Mahalanobis distance inside the subspace.
    undetermined : ndarray of bool, shape (n,)
        No more observations than the rank. Never also an outlier.
    n_observed : ndarray of int, shape (n,)
        Categories do not count, and with ``cells=True`` nor do bad cells.
    spectrum : ndarray
        For each direction found, the mean share of a sample's remaining residual that it removes.
        The first `rank` span the subspace; any further ones serve only to fill gaps.
    feature_groups : ndarray of int, shape (m,)
        Features with different numbers are never linked by a clean sample; -1 for an unknown one.
    feature_names : tuple of str, or None
        From the index of a DataFrame. `filter` checks new frames against them.
    status : {"converged", "max_iter", "stopped", "stalled", "ambiguous", "budget"}
        Why the last refinement ended: the objective was level, the iterations ran out, the callback
        asked, or no step lowered an objective that was not yet level. "ambiguous" means that
        fresh starts did not agree on the subspace, and "budget" that the search for the rank used
        up the work that the input's size allows.
    n_iter : int
    history : ndarray of shape (n_iter,)
        The relative residual of each iteration.
    objective_history : ndarray of shape (n_iter,)
        The objective after each, for one observed entry; NaN for those of ADMM. It falls within a
        refinement, and jumps where the rank or the sample changes.
    timings : dict
        Seconds spent in each phase.
    """

    coefficients: NDArray[Any]
    outliers: NDArray[np.bool_]
    scores: NDArray[np.float64]
    leverage: NDArray[np.float64]
    undetermined: NDArray[np.bool_]
    n_observed: NDArray[np.int64]
    spectrum: NDArray[np.float64]
    feature_groups: NDArray[np.int64]
    feature_names: tuple[str, ...] | None
    status: str
    n_iter: int
    history: NDArray[np.float64]
    timings: dict[str, float]
    _model: dict[str, Any]
    _source: AnySource | None
    _basis: Basis | None  # the shared one, if any
    _per_column: bool
    objective_history: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    # From a file: for each category its "feature", "columns", "levels" and whether it is "filled".
    _categories: list[dict[str, Any]] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self._model, _estimates.KeptModel):
            vars(self)["_model"] = _estimates.KeptModel(self._model)

    @property
    def subspace(self) -> NDArray[Any]:
        """Orthonormal signals, of shape (m, rank): strongest first, largest entries positive."""
        return np.asarray(self._model["subspace"])

    @property
    def rank(self) -> int:
        """The dimension of the subspace."""
        return int(self.subspace.shape[1])

    @property
    def center(self) -> NDArray[Any] | None:
        """The mean of the clean samples, of shape (m,); None without ``center=True``."""
        center: NDArray[Any] = self._model["center"]
        return np.where(self._hidden_rows, np.nan, center) if center.size else None

    @property
    def threshold(self) -> float:
        """The cutoff on `scores`: 0 for exact data, and infinite with ``robust=False``."""
        if not self._model.get("cutoff_flags", True):
            return np.inf
        return float(self._model["cutoff_threshold"] * self._model["score_unit"])

    @property
    def exact(self) -> bool:
        """Whether the clean samples, and their gaps, lie in the subspace to rounding."""
        return bool(self._model["cutoff_threshold"] == 0)

    @property
    def noise(self) -> NDArray[np.float64]:
        """The standard deviation of each feature's noise in a typical clean sample, of shape (m,).

        It is in the input's units: 0 for exact data, and NaN for an unknown feature.
        """
        model = _estimates.without_filler(self._model)
        return _estimates.solvers_of(model).feature_noise(model)

    @property
    def validation(self) -> Validation:
        """How well the fit fills cells that were hidden in the patterns of its real gaps."""
        return validation_of(self._learnt_model())

    @cached_property
    def anomaly(self) -> NDArray[np.float64]:
        """How strange each sample is, whatever its gaps, of shape (n,).

        It joins the distance from the subspace, the distance inside it, and that to the nearest
        samples. It is in robust standard deviations: near 0 for a typical sample, and NaN for one
        with no observation. With categories it is at least the surprise of the sample's levels,
        for which the input is read again.
        """
        if _estimates.categorical(self._model):
            job = partial(_estimates.anomaly_with_categories, self._model)
            return np.hstack(
                [
                    job(
                        {name: vars(self)[name][..., run] for name in _VERDICTS},
                        self._input().columns(run).in_memory(),
                    )
                    for run in self._runs()
                ]
            )
        model = _estimates.without_filler(self._model)
        return _estimates.solvers_of(model).anomaly(model, vars(self), _options.execution(None))

    @property
    def leverage_threshold(self) -> float:
        """The cutoff on `leverage`, at the same false-alarm rate."""
        return float(self._model["leverage_threshold"])

    @property
    def unknown_features(self) -> NDArray[np.bool_]:
        """True for a feature observed too rarely to be estimated, of shape (m,)."""
        return self.feature_groups < 0

    @property
    def converged(self) -> bool:
        """Whether the iterations ended by themselves."""
        return self.status == "converged"

    def low_rank(self, *, out: Any = None) -> Any:
        """Build the signals ``subspace @ coefficients``, plus the centre.

        A category and an unknown feature are NaN. With a basis, an unknown coefficient is taken
        as zero.

        Parameters
        ----------
        out : array of shape (m, n), optional
            As in `completed`.

        Returns
        -------
        ndarray of shape (m, n), or a lazy Dask array if the input was one

        Raises
        ------
        MemoryError
            If the result cannot fit.
        """
        model, hidden = self._model, self._hidden_rows
        shape, dtype = (len(self.subspace), len(self.scores)), self.subspace.dtype
        if out is not None:
            _dense.check_out(out, shape, dtype, [])
        elif isinstance(self._source, ChunkedSource):
            job = partial(_estimates.signals_of, model, hidden, TASK_THREADS)
            return self._source.map(job, dtype)
        else:
            out = _dense.empty(shape, dtype, "low_rank() of", _INSTEAD)
        signals = partial(_estimates.signals, model, hidden)
        return _dense.write(out, lambda j: signals(self.coefficients[:, j], self.n_observed[j]))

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
            if _estimates.has_order(model) and any(
                np.may_share_memory(out, a) for a in source.dense_arrays
            ):
                least = source.shape[1]  # or a run would take the fills before it for observations
            return _dense.write(out, fill, progress, least)
        filled = _dense.empty(source.shape, dtype, "completed() of", _INSTEAD)
        if source.basis is None and not progress:  # the core writes in place, with no slab between
            _estimates.solvers_of(model).complete(
                model, source, filled, _options.execution(n_threads)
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
        chances, starts = np.hstack(parts), model["filler_schema_level_starts"]
        codes = model["filler_schema_level_codes"].astype(np.int64)
        return {
            i: (codes[starts[i] : starts[i + 1]], chances[starts[i] : starts[i + 1]])
            for i in _estimates.categorical(model)
            if len(codes)
        }

    def bad_cells(self, *, n_threads: int | None = None, progress: bool = False) -> Any:
        """Mark the observed cells that the rest of their samples predict badly.

        After ``cells=True`` these are the ones that `completed` replaces. Without it they are only
        reported, and less surely, since they took part in the fit.

        Returns
        -------
        ndarray of bool, shape (m, n), a DataFrame with the input's labels, or a lazy Dask array
        """
        source, job = self._input(), partial(_estimates.bad_cells, self._cell_model(n_threads))
        if isinstance(source, ChunkedSource):
            return self._lazy(source, partial(job, TASK_THREADS), bool)
        bad = _dense.empty(source.shape, bool, "bad_cells() of")
        _dense.write(
            bad, partial(self._on_run, partial(job, n_threads)), progress, self._least_run()
        )
        return bad if source.labels is None else frames.with_labels(bad, source.labels)

    def explain(self, sample: int) -> list[_explain.Cell]:
        """The cells that are off in the sample at this position, worst first.

        They are its bad cells, and those more than 3 standard deviations from what the rest of the
        sample predicts. An outlier has at least one.

        Examples
        --------
        >>> import numpy as np, robustmc
        >>> M = np.outer(np.arange(1.0, 7), np.arange(1.0, 31))
        >>> M[2, 4] = 51
        >>> print(*robustmc.recover(M).explain(4))
        feature 2 is 51, where 15 was expected
        """
        j = int(_options.positions("sample", _options.integer("sample", sample), len(self.scores)))
        run = slice(j, j + 1)
        report = self._on_run(
            lambda part: np.array(_estimates.cell_report(self._cell_model(), None, part)), run
        )
        seen = self._input().columns(run).in_memory().with_nan()
        cells = _explain.cells_of(
            self._model, seen[:, 0], report[..., 0], self.feature_names, bool(self.outliers[j])
        )
        return _explain.with_levels(cells, self._categories or [])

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
            if _estimates.has_order(model):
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
        if (
            np.iscomplexobj(self.subspace)
            or _estimates.entry_dtype(self._model, source).kind == "c"
        ):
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
        if (k := _options.integer("k", k)) < 1:
            raise ValueError(f"k must be at least 1, not {k}")
        job = partial(
            _estimates.draws,
            self._learnt_model(n_threads, progress),
            k,
            _options.seed(random_state),
        )
        return self._stacked(job, k, f"{k} draws of", n_threads, progress)

    def filter(
        self,
        M_new: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        basis: BasisLike | None = None,
        n_threads: int | None = None,
        time: ArrayLike | None = None,
        group: ArrayLike | None = None,
        min_value: ArrayLike | None = None,
        max_value: ArrayLike | None = None,
    ) -> "Fit":
        """Judge new samples against this subspace and cutoff.

        Parameters
        ----------
        M_new : array_like of shape (m, n_new)
            In any form that `recover` takes. If it is sparse, its stored entries are the observed
            ones, explicit zeros included.
        mask : array_like of shape (m, n_new), optional
            True where observed.
        basis : optional
            That of the new samples, as in `recover`; the fit's by default, and "standard" for none.
        n_threads : int, optional
        time, group : array_like of shape (n_new,), optional
            For a fit that has them, as in `recover`. Without times, the samples are one step apart.
        min_value, max_value : array_like of shape (m, n_new), optional
            A bound for each gap, as in `recover`.

        Returns
        -------
        Fit
            With the same subspace, for the new samples.
        """
        old = self._basis
        if basis is None and self._per_column:
            raise ValueError("each column of this fit had its own basis: pass those of M_new too")
        source = as_source(M_new, mask, old if basis is None else basis)
        if time is not None or group is not None:
            if not _estimates.has_order(self._model):
                raise ValueError("this fit has no time or group, so new samples cannot use theirs")
            source = replace(source, order=Order.of(time, group, source.shape[1]))
        bounds = {"min_value": min_value, "max_value": max_value}
        source = _cell_bounds.attached(source, {k: v for k, v in bounds.items() if v is not None})
        was_complex = np.iscomplexobj(self.subspace)
        if source.stored_dtype.kind == "c" and not source.basis and not was_complex:
            raise TypeError("M_new is complex, but this fit is of real data")
        fields = fields_from(source)
        solvers = solvers_for(was_complex or is_complex(source))
        model = self._model
        if fields["_basis"] != old:
            model = solvers.change_basis(_estimates.without_filler(model), old, fields["_basis"])
        else:
            fields["feature_names"] = self._same_features(source)
            if is_complex(source) and not was_complex:
                model = solvers.checked_model(_estimates.without_filler(model))
        columns = solvers.filter(
            _estimates.without_filler(model), source, _options.execution(n_threads)
        )
        return replace(self, **columns, **fields, _model=model)

    def save(self, path: PathLike) -> None:
        """Write the fit, without its input, as an .npz file that `load` reads.

        The path is used as it is. An existing file is replaced only once the new one is complete.
        """
        self._learnt_model()
        _storage.write(vars(self), path)

    def __getstate__(self) -> dict[str, Any]:
        self._learnt_model()
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"objective_history": np.empty(0)} | state)
        vars(self)["_model"] = _estimates.KeptModel(upgraded(self._model))

    def _learnt_model(
        self, n_threads: int | None = None, progress: bool = False, callback: Callback | None = None
    ) -> dict[str, Any]:
        """The model. Its filling is learnt on first use, in place for every fit that shares it."""
        model = cast("_estimates.KeptModel", self._model)
        if len(model.get("filler_sample_starts", ())):
            learn = _estimates.solvers_of(model).learn_filling
            with reporting(callback, progress) as hook:
                model.replace(learn(model, _options.execution(n_threads, hook)))
            warn_of_extrapolation(validation_of(model), self.feature_names)
        return model

    def _cell_model(self, n_threads: int | None = None) -> dict[str, Any]:
        """The model, as judging cells needs it. That of noisy data comes with the filling."""
        is_ready = self.exact or _estimates.repairs_cells(self._model)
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
            if _estimates.has_order(self._model):
                return source.map_overlapping(partial(job, TASK_THREADS), (count,), dtype)
            return source.map_stacked(partial(job, TASK_THREADS), count, dtype)
        (m, n), size = source.shape, count * dtype.itemsize
        _dense.require_room(source.shape, size, what)
        out = np.empty((count, m, n), dtype)
        for run in _dense.slabs((count * m, n), progress, self._least_run()):
            out[:, :, run] = self._on_run(
                lambda part, first=run.start: job(n_threads, part, first), run
            )
        return out

    def _lazy(self, source: ChunkedSource, job: Callable[..., NDArray[Any]], dtype: Any) -> Any:
        if _estimates.has_order(self._model):
            return source.map_overlapping(job, (), dtype)
        return source.map(job, dtype)

    def _least_run(self) -> int:
        """Samples with an order need their neighbours, which may be anywhere unless sorted."""
        if not _estimates.has_order(self._model):
            return 1
        return (
            _MARGINS_PER_RUN * MARGIN if self._input().order.is_sorted else self._input().shape[1]
        )

    def _runs(self) -> Iterator[slice]:
        return _dense.slabs(self._input().shape, least=self._least_run())

    def _on_run(self, job: Callable[..., NDArray[Any]], run: slice) -> NDArray[Any]:
        """job(some columns, in this process), for the columns of a run along its last axis."""
        if not _estimates.has_order(self._model):
            return job(self._input().columns(run).in_memory())
        near, own = self._input().around(run)
        return job(near.in_memory())[..., own]

    def _completed_run(self, columns: slice, n_threads: int | None) -> NDArray[Any]:
        dtype = _estimates.entry_dtype(self._model, self._input())
        job = partial(_estimates.completed, self._learnt_model(n_threads), dtype, n_threads)
        return self._on_run(job, columns)

    def _same_features(self, source: AnySource) -> tuple[str, ...] | None:
        names, fitted = source.feature_names, self.feature_names
        counting = tuple(map(str, range(len(self.subspace))))  # such labels are not kept
        if getattr(source, "labels", None) and set(fitted or names or ()) == set(counting):
            fitted, names = fitted or counting, names or counting
        for old, new in zip(fitted or (), names or (), strict=False):
            if old != new:
                raise ValueError(f"the fit has the feature {old!r} where the new data has {new!r}")
        return self.feature_names or source.feature_names

    def _input(self) -> AnySource:
        if self._source is None:
            raise ValueError("this fit does not hold its input; call fit.filter(M) on it first")
        return self._source

    @property
    def _hidden_rows(self) -> NDArray[np.bool_]:
        # In another basis every row has a part of an unknown coefficient, which is taken as zero.
        hidden: NDArray[np.bool_] = self.unknown_features & (self._basis is None)
        hidden[_estimates.categorical(self._model)] = True
        return hidden

    @cached_property
    def _blames_cells(self) -> bool:
        return _explain.blames_cells(self._cell_model(), self._source, self.scores)

    def __repr__(self) -> str:
        hint = "; the residuals look like single bad cells: try cells=True" * self._blames_cells
        return (
            f"<Fit: {len(self.scores)} samples of {len(self.subspace)} features, rank {self.rank}, "
            f"{self.outliers.sum()} outliers, {self.undetermined.sum()} undetermined, "
            f"{self.status} at iteration {self.n_iter}; {self.validation}{hint}>"
        )


def fields_from(source: AnySource) -> dict[str, Any]:
    """The fields of a Fit that its input decides."""
    per_column = isinstance(source.basis, PerColumn)
    return {
        "feature_names": source.feature_names,
        "_source": source,
        "_basis": None if per_column else source.basis,
        "_per_column": per_column,
    } | ({"_categories": named} if (named := getattr(source, "categories", None)) else {})


def load(path: PathLike) -> Fit:
    """Read a fit that `Fit.save` wrote, in this release or an earlier one.

    The file does not hold the input, so use ``load(path).filter(M).completed()`` to fill gaps.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved fit, or is from a newer release.
    """
    try:
        fit = Fit(**_storage.read(path), _source=None)
        return replace(fit, _model=_estimates.solvers_of(fit._model).checked_model(fit._model))
    except _storage.DAMAGE as error:
        raise ValueError(f"{path} cannot be read as a robustmc fit: {error}") from error
