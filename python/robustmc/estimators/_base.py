"""What the estimators share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._fit import Fit, fields_from
from .._input import AnySource, frames
from .._input.order import NO_ORDER
from .._input.source import plain_source
from .._options import RandomState
from .._tables import Categorical, Encoding, Frame, open_table
from .._tables.order import OrderNames

_FEW_ROWS = 1000  # beyond these, the checks are a small part of the work


class _OfTables:
    """Parameters that only some estimators have, and what `fit` makes of them."""

    categorical: Categorical = None
    time: Any = None
    group: Any = None
    _encoding: Encoding | None = None


# scikit-learn reads an estimator's parameters from its __init__, which this writes for each. The
# defaults are attributes of the class too, and so serve a pickle that lacks a later parameter.
@dataclass(repr=False, eq=False, kw_only=True)
class Estimator(_OfTables, BaseEstimator):
    rank: int | None = None
    center: bool = True
    scale: bool = True
    false_alarm: float = 1e-4
    n_threads: int | None = None
    random_state: RandomState = 0
    cells: bool = False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def bad_cells(self, X: ArrayLike) -> NDArray[np.bool_]:
        """Mark the cells of X that the rest of their rows predict badly."""
        bad = np.asarray(self._on(self._new_columns(X), X).bad_cells(n_threads=self.n_threads).T)
        return self._encoding.by_column(bad, False) if self._encoding else bad

    def _options(self) -> dict[str, Any]:
        """Those of `recover`. A subclass may have further parameters, which are its own."""
        return {name: getattr(self, name) for name in Estimator._get_param_names()}

    def _columns(self, X: ArrayLike, reset: bool, **least: int) -> NDArray[Any]:
        if reset and self._encoding:
            del self._encoding
        if self._encoding or (
            reset and (self.categorical is not None or self._order_names().names)
        ):
            return self._encoded(X, reset)[1].T
        if not reset and self._is_as_fitted(X):
            return np.asarray(X).T
        X = _with_nan(X)
        options = {"dtype": (np.float64, np.float32, np.float16), "ensure_all_finite": "allow-nan"}
        with np.errstate(over="ignore"):  # the check for infinities sums in the input's precision
            return np.asarray(validate_data(self, X, reset=reset, **options, **least).T)

    def _gap_code(self) -> float | None:
        return None

    def _encoded(self, X: Any, reset: bool) -> tuple[Frame, NDArray[Any]]:
        """A table that may have categories, and its rows with those as codes."""
        frame = open_table(X)
        validate_data(self, X, reset=reset, skip_check_array=True)
        if reset or self._encoding is None:
            categorical = False if self.categorical is None else self.categorical
            reserved = self._order_names().columns(frame)
            self._encoding = Encoding.of(frame, categorical, self._gap_code(), reserved)
            if not self._encoding.features:
                raise ValueError("X has no column of numbers or of categories")
        return frame, self._encoding.rows(frame)

    def _order_names(self) -> OrderNames:
        return OrderNames(self.time, self.group)

    def _source(self, M: NDArray[Any], X: Any) -> AnySource:
        """M is what `_columns` made of X."""
        if not self._encoding:
            return plain_source(M)
        names = self._order_names()
        order = names.order(open_table(X)) if names.names else NO_ORDER
        return replace(plain_source(M), names=self._encoding.names, order=order)

    def _is_as_fitted(self, X: Any) -> bool:
        """Whether X would pass scikit-learn's checks, which cost more than one row does."""
        return (
            type(X) is np.ndarray
            and X.dtype == np.float64
            and X.shape[1:] == (self.n_features_in_,)
            and 0 < len(X) <= _FEW_ROWS
            and not hasattr(self, "feature_names_in_")
            and not np.isinf(X).any()
        )

    def _new_columns(self, X: ArrayLike) -> NDArray[Any]:
        check_is_fitted(self)
        return self._columns(X, reset=False)

    def _keep(self, fit: Fit) -> None:
        self.fit_ = replace(fit, _source=None)  # a fitted estimator does not hold on to its data
        self.rank_ = fit.rank
        self.outliers_ = fit.outliers

    def _filter(self, X: ArrayLike) -> Fit:
        M = self._new_columns(X)
        return self.fit_.filter(M, n_threads=self.n_threads)

    def _on(self, M: NDArray[Any], X: Any = None) -> Fit:
        """The fit with M as its input, to fill from. Its verdicts are still of the fitted rows."""
        return replace(self.fit_, **fields_from(self._source(M, X)))


def _with_nan(X: Any) -> Any:
    """X with NaN for the gaps that scikit-learn would not take for such."""
    if frames.is_frame(X):
        if all(dtype.kind in "biufc" for dtype in X.dtypes):
            return X
        return frames.with_labels(frames.values_of(X), (X.index, X.columns))
    if isinstance(X, np.ma.MaskedArray):
        X = np.where(np.ma.getmaskarray(X), np.nan, X.data)
    if isinstance(X, list | tuple | np.ndarray) and (values := np.asanyarray(X)).dtype.kind == "O":
        return frames.without_na(values)
    return X


def output_dtype(M: NDArray[Any]) -> np.dtype[Any]:
    """Single precision stays single. Half precision could not hold every estimate."""
    return M.dtype if M.dtype == np.float32 else np.dtype(float)
