"""Reading and writing a table in the format that a file's name calls for."""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from .._tables.completion import NewCells
from .._warnings import RobustMCWarning, warn
from . import _writers
from ._array_table import ArrayTable
from ._choices import Choices
from ._parquet import ParquetTable
from ._parquet_files import arrow_module
from ._records import Records
from ._sheet import openpyxl, require_size
from ._table import Added, Runs, Table, joined, unused
from ._text_table import TextTable
from ._workbook import Workbook

_KINDS = {".npy": "npy", ".xlsx": "xlsx", ".xlsm": "xlsm", ".parquet": "parquet", ".pq": "parquet"}
_UNSUPPORTED = (".xls", ".xlsb", ".ods", ".feather", ".json", ".npz", ".zip", ".gz")


def _kind(path: Path) -> str:
    if path.is_dir():  # as Spark and Dask write a table
        return "parquet"
    if (suffix := path.suffix.lower()) in _UNSUPPORTED:
        raise ValueError(f"{path}: {suffix} is not supported; use text, .xlsx, .parquet or .npy")
    return _KINDS.get(suffix, "text")


def require_formats(given: Path, output: Path, has_draws: bool) -> None:
    """What the names alone can tell."""
    kind, target = _kind(given), _kind(output)
    for alone in ("npy", "xlsm"):
        if (kind == alone) != (target == alone):
            raise ValueError(f"both or neither of the input and the output must be .{alone}")
        if kind == alone and has_draws:
            raise ValueError(f"--draws writes text, .xlsx or .parquet, and reads no .{alone}")
    if target == "xlsx":
        openpyxl()
    elif target == "parquet":
        with arrow_module():
            pass


def require_listable(path: Path) -> None:
    """That `write_list` can serve this name."""
    if _kind(path) in ("npy", "xlsm"):
        raise ValueError(f"{path}: a list is written as text, .xlsx or .parquet")
    require_formats(path, path, False)


def write_list(file: BinaryIO, path: Path, records: Records) -> None:
    """A new table, in the format of its name."""
    _write_records(file, path, _prepared(records, path), "")


def _prepared(records: Records, path: Path) -> Records:
    prepare = {"text": _writers.for_text, "xlsx": _writers.for_workbook}.get(_kind(path))
    return prepare(records) if prepare else records


def _write_records(file: BinaryIO, path: Path, records: Records, gap: str) -> None:
    if (kind := _kind(path)) == "text":
        _writers.write_text(file, records, "\t" if path.suffix.lower() == ".tsv" else ",", gap)
    else:
        (_writers.write_parquet if kind == "parquet" else _writers.write_workbook)(file, records)


def read(path: Path, output: Path, choices: Choices) -> Table:
    if choices.sheet is not None and not _kind(path).startswith("xls"):
        raise ValueError("--sheet is for Excel workbooks")
    try:
        if (kind := _kind(path)) == "npy":
            return ArrayTable(path, choices, output.parent)
        return {"parquet": ParquetTable, "text": TextTable}.get(kind, Workbook)(path, choices)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


class Output:
    """It is made before the fit, and refuses then what could not be written after it."""

    def __init__(
        self, table: Table, given: Path, path: Path, n_added: int, n_draws: int | None = None
    ) -> None:
        self._table, self._path, self._kind = table, path, _kind(path)
        self._records: Records | None = None
        if self._kind == _kind(given) and n_draws is None:
            table.require_room(n_added)
            return
        if self._kind == "xlsx":
            require_size(1 + len(table) * (1 + (n_draws or 0)), len(table.labels) + n_added)
        records = table.records()
        if path.exists() and path.samefile(given) and (records.lost or self._kind == "xlsx"):
            lost = records.lost[0] if records.lost else "has no other sheet, formula or style"
            raise ValueError(f"--draws would replace {path} by a new table, which {lost}")
        for lost in records.lost:
            warn(f"the new format {lost}", RobustMCWarning)
        if n_draws is not None:
            records = records.numbered(n_draws)
        self._records = _prepared(records, path)

    def write(self, file: BinaryIO, runs: Runs, added: Added) -> None:
        if (records := self._records) is None:
            self._table.write(file, runs, added)
            return
        records = records._replace(versions=[records.plain(joined(runs), self._table)])
        for name, column in added.items():
            records = records.with_trailing(unused(name, records.titles), column)
        _write_records(file, self._path, records, "")

    def write_draws(self, file: BinaryIO, draws: Sequence[NewCells]) -> None:
        """The table as number 0, and below it each draw."""
        records = self._records
        assert records is not None
        plain = [records.plain(cells, self._table) for cells in draws]
        _write_records(file, self._path, records.with_draws(plain), "NA")
