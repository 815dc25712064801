"""The imputer."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .. import _cell_bounds
from .._bounds import NAMES, Bound, by_position
from .._dense import slabs
from .._fit import Fit, fields_from
from .._impute import usual_value, within_bounds
from .._input import frames
from .._options import flag, number, seed
from .._recover import solve
from .._tables import Categorical, Encoding
from .._validation import Validation
from .._warnings import CoverageWarning, warn
from ._base import Estimator, output_dtype

_SHARES = np.linspace(0, 1, 201)


@dataclass(repr=False, eq=False)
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
        Bounds for each cell belong to the rows, so `fit`, `transform` and `interval` take those.
    sample_posterior : bool
        Fill with a random draw, not the best estimate. Each call of `transform` draws afresh,
        and the same calls after a fit with the same ``random_state`` give the same draws.
    missing_values : number
        A code, such as -999, that marks a gap as NaN does.
    add_indicator : bool
        Add a column of 0 and 1 for each feature that had gaps in `fit`, to mark its gaps.
    categorical : None, "auto", list of columns, or False
        None takes numbers alone. The others are as in `robustmc.impute`, and `transform` then gives
        a table of the kind and the types that it was given. A level that `fit` has not seen stays
        as it is, and informs nothing.
    time, group, season
        As in `robustmc.impute`, but dates are never used unasked. `transform` takes a later stretch
        on its own. A fill uses later rows too, so fit on the training rows alone, and keep them
        apart from the test rows in time.

    Attributes
    ----------
    fit_ : robustmc.Fit
        Its ``validation`` says how well hidden cells were filled.
    rank_ : int
    outliers_ : ndarray of bool, shape (n_samples,)
        The corrupt rows among those fitted.
    fallback_ : ndarray of shape (n_features,)
        The values for what the model cannot estimate; NaN for a column that is no number.

    Examples
    --------
    >>> rows = [[1, 2], [2, 4], [3, 6], [4, 8], [5, 10], [6, float("nan")]]
    >>> RobustImputer().fit_transform(rows)[-1].round(6).tolist()
    [6.0, 12.0]
    """

    rank: int | None = None
    _: KW_ONLY
    min_value: Bound = None
    max_value: Bound = None
    sample_posterior: bool = False
    missing_values: float | None = np.nan
    add_indicator: bool = False
    categorical: Categorical = None
    time: Any = None
    group: Any = None
    season: int | list[int] | None = None
    _random: np.random.Generator | None = field(default=None, init=False)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(
        self, X: ArrayLike, y: None = None, *, min_value: Any = None, max_value: Any = None
    ) -> "RobustImputer":
        """Learn the model from the rows of X, with a table of bounds for its gaps if it has one."""
        if any(map(_cell_bounds.is_by_cell, (self.min_value, self.max_value))):
            raise ValueError(
                "bounds for each cell belong to the rows: pass them to fit and transform, as in "
                "fit_transform(X, max_value=limits)"
            )
        self._random = (
            np.random.default_rng(seed(self.random_state)) if self.sample_posterior else None
        )
        flag("sample_posterior", self.sample_posterior)
        flag("add_indicator", self.add_indicator)
        M = self._columns(X, reset=True)
        bounds = {"min_value": self.min_value, "max_value": self.max_value}
        if encoding := self._encoding:
            by_feature = encoding.options(bounds)
        else:
            table: Any = X  # scikit-learn keeps the labels only if they are strings
            names = getattr(self, "feature_names_in_", None)
            by_feature = by_position(
                bounds, table.columns if frames.is_frame(X) else names, range(len(M))
            )
        self._indicated = np.flatnonzero(self._by_column(np.isnan(M).any(axis=1), False))
        options = self._options() | by_feature
        options |= {"time": self._order_names().in_time, "season": self.season}
        source = self._bounded_source(M, X, min_value, max_value)
        self._keep(solve("recover", source, options, "get the median, if there is one")[0])
        self.fit_._learnt_model(self.n_threads)
        self._quantiles = np.array([_quantiles(feature) for feature in M])
        medians = self._quantiles[:, len(_SHARES) // 2]
        if (never := self._by_column(np.isnan(self._of_numbers(medians, 0)), False)).any():
            names = ", ".join(super().get_feature_names_out()[never])
            warn(f"never observed, and so filled with 0: {names}", CoverageWarning)
        usual = np.clip(np.nan_to_num(medians), *self._bounds())
        self.fallback_ = self._by_column(self._of_numbers(usual, np.nan), np.nan)
        if encoding:
            usual[list(encoding.categories)] = [
                usual_value(M[i], True) for i in encoding.categories
            ]
            self._usual = usual
        return self

    @property
    def validation_(self) -> Validation:
        """How well cells came back that were hidden in the patterns of the fitted rows' gaps."""
        check_is_fitted(self)
        validation = self.fit_.validation
        by_column: dict[str, Any] = {
            name: self._by_column(getattr(validation, name), np.nan)
            for name in ("errors", "baselines", "coverages", "extrapolated")
        }
        return replace(validation, **by_column)

    def fit_transform(self, X: ArrayLike, y: None = None, **fit_params: Any) -> Any:
        """Learn from X, and fill it. The `fit_params` are the bounds that `fit` takes."""
        return self.fit(X, y, **fit_params).transform(X, **fit_params)

    def transform(self, X: ArrayLike, *, min_value: Any = None, max_value: Any = None) -> Any:
        """Return X with its gaps filled, and with ``cells=True`` its bad cells replaced."""
        if not (encoding := self._encoding):
            M = self._new_columns(X)
            rows = self._filled(M, X, self.fallback_, min_value, max_value)
            rows = rows.astype(output_dtype(M), copy=False)
            return np.hstack([rows, np.isnan(M[self._indicated].T)]) if self.add_indicator else rows
        frame, rows = self._encoded(X, reset=False)
        table = encoding.table(
            frame, rows, self._filled(rows.T, X, self._usual, min_value, max_value)
        )
        if not self.add_indicator:
            return table
        gaps = encoding.by_column(np.isnan(rows), False)[:, self._indicated].astype(float)
        names = self.get_feature_names_out()[self.n_features_in_ :]
        return frame.joined(table, dict(zip(names, gaps.T, strict=True)))

    def probabilities(self, X: ArrayLike) -> dict[Any, Any]:
        """The chances of the levels of each categorical column. An observed one has the chance 1.

        Returns
        -------
        dict
            For each such column, a frame with a row for each of X's and a column for each level.
            A row whose level `fit` has not seen is all zero.
        """
        check_is_fitted(self)
        if not (encoding := self._encoding) or not encoding.categories:
            raise ValueError(
                "this imputer has no categorical column: see its parameter categorical"
            )
        frame, rows = self._encoded(X, reset=False)
        result, found = {}, self._on(rows.T, X).probabilities(n_threads=self.n_threads)
        for i, (codes, learnt) in found.items():
            category = encoding.categories[i]
            chances = (rows[:, [i]] == np.arange(len(category.levels))).astype(float)
            chances[:, codes] = learnt.T
            for k, j in enumerate(category.columns):
                values = [level[k] for level in category.levels]
                labels = list(dict.fromkeys(values))  # the levels of indicators share 0 and 1
                if len(labels) < len(values):
                    labels = sorted(labels)
                    own = chances @ np.equal.outer(values, labels)
                else:
                    own = chances
                result[encoding.labels[j]] = frame.table_of(own, labels)
        return result

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[Any]:
        """The input's names, and then those of the indicators."""
        names: NDArray[Any] = super().get_feature_names_out(input_features)
        if not self.add_indicator:
            return names
        return np.append(names, [f"missingindicator_{name}" for name in names[self._indicated]])

    def interval(
        self, X: ArrayLike, level: float = 0.9, *, min_value: Any = None, max_value: Any = None
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Bounds like `transform`'s output, that hold each missing value with the chance `level`.

        Where the model can estimate nothing they are the feature's own quantiles, or infinite if it
        was observed once or never. Columns that are no numbers are NaN.
        """
        fit = self._on_bounded(self._new_columns(X), X, min_value, max_value)
        low, high = fit.interval(level, n_threads=self.n_threads)
        shares = [(1 - level) / 2, (1 + level) / 2]
        marginal = np.array(
            [np.interp(shares, _SHARES, quantiles) for quantiles in self._quantiles]
        ).T
        ends = np.clip(
            np.where(np.isnan(marginal), [[-np.inf], [np.inf]], marginal), *self._bounds()
        )
        low, high = (
            self._by_column(self._of_numbers(_patched(fit, bound, end), np.nan), np.nan)
            for bound, end in zip((low, high), ends, strict=True)
        )
        return low, high

    def _filled(self, M: NDArray[Any], X: Any, fallback: NDArray[Any], *bounds: Any) -> Any:
        fit = self._on_bounded(M, X, *bounds)
        if not self.sample_posterior:
            return _patched(fit, fit.completed(n_threads=self.n_threads), fallback)
        self._random = self._random or np.random.default_rng(seed(self.random_state))
        return _patched(fit, fit.draw(1, self._random, n_threads=self.n_threads)[0], fallback)

    def _bounded_source(self, M: NDArray[Any], X: Any, *bounds: Any) -> Any:
        given = {name: b for name, b in zip(NAMES, bounds, strict=True) if b is not None}
        if given:
            encoding = self._encoding or Encoding.of_numbers(getattr(X, "columns", range(len(M))))
            given = encoding.cell_bounds(X, given)
        return _cell_bounds.attached(self._source(M, X), given)

    def _on_bounded(self, M: NDArray[Any], X: Any, *bounds: Any) -> Fit:
        return replace(self.fit_, **fields_from(self._bounded_source(M, X, *bounds)))

    def _by_column(self, by_feature: NDArray[Any], otherwise: Any) -> NDArray[Any]:
        return self._encoding.by_column(by_feature, otherwise) if self._encoding else by_feature

    def _of_numbers(self, by_feature: NDArray[Any], otherwise: float) -> NDArray[Any]:
        """With `otherwise` for the categories, along the last axis."""
        if not self._encoding:
            return by_feature
        is_number = np.isin(range(len(self._encoding.features)), list(self._encoding.numbers))
        return np.where(is_number, by_feature, otherwise)

    def _gap_code(self) -> float | None:
        code = self.missing_values
        if code is None or repr(code) == "<NA>" or np.isnan(number("missing_values", code)):
            return None
        return code

    def _columns(self, X: ArrayLike, reset: bool, **least: int) -> NDArray[Any]:
        M, code = super()._columns(X, reset, **least), self._gap_code()
        return M if code is None or self._encoding else np.where(M.dtype.type(code) == M, np.nan, M)

    def _bounds(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Those of the fit, which has them in the features' order."""

        def each(name: str, none: float) -> NDArray[Any]:
            bound = self.fit_._model.get(name, ())
            given = np.asarray(bound) if len(bound) else np.full(len(self.fit_.subspace), np.nan)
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


def _patched(fit: Fit, M: NDArray[Any], fallback: NDArray[Any]) -> NDArray[Any]:
    """The rows of M's transpose, with each feature's fallback in place of NaN."""
    for run in slabs(M.shape):
        gaps = np.isnan(M[:, run])
        for i in np.flatnonzero(gaps.any(axis=1)).tolist():
            samples = run.start + np.flatnonzero(gaps[i])
            M[i, samples] = within_bounds(fit, i, samples, fallback[i])
    return M.T
