"""scikit-learn estimators. They take one sample per row, and centre and scale by default."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._cluster import cluster
from ._extras import require
from ._fit import Fit
from ._options import RandomState
from ._recover import recover
from ._warnings import CoverageWarning, warn

require("sklearn", "scikit-learn", "robustmc.estimators")

from sklearn.base import (  # noqa: E402
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    OneToOneFeatureMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_array, check_is_fitted, validate_data  # noqa: E402

__all__ = ["RobustImputer", "RobustPCA", "SubspaceClustering"]


class _Estimator(BaseEstimator):
    def __init__(
        self,
        rank: int | None = None,
        *,
        center: bool = True,
        scale: bool = True,
        false_alarm: float = 1e-4,
        n_threads: int | None = None,
        random_state: RandomState = 0,
    ) -> None:
        self.rank = rank
        self.center = center
        self.scale = scale
        self.false_alarm = false_alarm
        self.n_threads = n_threads
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _columns(self, X: ArrayLike, reset: bool, **least: int) -> NDArray[Any]:
        options = {"dtype": (np.float64, np.float32, np.float16), "ensure_all_finite": "allow-nan"}
        return np.asarray(validate_data(self, X, reset=reset, **options, **least).T)

    def _keep(self, fit: Fit) -> None:
        self.fit_ = replace(fit, _source=None)  # a fitted estimator does not hold on to its data
        self.rank_ = fit.rank
        self.outliers_ = fit.outliers

    def _filter(self, X: ArrayLike) -> Fit:
        check_is_fitted(self)
        return self.fit_.filter(self._columns(X, reset=False), n_threads=self.n_threads)


class RobustImputer(OneToOneFeatureMixin, TransformerMixin, _Estimator):
    """Fill missing values from a low-rank model that corrupt rows do not disturb.

    The output is finite and keeps every column. What the model cannot estimate (a feature observed
    too rarely, or a row with no value) gets the feature's median; a feature never observed gets 0,
    with a warning.

    Parameters
    ----------
    rank, center, scale, false_alarm, n_threads, random_state
        As in `robustmc.recover`.

    Attributes
    ----------
    fit_ : robustmc.Fit
    rank_ : int
    outliers_ : ndarray of bool, shape (n_samples,)
        The corrupt rows among those fitted.
    fallback_ : ndarray of shape (n_features,)
        The values for what the model cannot estimate.

    Examples
    --------
    >>> rows = [[1, 2], [2, 4], [3, 6], [4, 8], [5, 10], [6, np.nan]]
    >>> RobustImputer().fit_transform(rows)[-1].round(6).tolist()
    [6.0, 12.0]
    """

    def fit(self, X: ArrayLike, y: None = None) -> "RobustImputer":
        """Learn the model from the rows of X."""
        M = self._columns(X, reset=True)
        self._keep(recover(M, **self.get_params()))
        never = np.isnan(M).all(axis=1)
        self.fallback_ = np.zeros(len(M))
        self.fallback_[~never] = np.nanmedian(M[~never], axis=1)
        if never.any():
            names = ", ".join(self.get_feature_names_out()[never])
            warn(f"never observed, and so filled with 0: {names}", CoverageWarning)
        return self

    def transform(self, X: ArrayLike) -> NDArray[Any]:
        """Return X with its gaps filled."""
        filled = self._filter(X).completed(n_threads=self.n_threads).T
        return np.where(np.isnan(filled), self.fallback_, filled)


class RobustPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _Estimator):
    """Principal components of the clean rows, and an outlier detector, for data with gaps.

    There is always at least one component. It has an outlier detector's methods but not its tag,
    since scikit-learn expects a tagged detector to flag some rows even of clean data.

    Parameters
    ----------
    rank, center, scale, false_alarm, n_threads, random_state
        As in `robustmc.recover`.

    Attributes
    ----------
    components_ : ndarray of shape (rank_, n_features)
        Orthonormal, in the input's units.
    mean_ : ndarray of shape (n_features,)
        Of the clean rows; zero without ``center``.
    offset_ : float
        ``decision_function = score_samples - offset_``.
    fit_, rank_, outliers_
        As in `RobustImputer`.
    """

    def fit(self, X: ArrayLike, y: None = None) -> "RobustPCA":
        """Learn the components from the rows of X."""
        M = self._columns(X, reset=True, ensure_min_samples=2, ensure_min_features=2)
        fit = recover(M, **self.get_params())
        self._keep(fit if fit.rank else recover(M, **self.get_params() | {"rank": 1}))
        self.components_ = self.fit_.subspace.T
        self.mean_ = np.zeros(len(M)) if self.fit_.center is None else self.fit_.center
        self.offset_ = -self.fit_.threshold
        self._n_features_out = self.rank_
        return self

    def transform(self, X: ArrayLike) -> NDArray[Any]:
        """The coordinates of each row on the components; 0 for a row with no value."""
        return np.asarray(np.nan_to_num(self._filter(X).coefficients.T))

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


class SubspaceClustering(ClusterMixin, _Estimator):
    """Group rows by the linear or affine subspaces that they lie in.

    Data with no low-rank structure is grouped along its first principal component.

    Parameters
    ----------
    n_clusters : int, optional
        Estimated by default.
    rank, center, scale, false_alarm, n_threads, random_state
        As in `robustmc.recover`.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        -1 for outliers and for rows with too few values.
    nearest_ : ndarray of shape (n_samples,)
    n_clusters_ : int
    fit_, rank_, outliers_
        As in `RobustImputer`.
    """

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        rank: int | None = None,
        center: bool = True,
        scale: bool = True,
        false_alarm: float = 1e-4,
        n_threads: int | None = None,
        random_state: RandomState = 0,
    ) -> None:
        self.n_clusters = n_clusters
        super().__init__(
            rank,
            center=center,
            scale=scale,
            false_alarm=false_alarm,
            n_threads=n_threads,
            random_state=random_state,
        )

    def fit(self, X: ArrayLike, y: None = None) -> "SubspaceClustering":
        """Cluster the rows of X."""
        M = self._columns(X, reset=True, ensure_min_samples=2, ensure_min_features=2)
        options = self.get_params()
        n_clusters = options.pop("n_clusters")
        try:
            groups = cluster(M, n_clusters, **options)
        except ValueError:
            if self.rank is not None or recover(M, **options).rank > 0:
                raise
            groups = cluster(M, n_clusters, **options | {"rank": 1})
        self._keep(groups.fit)
        self.labels_, self.nearest_ = groups.labels, groups.nearest
        self.n_clusters_ = groups.n_clusters
        return self
