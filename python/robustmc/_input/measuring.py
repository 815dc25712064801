"""The options ``operator`` and ``sigma``, as the core takes them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import matmul
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import sparse

Array = NDArray[Any]
_Map = Callable[[Array], Any]  # of each column
_KINDS = "a matrix, a SciPy LinearOperator, a SigPy Linop, or an object with apply and adjoint"


@dataclass(frozen=True)
class Measuring:
    """An operator for all samples, or one for each. The bindings read these attributes."""

    n_rows: int
    n_features: int
    is_complex: bool
    is_shared: bool
    matrices: Array | None = None  # (k, m) or (n, k, m), which the core reads in place
    maps: tuple[tuple[_Map, _Map], ...] = ()  # or else the adjoint and the operator of each

    def map(self, j: int, columns: Array, forward: bool) -> Array:
        result = np.asarray(self.maps[j][forward](columns))
        name, rows = ("apply", self.n_rows) if forward else ("adjoint", self.n_features)
        if result.shape != (rows, columns.shape[1]):
            raise ValueError(f"the operator's {name} gave {len(result)} numbers, where {rows} fit")
        if np.iscomplexobj(result) and not np.iscomplexobj(columns):
            raise ValueError(f"the operator's {name} gave real numbers first, and now complex ones")
        return result

    def columns(self, run: slice) -> "Measuring":
        if self.is_shared:
            return self
        if self.matrices is None:
            return replace(self, maps=self.maps[run])
        return replace(self, matrices=self.matrices[run])


def measuring(given: Any, shape: tuple[int, int]) -> Measuring:
    """For measurements of this shape."""
    k, n = shape
    if isinstance(given, Measuring):
        found = given
    elif isinstance(given, list | tuple) and given and not _is_array(given[0]):
        each = [_of_object(one, k) for one in given]
        if len(sizes := {(one.n_rows, one.n_features) for one in each}) > 1:
            raise ValueError(f"the operators must have one shape, not {sorted(sizes)}")
        maps, is_complex = tuple(one.maps[0] for one in each), any(one.is_complex for one in each)
        found = replace(each[0], is_complex=is_complex, is_shared=False, maps=maps)
    else:
        found = _of_array(given) if _is_array(given) else _of_object(given, k)
    if found.n_rows != k:
        raise ValueError(
            f"the operator gives {found.n_rows} measurements, but each sample has {k}; "
            "samples go in columns"
        )
    count = len(found.maps if found.matrices is None else found.matrices)
    if not found.is_shared and count != n:
        raise ValueError(f"there are {count} operators for {n} samples; a stack is (n, k, m)")
    return found


def _is_array(given: Any) -> bool:
    return isinstance(given, list | tuple) or hasattr(given, "__array__")


def _of_array(given: Any) -> Measuring:
    try:
        array = np.asarray(given)
    except ValueError:
        raise ValueError(
            "the operators must have one shape; pad short ones with zeros, and M with NaN"
        ) from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"an operator must hold numbers, not {array.dtype}")
    if array.ndim not in (2, 3) or array.size == 0:
        raise ValueError(f"an operator must have shape (k, m) or (n, k, m), not {array.shape}")
    k, m = array.shape[-2:]
    return Measuring(k, m, array.dtype.kind == "c", array.ndim == 2, array)


def _of_object(given: Any, k: int) -> Measuring:
    adjoint: _Map
    apply: _Map
    if sparse.is_sparse(given) or isinstance(given, np.ndarray):
        k, adjoint, apply = given.shape[0], partial(matmul, given.conj().T), partial(matmul, given)
    elif hasattr(given, "ishape") and hasattr(given, "oshape"):
        k = int(np.prod(given.oshape))
        adjoint, apply = partial(_each, given.H, given.oshape), partial(_each, given, given.ishape)
    elif hasattr(given, "matmat") and hasattr(given, "rmatmat"):
        k, adjoint, apply = given.shape[0], given.rmatmat, given.matmat
    elif hasattr(given, "apply") and hasattr(given, "adjoint"):
        adjoint, apply = partial(_each, given.adjoint, -1), partial(_each, given.apply, -1)
    else:
        raise TypeError(f"operator must be {_KINDS}, not {type(given).__name__}")
    name, size = "adjoint", k
    try:
        signal = np.asarray(adjoint(np.ones((k, 1))))
        name, size = "apply", len(signal)
        image = np.asarray(apply(np.ones(signal.shape)))
    except (ValueError, TypeError, IndexError, NotImplementedError) as error:
        raise ValueError(
            f"the operator's {name} failed on one vector of {size} numbers: {error}"
        ) from error
    is_complex = np.iscomplexobj(signal) or np.iscomplexobj(image)
    return Measuring(len(image), len(signal), is_complex, True, maps=((adjoint, apply),))


def _each(function: _Map, shape: Any, columns: Array) -> Array:
    # Both are copied, since a function may work in place or reuse its output.
    return np.array([np.ravel(function(x.reshape(shape).copy())).copy() for x in columns.T]).T


def cell_values(name: str, given: Any, shape: tuple[int, int]) -> NDArray[np.float64]:
    """A number, one for each row, or a matrix that broadcasts, as a view of the whole shape."""
    array = np.ma.asanyarray(given)
    try:
        if array.dtype.kind not in "iufO":
            raise TypeError
        values = np.ma.filled(array.astype(float, copy=False), np.nan)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}") from None
    try:
        aligned = np.require(values, float, ["A"])
        return np.broadcast_to(aligned[:, None] if aligned.ndim == 1 else aligned, shape)
    except ValueError:
        raise ValueError(
            f"{name} must be one number, or have shape {shape[:1]} or {shape}, not {values.shape}"
        ) from None
