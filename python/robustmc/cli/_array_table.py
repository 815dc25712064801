""".npy files, with one sample per row."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ._text_table import chosen_columns


class ArrayTable:
    """Has the attributes of `TextTable`."""

    names = None

    def __init__(self, path: Path, exclude: Sequence[str] = ()) -> None:
        self._array = np.lib.format.open_memmap(path, mode="r")
        if self._array.ndim != 2:
            raise ValueError(f"it must be a 2-D array, not one of shape {self._array.shape}")
        numbers = [str(place + 1) for place in range(self._array.shape[1])]
        dropped = chosen_columns(exclude, numbers)
        self._features = [j for j in range(len(numbers)) if j not in dropped]
        self.values = self._array[:, self._features] if dropped else self._array
        self.left_out = [numbers[j] for j in sorted(dropped)]

    def write(self, file: BinaryIO, values: NDArray[Any], added: dict[str, NDArray[Any]]) -> None:
        """Write the array with its features taken from ``values``, and further columns."""
        out = np.column_stack([self._array, *(column.astype(float) for column in added.values())])
        out[:, self._features] = values
        np.save(file, out.astype(np.result_type(self._array.dtype, np.float32), copy=False))
