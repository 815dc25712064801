"""scikit-learn estimators. They take one sample per row, and centre and scale by default."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._cluster import cluster
from ._dense import slabs
from ._extras import require
from ._fit import Fit, fields_from
from ._input import as_source
from ._options import RandomState, flag
from ._recover import recover, solve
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

_SHARES = np.linspace(0, 1, 201)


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
    """Fill missing values from a model that corrupt rows do not disturb.

    The output is finite and keeps every column. What the model cannot estimate (a feature observed
    too rarely, or a row with no value) gets the feature's median; a feature never observed gets 0,
    with a warning.

    Parameters
    ----------
    rank, center, scale, false_alarm, n_threads, random_state, min_value, max_value
        As in `robustmc.recover`.
    sample_posterior : bool
        Fill with a random draw, not the best estimate. For multiple imputation, use one imputer for
        each ``random_state``, or `robustmc.Fit.draw`.

    Attributes
    ----------
    fit_ : robustmc.Fit
        Its ``validation`` says how well hidden cells were filled.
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

    # For imputers that were pickled before these were parameters.
    min_value: ArrayLike | None = None
    max_value: ArrayLike | None = None
    sample_posterior = False

    def __init__(
        self,
        rank: int | None = None,
        *,
        center: bool = True,
        scale: bool = True,
        false_alarm: float = 1e-4,
        n_threads: int | None = None,
        random_state: RandomState = 0,
        min_value: ArrayLike | None = None,
        max_value: ArrayLike | None = None,
        sample_posterior: bool = False,
    ) -> None:
        super().__init__(
            rank,
            center=center,
            scale=scale,
            false_alarm=false_alarm,
            n_threads=n_threads,
            random_state=random_state,
        )
        self.min_value = min_value
        self.max_value = max_value
        self.sample_posterior = sample_posterior

    def fit(self, X: ArrayLike, y: None = None) -> "RobustImputer":
        """Learn the model from the rows of X."""
        M, options = self._columns(X, reset=True), self.get_params()
        flag("sample_posterior", options.pop("sample_posterior"))
        self._keep(solve("recover", as_source(M, None), options, "get the median")[0])
        self.fit_._learnt_model(self.n_threads)
        self._quantiles = np.array([_quantiles(feature) for feature in M])
        medians = self._quantiles[:, len(_SHARES) // 2]
        if (never := np.isnan(medians)).any():
            names = ", ".join(self.get_feature_names_out()[never])
            warn(f"never observed, and so filled with 0: {names}", CoverageWarning)
        low, high = self._bounds()
        self.fallback_ = np.clip(np.nan_to_num(medians), low, high)
        return self

    def transform(self, X: ArrayLike) -> NDArray[Any]:
        """Return X with its gaps filled."""
        fit = self._on(X)
        if self.sample_posterior:
            filled = fit.draw(1, self.random_state, n_threads=self.n_threads)[0]
        else:
            filled = fit.completed(n_threads=self.n_threads)
        return _patched(filled, self.fallback_)

    def interval(self, X: ArrayLike, level: float = 0.9) -> tuple[NDArray[Any], NDArray[Any]]:
        """Bounds like `transform`'s output, that hold each missing value with the chance `level`.

        Where the model can estimate nothing they are the feature's own quantiles, or infinite if it
        was never observed.
        """
        low, high = self._on(X).interval(level, n_threads=self.n_threads)
        shares = [(1 - level) / 2, (1 + level) / 2]
        own = np.array([np.interp(shares, _SHARES, quantiles) for quantiles in self._quantiles]).T
        ends = np.clip(np.where(np.isnan(own), [[-np.inf], [np.inf]], own), *self._bounds())
        return _patched(low, ends[0]), _patched(high, ends[1])

    def _on(self, X: ArrayLike) -> Fit:
        """The fit with X as its input, to fill from. Its verdicts are still of the fitted rows."""
        check_is_fitted(self)
        return replace(self.fit_, **fields_from(as_source(self._columns(X, reset=False), None)))

    def _bounds(self) -> tuple[NDArray[Any], NDArray[Any]]:
        def each(bound: ArrayLike | None, none: float) -> NDArray[Any]:
            given = np.broadcast_to(np.asarray(bound, float), self.n_features_in_)
            return np.where(np.isnan(given), none, given)

        return each(self.min_value, -np.inf), each(self.max_value, np.inf)


def _quantiles(feature: NDArray[Any]) -> NDArray[Any]:
    observed = feature[~np.isnan(feature)]
    return np.quantile(observed.astype(float), _SHARES) if observed.size else _SHARES * np.nan


def _patched(M: NDArray[Any], fallback: NDArray[Any]) -> NDArray[Any]:
    """The rows of M's transpose, with each feature's fallback in place of NaN."""
    for run in slabs(M.shape):
        np.copyto(M[:, run], fallback[:, None], where=np.isnan(M[:, run]))
    return M.T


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
