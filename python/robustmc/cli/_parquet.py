"""Parquet files. Every column keeps its type, so the fills of integers are rounded."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._extras import require
from .._tables import as_stored, open_table
from .._tables.categories import Fills
from ._categories import find_categories, named_columns
from ._changes import Change
from ._columns import choose_features, numeric_codes
from ._limits import is_limit, limits_in
from ._numbers import is_missing, read
from ._table import Added, Choices, Records, ValuesOf, unused


@contextmanager
def _arrow() -> Iterator[Any]:
    for module in ("pyarrow.parquet", "pyarrow.compute"):
        require(module, "pyarrow", "a Parquet file")
    arrow = require("pyarrow", "pyarrow", "a Parquet file")
    try:
        yield arrow
    except arrow.ArrowException as error:
        raise ValueError(str(error)) from error


class ParquetTable:
    decimals: list[int] | None = None

    def __init__(self, path: Path, choices: Choices) -> None:
        with _arrow() as arrow, open(path, "rb") as file:
            table = arrow.parquet.ParquetFile(file).read()
            texts = _censored_columns(table) if choices.censored else {}
            for j, cells in texts.items():
                parsed = [number.value if (number := read(text, ".")) else None for text in cells]
                table = table.set_column(
                    j, table.column_names[j], arrow.array(parsed, arrow.float64())
                )
            self._table = table
            kinds = arrow.types.is_floating, arrow.types.is_integer
        titles, schema = table.column_names, table.schema
        numeric = [j for j, dtype in enumerate(schema.types) if any(kind(dtype) for kind in kinds)]
        labels = (schema.pandas_metadata or {}).get("index_columns", [])
        spared = {j: "" for j in numeric if titles[j] in labels or np.isnan(self._numbers(j)).all()}
        candidates = sorted({*numeric} - named_columns(titles, choices))
        features = choose_features(titles, candidates, self._numbers, spared, choices)
        for j in {*features} - {*numeric}:
            raise ValueError(f"column {titles[j]} holds {schema.types[j]}, not numbers")
        numbers = {j: self._numbers(j) for j in features}
        for column in numbers.values():
            column[np.isin(column, numeric_codes(choices))] = np.nan
        # Titles may repeat, which narwhals does not allow.
        self._frame = frame = open_table(table.rename_columns(list(map(str, range(len(titles))))))
        words = [
            j
            for j, kind in enumerate(frame.kinds)
            if kind in ("label", "flag") and titles[j] not in labels
        ]
        self._gap_codes = {*choices.missing, *numeric_codes(choices)}
        self.categories = find_categories(
            titles, words, numbers, self._levels, choices, frame.order
        )
        self.columns = [j for j in features if j not in self.categories.columns]
        self.values = np.array([numbers[j] for j in self.columns]).reshape(-1, len(table)).T
        if all(schema.types[j] == arrow.float32() for j in self.columns):
            self.values = self.values.astype(np.float32)  # so that its rounding is known as such
        said = (texts.get(j, [""] * len(table)) for j in self.columns)
        self.limits = limits_in(said, ".") if texts else {}
        self.names: list[str] | None = [titles[j] for j in self.columns]
        taken = {*self.columns} | self.categories.filled_columns
        self.left_out = [t for j, t in enumerate(titles) if j not in taken]

    def set_levels(self, fills: Fills) -> list[Change]:
        with _arrow():
            changed, titles = self._frame.changed({}, fills), self._table.column_names
            for j in fills:
                field = self._table.schema.field(j).with_type(changed[j].type)
                self._table = self._table.set_column(j, field, changed[j])
        old = {j: self.categories.values_of(j) for j in fills}
        return [
            Change(sample + 1, titles[j], str(old[j][sample]), str(level))
            for j, (samples, levels) in fills.items()
            for sample, level in zip(samples.tolist(), levels, strict=True)
            if old[j][sample] is not None
        ]

    def _levels(self, j: int) -> list[Any]:
        values = self._frame.values(j)
        if self._frame.kinds[j] == "flag" or not self._gap_codes:
            return values
        return [None if value in self._gap_codes else value for value in values]

    def row_number(self, sample: int) -> int:
        return sample + 1

    def change(self, sample: int, feature: int, value: float) -> Change:
        j = self.columns[feature]
        new = as_stored(np.array([value]), self._table.schema.types[j].to_pandas_dtype())[0]
        return Change(
            sample + 1, self._table.column_names[j], str(self._table[j][sample]), str(new)
        )

    def write(self, file: BinaryIO, values_of: ValuesOf, added: Added) -> None:
        table = self._filled(values_of(slice(None)))
        with _arrow() as arrow:
            for name, column in added.items():
                appended = arrow.array(column, mask=np.isnan(column))
                table = table.append_column(unused(name, table.column_names), appended)
            arrow.parquet.write_table(table, file)

    def records(self, values: NDArray[Any]) -> Records:
        table = self._filled(values)
        return table.column_names, [column.to_pylist() for column in table.columns]

    def _numbers(self, j: int) -> NDArray[np.float64]:
        return np.array(self._table[j].to_numpy(), float)

    def _filled(self, values: NDArray[Any]) -> Any:
        table, changed = self._table, (values != self.values) & ~np.isnan(values)
        with _arrow() as arrow:
            for j, new, where in zip(self.columns, values.T, changed.T, strict=True):
                field = table.schema.field(j)
                fills = arrow.array(as_stored(new[where], field.type.to_pandas_dtype()), field.type)
                column = arrow.compute.replace_with_mask(
                    table[j].combine_chunks(), arrow.array(where), fills
                )
                table = table.set_column(j, field, column)
        return table


def _censored_columns(table: Any) -> dict[int, list[str]]:
    """The columns of text that hold numbers and limits alone."""
    found = {}
    for j, column in enumerate(table.columns):
        if "string" not in str(column.type):
            continue
        texts = [str(text or "").strip() for text in column.to_pylist()]
        numbers = [text for text in texts if not (is_limit(text) or is_missing(text))]
        if any(map(is_limit, texts)) and numbers and all(read(text, ".") for text in numbers):
            found[j] = texts
    return found


def write_records(file: BinaryIO, records: Records) -> None:
    with _arrow() as arrow:

        def array(column: list[Any]) -> Any:
            try:
                return arrow.array(column)
            except (arrow.ArrowException, TypeError):  # of several types
                return arrow.array([None if value is None else str(value) for value in column])

        arrow.parquet.write_table(arrow.table(list(map(array, records[1])), records[0]), file)
