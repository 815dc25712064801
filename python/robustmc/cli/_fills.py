"""The new values of a table, rounded as its columns are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import Fit
from .._tables.years import AlongYears
from ._changes import Change
from ._table import Added, Table

# A fill is rounded to a step of at most this share of its feature's noise.
_STEP_PER_NOISE = 0.5
_MOST_DECIMALS = 100


class Fills:
    """It gives the table its new levels at once, and counts the numbers as they are asked for.

    Attributes
    ----------
    gaps, left : ndarray
        For each feature that is a number: its gaps, and those that could not be filled.
    changes : list of Change
    codes, filled_codes : ndarray
        A row for each category.
    """

    def __init__(
        self, table: Table, fit: Fit, along: AlongYears | None, n_threads: int | None
    ) -> None:
        self._table, self._fit, self._threads = table, fit, n_threads
        self.along = along
        count = table.values.shape[1]
        self._decimals = _decimals(table, fit)
        knees = fit._learnt_model(n_threads).get("filler_schema_knee", ())
        self._positive = knees[:count] > 0 if len(knees) else False
        self.gaps, self.left = np.zeros((2, count), int)
        self.codes = self.filled_codes = np.array(table.categories.codes())
        self.changes: list[Change] = []
        self._completed = None
        if (
            along or len(self.codes) or not fit._input().order.is_sorted
        ):  # it is held in memory anyway
            self._completed = fit.completed(n_threads=n_threads)
            if along:
                self._completed[:count] = along.completed(n_threads=n_threads)
            self.filled_codes = self._completed[count:]
            self.changes += table.set_levels(table.categories.fills(self.codes, self.filled_codes))

    def values(self, samples: slice) -> NDArray[Any]:
        given = self._table.values[samples]
        if self._completed is None:
            values = self._fit._completed_run(samples, self._threads).T
        else:
            values = self._completed[: given.shape[1], samples].T
        values = _inside(self._fit, samples, self._rounded(values, given, np.round), values)
        return np.where(self._is_free(samples), values, given)

    def _is_free(self, samples: slice) -> Any:
        return True if self._table.fixed is None else ~self._table.fixed[samples]

    def __call__(self, samples: slice) -> NDArray[Any]:
        """The values, counted: ask for each sample once."""
        given, values, is_free = (
            self._table.values[samples],
            self.values(samples),
            self._is_free(samples),
        )
        self.gaps += (np.isnan(given) & is_free).sum(axis=0)
        self.left += (np.isnan(values) & is_free).sum(axis=0)
        for s, feature in np.argwhere((values != given) & ~np.isnan(given)):
            self.changes.append(
                self._table.change((samples.start or 0) + s, feature, values[s, feature])
            )
        return values

    def intervals(self, level: float) -> Added:
        ends, count = (
            (self.along or self._fit).interval(level, n_threads=self._threads),
            len(self.gaps),
        )
        low, high = (
            self._rounded(end[:count].T, self._table.values, outward)
            for end, outward in zip(ends, (np.floor, np.ceil), strict=True)
        )
        # Rounding must not take an end past a bound, nor lift a low one past the fill.
        low = np.where(low > ends[0][:count].T, ends[0][:count].T, low)
        low, high = (
            _inside(self._fit, slice(None), rounded, end[:count].T)
            for rounded, end in zip((low, high), ends, strict=True)
        )
        columns: Added = {}
        for i, name in enumerate(self._table.names or map(str, range(1, count + 1))):
            while f"{name}_low" in columns:  # two features may have one name
                name += "_"
            columns |= {f"{name}_low": low[:, i], f"{name}_high": high[:, i]}
        return columns

    def _rounded(self, values: NDArray[Any], given: NDArray[Any], how: Any) -> Any:
        """A fill of a positive feature is never rounded to 0."""
        if not (wanted := self._decimals < _MOST_DECIMALS).any():
            return values
        scale = 10 ** np.where(wanted, self._decimals, 0)
        with np.errstate(over="ignore"):
            rounded = how(values * scale) / scale + 0.0  # never -0
        rounded = np.where(self._positive & (values > 0) & (rounded == 0), 1 / scale, rounded)
        return np.where(wanted & (values != given) & np.isfinite(rounded), rounded, values)


def _decimals(table: Table, fit: Fit) -> NDArray[Any]:
    """For each feature's fills: its own, or as many as its noise supports. Infinite keeps all."""
    count = table.values.shape[1]
    if table.decimals is None:
        return np.full(count, np.inf)
    with np.errstate(divide="ignore"):
        return np.maximum(table.decimals, np.ceil(-np.log10(_STEP_PER_NOISE * fit.noise[:count])))


def _inside(fit: Fit, samples: slice, rounded: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    """The rounded values, except where rounding took one onto or past a bound."""
    count = values.shape[1]
    for name, side in (("min_value", 1), ("max_value", -1)):
        if len(of_feature := fit._model.get(name, ())):
            rounded = np.where(side * (rounded - of_feature[:count]) < 0, values, rounded)
        if (of_cell := getattr(fit._input(), name, None)) is not None:
            rounded = np.where(side * (rounded - of_cell[:count, samples].T) <= 0, values, rounded)
    return rounded
