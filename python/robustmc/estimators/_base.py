"""What the estimators share."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .._fit import Fit
from .._input import frames
from .._options import RandomState, seed
from .._tables import Categorical, Encoding, Frame, Samples, is_table, open_table
from .._tables.array_frame import ArrayFrame
from .._tables.arrow_frame import is_arrow
from .._tables.encoding import without_code
from .._tables.frames import collected
from .._tables.order import OrderNames
from .._tables.samples import takes_numbers_alone
from .._warnings import RobustMCWarning, warn
from ._batches import Kept

_FEW_ROWS = 1000  # beyond these, the checks are a small part of the work


class _OfTables:
    """Parameters that only some estimators have, and what `fit` makes of them."""

    categorical: Categorical = None
    time: Any = None
    group: Any = None
    max_gap: Any = None
    circular: Any = None
    # Whether indicator columns become one category even with categorical=None.
    _fills_indicators: ClassVar[bool] = False
    _encoding: Encoding | None = None  # an earlier release had none for numbers alone
    _kept: Kept | None = None
    _takes_array = False  # whether `fit` made an array of numbers of its table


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
        tags.input_tags.string = self._keeps_types()
        return tags

    def bad_cells(self, X: ArrayLike) -> NDArray[np.bool_]:
        """Mark the cells of X that the rest of their rows predict badly."""
        samples = self._samples(X)
        bad = samples.under(self.fit_).bad_cells(n_threads=self.n_threads)
        for i, sine in samples.encoding.on_circles:
            bad[i] |= bad[sine]
        return samples.encoding.by_column(np.asarray(bad.T), False)

    def _options(self) -> dict[str, Any]:
        """Those of `recover`. A subclass may have further parameters, which are its own."""
        return {name: getattr(self, name) for name in Estimator._get_param_names()}

    def _samples(
        self, X: Any, reset: bool = False, bounds: Mapping[str, Any] | None = None, **least: int
    ) -> Samples:
        """With `reset`, as the rows to fit. `bounds` has min_value and max_value for each cell."""
        names = self._order_names()
        if reset:
            self._takes_array, self._kept = not self._keeps_types(), None
        elif "fit_" not in vars(self):  # scikit-learn's own check costs more than a row does
            check_is_fitted(self, "fit_")
        takes_array = self._takes_array or not (reset or self._encoding)
        frame = (self._as_array if takes_array else self._as_table)(collected(X), reset, **least)
        if reset:
            self._encoding = self._find_encoding(frame)
        encoding = self._encoding or Encoding.of(frame, False)
        by_cell = {name: bound for name, bound in (bounds or {}).items() if bound is not None}
        samples = Samples.of(frame, encoding, names.order(frame), by_cell)
        return samples.leaving(None, self.max_gap, names.in_time)

    def _with_batch(self, X: Any, learn: Callable[[Samples], None], **least: int) -> None:
        """Learns from the rows that are kept once these have joined them."""
        is_first = self._kept is None
        if is_first and "fit_" in vars(self):
            warn("fit keeps no rows, so partial_fit starts anew from this batch", RobustMCWarning)
        batch = self._samples(X, is_first, None, **least if is_first else {})
        names = self._order_names()
        kept = Kept.of(
            self._kept, batch, names.in_time or bool(names.groups), seed(self.random_state)
        )
        learn(kept.like(batch))
        self._kept = kept

    def _find_encoding(self, frame: Frame) -> Encoding:
        reserved, categorical = self._order_names().columns(frame), self.categorical
        if categorical is None:
            reserved |= {j for j, kind in enumerate(frame.kinds) if kind != "number"}
            if not self._fills_indicators or takes_numbers_alone(self._options()):
                categorical = False
        gap = None if self._takes_array else self._gap_code()
        if not (
            encoding := Encoding.of(frame, categorical, gap, reserved, bounds=self._bounds())
        ).features:
            raise ValueError("X has no column of numbers or of categories")
        return encoding.with_circles(frame, self.circular)

    def _as_array(self, X: Any, reset: bool, **least: int) -> Frame:
        rows, code = X, self._gap_code()
        if reset or not self._is_as_fitted(X):
            types = np.float64, np.float32, np.float16
            with np.errstate(over="ignore"):  # its check for infinities sums in the input's type
                rows = validate_data(
                    self,
                    _with_nan(X),
                    reset=reset,
                    dtype=types,
                    ensure_all_finite="allow-nan",
                    **least,
                )
        if code is not None:
            typed = open_table(X if is_table(X) else rows)
            rows = without_code(rows, typed, list(range(rows.shape[1])), code)
        if frames.is_frame(X):  # scikit-learn keeps the labels only if they are strings
            return ArrayFrame(rows, X.columns, X.index)
        return ArrayFrame(rows, getattr(self, "feature_names_in_", None))

    def _as_table(self, X: Any, reset: bool) -> Frame:
        if not is_table(X):  # for scikit-learn's own errors; its array would lack a mask
            is_rows = isinstance(X, list | tuple)
            rows = np.array(X, object) if is_rows else X
            rows = check_array(rows, dtype=None, ensure_all_finite=False, estimator=self)
            X = X if is_rows or isinstance(X, np.ndarray) else rows
        named = sys.modules["pyarrow"].table(X) if is_arrow(X) else X  # it knows no record batch
        validate_data(self, named, reset=reset, skip_check_array=True)
        return open_table(X)

    def _keeps_types(self) -> bool:
        """Whether a table is read in its columns' own types, and given back in them."""
        return self.categorical is not None or bool(self._order_names().names)

    def _bounds(self) -> dict[str, Any]:
        return {}

    def _gap_code(self) -> float | None:
        return None

    def _order_names(self) -> OrderNames:
        return OrderNames(self.time, self.group)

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

    def _keep(self, fit: Fit) -> None:
        self.fit_ = replace(fit, _source=None)  # a fitted estimator does not hold on to its data
        self.rank_ = fit.rank
        self.outliers_ = fit.outliers

    def _filter(self, X: ArrayLike) -> Fit:
        M = self._samples(X).rows.T
        return self.fit_.filter(M, n_threads=self.n_threads)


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
