"""The imputer."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._bounds import Bound, by_position
from .._dense import slabs
from .._input import as_source, frames
from .._options import RandomState, flag, number
from .._recover import solve
from .._validation import Validation
from .._warnings import CoverageWarning, warn
from ._base import Estimator, output_dtype

_SHARES = np.linspace(0, 1, 201)


class RobustImputer(OneToOneFeatureMixin, TransformerMixin, Estimator):
    """Fill missing values from a model that corrupt rows do not disturb.

    The output is finite and keeps every column. What the model cannot estimate (a feature observed
    too rarely, or a row with no value) gets the feature's median; a feature never observed gets 0,
    with a warning.

    Parameters
    ----------
    rank, center, scale, false_alarm, n_threads, random_state, cells
        As in `robustmc.recover`.
    min_value, max_value : float, array_like of shape (n_features,), dict or Series, optional
        As in `robustmc.recover`. A dict or Series goes by the names of the fitted frame's columns.
    sample_posterior : bool
        Fill with a random draw, not the best estimate. For multiple imputation, use one imputer for
        each ``random_state``, or `robustmc.Fit.draw`.
    missing_values : number
        A code, such as -999, that marks a gap as NaN does.
    add_indicator : bool
        Add a column of 0 and 1 for each feature that had gaps in `fit`, to mark its gaps.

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
    >>> rows = [[1, 2], [2, 4], [3, 6], [4, 8], [5, 10], [6, float("nan")]]
    >>> RobustImputer().fit_transform(rows)[-1].round(6).tolist()
    [6.0, 12.0]
    """

    # For imputers that were pickled before these were parameters.
    min_value: Bound = None
    max_value: Bound = None
    sample_posterior = add_indicator = False
    missing_values: float | None = np.nan

    def __init__(
        self,
        rank: int | None = None,
        *,
        center: bool = True,
        scale: bool = True,
        false_alarm: float = 1e-4,
        n_threads: int | None = None,
        random_state: RandomState = 0,
        cells: bool = False,
        min_value: Bound = None,
        max_value: Bound = None,
        sample_posterior: bool = False,
        missing_values: float | None = np.nan,
        add_indicator: bool = False,
    ) -> None:
        super().__init__(
            rank,
            center=center,
            scale=scale,
            false_alarm=false_alarm,
            n_threads=n_threads,
            random_state=random_state,
            cells=cells,
        )
        self.min_value = min_value
        self.max_value = max_value
        self.sample_posterior = sample_posterior
        self.missing_values = missing_values
        self.add_indicator = add_indicator

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: ArrayLike, y: None = None) -> "RobustImputer":
        """Learn the model from the rows of X."""
        flag("sample_posterior", self.sample_posterior)
        flag("add_indicator", self.add_indicator)
        M = self._columns(X, reset=True)
        bounds = {"min_value": self.min_value, "max_value": self.max_value}
        table: Any = X  # scikit-learn keeps the labels only if they are strings
        labels = table.columns if frames.is_frame(X) else getattr(self, "feature_names_in_", None)
        options = self._options() | by_position(bounds, labels, range(len(M)))
        self._indicated = np.flatnonzero([np.isnan(feature).any() for feature in M])
        self._keep(
            solve("recover", as_source(M, None), options, "get the median, if there is one")[0]
        )
        self.fit_._learnt_model(self.n_threads)
        self._quantiles = np.array([_quantiles(feature) for feature in M])
        medians = self._quantiles[:, len(_SHARES) // 2]
        if (never := np.isnan(medians)).any():
            names = ", ".join(super().get_feature_names_out()[never])
            warn(f"never observed, and so filled with 0: {names}", CoverageWarning)
        low, high = self._bounds()
        self.fallback_ = np.clip(np.nan_to_num(medians), low, high)
        return self

    @property
    def validation_(self) -> Validation:
        """How well cells came back that were hidden in the patterns of the fitted rows' gaps."""
        check_is_fitted(self)
        return self.fit_.validation

    def transform(self, X: ArrayLike) -> NDArray[Any]:
        """Return X with its gaps filled, and with ``cells=True`` its bad cells replaced."""
        M = self._new_columns(X)
        fit = self._on(M)
        if self.sample_posterior:
            filled = fit.draw(1, self.random_state, n_threads=self.n_threads)[0]
        else:
            filled = fit.completed(n_threads=self.n_threads)
        rows = _patched(filled, self.fallback_).astype(output_dtype(M), copy=False)
        return np.hstack([rows, np.isnan(M[self._indicated].T)]) if self.add_indicator else rows

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[Any]:
        """The input's names, and then those of the indicators."""
        names: NDArray[Any] = super().get_feature_names_out(input_features)
        if not self.add_indicator:
            return names
        return np.append(names, [f"missingindicator_{name}" for name in names[self._indicated]])

    def interval(self, X: ArrayLike, level: float = 0.9) -> tuple[NDArray[Any], NDArray[Any]]:
        """Bounds like `transform`'s output, that hold each missing value with the chance `level`.

        Where the model can estimate nothing they are the feature's own quantiles, or infinite if it
        was observed once or never.
        """
        low, high = self._on(self._new_columns(X)).interval(level, n_threads=self.n_threads)
        shares = [(1 - level) / 2, (1 + level) / 2]
        marginal = np.array(
            [np.interp(shares, _SHARES, quantiles) for quantiles in self._quantiles]
        ).T
        ends = np.clip(
            np.where(np.isnan(marginal), [[-np.inf], [np.inf]], marginal), *self._bounds()
        )
        return _patched(low, ends[0]), _patched(high, ends[1])

    def _columns(self, X: ArrayLike, reset: bool, **least: int) -> NDArray[Any]:
        M, code = super()._columns(X, reset, **least), self.missing_values
        if code is None or repr(code) == "<NA>" or np.isnan(number("missing_values", code)):
            return M
        return np.where(M.dtype.type(code) == M, np.nan, M)

    def _bounds(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Those of the fit, which has them in the features' order."""

        def each(name: str, none: float) -> NDArray[Any]:
            bound = self.fit_._model.get(name, ())
            given = np.asarray(bound) if len(bound) else np.full(self.n_features_in_, np.nan)
            return np.where(np.isnan(given), none, given)

        return each("min_value", -np.inf), each("max_value", np.inf)


def _quantiles(feature: NDArray[Any]) -> NDArray[Any]:
    observed = feature[~np.isnan(feature)]
    if observed.size > 1:
        return np.asarray(np.quantile(observed.astype(float), _SHARES))
    # One value is a median, but says nothing of the spread.
    quantiles = np.full(len(_SHARES), np.nan)
    quantiles[len(_SHARES) // 2] = observed[0] if observed.size else np.nan
    return quantiles


def _patched(M: NDArray[Any], fallback: NDArray[Any]) -> NDArray[Any]:
    """The rows of M's transpose, with each feature's fallback in place of NaN."""
    for run in slabs(M.shape):
        np.copyto(M[:, run], fallback[:, None], where=np.isnan(M[:, run]))
    return M.T
