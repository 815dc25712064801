"""Dense arrays of a matrix's size: refused if they cannot fit, and written a slab at a time."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ._native import core
from ._progress import bar_over

# A slab is small beside any memory and takes a small part of a second, so Ctrl-C is heard.
_SLAB_ENTRIES = 1 << 21

_Out = TypeVar("_Out")


def require_room(shape: tuple[int, ...], itemsize: float, what: str, remedy: str = "") -> None:
    """Raise MemoryError, with the size, unless an array of this shape fits."""
    purpose = f"{what} a {shape[0]} x {shape[1]} matrix" + (remedy and f"; {remedy}")
    core.require_memory(float(shape[0]) * shape[1] * itemsize, purpose)


def empty(shape: tuple[int, ...], dtype: DTypeLike, what: str, remedy: str = "") -> NDArray[Any]:
    require_room(shape, np.dtype(dtype).itemsize, what, remedy)
    return np.empty(shape, dtype, order="F")


def slabs(shape: tuple[int, ...], progress: bool = False, least: int = 1) -> Iterator[slice]:
    """Runs of columns that cover a matrix, in order. All but the last have `least` or more."""
    width = max(least, _SLAB_ENTRIES // max(1, shape[0]))
    firsts = range(0, shape[1], width)
    return (slice(j, min(j + width, shape[1])) for j in (bar_over(firsts) if progress else firsts))


def write(
    out: _Out, values_of: Callable[[slice], NDArray[Any]], progress: bool = False, least: int = 1
) -> _Out:
    """Set each run of columns of `out` to its values."""
    target: Any = out
    for columns in slabs(target.shape, progress, least):
        target[:, columns] = values_of(columns)
    return out


def check_out(out: Any, shape: tuple[int, int], dtype: np.dtype[Any], read: list[Any]) -> None:
    """That `out` can take a result, while the arrays in `read` are being read."""
    if not all(hasattr(out, name) for name in ("shape", "dtype", "__setitem__")):
        raise TypeError(f"out must be an array, not {type(out).__name__}")
    if tuple(out.shape) != shape:
        raise ValueError(f"out has shape {tuple(out.shape)}, but the result has shape {shape}")
    if not np.can_cast(dtype, out.dtype, "same_kind") or out.dtype.kind not in "fc":
        raise TypeError(f"out must hold numbers of the same kind as {dtype}, not {out.dtype}")
    if not isinstance(out, np.ndarray):
        return
    if not out.flags.writeable:
        raise ValueError("out is read-only")
    for array in read:
        if np.may_share_memory(out, array) and _layout(out) != _layout(array):
            raise ValueError("out overlaps the input; it may be the input itself, or apart from it")


def _layout(array: NDArray[Any]) -> tuple[Any, ...]:
    return array.ctypes.data, array.strides, array.dtype
