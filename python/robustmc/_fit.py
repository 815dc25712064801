"""The result of a recovery."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _options, _storage
from ._files import PathLike
from ._input import Source, as_source
from ._native import core
from .bases import Basis, BasisLike, PerColumn

if TYPE_CHECKING:
    from ._native._core import Solvers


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
    spectrum : ndarray
        For each direction found, the mean share of a sample's remaining residual that it removes.
        The first `rank` span the subspace; any further ones serve only to fill gaps.
    feature_groups : ndarray of int, shape (m,)
        Features with different numbers are never linked by a sample; -1 for an unknown feature.
    feature_names : tuple of str, or None
        From the index of a DataFrame. `filter` checks new frames against them.
    status : {"converged", "max_iter", "stopped"}
    n_iter : int
    history : ndarray of shape (n_iter,)
        The relative residual of each iteration.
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
    _source: Source | None
    _basis: Basis | None  # the shared one, if any
    _per_column: bool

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
        return self._hide_unknown(center.copy()) if center.size else None

    @property
    def threshold(self) -> float:
        """The cutoff on `scores`; 0 for exact data."""
        return float(self._model["cutoff_threshold"] * self._model["score_unit"])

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

    def low_rank(self) -> NDArray[Any]:
        """Build the signals ``subspace @ coefficients``, plus the centre.

        An unknown feature is NaN; with a basis, an unknown coefficient is taken as zero.

        Returns
        -------
        ndarray of shape (m, n)
        """
        estimate: NDArray[Any] = self.subspace @ self.coefficients
        if (center := self.center) is not None:
            estimate += center[:, None]
        estimate[:, self.n_observed == 0] = np.nan
        return self._hide_unknown(estimate)

    def completed(self, *, n_threads: int | None = None) -> Any:
        """Build the matrix that was passed, coefficients or not, with its gaps filled.

        Observed entries are unchanged, in outliers too. Gaps stay NaN in unknown features and in
        samples with no observation. The input is read again, so it must not have been changed.

        Returns
        -------
        ndarray of shape (m, n), or a DataFrame with the input's labels
        """
        source = self._input()
        out = np.empty(source.shape, self._model["subspace"].dtype, order="F")
        self._solvers.complete(self._model, source, out, _options.execution(n_threads))
        return source.as_given(out)

    def filter(
        self,
        M_new: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        basis: BasisLike | None = None,
        n_threads: int | None = None,
    ) -> "Fit":
        """Judge new samples against this subspace and cutoff.

        Parameters
        ----------
        M_new : array_like of shape (m, n_new)
        mask : array_like of shape (m, n_new), optional
            True where observed.
        basis : optional
            That of the new samples, as in `recover`; the fit's by default, and "standard" for none.
        n_threads : int, optional

        Returns
        -------
        Fit
            With the same subspace, for the new samples.
        """
        old = self._basis
        if basis is None and self._per_column:
            raise ValueError("each column of this fit had its own basis: pass those of M_new too")
        source = as_source(M_new, mask, old if basis is None else basis)
        if source.values.dtype.kind == "c" and not source.basis and self._solvers is core.real:
            raise TypeError("M_new is complex, but this fit is of real data")
        fields = fields_from(source)
        solvers = core.complex if source.is_complex else self._solvers
        model = self._model
        if fields["_basis"] != old:
            model = solvers.change_basis(model, old, fields["_basis"])
        else:
            fields["feature_names"] = self._same_features(source.feature_names)
            if solvers is not self._solvers:
                model = solvers.change_basis(model, None, None)  # only makes it complex
        columns = solvers.filter(model, source, _options.execution(n_threads))
        return replace(self, **columns, **fields, _model=model)

    def save(self, path: PathLike) -> None:
        """Write the fit, without its input, as an .npz file that `load` reads.

        The path is used as it is. An existing file is replaced only once the new one is complete.
        """
        _storage.write(vars(self), path)

    def _same_features(self, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for old, new in zip(self.feature_names or (), names or (), strict=False):
            if old != new:
                raise ValueError(f"the fit has the feature {old!r} where the new data has {new!r}")
        return self.feature_names or names

    def _input(self) -> Source:
        if self._source is None:
            raise ValueError("this fit does not hold its input; call fit.filter(M) on it first")
        return self._source

    def _hide_unknown(self, signals: NDArray[Any]) -> NDArray[Any]:
        # In another basis every row has a part of an unknown coefficient, which is taken as zero.
        if self._basis is None:
            signals[self.unknown_features] = np.nan
        return signals

    @property
    def _solvers(self) -> "Solvers":
        return core.complex if np.iscomplexobj(self._model["subspace"]) else core.real

    def __repr__(self) -> str:
        return (
            f"<Fit: {len(self.scores)} samples of {len(self.subspace)} features, rank {self.rank}, "
            f"{self.outliers.sum()} outliers, {self.undetermined.sum()} undetermined, "
            f"{self.status} at iteration {self.n_iter}>"
        )


def fields_from(source: Source) -> dict[str, Any]:
    """The fields of a Fit that its input decides."""
    per_column = isinstance(source.basis, PerColumn)
    return {
        "feature_names": source.feature_names,
        "_source": source,
        "_basis": None if per_column else source.basis,
        "_per_column": per_column,
    }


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
        return replace(fit, _model=fit._solvers.change_basis(fit._model, None, None))  # checks it
    except _storage.DAMAGE as error:
        raise ValueError(f"{path} cannot be read as a robustmc fit: {error}") from error
