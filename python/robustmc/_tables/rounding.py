"""The last step of every fill, interval and draw: to a number that its column can hold, within its
bounds and its feature's support."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._bounds import NAMES
from .._input import Source
from .storage import EXACT_DIGITS, Storage

Array = NDArray[Any]
DOWN, NEAREST, UP = -1, 0, 1

# A written number has the digits that an exact fit is sure of, or more, up to those of a double,
# where its column's habit or its noise is finer still.
_USUAL_DIGITS = 12
# Its last place is at most this share of its feature's noise, and of the room between its bounds.
_STEP_PER_NOISE, _STEP_PER_ROOM = 0.5, 0.1


@dataclass(frozen=True)
class Bounds:
    """The caller's, with NaN where there is none."""

    of_features: tuple[Array | None, Array | None]
    of_cells: tuple[Array | None, Array | None]

    @classmethod
    def of(cls, by_feature: Mapping[str, Any], source: Source) -> "Bounds":
        low, high = (
            np.resize(bound, source.shape[0]) if len(bound := by_feature.get(name, ())) else None
            for name in NAMES
        )
        return cls((low, high), (source.min_value, source.max_value))

    def __bool__(self) -> bool:
        return any(bound is not None for bound in (*self.of_features, *self.of_cells))

    def clipped(self, by_feature: Array) -> Array:
        for bound, tighter in zip(self.of_features, (np.fmax, np.fmin), strict=True):
            by_feature = (
                by_feature if bound is None else tighter(by_feature, bound[: len(by_feature)])
            )
        return by_feature

    def at(self, features: Array, samples: Array, storage: Storage) -> tuple[Array, Array]:
        """Of these cells; infinite where there is none. A written "<0.25" shuts out 0.25 too."""
        ends = []
        for side, tighter in enumerate((np.fmax, np.fmin)):
            end = np.full(len(features), outward := (-np.inf, np.inf)[side])
            if (of_feature := self.of_features[side]) is not None:
                end = tighter(end, of_feature[features])
            if (of_cell := self.of_cells[side]) is not None:
                own = of_cell[features, samples]
                end = tighter(end, np.nextafter(own, -outward) if storage.is_written else own)
            ends.append(end)
        return ends[0], ends[1]


@np.errstate(all="ignore")
def settled(
    values: Array, storage: Storage, bounds: tuple[Array, Array], way: int, noise: Array
) -> Array:
    """Rounded this way, as far as the bounds allow. What goes DOWN, to the NEAREST and UP from
    three values in order is still in order."""
    low, high = bounds
    wanted = None
    if storage.is_written:
        room = np.where(high > low, _STEP_PER_ROOM * (high - low), np.nan)
        wanted = np.ceil(
            -np.log10(np.fmin(np.where(noise > 0, _STEP_PER_NOISE * noise, np.nan), room))
        )
        wanted = np.where(noise > 0, wanted, np.inf)
    first, last = storable_ends(storage, low, high, wanted)
    rounded = _rounded(values, storage, way, wanted)
    inside = np.minimum(np.maximum(rounded, first), last)
    if storage.is_written:  # where rounding would pass a bound, it writes more digits
        is_beyond = (rounded < first) if way == DOWN else (rounded > last) & (way == UP)
        finest = np.full(len(values), np.finfo(float).max)
        fine = np.clip(
            _rounded(values, storage, way, finest), *storable_ends(storage, low, high, finest)
        )
        inside = np.where(is_beyond | (first > last), fine, inside)
    return np.where(np.isinf(values), np.clip(values, low, high), inside)


@np.errstate(all="ignore")
def storable_ends(
    storage: Storage, low: Array, high: Array, wanted: Array | None = None
) -> tuple[Array, Array]:
    """The least and the greatest number within the bounds that the column can hold."""
    return (
        _rounded(np.maximum(low, storage.least), storage, UP, wanted),
        _rounded(np.minimum(high, storage.most), storage, DOWN, wanted),
    )


def _rounded(values: Array, storage: Storage, way: int, wanted: Array | None) -> Array:
    """`wanted` has the decimals that each written number needs; infinite if its data is exact."""
    if storage.decimals is None:
        nearest = values.astype(storage.precision)
        further = np.nextafter(nearest, storage.precision(np.inf if way == UP else -np.inf))
        return np.where(way * (values - nearest) > 0, further, nearest).astype(float)
    decimals: Any = float(storage.decimals)
    if wanted is not None:
        whole_digits = np.floor(np.log10(abs(values))) + 1
        usual = _USUAL_DIGITS - whole_digits
        own = np.where(decimals + whole_digits < EXACT_DIGITS, decimals, usual)
        decimals = np.maximum(own, np.where(wanted < np.inf, wanted, usual))
        decimals = np.minimum(np.maximum(decimals, 0), EXACT_DIGITS - whole_digits)
    scale = 10.0**decimals
    steps = np.round(values * scale)
    steps += way * (way * (values - steps / scale) > 0)
    has_fraction = abs(values * scale) < 1 / np.finfo(float).eps
    return np.where(has_fraction, steps / scale + 0.0, values)  # never -0
