"""Columns that wrap around, such as directions. The model sees each as a cosine and a sine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _options

Array = NDArray[Any]


@dataclass(frozen=True)
class Circle:
    column: int
    period: float
    start: float  # of the turn that its fills lie in
    is_whole: bool  # and so are its draws

    def points(self, values: Array) -> tuple[Array, Array]:
        angles = 2 * np.pi / self.period * values.astype(float)
        return np.cos(angles), np.sin(angles)

    def values(self, cosines: Array, sines: Array) -> Array:
        turned = self.wrapped(np.arctan2(sines, cosines) * self.period / (2 * np.pi))
        return np.minimum(turned, self.period)

    def wrapped(self, values: Array) -> Array:
        return np.asarray((values - self.start) % self.period + self.start)

    def half_width(self, fill: Array, widths: Array, level: float) -> Array:
        """Of an interval. Both arrays have a row for the cosine, and one for the sine."""
        with np.errstate(divide="ignore", invalid="ignore"):
            turns = np.hypot(*widths / 2) / np.hypot(*fill) / (2 * np.pi)
        return np.asarray(self.period * np.fmin(turns, level / 2))


def circles_of(
    circular: Any, labels: Sequence[Any], numbers: Mapping[int, Array]
) -> tuple[Circle, ...]:
    """`numbers` gives the values of each column that is filled as a number."""
    if not isinstance(circular, Mapping):
        raise TypeError("circular must be a dict from columns to periods, such as {'wind': 360}")
    circles = []
    by_position = not any(isinstance(label, Integral) for label in labels)
    for name, given in circular.items():
        found = [j for j, label in enumerate(labels) if label == name]
        if by_position and isinstance(name, Integral):
            found = [int(name)]
        if not found or not all(j in numbers for j in found):
            raise ValueError(f"circular names {name!r}, which is no column of numbers")
        if not 0 < (period := _options.number(f"the period of {name!r}", given)) < np.inf:
            raise ValueError(f"the period of {name!r} must be positive, not {given}")
        for j in found:
            start, seen = _start(numbers[j], period, name), numbers[j][np.isfinite(numbers[j])]
            circles.append(Circle(j, period, start, bool((seen % 1 == 0).all()) and period > 1))
    return tuple(circles)


def _start(values: Array, period: float, name: Any) -> float:
    if values.dtype.kind == "c":
        raise TypeError("circular needs real numbers")
    if not len(seen := values[np.isfinite(values)]):
        return 0.0
    if seen.max() - seen.min() > period * (1 + 1e-6):
        raise ValueError(
            f"{name!r} goes from {seen.min():g} to {seen.max():g}, which is more than its period "
            f"of {period:g}"
        )
    if seen.min() < 0:
        return -period / 2
    # Months count from 1 to 12, and have no 0.
    return 0.5 if seen.min() >= 1 and seen.max() == period and (seen % 1 == 0).all() else 0.0
