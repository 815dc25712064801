"""The way in: from a table's columns to the matrix that the core reads, and to its fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _bounds, _dense
from .._fit import Fit, fields_from
from .._input import Source
from .._input.order import NO_ORDER, Order
from .._recover import solve
from .columns import Columns
from .encoding import Encoding
from .leaving import long_runs, named_cells
from .rounding import Bounds, storable_ends
from .storage import DOUBLE, Storage


@dataclass(frozen=True)
class Samples:
    columns: Columns
    encoding: Encoding
    rows: NDArray[Any]  # a sample in each, and a feature in each column
    source: Source  # their transpose, with their order and the bounds of their cells
    left: NDArray[np.bool_] | None = None  # the gaps among the rows that are to stay empty

    @classmethod
    def of(
        cls,
        columns: Columns,
        encoding: Encoding,
        order: Order = NO_ORDER,
        cell_bounds: Mapping[str, Any] | None = None,
    ) -> "Samples":
        """`cell_bounds` has the options min_value, max_value and sigma that are tables."""
        rows, bounds = encoding.rows(columns), encoding.cell_bounds(columns, cell_bounds or {})
        source = Source(encoding.matrix(rows), names=encoding.names, order=order, **bounds)
        return cls(columns, encoding, rows, source)

    def leaving(self, leave: Any, max_gap: Any, in_time: bool) -> "Samples":
        """With the gaps that these options of `impute` keep empty."""
        if leave is None and max_gap is None:
            return self
        gaps = np.isnan(self.rows)
        left = np.zeros_like(gaps)
        if leave is not None:
            left |= gaps & named_cells(leave, self.columns, self.encoding)
        if max_gap is not None:
            left |= long_runs(gaps, self.source.order, in_time, max_gap)
        shares = left.sum(axis=0) / np.maximum(gaps.sum(axis=0), 1)
        shares = np.r_[shares, [shares[i] for i, _ in self.encoding.on_circles]]
        return replace(self, left=left, source=replace(self.source, left_shares=shares))

    def to_fill(self, run: slice) -> NDArray[np.bool_]:
        """The gaps of some rows, but for those that are left."""
        gaps = np.isnan(self.rows[run])
        return np.asarray(gaps if self.left is None else gaps & ~self.left[run])

    def fit(self, options: Mapping[str, Any], unknown_gaps: str = "stay NaN") -> Fit:
        """The options are those of `recover`, with bounds that go by the table's columns."""
        by_feature = self.encoding.options(options)
        self._require_storable({n: _bounds.checked(n, by_feature[n]) for n in _bounds.NAMES})
        return solve("recover", self.source, {**options, **by_feature}, unknown_gaps)[0]

    def under(self, fit: Fit) -> Fit:
        """The fit with these as its input, to fill from. Its verdicts are still its own."""
        return replace(fit, **fields_from(self.source))

    @cached_property
    def by_storage(self) -> dict[Storage, NDArray[np.intp]]:
        """The features that are numbers."""
        numbers = self.encoding.numbers
        if (common := self.columns.common_storage) is not None:
            return {common: np.fromiter(numbers, np.intp, len(numbers))}
        features: dict[Storage, list[int]] = {}
        for i, j in numbers.items():
            features.setdefault(self.columns.storage(j), []).append(i)
        return {storage: np.array(some) for storage, some in features.items()}

    def name_of(self, feature: int) -> str:
        return str(self.encoding.titles[feature] if self.source.names else feature)

    def _require_storable(self, by_feature: Mapping[str, Any]) -> None:
        if not (bounds := Bounds.of(by_feature, self.source)):
            return
        for storage, features in self.by_storage.items():
            for run in _dense.slabs(self.source.shape):
                rows, places = np.nonzero(np.isnan(self.rows[run][:, features]))
                low, high = bounds.at(features[places], run.start + rows, DOUBLE)
                first, last = storable_ends(DOUBLE if storage.is_written else storage, low, high)
                for k in np.flatnonzero(first > last)[:1]:
                    raise ValueError(
                        "min_value and max_value leave no number for feature "
                        f"{self.name_of(features[places[k]])} of sample {run.start + rows[k]}: "
                        f"its column can hold none from {low[k]:g} to {high[k]:g}"
                    )


def takes_numbers_alone(options: Mapping[str, Any]) -> bool:
    """With these options the subspace alone fills the numbers, so categories could add nothing."""
    return (
        options.get("rank") is not None
        or options.get("sigma") is not None
        or not options.get("robust", True)
        or not options.get("refine", True)
    )
