""".npy files, with one sample per row. They are mapped, and never held in memory."""

import tempfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .. import _dense
from .._tables.categories import Fills
from ._categories import Categories, named_columns
from ._changes import Change
from ._columns import chosen_columns, numeric_codes
from ._limits import Limits
from ._table import Added, Choices, LeftOut, Records, ValuesOf


class ArrayTable:
    """Leaving columns out, or codes for gaps, take a temporary file in `folder`."""

    names: list[str] | None = None
    decimals: list[int] | None = None
    fixed: NDArray[Any] | None = None

    def __init__(self, path: Path, choices: Choices, folder: Path) -> None:
        self._array = np.lib.format.open_memmap(path, mode="r")
        if self._array.ndim != 2:
            raise ValueError(f"it must be a 2-D array, not one of shape {self._array.shape}")
        numbers = [str(place + 1) for place in range(self._array.shape[1])]
        if named_columns(numbers, choices):
            raise ValueError("a .npy file holds numbers alone; save categories as text or Parquet")
        self.categories = Categories([], numbers, lambda j: self._array[:, j].tolist())
        dropped = chosen_columns(choices.exclude, numbers)
        self.columns = [j for j in range(len(numbers)) if j not in dropped]
        if not self.columns:
            raise ValueError("no column is left")
        codes = numeric_codes(choices)
        self.values = self._only_features(folder, codes) if dropped or codes else self._array
        self.limits: Limits = {}
        self.left_out = [
            LeftOut(numbers[j], int(np.isnan(self._array[:, j]).sum())) for j in sorted(dropped)
        ]

    def _only_features(self, folder: Path, codes: list[float]) -> NDArray[Any]:
        dtype = np.result_type(self._array.dtype, np.float32) if codes else self._array.dtype
        with tempfile.TemporaryFile(dir=folder) as file:
            for rows in _dense.slabs(self._array.T.shape):
                slab = self._array[rows][:, self.columns].astype(dtype)
                if codes:
                    slab[np.isin(slab, np.array(codes, dtype))] = np.nan
                file.write(slab.tobytes())
            file.flush()
            return np.memmap(file, dtype, "r", 0, (len(self._array), len(self.columns)))

    def row_number(self, sample: int) -> int:
        return sample + 1

    def set_levels(self, fills: Fills) -> list[Change]:
        return []

    def records(self, values: NDArray[Any]) -> Records:
        raise ValueError("a .npy file can only be written as one")

    def change(self, sample: int, feature: int, value: float) -> Change:
        old = self.values[sample, feature]
        return Change(sample + 1, str(self.columns[feature] + 1), str(old), str(value))

    def write(self, file: BinaryIO, values_of: ValuesOf, added: Added) -> None:
        n, width = self._array.shape
        dtype = np.result_type(self._array.dtype, np.float32)
        header = {"descr": dtype.str, "fortran_order": False, "shape": (n, width + len(added))}
        np.lib.format.write_array_header_1_0(file, header)
        for rows in _dense.slabs((width, n)):
            parts = [self._array[rows], *(column[rows] for column in added.values())]
            slab = np.column_stack([part.astype(dtype, copy=False) for part in parts])
            slab[:, self.columns] = values_of(rows)
            file.write(slab.tobytes())
