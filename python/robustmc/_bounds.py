"""The options min_value and max_value, which may name their features."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._input import frames

Bound = ArrayLike | Mapping[Any, Any] | None

NAMES = ("min_value", "max_value")


def checked(name: str, value: Any) -> list[float]:
    """None, a number, or one for each feature. The core reads NaN as no bound."""
    if value is None:
        return []
    try:
        array = frames.without_na(np.asarray(value))
        if array.dtype.kind not in "iufO" or array.ndim > 1 or array.size == 0:
            raise TypeError
        return [float(x) for x in array.astype(float).ravel()]
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a real number, or one for each feature, not {value!r}"
        ) from None


def by_position(
    options: Mapping[str, Any], labels: Iterable[Any] | None, features: Sequence[int]
) -> dict[str, Any]:
    """The two bounds among `options`, with those that name features put in the features' order.

    `labels` are those of the input, if it has any, and `features` the places among them that take
    part. A bound that names nothing is left as it is.
    """
    bounds = {name: options.get(name) for name in NAMES}
    named = {name: pairs for name in NAMES if (pairs := _pairs(bounds[name])) is not None}
    if not named:
        return bounds
    keys = list(features) if labels is None else list(map(_key, labels))
    for name, pairs in named.items():
        if frames.is_series(bounds[name]) and (
            labels is None or _is_positional([key for key, _ in pairs], keys, features)
        ):
            continue
        bounds[name] = _matched(name, pairs, keys, features, labels is not None)
    return bounds


def _key(label: Any) -> Any:
    """NaN can be a label, but a dict would not find it."""
    return None if isinstance(label, float) and np.isnan(label) else label


def _pairs(bound: Any) -> list[tuple[Any, Any]] | None:
    if frames.is_polars_frame(bound) and len(bound) == 1:  # what its max() gives
        bound = bound.row(0, named=True)
    if isinstance(bound, Mapping) or frames.is_series(bound):
        return [(_key(label), value) for label, value in bound.items()]
    return None


def _counts(keys: list[Any]) -> bool:
    return all(isinstance(key, numbers.Integral) and key == i for i, key in enumerate(keys))


def _is_positional(index: list[Any], keys: list[Any], features: Sequence[int]) -> bool:
    """Whether a Series or the table merely counts, so that their labels are not meant to match."""
    if _counts(index):
        # With one entry for each feature, it does not mean the columns that take no part.
        meant = [keys[place] for place in features] if len(index) == len(features) else keys
        return not set(index) <= set(meant)
    return _counts(keys) and set(index).isdisjoint(keys)


def _matched(
    name: str,
    pairs: list[tuple[Any, Any]],
    keys: list[Any],
    features: Sequence[int],
    has_names: bool,
) -> list[float] | None:
    places_of: dict[Any, list[int]] = {}
    for place, key in enumerate(keys):
        places_of.setdefault(key, []).append(place)
    values_of: dict[Any, list[Any]] = {}
    for key, value in pairs:
        values_of.setdefault(key, []).append(value)
    bounds = dict.fromkeys(features, np.nan)
    for key, values in values_of.items():
        if key not in places_of:
            hint = f"; the input has no names, so use positions from 0 to {len(keys) - 1}"
            raise ValueError(
                f"{name} names {key!r}, which is no feature{'' if has_names else hint}"
            )
        places = places_of[key]
        if len(values) != len(places):
            places = [place for place in places if place in bounds]
        if places and len(values) != len(places):
            if len({repr(_number(name, key, value)) for value in values}) > 1:
                raise ValueError(
                    f"{name} has {len(values)} different entries for {key!r}, "
                    f"which is the name of {len(places)} feature(s)"
                )
            values = values[:1] * len(places)
        for place, value in zip(places, values, strict=False):
            if place in bounds:
                bounds[place] = _number(name, key, value)
    return list(bounds.values()) if pairs else None


def _number(name: str, key: Any, value: Any) -> float:
    if value is None or frames.is_na(value):
        return np.nan
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise TypeError(f"{name} for {key!r} must be a real number, not {value!r}")
    return float(value)
