"""The options that are laid out like the matrix: bounds for each cell, sigma, and an operator."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._bounds import NAMES
from ._input import AnySource, Source, folds, frames
from ._input.measuring import cell_values, measuring


def is_by_cell(bound: Any) -> bool:
    if frames.is_polars_frame(bound):
        return len(bound) != 1  # one row is what its max() gives
    try:
        return not isinstance(bound, Mapping) and np.ndim(bound) == 2
    except ValueError:  # ragged
        return False


def split(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options without the bounds for each cell, and those."""
    by_cell = {name: options[name] for name in NAMES if is_by_cell(options.get(name))}
    return dict(options) | dict.fromkeys(by_cell), by_cell


def attached(source: AnySource, by_cell: Mapping[str, Any]) -> Any:
    """The source with these bounds, which have a sample in each column as it has."""
    if not by_cell:
        return source
    if not isinstance(source, Source):
        raise TypeError("min_value and max_value for each cell need a matrix that is no Dask array")
    labels = source.labels or (None, None)
    arrays: dict[str, Any] = {
        name: aligned(name, bound, source.shape, *labels) for name, bound in by_cell.items()
    }
    return replace(source, **arrays)


def measured(source: AnySource, operator: Any, sigma: Any) -> AnySource:
    """The source with these, unless they are None."""
    if operator is None and sigma is None:
        return source
    if not isinstance(source, Source):
        raise TypeError("operator and sigma need a matrix that is no Dask array")
    if operator is not None:
        if source.basis is not None:
            raise ValueError("pass an operator or a basis, not both")
        source = replace(source, operator=measuring(operator, source.shape))
    if sigma is None:
        return source
    if folds(source.basis):
        raise ValueError('Fourier(real=True) takes no sigma; basis="fourier" does')
    labels = source.labels or (None, None)
    if frames.is_frame(sigma):
        sigma = aligned("sigma", sigma, source.shape, *labels)
    return replace(source, sigma=cell_values("sigma", by_label(sigma, labels[0]), source.shape))


def by_label(sigma: Any, labels: Any) -> Any:
    """A dict or Series as a list in the order of the labels, with 0 for those that it lacks."""
    if labels is None or is_by_cell(sigma) or not hasattr(sigma, "items"):
        return sigma
    given = dict(sigma.items())
    if unknown := [label for label in given if label not in labels]:
        raise ValueError(f"sigma has the label {unknown[0]!r}, which is no feature")
    return [given.get(label, 0) for label in labels]


def aligned(
    name: str, bound: Any, shape: tuple[int, int], index: Any, columns: Any
) -> NDArray[np.float64]:
    """An array of this shape. A frame goes by its labels, where the table has such too."""
    if frames.is_frame(bound):
        labels, values = (bound.index, bound.columns), bound.to_numpy()
    else:
        names = getattr(bound, "column_names", None) or getattr(bound, "columns", None)
        labels, values = (None, names), np.ma.filled(np.ma.asanyarray(bound, object), np.nan)
    try:
        numbers = frames.without_na(values).astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers, with NaN where it has none") from None
    for axis, (own, wanted) in enumerate(zip(labels, (index, columns), strict=True)):
        if own is not None and wanted is not None and list(own) != list(wanted):
            numbers = np.take(_with_blank(numbers, axis), _places(name, own, wanted, axis), axis)
    if numbers.shape != shape:
        raise ValueError(
            f"{name} has shape {numbers.shape}, but one for each cell needs the shape {shape}"
        )
    return np.asarray(numbers)


def _with_blank(numbers: NDArray[Any], axis: int) -> NDArray[Any]:
    return np.insert(numbers, numbers.shape[axis], np.nan, axis)


def _places(name: str, own: Any, wanted: Any, axis: int) -> list[int]:
    """Of each wanted label among the bound's own; -1 if it has none."""
    kind, place_of = ("row", "column")[axis], {label: p for p, label in enumerate(own)}
    if len(place_of) < len(own):
        raise ValueError(f"{name} has repeated {kind} labels, which are not those of the table")
    if unknown := place_of.keys() - set(wanted):
        first = min(unknown, key=place_of.__getitem__)
        raise ValueError(f"{name} has the {kind} {first!r}, which the table lacks")
    return [place_of.get(label, -1) for label in wanted]
