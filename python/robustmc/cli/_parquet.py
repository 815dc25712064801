"""Parquet files. Every column keeps its type, so the fills of integers are rounded."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .. import _decimals
from .._extras import require
from .._tables import as_stored, open_table
from .._tables.categories import Fills
from .._tables.doubts import warn_of_numbers_as_text
from .._warnings import RobustMCWarning, warn
from ._categories import find_categories, named_columns
from ._changes import Change
from ._columns import choose_features, chosen_columns, numeric_codes
from ._limits import is_limit, limits_in
from ._numbers import is_missing, read
from ._table import Added, Choices, LeftOut, Records, ValuesOf, unused

_SPARK = b"org.apache.spark.sql.parquet.row.metadata"


@contextmanager
def arrow_module() -> Iterator[Any]:
    for module in ("pyarrow.parquet", "pyarrow.compute"):
        require(module, "pyarrow", "a Parquet file")
    arrow = require("pyarrow", "pyarrow", "a Parquet file")
    try:
        yield arrow
    except arrow.ArrowException as error:
        raise ValueError(str(error)) from error


class ParquetTable:
    decimals: list[int] | None = None
    fixed: NDArray[Any] | None = None

    def __init__(self, path: Path, choices: Choices) -> None:
        with arrow_module() as arrow:
            table, self._writing = _read(arrow, path)
            texts = _censored_columns(table) if choices.censored else {}
            for j, cells in texts.items():
                parsed = [number.value if (number := read(text, ".")) else None for text in cells]
                table = table.set_column(
                    j, table.column_names[j], arrow.array(parsed, arrow.float64())
                )
            self._table = table
            kinds = arrow.types.is_floating, arrow.types.is_integer, arrow.types.is_decimal
        titles, schema = table.column_names, table.schema
        numeric = [j for j, dtype in enumerate(schema.types) if any(kind(dtype) for kind in kinds)]
        coded = {j for j in numeric if _is_no_measurement(schema.field(j), schema)}
        labels = (schema.pandas_metadata or {}).get("index_columns", [])
        spared = {
            j: ""
            for j in numeric
            if j in coded or titles[j] in labels or np.isnan(self._numbers(j)).all()
        }
        candidates = sorted({*numeric} - named_columns(titles, choices))
        features = choose_features(titles, candidates, self._numbers, spared, choices)
        for j in {*features} - {*numeric}:
            raise ValueError(f"column {titles[j]} holds {schema.types[j]}, not numbers")
        numbers = {j: self._numbers(j) for j in features}
        self._coded = {
            j: self._is_code(j, choices)
            for j in {*numeric} - chosen_columns(choices.exclude, titles)
        }
        for j, column in numbers.items():
            column[self._coded.get(j, [])] = np.nan
        # Titles may repeat, which narwhals does not allow.
        self._frame = frame = open_table(table.rename_columns(list(map(str, range(len(titles))))))
        words = [
            j
            for j, kind in enumerate(frame.kinds)
            if (kind in ("label", "flag") or j in coded - {*features}) and titles[j] not in labels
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
        gaps = {
            j: int(np.isnan(self._numbers(j)).sum()) if j in numeric else table[j].null_count
            for j in range(len(titles))
            if j not in taken
        }
        self.left_out = [LeftOut(titles[j], count) for j, count in gaps.items()]
        warn_of_numbers_as_text(
            frame,
            [j for j in gaps if titles[j] not in choices.exclude],
            "give them a numeric type, or read limits with --censored",
            titles,
        )

    def set_levels(self, fills: Fills) -> list[Change]:
        with arrow_module():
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
        new = self._stored(j, np.array([value]))[0]
        return Change(
            sample + 1, self._table.column_names[j], str(self._table[j][sample]), str(new)
        )

    def write(self, file: BinaryIO, values_of: ValuesOf, added: Added) -> None:
        table = self._filled(values_of(slice(None)))
        with arrow_module() as arrow:
            for name, column in added.items():
                appended = arrow.array(column, mask=np.isnan(column))
                table = table.append_column(unused(name, table.column_names), appended)
            arrow.parquet.write_table(_described_anew(table, added), file, **self._writing)

    def records(self, values: NDArray[Any]) -> Records:
        table = self._filled(values)
        titles, columns = table.column_names, list(map(_plain_values, table.schema, table.columns))
        # pandas keeps an index that counts in its notes alone.
        for index in (table.schema.pandas_metadata or {}).get("index_columns", []):
            counts = (
                range(index["start"], index["stop"], index["step"])
                if isinstance(index, dict)
                else ()
            )
            if len(counts) == len(table) and (
                index["name"] is not None or counts != range(len(table))
            ):
                titles, columns = (
                    [unused(str(index["name"] or "index"), titles), *titles],
                    [list(counts), *columns],
                )
        return titles, columns

    def _numbers(self, j: int) -> NDArray[np.float64]:
        return np.array(self._table[j].to_numpy(), float)

    def _is_code(self, j: int, choices: Choices) -> NDArray[np.bool_]:
        """A code is compared in the column's own precision."""
        codes, dtype = np.array(numeric_codes(choices)), self._table.schema.types[j]
        if str(dtype) in ("float", "halffloat"):
            codes = as_stored(codes, dtype.to_pandas_dtype())
        return np.isin(self._numbers(j), codes)

    def _stored(self, j: int, values: NDArray[Any]) -> Any:
        if hasattr(dtype := self._table.schema.types[j], "scale"):
            return _decimals.nearest(
                values.astype(float), self._numbers(j), dtype.scale, dtype.precision
            )
        return as_stored(values, dtype.to_pandas_dtype())

    def _filled(self, values: NDArray[Any]) -> Any:
        table, changed = self._table, (values != self.values) & ~np.isnan(values)
        with arrow_module() as arrow:

            def replaced(j: int, where: NDArray[Any], new: Any) -> Any:
                field = table.schema.field(j)
                fills = arrow.array(new, field.type)
                column = arrow.compute.replace_with_mask(
                    table[j].combine_chunks(), arrow.array(where), fills
                )
                return table.set_column(
                    j, field.with_nullable(field.nullable or column.null_count > 0), column
                )

            for j, where in self._coded.items():
                if where.any() and j not in self.categories.filled_columns:
                    table = replaced(j, where, [None] * where.sum())
            for j, new, where in zip(self.columns, values.T, changed.T, strict=True):
                table = replaced(j, where, self._stored(j, new[where]))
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


def _read(arrow: Any, path: Path) -> tuple[Any, dict[str, Any]]:
    """The table, and the options that write it as it was."""
    if path.is_dir():
        return arrow.parquet.read_table(
            path, partitioning=_partitioning(arrow, path), coerce_int96_timestamp_unit="us"
        ), {}
    with open(path, "rb") as stream:
        # Spark's times reach to the year 9999, and nanoseconds only to 2262.
        file = arrow.parquet.ParquetFile(stream, coerce_int96_timestamp_unit="us")
        table, leaves = file.read(), [file.schema.column(k) for k in range(len(file.schema))]
        if not (old := {leaf.path for leaf in leaves if leaf.physical_type == "INT96"}):
            return table, {}
        finer = arrow.parquet.ParquetFile(stream).read()
    for j, field in enumerate(table.schema):
        if field.name in old and arrow.compute.floor_temporal(finer[j], unit="microsecond").cast(
            field.type, safe=False
        ).equals(table[j]):
            table = table.set_column(j, finer.schema.field(j), finer[j])
    times = {field.name for field in table.schema if arrow.types.is_timestamp(field.type)}
    return table, {"use_deprecated_int96_timestamps": times == old}


def _plain_values(field: Any, column: Any) -> list[Any]:
    """A period of pandas is stored as a count, which means nothing without its frequency."""
    notes = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "pandas.period":
        frequency, column = field.type.freq, column.cast(field.type.storage_type)
    elif notes.get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(notes[b"ARROW:extension:metadata"])["freq"]
    else:
        return list(column.to_pylist())
    period = require("pandas", "pandas", "writing periods in another format").Period
    return [
        None if k is None else str(period(ordinal=k, freq=frequency)) for k in column.to_pylist()
    ]


def _partitioning(arrow: Any, folder: Path) -> Any:
    """Keys such as zip=01234 would lose their zeros as numbers, so then all are text."""
    keys = [path.name.partition("=") for path in folder.rglob("*=*") if path.is_dir()]
    if not any(re.fullmatch("0[0-9]+", value) for _, _, value in keys):
        return "hive"
    schema = arrow.schema(
        [(name, arrow.string()) for name in dict.fromkeys(key[0] for key in keys)]
    )
    return require("pyarrow.dataset", "pyarrow", "a Parquet folder").partitioning(
        schema, flavor="hive"
    )


def _is_no_measurement(field: Any, schema: Any) -> bool:
    """pandas stores categories and periods as integers, and says so beside them."""
    described = (schema.pandas_metadata or {}).get("columns", [])
    kinds = [
        column["pandas_type"] for column in described if column.get("field_name") == field.name
    ]
    return kinds == ["categorical"] or b"ARROW:extension:name" in (field.metadata or {})


def _described_anew(table: Any, added: Added) -> Any:
    """The table, with what pandas and Spark note of its columns made true of the last ones too."""
    metadata = dict(table.schema.metadata or {})
    if described := table.schema.pandas_metadata:
        levels = described.get("column_indexes", [])
        if len(levels) > 1 or any(
            level["pandas_type"] not in ("unicode", "string") for level in levels
        ):
            warn(
                "pandas will read the columns' labels as text, as those of the added ones are",
                RobustMCWarning,
            )
            metadata[b"pandas"] = json.dumps(described | {"column_indexes": []})
    if _SPARK in metadata:
        struct = json.loads(metadata[_SPARK])
        for name, column in zip(
            table.column_names[table.num_columns - len(added) :], added.values(), strict=True
        ):
            kind = {"int8": "byte", "int64": "long"}.get(column.dtype.name, "double")
            struct["fields"].append({"name": name, "type": kind, "nullable": True, "metadata": {}})
        metadata[_SPARK] = json.dumps(struct)
    return table.replace_schema_metadata(metadata or None)
