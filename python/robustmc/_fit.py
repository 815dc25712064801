"""The result of a recovery."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _cell_bounds, _dense, _estimates, _explain, _options, _storage
from ._files import PathLike, replacing
from ._fit_gaps import INSTEAD, FillsGaps
from ._input import TASK_THREADS, AnySource, ChunkedSource, as_source, frames, is_complex
from ._input.order import Order
from ._model import Model
from ._validation import Validation, validation_of
from .bases import Basis, BasisLike, PerColumn

_VERDICTS = ("coefficients", "scores", "leverage", "n_observed", "outliers", "undetermined")


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FillsGaps):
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
        uncertain. 0 if within rounding; NaN if undetermined. In a `sparse` fit it is raised as far
        as the sample's choice of entries, and its values there, look like a false rater's.
    leverage : ndarray of shape (n,)
        Robust Mahalanobis distance inside the subspace.
    undetermined : ndarray of bool, shape (n,)
        No more observations than the rank, or in a `sparse` fit none. Never also an outlier.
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
        The objective after each, for one observed entry; NaN for those of the start, and those that
        seek false raters. It falls within a refinement, and jumps where the rank or the sample
        changes. In a `sparse` fit it lacks the priors' own costs, and may rise a little.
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
    _model: Model
    _source: AnySource | None
    _basis: Basis | None  # the shared one, if any
    _per_column: bool
    objective_history: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    # From a file: for each category its "feature", "columns", "levels" and whether it is "filled".
    _categories: list[dict[str, Any]] | None = None

    @property
    def subspace(self) -> NDArray[Any]:
        """Orthonormal signals, of shape (m, rank): strongest first, largest entries positive."""
        return self._model.subspace

    @property
    def rank(self) -> int:
        """The dimension of the subspace."""
        return int(self.subspace.shape[1])

    @property
    def center(self) -> NDArray[Any] | None:
        """The mean of the clean samples, of shape (m,); None without ``center=True``."""
        center = self._model.center
        return np.where(self._hidden_rows, np.nan, center) if center.size else None

    @property
    def threshold(self) -> float:
        """The cutoff on `scores`: 0 for exact data, and infinite with ``robust=False``."""
        return self._model.native.threshold

    @property
    def exact(self) -> bool:
        """Whether the clean samples, and their gaps, lie in the subspace to rounding."""
        return self._model.native.is_exact

    @property
    def sparse(self) -> bool:
        """Whether the matrix was sparse and noisy, so that priors on both sides fill and judge.

        `subspace` then shows only the directions that stand out.
        """
        return self._model.native.is_sparse

    @property
    def noise(self) -> NDArray[np.float64]:
        """The standard deviation of each feature's noise in a typical clean sample, of shape (m,).

        It is in the input's units: 0 for exact data, and NaN for an unknown feature.
        """
        model = self._model
        return model.solvers.feature_noise(model.native)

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
        if self._model.native.categorical:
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
        model = self._model
        return model.solvers.anomaly(model.native, vars(self), _options.execution(None))

    @property
    def leverage_threshold(self) -> float:
        """The cutoff on `leverage`, at the same false-alarm rate."""
        return self._model.native.leverage_threshold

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
            job = partial(_estimates.signals_of, model.without_filling(), hidden, TASK_THREADS)
            return self._source.map(job, dtype)
        else:
            out = _dense.empty(shape, dtype, "low_rank() of", INSTEAD)
        signals = partial(_estimates.signals, model, hidden)
        return _dense.write(out, lambda j: signals(self.coefficients[:, j], self.n_observed[j]))

    def signals(self, *, n_threads: int | None = None) -> Any:
        """Build the best estimate of each sample without its noise, in the signals' domain.

        It draws on more than `low_rank` does: on every direction that is not chance, on all that
        fills gaps, and for thinly sampled coefficients on the covariance between samples. It is
        never NaN: what nothing is known of gets the centre, or zero. The input is read again.

        Returns
        -------
        ndarray of shape (m, n), or a lazy Dask array if the input was one
        """
        source = self._input()
        if isinstance(source, ChunkedSource):
            job = partial(_estimates.best_signals, self._learnt_model(n_threads), TASK_THREADS)
            return self._lazy(source, job, self.subspace.dtype)
        if source.basis is None:  # thinly sampled coefficients need no filling
            self._learnt_model(n_threads)
        return _estimates.best_signals(self._model, n_threads, source)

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
            lambda part, _: np.array(_estimates.cell_report(self._cell_model(), None, part)), run
        )
        seen = self._input().columns(run).in_memory().with_nan()
        cells = _explain.cells_of(
            self._model, seen[:, 0], report[..., 0], self.feature_names, bool(self.outliers[j])
        )
        return _explain.with_levels(cells, self._categories or [])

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
        operator: Any = None,
        sigma: ArrayLike | None = None,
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
        operator, sigma : optional
            Those of the new samples, as in `recover`. A fit that had one needs it here too, but
            remembers an operator that all its samples shared, until it is saved.

        Returns
        -------
        Fit
            With the same subspace, for the new samples.
        """
        old = self._basis
        if operator is None and (known := getattr(self._source, "operator", None)):
            operator = known if known.is_shared and self._model.native.has_operator else None
        if operator is not None and basis is None:
            basis = "standard"
        if basis is None and self._per_column:
            raise ValueError("each column of this fit had its own basis: pass those of M_new too")
        is_unnamed = old is None and self._model.native.in_basis
        if basis is None and is_unnamed:
            raise ValueError("C++ saved this fit without its basis: pass the one it was fitted in")
        source = as_source(M_new, mask, old if basis is None else basis)
        if time is not None or group is not None:
            if not self._model.has_order:
                raise ValueError("this fit has no time or group, so new samples cannot use theirs")
            source = replace(source, order=Order.of(time, group, source.shape[1]))
        bounds = {"min_value": min_value, "max_value": max_value}
        source = _cell_bounds.attached(source, {k: v for k, v in bounds.items() if v is not None})
        source = _cell_bounds.measured(source, operator, sigma)
        was_complex = np.iscomplexobj(self.subspace)
        if source.stored_dtype.kind == "c" and not (
            source.basis or operator is not None or was_complex
        ):
            raise TypeError("M_new is complex, but this fit is of real data")
        fields = fields_from(source)
        model = self._model
        if is_complex(source) and not was_complex:
            model = Model(model.native.as_complex())
        if fields["_basis"] != old and not is_unnamed:
            model = Model(model.solvers.change_basis(model.native, old, fields["_basis"]))
        else:
            fields["feature_names"] = self._same_features(source)
        columns = model.solvers.filter(model.native, source, _options.execution(n_threads))
        return replace(self, **columns, **fields, _model=model)

    def save(self, path: PathLike) -> None:
        """Write the fit, without its input, as an .npz file that `load` reads.

        The path is used as it is. An existing file is replaced only once the new one is complete.
        """
        with replacing(path) as file:
            self._write(file)

    def _write(self, file: BinaryIO) -> None:
        self._learnt_model()
        _storage.write(vars(self), file)

    def __getstate__(self) -> dict[str, Any]:
        self._learnt_model()
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"objective_history": np.empty(0)} | state)
        if isinstance(entries := state["_model"], dict):  # as releases up to 0.3 pickled it
            vars(self)["_model"] = Model.read(entries)

    def _same_features(self, source: AnySource) -> tuple[str, ...] | None:
        names, fitted = source.feature_names, self.feature_names
        counting = tuple(map(str, range(len(self.subspace))))  # such labels are not kept
        if getattr(source, "labels", None) and set(fitted or names or ()) == set(counting):
            fitted, names = fitted or counting, names or counting
        for old, new in zip(fitted or (), names or (), strict=False):
            if old != new:
                raise ValueError(f"the fit has the feature {old!r} where the new data has {new!r}")
        return self.feature_names or source.feature_names

    @property
    def _hidden_rows(self) -> NDArray[np.bool_]:
        # In another basis every row has a part of an unknown coefficient, which is taken as zero.
        hidden: NDArray[np.bool_] = self.unknown_features & (self._basis is None)
        hidden[self._model.native.categorical] = True
        return hidden

    @property
    def _is_positive(self) -> NDArray[np.bool_]:
        """For each feature, whether its support ends just above 0."""
        return self._learnt_model().native.is_positive

    @property
    def _means(self) -> NDArray[Any]:
        """Of the features, in the training set."""
        return self._learnt_model().native.means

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
        return Fit(**_storage.read(path), _source=None)
    except _storage.DAMAGE as error:
        cause = _storage.cause_of(error)
        raise ValueError(f"{path} cannot be read as a robustmc fit: {cause}") from error
