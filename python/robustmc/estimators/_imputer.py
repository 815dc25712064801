"""The imputer."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn import get_config
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .. import _cell_bounds
from .._bounds import Bound
from .._impute import usual_value
from .._options import flag, number, seed
from .._tables import Categorical, Completion, Frame, Samples
from .._tables.doubts import warn_of_doubts
from .._tables.frames import converted
from .._tables.rounding import Bounds
from .._validation import Validation
from .._warnings import CoverageWarning, warn
from ._base import Estimator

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
        None takes numbers alone, and fills indicator columns that are missing together as one
        category. The others are as in `robustmc.impute`, and `transform` then gives a table of the
        kind and the types that it was given. A level that `fit` has not seen stays as it is, and
        informs nothing.
    time, group, season
        As in `robustmc.impute`, but dates are never used unasked. `transform` takes a later stretch
        on its own. A fill uses later rows too, so fit on the training rows alone, and keep them
        apart from the test rows in time.
    max_gap, circular, gaps
        As in `robustmc.impute`. The runs that ``max_gap`` leaves are NaN in the output. The
        interval of a circular column may reach past the end of its turn.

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
    max_gap: Any = None
    circular: dict[Any, float] | None = None
    gaps: str = "random"
    _random: np.random.Generator | None = field(default=None, init=False)
    _fills_indicators: ClassVar[bool] = True

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(
        self, X: ArrayLike, y: None = None, *, min_value: Any = None, max_value: Any = None
    ) -> "RobustImputer":
        """Learn the model from the rows of X, with a table of bounds for its gaps if it has one."""
        self._learn(self._samples(X, True, {"min_value": min_value, "max_value": max_value}))
        return self

    def partial_fit(self, X: ArrayLike, y: None = None) -> "RobustImputer":
        """Learn from one more batch of rows. The first one says which columns are categories.

        It fits again to a uniform sample of up to 5000 of the rows of all batches, or with `time`
        or `group` to the latest ones, and keeps those. For single rows, see `robustmc.Stream`.
        """
        self._with_batch(X, self._learn)
        return self

    def _learn(self, samples: Samples) -> None:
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
        encoding, features = samples.encoding, samples.rows.T
        self._indicated = np.flatnonzero(encoding.by_column(np.isnan(features).any(axis=1), False))
        options = self._options() | self._bounds()
        options |= {"time": self._order_names().in_time, "season": self.season, "gaps": self.gaps}
        self._keep(samples.fit(options, "get the median, if there is one"))
        self.fit_._learnt_model(self.n_threads)
        warn_of_doubts(samples, codes=False)
        self._quantiles = np.array(list(map(_quantiles, features)))
        medians = self._quantiles[:, len(_SHARES) // 2]
        is_number = np.isin(range(len(features)), list(encoding.numbers))
        if (never := encoding.by_column(np.isnan(medians) & is_number, False)).any():
            names = ", ".join(super().get_feature_names_out()[never])
            warn(f"never observed, and so filled with 0: {names}", CoverageWarning)
        self._usual = usual = Bounds.of(self.fit_._model.bounds, samples.source).clipped(
            np.nan_to_num(medians)
        )
        for i in encoding.categories:
            usual[i] = usual_value(features[i], True)
        self.fallback_ = encoding.by_column(np.where(is_number, usual, np.nan), np.nan)
        for i, category in encoding.categories.items():
            if len(category.columns) > 1 and category.levels:  # indicators
                self.fallback_[list(category.columns)] = category.levels[int(usual[i])]

    @property
    def validation_(self) -> Validation:
        """How well cells came back that were hidden in the patterns of the fitted rows' gaps."""
        check_is_fitted(self)
        validation = self.fit_.validation
        if not (encoding := self._encoding):
            return validation
        by_column: dict[str, Any] = {
            name: encoding.by_column(getattr(validation, name), np.nan)
            for name in ("errors", "baselines", "coverages", "extrapolated")
        }
        return replace(validation, **by_column)

    def fit_transform(self, X: ArrayLike, y: None = None, **fit_params: Any) -> Any:
        """Learn from X, and fill it. The `fit_params` are the bounds that `fit` takes."""
        return self.fit(X, y, **fit_params).transform(X, **fit_params)

    def transform(self, X: ArrayLike, *, min_value: Any = None, max_value: Any = None) -> Any:
        """Return X with its gaps filled, and with ``cells=True`` its bad cells replaced."""
        samples = self._samples(X, bounds={"min_value": min_value, "max_value": max_value})
        completion, usual = self._completion(samples), getattr(self, "_usual", self.fallback_)
        if self.sample_posterior:
            self._random = self._random or np.random.default_rng(seed(self.random_state))
            (filled,) = completion.draws(1, self._random, fallback=lambda i, _: usual[i])
        else:
            filled = completion.fills(fallback=lambda i, _: usual[i])
        table = completion.table(filled)
        if self.add_indicator:
            gaps = samples.encoding.by_column(np.isnan(samples.rows), False)[:, self._indicated]
            names = self.get_feature_names_out()[self.n_features_in_ :]
            added = dict(zip(names, gaps.T.astype(float), strict=True))
            table = cast("Frame", samples.columns).joined(table, added)
        # scikit-learn would turn a frame of another library into one of objects.
        wanted = getattr(self, "_sklearn_output_config", {}).get("transform")
        return converted(table, wanted or get_config()["transform_output"])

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
        samples = self._samples(X)
        frame, rows = cast("Frame", samples.columns), samples.rows
        result, found = {}, samples.under(self.fit_).probabilities(n_threads=self.n_threads)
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
        was observed once or never. Columns that are no numbers are NaN, and the gaps of a set
        of indicators lie between 0 and 1.
        """
        samples = self._samples(X, bounds={"min_value": min_value, "max_value": max_value})

        def marginal(share: float, unknown: float) -> Any:
            return lambda i, _: np.nan_to_num(
                np.interp(share, _SHARES, self._quantiles[i]), nan=unknown
            )

        level = number("level", level)
        fallbacks = marginal((1 - level) / 2, -np.inf), marginal((1 + level) / 2, np.inf)
        ends, encoding = self._completion(samples).interval(level, fallbacks), samples.encoding
        low, high = (encoding.by_column(end, np.nan) for end in ends)
        for category in encoding.categories.values():
            low[:, category.columns] = high[:, category.columns] = np.nan
            if len(columns := list(category.columns)) > 1:
                flags = encoding.numbers_in(samples.columns, columns)
                low[:, columns], high[:, columns] = (
                    np.nan_to_num(flags, nan=end) for end in (0, 1)
                )
        return low, high

    def _completion(self, samples: Samples) -> Completion:
        return Completion(samples, samples.under(self.fit_), self.n_threads)

    def _bounds(self) -> dict[str, Any]:
        return {"min_value": self.min_value, "max_value": self.max_value}

    def _gap_code(self) -> float | None:
        code = self.missing_values
        if code is None or repr(code) == "<NA>" or np.isnan(number("missing_values", code)):
            return None
        return code


def _quantiles(feature: NDArray[Any]) -> NDArray[Any]:
    observed = feature[~np.isnan(feature)]
    if observed.size > 1:
        return np.asarray(np.quantile(observed.astype(float), _SHARES))
    # One value is a median, but says nothing of the spread.
    quantiles = np.full(len(_SHARES), np.nan)
    quantiles[len(_SHARES) // 2] = observed[0] if observed.size else np.nan
    return quantiles
