"""The features that a table's columns become: numbers as they are, and categories as codes."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _bounds, _cell_bounds
from .._input import frames
from .categories import Category, Fills, category_of, has_levels, indicator_sets
from .frames import Frame, is_table

Categorical = str | bool | Iterable[Any] | None


@dataclass(frozen=True)
class Encoding:
    """It is found on one table, and serves others with the same columns."""

    features: list[int | Category]  # in the order of the columns; an int is a column of numbers
    labels: list[Any]
    numeric: list[int]  # the columns whose type is a number, whatever they are taken for
    gap: float | None = None  # a further code for a gap

    @classmethod
    def of(
        cls,
        frame: Frame,
        categorical: Categorical,
        gap: float | None = None,
        reserved: Collection[int] = (),
    ) -> "Encoding":
        """The `reserved` columns take no part."""
        numeric = [
            j for j, kind in enumerate(frame.kinds) if kind == "number" and j not in reserved
        ]
        categories = [] if categorical is False else _find_categories(frame, categorical, gap)
        categories = [c for c in categories if not any(j in reserved for j in c.columns)]
        taken = {j for category in categories for j in category.columns}
        by_column: dict[int, int | Category] = {j: j for j in numeric if j not in taken}
        by_column |= {category.columns[0]: category for category in categories}
        return cls([by_column[j] for j in sorted(by_column)], frame.labels, numeric, gap)

    @classmethod
    def of_numbers(cls, labels: Iterable[Any]) -> "Encoding":
        places = list(range(len(labels := list(labels))))
        return cls(list(places), labels, places)

    @property
    def categories(self) -> dict[int, Category]:
        return {i: f for i, f in enumerate(self.features) if isinstance(f, Category)}

    @property
    def numbers(self) -> dict[int, int]:
        """The column of each feature that is a number."""
        return {i: f for i, f in enumerate(self.features) if not isinstance(f, Category)}

    @property
    def names(self) -> list[str]:
        return ["/".join(str(self.labels[j]) for j in _columns_of(f)) for f in self.features]

    def rows(self, frame: Frame) -> NDArray[Any]:
        """A sample in each row, and a feature in each column."""
        numbers = frame.numbers(list(self.numbers.values()))
        if self.gap is not None:
            numbers = np.where(numbers == numbers.dtype.type(self.gap), np.nan, numbers)
        if not self.categories:
            return numbers
        dtype = np.result_type(numbers.dtype, np.float32)
        rows = np.empty((len(numbers), len(self.features)), dtype)
        rows[:, list(self.numbers)] = numbers
        for i, category in self.categories.items():
            rows[:, i] = category.codes(partial(_values, frame, self.gap))
        return rows

    def options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Those of `recover` that go by feature: the categories, and the bounds among `given`."""
        options = _bounds.by_position(given, self.labels, self.numeric)
        for name, bound in options.items():
            if not self.categories or (
                len(values := _bounds.checked(name, bound)) <= 1
                and (not values or len(self.numeric) != 1)
            ):
                continue
            if len(values) != len(self.numeric):
                raise ValueError(
                    f"{name} must be one number or one for each of the {len(self.numeric)} "
                    f"features that are numbers, not {len(values)}"
                )
            of_column = dict(zip(self.numeric, values, strict=True))
            options[name] = [
                of_column.get(self.numbers.get(i, -1), np.nan) for i in range(len(self.features))
            ]
        ordered = [i for i, category in self.categories.items() if category.ordered]
        return options | {"categorical": list(self.categories), "ordered": ordered}

    def cell_bounds(self, table: Any, by_cell: Mapping[str, Any]) -> dict[str, Any]:
        """Tables of bounds for this one, as matrices with a row for each feature."""
        has_names = is_table(table)
        index = table.index if frames.is_frame(table) else None
        found = {}
        for name, bound in by_cell.items():
            if np.ndim(bound) != 2:
                raise ValueError(f"{name} must be a table here, with a bound for each cell")
            # A plain array may have all the columns, or those of numbers alone.
            is_plain = not (has_names and is_table(bound))
            narrow = is_plain and np.shape(bound)[1] == len(self.numeric)
            columns = self.numeric if narrow else list(range(len(self.labels)))
            cells = _cell_bounds.aligned(
                name, bound, (len(table), len(columns)), index, None if is_plain else self.labels
            )
            found[name] = np.full((len(self.features), len(table)), np.nan)
            for i, j in self.numbers.items():
                found[name][i] = cells[:, columns.index(j)]
        return found

    def table(self, frame: Frame, rows: NDArray[Any], filled: NDArray[Any]) -> Any:
        """A copy of the frame's table, with what is new in `filled` beside its `rows`."""
        numbers: Fills = {}
        for i, j in self.numbers.items():
            where = np.flatnonzero((filled[:, i] != rows[:, i]) & ~np.isnan(filled[:, i]))
            numbers[j] = where, filled[where, i]
        levels: Fills = {}
        for i, category in self.categories.items():
            if category.filled:
                levels |= category.fills(
                    partial(_values, frame, self.gap), rows[:, i], filled[:, i]
                )
        return frame.changed(numbers, levels)

    def by_column(self, by_feature: NDArray[Any], otherwise: Any) -> NDArray[Any]:
        """The last axis with an entry for each column: its feature's, if it takes part."""
        result = np.full((*by_feature.shape[:-1], len(self.labels)), otherwise, by_feature.dtype)
        for i, feature in enumerate(self.features):
            result[..., _columns_of(feature)] = by_feature[..., [i]]
        return result


def _columns_of(feature: int | Category) -> list[int]:
    return list(feature.columns) if isinstance(feature, Category) else [feature]


def _values(frame: Frame, gap: float | None, j: int) -> list[Any]:
    values = frame.values(j)
    if gap is None or frame.kinds[j] != "number":
        return values
    return [None if value == gap else value for value in values]


def _named_columns(frame: Frame, categorical: Categorical) -> set[int]:
    if categorical is None or (isinstance(categorical, str) and categorical == "auto"):
        return set()
    if isinstance(categorical, str | bool) or not isinstance(categorical, Iterable):
        raise ValueError(
            f"categorical must be None, 'auto', False or a list of columns, not {categorical!r}"
        )
    places: set[int] = set()
    by_position = not any(isinstance(label, Integral) for label in frame.labels)
    for name in categorical:
        if isinstance(name, bool | np.bool_):
            raise ValueError("categorical must list columns, not flags")
        found = [j for j, label in enumerate(frame.labels) if label == name]
        if by_position and isinstance(name, Integral) and 0 <= int(name) < len(frame.labels):
            found = [int(name)]
        if not found:
            raise ValueError(f"categorical names {name!r}, which is no column")
        places.update(found)
    return places


def _find_categories(frame: Frame, categorical: Categorical, gap: float | None) -> list[Category]:
    named, kinds = _named_columns(frame, categorical), frame.kinds
    fills_all = isinstance(categorical, str)
    values_of = cache(partial(_values, frame, gap))

    def is_filled(columns: list[int]) -> bool:
        return fills_all or any(j in named or kinds[j] == "number" for j in columns)

    flags = [j for j, kind in enumerate(kinds) if kind in ("number", "flag")]
    numbers = dict(zip(flags, frame.numbers(flags).T, strict=True))
    sets = indicator_sets(flags, numbers.__getitem__)
    taken = {j for columns in sets for j in columns}
    singles = [
        [j]
        for j, kind in enumerate(kinds)
        if j not in taken
        and (j in named or (kind in ("label", "flag") and has_levels(values_of(j))))
    ]
    categories = [
        category_of(c, values_of, is_filled(c), frame.order(c[0]) if len(c) == 1 else None)
        for c in sets + singles
    ]
    return [category for category in categories if category.filled or len(category.levels) > 1]
