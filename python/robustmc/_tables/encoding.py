"""The features that a table's columns become: numbers as they are, and categories as codes."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _bounds, _cell_bounds, _dense
from .categories import Category, category_of, has_levels, indicator_sets
from .circles import Circle, circles_of
from .columns import Columns
from .frames import is_table
from .storage import is_code

Categorical = str | bool | Iterable[Any] | None


@dataclass(frozen=True)
class Encoding:
    """It is found on one table, and serves others with the same columns."""

    features: list[int | Category]  # an int is a column of numbers
    labels: list[Any]
    numeric: list[int]  # the columns whose type is a number, whatever they are taken for
    gap: float | None = None  # a further code for a gap
    has_labels: bool = True
    circles: tuple[Circle, ...] = ()

    @classmethod
    def of(
        cls,
        columns: Columns,
        categorical: Categorical,
        gap: float | None = None,
        reserved: Collection[int] = (),
        named: Collection[int] = (),
        bounds: Mapping[str, Any] | None = None,
    ) -> "Encoding":
        """In the order of the columns.

        The `reserved` ones take no part, and the `named` ones are filled as categories, like those
        that `categorical` lists. An indicator that `bounds` keep from 0 or from 1 stays a number.
        """
        kinds = {j: kind for j, kind in enumerate(columns.kinds) if j not in reserved}
        numeric = [j for j, kind in kinds.items() if kind == "number"]
        plain = cls(list(numeric), columns.labels, numeric, gap, columns.has_labels)
        if categorical is False:
            return plain
        chosen = _named_columns(columns, categorical) | {*named}
        categories = plain._find_categories(
            columns, kinds, chosen, isinstance(categorical, str), bounds or {}
        )
        taken = {j for category in categories for j in category.columns}
        by_column: dict[int, int | Category] = {j: j for j in numeric if j not in taken}
        by_column |= {category.columns[0]: category for category in categories}
        return replace(plain, features=[by_column[j] for j in sorted(by_column)])

    def with_circles(self, columns: Columns, circular: Any) -> "Encoding":
        if circular is None:
            return self
        chosen = list(self.numbers.values())
        numbers = dict(zip(chosen, self.numbers_in(columns, chosen).T, strict=True))
        return replace(self, circles=circles_of(circular, self.labels, numbers))

    @cached_property
    def on_circles(self) -> dict[tuple[int, int], Circle]:
        """By the places of its cosine and its sine. The sines follow all the features."""
        return {
            (self.features.index(circle.column), sine): circle
            for sine, circle in enumerate(self.circles, len(self.features))
        }

    @cached_property
    def categories(self) -> dict[int, Category]:
        return {i: f for i, f in enumerate(self.features) if isinstance(f, Category)}

    @cached_property
    def numbers(self) -> dict[int, int]:
        """The column of each feature that is a number."""
        return {i: f for i, f in enumerate(self.features) if not isinstance(f, Category)}

    @cached_property
    def column_of(self) -> NDArray[np.intp]:
        """The same for every feature, with -1 for a category."""
        return np.array([self.numbers.get(i, -1) for i in range(len(self.features))], np.intp)

    @cached_property
    def titles(self) -> list[str]:
        return ["/".join(str(self.labels[j]) for j in _columns_of(f)) for f in self.features]

    @property
    def names(self) -> list[str] | None:
        if not self.has_labels:
            return None
        names = self.titles + [f"sine of {self.titles[i]}" for i, _ in self.on_circles]
        for i, _ in self.on_circles:
            names[i] = f"cosine of {names[i]}"
        return names

    def matrix(self, rows: NDArray[Any]) -> NDArray[Any]:
        """What the core reads of some `rows`."""
        if not self.circles:
            return rows.T
        M = self._with_sines(rows.T)
        for (i, sine), circle in self.on_circles.items():
            if np.isinf(rows[:, i]).any():
                raise ValueError(f"column {self.titles[i]} has an infinite value")
            M[i], M[sine] = circle.points(rows[:, i])
        return M

    def _with_sines(self, by_feature: NDArray[Any]) -> NDArray[Any]:
        """With a row for each, and NaN in all the rows of circles."""
        if not self.circles:
            return by_feature
        wider = np.concatenate([by_feature, by_feature[[i for i, _ in self.on_circles]]])
        wider[np.ravel(list(self.on_circles))] = np.nan
        return wider

    def rows(self, columns: Columns) -> NDArray[Any]:
        """A sample in each row, and a feature in each column."""
        numbers = self.numbers_in(columns, list(self.numbers.values()))
        if not self.categories:
            return numbers
        is_single = numbers.dtype.kind == "f" or not self.numbers
        dtype = np.result_type(numbers.dtype, np.float32 if is_single else float)
        shape = len(self.features), len(columns)
        rows = _dense.empty(shape, dtype, "the categories of", "or ignore them").T
        rows[:, list(self.numbers)] = numbers
        for i, category in self.categories.items():
            rows[:, i] = category.codes(partial(self.values, columns))
        return rows

    def numbers_in(self, columns: Columns, chosen: list[int]) -> NDArray[Any]:
        numbers = columns.numbers(chosen)
        return numbers if self.gap is None else without_code(numbers, columns, chosen, self.gap)

    def values(self, columns: Columns, j: int) -> list[Any]:
        values = columns.values(j)
        if self.gap is None or columns.kinds[j] != "number":
            return values
        gaps = np.isnan(self.numbers_in(columns, [j])[:, 0])
        return [None if is_gap else value for value, is_gap in zip(values, gaps, strict=True)]

    def options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Those of `recover` that go by feature: the categories, and the bounds among `given`."""
        options = _bounds.by_position(given, self.labels if self.has_labels else None, self.numeric)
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
        for name, bound in options.items():
            if self.circles and (values := _bounds.checked(name, bound)):
                of_features = np.full(len(self.features), values[0]) if len(values) == 1 else values
                options[name] = self._with_sines(np.array(of_features)).tolist()
        ordered = [i for i, category in self.categories.items() if category.ordered]
        return options | {"categorical": list(self.categories), "ordered": ordered}

    def cell_bounds(self, table: Columns, by_cell: Mapping[str, Any]) -> dict[str, Any]:
        """Tables of bounds for this one, as matrices with a row for each feature."""
        found = {}
        for name, bound in by_cell.items():
            if np.ndim(bound) != 2:
                raise ValueError(f"{name} must be a table here, with a bound for each cell")
            # A plain array may have all the columns, or those of numbers alone.
            is_plain = not (table.has_labels and is_table(bound))
            narrow = is_plain and np.shape(bound)[1] == len(self.numeric)
            columns = self.numeric if narrow else list(range(len(self.labels)))
            cells = _cell_bounds.aligned(
                name,
                bound,
                (len(table), len(columns)),
                table.index,
                None if is_plain else self.labels,
            )
            found[name] = np.full((len(self.features), len(table)), np.nan)
            places = np.searchsorted(columns, list(self.numbers.values()))
            found[name][list(self.numbers)] = cells[:, places].T
            if name == "sigma" and self.circles:
                raise ValueError("sigma cannot go with circular")
            found[name] = self._with_sines(found[name])
        return found

    def by_column(self, by_feature: NDArray[Any], otherwise: Any) -> NDArray[Any]:
        """The last axis with an entry for each column: its feature's, if it takes part."""
        if self.features == list(range(len(self.labels))):
            return by_feature[..., : len(self.features)]
        result = np.full((*by_feature.shape[:-1], len(self.labels)), otherwise, by_feature.dtype)
        for i, feature in enumerate(self.features):
            result[..., _columns_of(feature)] = by_feature[..., [i]]
        return result

    def any_by_feature(self, by_column: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return np.column_stack([by_column[:, _columns_of(f)].any(axis=1) for f in self.features])

    def _kept_from_flags(self, bounds: Mapping[str, Any]) -> set[int]:
        given = self.options(bounds)
        low, high = (
            np.resize(_bounds.checked(name, given[name]) or np.nan, len(self.numeric))
            for name in _bounds.NAMES
        )
        return {self.numeric[k] for k in np.flatnonzero((low > 0) | (high < 1)).tolist()}

    def _find_categories(
        self,
        columns: Columns,
        kinds: Mapping[int, str],
        named: set[int],
        fills_all: bool,
        bounds: Mapping[str, Any],
    ) -> list[Category]:
        values_of = cache(partial(self.values, columns))

        def is_filled(some: list[int]) -> bool:
            return fills_all or any(j in named or kinds[j] == "number" for j in some)

        flags = [j for j, kind in kinds.items() if kind in ("number", "flag")]
        sets = indicator_sets(flags, self.numbers_in(columns, flags))
        if sets:
            barred = self._kept_from_flags(bounds) - named
            sets = [some for some in sets if barred.isdisjoint(some)]
        taken = {j for some in sets for j in some}
        singles = [
            [j]
            for j, kind in kinds.items()
            if j not in taken
            and (j in named or (kind in ("label", "flag") and has_levels(values_of(j))))
        ]
        categories = [
            category_of(c, values_of, is_filled(c), columns.order(c[0]) if len(c) == 1 else None)
            for c in sets + singles
        ]
        return [category for category in categories if category.filled or len(category.levels) > 1]


def without_code(
    numbers: NDArray[Any], columns: Columns, chosen: list[int], code: float
) -> NDArray[Any]:
    """The numbers of the chosen columns, with NaN for a code for gaps."""
    gaps = np.zeros(numbers.shape, bool)
    storages = [columns.storage(j) for j in chosen]
    for storage in {storage.precision: storage for storage in storages}.values():
        alike = np.array([other.precision is storage.precision for other in storages])
        gaps |= is_code(numbers, storage, code) & alike
    return np.where(gaps, np.nan, numbers)


def _columns_of(feature: int | Category) -> list[int]:
    return list(feature.columns) if isinstance(feature, Category) else [feature]


def _named_columns(frame: Columns, categorical: Categorical) -> set[int]:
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
