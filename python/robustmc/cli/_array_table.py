""".npy files, with one sample per row. They are mapped, and never held in memory."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .. import _dense
from ._changes import Change
from ._text_table import ValuesOf, chosen_columns


class ArrayTable:
    """Has the attributes of `TextTable`. Leaving columns out takes a temporary file in `folder`."""

    names = None

    def __init__(self, path: Path, exclude: Sequence[str], folder: Path) -> None:
        self._array = np.lib.format.open_memmap(path, mode="r")
        if self._array.ndim != 2:
            raise ValueError(f"it must be a 2-D array, not one of shape {self._array.shape}")
        numbers = [str(place + 1) for place in range(self._array.shape[1])]
        dropped = chosen_columns(exclude, numbers)
        self._features = [j for j in range(len(numbers)) if j not in dropped]
        if not self._features:
            raise ValueError("no column is left")
        self.values = self._only_features(folder) if dropped else self._array
        self.left_out = [numbers[j] for j in sorted(dropped)]

    def _only_features(self, folder: Path) -> NDArray[Any]:
        with tempfile.TemporaryFile(dir=folder) as file:
            for rows in _dense.slabs(self._array.T.shape):
                file.write(self._array[rows][:, self._features].tobytes())
            file.flush()
            return np.memmap(
                file, self._array.dtype, "r", 0, (len(self._array), len(self._features))
            )

    def change(self, sample: int, feature: int, value: float) -> Change:
        old = self.values[sample, feature]
        return Change(sample + 1, str(self._features[feature] + 1), str(old), str(value))

    def write(self, file: BinaryIO, values_of: ValuesOf, added: dict[str, NDArray[Any]]) -> None:
        """Write the array with its features taken from ``values_of``, and further columns."""
        n, width = self._array.shape
        dtype = np.result_type(self._array.dtype, np.float32)
        header = {"descr": dtype.str, "fortran_order": False, "shape": (n, width + len(added))}
        np.lib.format.write_array_header_1_0(file, header)
        for rows in _dense.slabs((width, n)):
            parts = [self._array[rows], *(column[rows] for column in added.values())]
            slab = np.column_stack([part.astype(dtype, copy=False) for part in parts])
            slab[:, self._features] = values_of(rows)
            file.write(slab.tobytes())
