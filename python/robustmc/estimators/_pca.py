"""Principal components."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from .._dense import slabs
from .._recover import recover
from .._tables import Samples
from ._base import Estimator


@dataclass(repr=False, eq=False)
class RobustPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """Principal components of the clean rows, and an outlier detector, for data with gaps.

    There is always at least one component. It has an outlier detector's methods but not its tag,
    since scikit-learn expects a tagged detector to flag some rows even of clean data.

    Parameters
    ----------
    rank, center, scale, false_alarm, n_threads, random_state, cells
        As in `robustmc.recover`.
    n_components : int, optional
        Another name for ``rank``.

    Attributes
    ----------
    components_ : ndarray of shape (rank_, n_features)
        Orthonormal, in the input's units.
    mean_ : ndarray of shape (n_features,)
        Of the clean rows; zero without ``center``.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (rank_,)
        The clean rows' variance along each component, and its share of their whole variance.
    noise_variance_ : float
        Their variance along each of the other directions, on average.
    offset_ : float
        ``decision_function = score_samples - offset_``.
    fit_, rank_, outliers_
        As in `RobustImputer`.
    """

    rank: int | None = None
    _: KW_ONLY
    n_components: int | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: ArrayLike, y: None = None) -> "RobustPCA":
        """Learn the components from the rows of X."""
        self._learn(self._samples(X, reset=True, ensure_min_samples=2, ensure_min_features=2))
        return self

    def partial_fit(self, X: ArrayLike, y: None = None) -> "RobustPCA":
        """Learn from one more batch of rows, as `RobustImputer.partial_fit` does."""
        self._with_batch(X, self._learn, ensure_min_samples=2, ensure_min_features=2)
        return self

    def _learn(self, samples: Samples) -> None:
        M, options = samples.rows.T, self._options()
        if self.n_components is not None:
            if self.rank not in (None, self.n_components):
                raise ValueError("rank and n_components are one thing; give only one of them")
            options["rank"] = self.n_components
        fit = recover(M, **options)
        options["rank"] = 1
        self._keep(fit if fit.rank else recover(M, **options))
        self.components_ = self.fit_.subspace.T
        self.mean_ = np.zeros(len(M)) if self.fit_.center is None else self.fit_.center
        self.offset_ = -self.fit_.threshold
        self._n_features_out = self.rank_
        self._share_out_variance(M)

    def _share_out_variance(self, M: NDArray[Any]) -> None:
        fit = self.fit_
        clean = ~fit.outliers & (fit.n_observed > 0)
        squares, counts = np.zeros(len(M)), np.zeros(len(M))
        for run in slabs(M.shape):
            some = M[:, run][:, clean[run]]
            residual = some - fit.subspace @ fit.coefficients[:, run][:, clean[run]]
            residual -= self.mean_[:, None]
            if self.cells and some.size:
                judged = fit.filter(some, n_threads=self.n_threads)
                residual[judged.bad_cells(n_threads=self.n_threads)] = np.nan
            squares += np.nansum(residual**2, axis=1)
            counts += np.sum(~np.isnan(residual), axis=1)
        left = float(np.sum(squares / np.maximum(counts - self.center, 1)))
        inside = np.sum(fit.coefficients[:, clean] ** 2, axis=1) / max(clean.sum() - self.center, 1)
        self.explained_variance_ = inside
        self.explained_variance_ratio_ = inside / ((inside.sum() + left) or 1)
        self.noise_variance_ = left / max(len(M) - fit.rank, 1)

    def transform(self, X: ArrayLike) -> NDArray[Any]:
        """The coordinates of each row on the components; 0 for a row with no value."""
        M = self._samples(X).rows.T
        coefficients = self.fit_.filter(M, n_threads=self.n_threads).coefficients
        dtype = M.dtype if M.dtype == np.float32 else float  # half precision could overflow
        return np.asarray(np.nan_to_num(coefficients.T), dtype)

    def inverse_transform(self, X: ArrayLike) -> NDArray[Any]:
        """The rows that have these coordinates."""
        check_is_fitted(self)
        return np.asarray(check_array(X) @ self.components_ + self.mean_)

    def score_samples(self, X: ArrayLike) -> NDArray[Any]:
        """Minus the distance from the subspace: lower is more abnormal. 0 if undetermined."""
        return np.asarray(-np.nan_to_num(self._filter(X).scores))

    def decision_function(self, X: ArrayLike) -> NDArray[Any]:
        """Negative for outliers."""
        return np.asarray(self.score_samples(X) - self.offset_)

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """-1 for outliers and 1 for the other rows."""
        return np.where(self._filter(X).outliers, -1, 1)

    def fit_predict(self, X: ArrayLike, y: None = None) -> NDArray[Any]:
        """Fit, and label the same rows."""
        return np.where(self.fit(X).outliers_, -1, 1)
