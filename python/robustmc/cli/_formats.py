"""Reading and writing a table in the format that a file's name calls for."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._tables.doubts import warn_of_codes
from . import _convert, _parquet, _workbook
from ._array_table import ArrayTable
from ._table import Added, Choices, Records, Table, ValuesOf, unused
from ._text_table import TextTable

_KINDS = {".npy": "npy", ".xlsx": "xlsx", ".xlsm": "xlsm", ".parquet": "parquet", ".pq": "parquet"}
_UNSUPPORTED = (".xls", ".xlsb", ".ods", ".feather", ".json", ".npz", ".zip", ".gz")


def _kind(path: Path) -> str:
    if path.is_dir():  # as Spark and Dask write a table
        return "parquet"
    if (suffix := path.suffix.lower()) in _UNSUPPORTED:
        raise ValueError(f"{path}: {suffix} is not supported; use text, .xlsx, .parquet or .npy")
    return _KINDS.get(suffix, "text")


def read(path: Path, output: Path, choices: Choices) -> Table:
    kind, target = _kind(path), _kind(output)
    if output != path and (output.is_dir() or path.resolve() in output.resolve().parents):
        raise ValueError(f"{output}: the output must be a file, and not inside the input's folder")
    for alone in ("npy", "xlsm"):
        if (kind == alone) != (target == alone):
            raise ValueError(f"both or neither of the input and the output must be .{alone}")
    if choices.sheet is not None and not kind.startswith("xls"):
        raise ValueError("--sheet is for Excel workbooks")
    table: Table
    try:
        if kind == "npy":
            table = ArrayTable(path, choices, output.parent)
        elif kind == "parquet":
            table = _parquet.ParquetTable(path, choices)
        else:
            table = (TextTable if kind == "text" else _workbook.Workbook)(path, choices)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    warn_of_codes(table.values, "pass --missing={}")
    return table


def write(
    file: BinaryIO, table: Table, paths: tuple[Path, Path], values_of: ValuesOf, added: Added
) -> None:
    """Write the table that was read from the first path, in the format of the second."""
    kind, target = map(_kind, paths)
    if kind == target:
        table.write(file, values_of, added)
        return
    titles, columns = table.records(values_of(slice(None)))
    for name, column in added.items():
        titles.append(unused(name, titles))
        columns.append([None if np.isnan(value) else value for value in column.tolist()])
    write_records(file, (titles, columns), paths[1])


def write_records(file: BinaryIO, records: Records, path: Path, gap: str = "") -> None:
    """As a new table. `gap` is how a text file spells one."""
    if (target := _kind(path)) == "text":
        _convert.write_text(file, records, "\t" if path.suffix.lower() == ".tsv" else ",", gap)
    elif target in ("parquet", "xlsx"):
        (_convert.write_parquet if target == "parquet" else _convert.write_workbook)(file, records)
    else:
        raise ValueError(f"{path}: write this table as text, .xlsx or .parquet")
