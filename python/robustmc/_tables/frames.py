"""One way to read and to change the columns of any table, in their own types.

narwhals serves polars, pyarrow and whatever else it knows. pandas is read directly: narwhals
refuses its repeated labels, and cannot tell what its sparse columns and its objects hold.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .. import _decimals
from .._extras import require
from .._input import frames
from .._input.source import plain_source
from .categories import Fills

Kind = Literal["number", "label", "flag", "other"]

# What pandas calls columns of objects. One pd.NA in a list of numbers makes such a column.
_INFERRED: dict[str, Kind] = {
    **dict.fromkeys(("integer", "floating", "mixed-integer-float"), "number"),
    **dict.fromkeys(("string", "mixed", "mixed-integer"), "label"),
    "boolean": "flag",
}
_USUAL_PRECISION = 38  # of a Decimal that states none


class Frame(ABC):
    """Columns go by their positions."""

    labels: list[Any]
    kinds: list[Kind]

    @abstractmethod
    def numbers(self, columns: list[int]) -> NDArray[Any]:
        """Those columns, with NaN in the gaps. Single precision stays so if all have it."""

    @abstractmethod
    def values(self, j: int) -> list[Any]:
        """With None in the gaps."""

    def holds_integers(self, j: int) -> bool:
        """Whether its type does, so that its fills are rounded."""
        return False

    def order(self, j: int) -> Sequence[Any] | None:
        """The levels of a column whose type says that they are in order."""
        return None

    def place_of(self, name: Any) -> int | None:
        return next((j for j, label in enumerate(self.labels) if label == name), None)

    def named(self, option: str, name: Any) -> Any:
        """The values of the column that an option names."""
        if (j := self.place_of(name)) is None:
            raise ValueError(f"{option} names {name!r}, which is no column")
        return self.values(j)

    def dates(self) -> tuple[str, Any] | None:
        """The index of dates, or else the only column of dates: what to call it, and its values."""
        return None

    @abstractmethod
    def changed(self, numbers: Fills, levels: Fills) -> Any:
        """A copy of the table with these cells. Numbers become the nearest of the column's type."""

    @abstractmethod
    def joined(self, table: Any, added: dict[str, NDArray[Any]]) -> Any:
        """A result of `changed`, with further columns."""

    def table_of(self, values: NDArray[Any], labels: list[Any]) -> Any:
        """A frame with a row for each of this one's."""
        return require("pandas", "pandas", "a frame of chances").DataFrame(values, columns=labels)


def is_table(table: Any) -> bool:
    if isinstance(table, np.ndarray | list | tuple):
        return False
    if hasattr(type(table), "column_names") and len({*table.column_names}) < table.num_columns:
        return False  # narwhals refuses such an Arrow table, but it serves as an array
    return frames.is_frame(table) or _narwhals().dependencies.is_into_dataframe(table)


def require_rows(table: Any) -> None:
    if np.ndim(table) != 2:
        raise ValueError(
            f"table must be 2-D, with a sample per row, not of shape {np.shape(table)}"
        )


def open_table(table: Any) -> Frame:
    if frames.is_frame(table):
        return _Pandas(table)
    return _Narwhals(table) if is_table(table) else _Array(table)


def as_stored(values: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """The nearest values that a column of this type can hold."""
    stored: Any = np.dtype(dtype)
    if stored.kind == "f":
        return np.asarray(
            np.clip(values, np.finfo(stored).min, np.finfo(stored).max).astype(stored)
        )
    # The largest 64-bit integer is no double.
    highest = np.floor(np.nextafter(float(np.iinfo(stored).max + 1), 0))
    return np.asarray(np.clip(np.round(values), np.iinfo(stored).min, highest).astype(stored))


def _narwhals() -> Any:
    import narwhals.stable.v2  # on first use: it takes as long to load as the rest

    return narwhals.stable.v2


def _holds_dates(dtype: Any) -> bool:
    return dtype.kind == "M" or hasattr(dtype, "freq")


def _can_hold(dtype: Any, values: list[Any]) -> bool:
    try:
        stored = sys.modules["pandas"].Series(values, dtype=object).astype(dtype).tolist()
    except (TypeError, ValueError):
        return False
    return all(
        a == b and isinstance(a, bool) == isinstance(b, bool | np.bool_)
        for a, b in zip(stored, values, strict=True)
    )


def _none_for_nan(values: list[Any]) -> list[Any]:
    return [None if isinstance(v, float | np.floating) and v != v else v for v in values]


class _Array(Frame):
    """Numbers alone, or objects, which may be text."""

    def __init__(self, table: Any) -> None:
        require_rows(table)
        if np.asarray(table).dtype.kind in "OU":
            self._rows = frames.without_na(np.array(table, object))
            self.kinds = [self._kind(j) for j in range(self._rows.shape[1])]
        else:
            self._rows = plain_source(table).with_nan()
            self.kinds = ["number"] * self._rows.shape[1]
        self.labels = list(range(len(self.kinds)))

    def _kind(self, j: int) -> Kind:
        types = set(map(type, self.values(j))) - {type(None)}
        if types and types <= {bool, np.bool_}:
            return "flag"
        return "number" if all(issubclass(t, Real | Decimal) for t in types) else "label"

    def numbers(self, columns: list[int]) -> NDArray[Any]:
        some = self._rows[:, columns]
        return some if some.dtype.kind in "fc" else some.astype(float)

    def values(self, j: int) -> list[Any]:
        return _none_for_nan(self._rows[:, j].tolist())

    def changed(self, numbers: Fills, levels: Fills) -> Any:
        kept = self._rows.dtype.kind == "O" or self._rows.dtype == np.float32
        out = self._rows.astype(self._rows.dtype if kept else float)
        for j, (where, values) in (numbers | levels).items():
            if out.dtype.kind != "O" and any(isinstance(value, str) for value in values):
                out = out.astype(object)
            out[where, j] = values
        return out

    def joined(self, table: Any, added: dict[str, NDArray[Any]]) -> Any:
        return np.column_stack([table, *added.values()])


class _Pandas(Frame):
    def __init__(self, frame: Any) -> None:
        self._frame, self._typed = frame, frame.copy(deep=False)
        self._digits: dict[int, tuple[int, int | None]] = {}  # the scale and precision of decimals
        self.labels = list(frame.columns)
        self.kinds = [self._kind(j, dtype) for j, dtype in enumerate(frame.dtypes)]

    def _kind(self, j: int, dtype: Any) -> Kind:
        """Numbers that are not stored as such become floats in the typed copy."""
        pandas, arrow = sys.modules["pandas"], getattr(dtype, "pyarrow_dtype", None)
        if dtype.kind in "iuf":
            return "number"
        if hasattr(arrow, "scale"):
            self._digits[j] = dtype.pyarrow_dtype.scale, dtype.pyarrow_dtype.precision
        elif dtype != np.dtype(object):
            is_label = isinstance(dtype, pandas.CategoricalDtype) or hasattr(arrow, "index_type")
            is_label = is_label or pandas.api.types.is_string_dtype(dtype)
            return "flag" if dtype.kind == "b" else "label" if is_label else "other"
        else:
            seen = self._frame.iloc[:, j].dropna()
            if (kind := _INFERRED.get(pandas.api.types.infer_dtype(seen), "other")) != "number":
                if (scale := _decimals.scale_of(seen)) is None:
                    return kind
                self._digits[j] = scale, None
        self._typed.isetitem(
            j, self._frame.iloc[:, j].to_numpy(object, na_value=np.nan).astype(float)
        )
        return "number"

    def numbers(self, columns: list[int]) -> NDArray[Any]:
        return frames.values_of(self._typed.iloc[:, columns])

    def values(self, j: int) -> list[Any]:
        column = self._frame.iloc[:, j]
        return list(np.where(column.isna(), np.array(None), column.astype(object)).tolist())

    def holds_integers(self, j: int) -> bool:
        return self._frame.dtypes.iloc[j].kind in "iu"

    def order(self, j: int) -> Sequence[Any] | None:
        dtype = self._frame.dtypes.iloc[j]
        return list(dtype.categories) if getattr(dtype, "ordered", False) else None

    def named(self, option: str, name: Any) -> Any:
        """A level of the index will do too."""
        j, index = self.place_of(name), self._frame.index
        if j is None and name not in index.names:
            return super().named(option, name)
        values = index.get_level_values(name) if j is None else self._frame.iloc[:, j]
        if option == "time" and (_holds_dates(values.dtype) or isinstance(values.dtype, np.dtype)):
            return values
        return np.where(values.isna(), np.array(None), values.astype(object)).tolist()

    def dates(self) -> tuple[str, Any] | None:
        index = self._frame.index
        levels = [index.get_level_values(k) for k in range(index.nlevels)]
        found = [("the index", level) for level in levels if _holds_dates(level.dtype)] or [
            (f"the column {self.labels[j]!r}", self._frame.iloc[:, j])
            for j, dtype in enumerate(self._frame.dtypes)
            if _holds_dates(dtype)
        ]
        return found[0] if len(found) == 1 else None

    def changed(self, numbers: Fills, levels: Fills) -> Any:
        out = self._frame.copy()
        for j, (where, values) in (numbers | levels).items():
            if not len(where):
                continue
            given = self._frame.iloc[:, j]
            dtype = given.dtype
            if j in numbers and self.kinds[j] != "number":  # it was empty
                given, dtype = given.astype(float), np.dtype(float)
            elif j in numbers:
                values = self._nearest(j, values)
            elif hasattr(dtype, "categories"):  # new rows may lack a level
                if new := [v for v in dict.fromkeys(values) if v not in dtype.categories]:
                    dtype = (given := given.cat.add_categories(new)).dtype
            elif given.isna().all() and not _can_hold(dtype, values):  # its type said nothing
                dtype = np.dtype(object)
            column = given.astype(getattr(dtype, "subtype", dtype)).array.copy()  # not sparse
            if j in levels and not hasattr(dtype, "categories"):
                column = np.array(column, object)
            column[where] = values
            out.isetitem(j, sys.modules["pandas"].Series(column, out.index, dtype))
        return out

    def _nearest(self, j: int, values: NDArray[Any]) -> Any:
        if j in self._digits:
            return _decimals.nearest(values, self._typed.iloc[:, j].to_numpy(), *self._digits[j])
        plain = getattr(dtype := self._frame.dtypes.iloc[j], "subtype", dtype)
        return as_stored(
            values, float if plain.kind == "O" else getattr(plain, "numpy_dtype", plain)
        )

    def joined(self, table: Any, added: dict[str, NDArray[Any]]) -> Any:
        return table.assign(**added)

    def table_of(self, values: NDArray[Any], labels: list[Any]) -> Any:
        return sys.modules["pandas"].DataFrame(values, self._frame.index, labels)


class _Narwhals(Frame):
    def __init__(self, table: Any) -> None:
        self._nw = nw = _narwhals()
        self._frame = nw.from_native(table, eager_only=True)
        self._columns = list(self._frame.iter_columns())
        self.labels = self._frame.columns
        self.kinds = [self._kind(column.dtype) for column in self._columns]

    def _kind(self, dtype: Any) -> Kind:
        nw = self._nw
        if dtype.is_numeric():
            return "number"
        is_label = dtype in (nw.String, nw.Categorical, nw.Enum)
        return "label" if is_label else "flag" if dtype == nw.Boolean else "other"

    def numbers(self, columns: list[int]) -> NDArray[Any]:
        nw, chosen = self._nw, [self._columns[j] for j in columns]
        single = all(column.dtype == nw.Float32 for column in chosen)
        rows = np.empty((len(self._frame), len(chosen)), np.float32 if single else float, "F")
        for k, column in enumerate(chosen):
            if not column.dtype.is_numeric() and column.dtype != nw.Boolean:
                if column.null_count() < len(column):
                    raise ValueError(
                        f"column {column.name!r} is not numeric: it has {column.dtype}"
                    )
                rows[:, k] = np.nan
            elif column.dtype.is_integer() and column.null_count() == 0:
                rows[:, k] = column.to_numpy()
            else:
                rows[:, k] = column.cast(nw.Float64).to_numpy()
        return rows

    def values(self, j: int) -> list[Any]:
        values: list[Any] = self._columns[j].to_list()
        return _none_for_nan(values) if self._columns[j].dtype.is_float() else values

    def holds_integers(self, j: int) -> bool:
        return bool(self._columns[j].dtype.is_integer())

    def order(self, j: int) -> Sequence[Any] | None:
        column = self._columns[j]
        if not self._nw.is_ordered_categorical(column):
            return None
        return list(getattr(column.dtype, "categories", None) or column.cat.get_categories())

    def named(self, option: str, name: Any) -> Any:
        j = self.place_of(name)
        if option == "time" and j is not None and self._columns[j].dtype.is_temporal():
            return self._columns[j].to_numpy()
        return super().named(option, name)

    def dates(self) -> tuple[str, Any] | None:
        kinds = self._nw.Date, self._nw.Datetime
        found = [j for j, column in enumerate(self._columns) if column.dtype in kinds]
        if len(found) != 1:
            return None
        return f"the column {self.labels[found[0]]!r}", self._columns[found[0]].to_numpy()

    def changed(self, numbers: Fills, levels: Fills) -> Any:
        columns = [
            self._with_numbers(j, *fills) if j in numbers else self._with_levels(j, *fills)
            for j, fills in (numbers | levels).items()
            if len(fills[0])
        ]
        return self._frame.clone().with_columns(*columns).to_native()

    def _with_numbers(self, j: int, where: NDArray[Any], values: NDArray[Any]) -> Any:
        nw, column = self._nw, self._columns[j]
        if not (dtype := column.dtype).is_numeric():
            return self._rebuilt(j, where, values.tolist(), nw.Float64)
        if dtype == nw.Decimal:
            precision = getattr(dtype, "precision", None) or _USUAL_PRECISION
            decimals = _decimals.nearest(values, self.numbers([j]), dtype.scale, precision)
            return self._rebuilt(j, where, decimals, dtype)
        return column.scatter(where, as_stored(values, column[:0].to_numpy().dtype))

    def _with_levels(self, j: int, where: NDArray[Any], values: list[Any]) -> Any:
        """A copy of another row's cell has the column's type exactly, whatever that is."""
        column, old = self._columns[j], self.values(j)
        row_of = dict(zip(old, range(len(old)), strict=True))
        if not row_of.keys() >= set(values):
            levels = getattr(column.dtype, "categories", None)  # of an Enum
            typed = self.kinds[j] != "other" and row_of.keys() != {None}
            if levels is not None:
                typed = {*levels} >= {*values}
            return self._rebuilt(j, where, values, column.dtype if typed else None)
        rows = np.arange(len(column))
        rows[where] = [row_of[value] for value in values]
        return column[rows]

    def _rebuilt(self, j: int, where: NDArray[Any], values: list[Any], dtype: Any) -> Any:
        cells = self.values(j)
        for row, value in zip(where.tolist(), values, strict=True):
            cells[row] = value
        return self._series(self.labels[j], cells, dtype)

    def _series(self, name: str, cells: Any, dtype: Any = None) -> Any:
        nw, backend = self._nw, self._frame.implementation
        if dtype == nw.Categorical:  # not every backend makes one from a list
            return nw.new_series(name, cells, nw.String, backend=backend).cast(dtype)
        return nw.new_series(name, cells, dtype, backend=backend)

    def joined(self, table: Any, added: dict[str, NDArray[Any]]) -> Any:
        columns = (self._series(name, cells) for name, cells in added.items())
        return self._nw.from_native(table).with_columns(*columns).to_native()

    def table_of(self, values: NDArray[Any], labels: list[Any]) -> Any:
        columns = dict(zip(map(str, labels), values.T, strict=True))
        return self._nw.from_dict(columns, backend=self._frame.implementation).to_native()
