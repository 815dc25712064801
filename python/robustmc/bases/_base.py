"""What every basis can do, and the bases that a user supplies."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


class Basis(ABC):
    """An orthonormal basis for the columns of a matrix."""

    def forward(self, signals: ArrayLike) -> Array:
        """The coefficients of a signal of shape (m,), or of each column of an (m, n) array."""
        return self._apply(self._forward, signals)

    def inverse(self, coefficients: ArrayLike) -> Array:
        """The signals that have these coefficients, of shape (m,) or (m, n)."""
        return self._apply(self._inverse, coefficients)

    @property
    def is_complex(self) -> bool:
        """Whether results in this basis are complex even if the coefficients are real."""
        return False

    @abstractmethod
    def _forward(self, x: Array) -> Array: ...

    @abstractmethod
    def _inverse(self, y: Array) -> Array: ...

    def _check(self, m: int, n: int) -> None:  # noqa: B027
        """Raise ValueError unless the basis fits an m x n matrix."""

    def _apply(self, transform: Callable[[Array], Array], values: ArrayLike) -> Array:
        array = np.asarray(values)
        if array.ndim not in (1, 2) or len(array) == 0:
            raise ValueError(f"expected one signal, or one in each column, not shape {array.shape}")
        columns = array if array.ndim == 2 else array[:, None]
        self._check(*columns.shape)
        columns = columns.astype(np.result_type(array, np.float64), copy=False)
        return transform(columns).reshape(array.shape)


class SharedBasis(Basis):
    """One basis for all columns. It never enters the solver: only results are transformed."""

    @property
    def _trusted(self) -> bool:
        """Whether it is orthonormal by construction, so that the core need not test it."""
        return False

    def _to_signals(self, y: Array) -> Array:
        """From the numbers that the core works on, which are normally the coefficients."""
        return self._inverse(y)

    def _to_coefficients(self, x: Array) -> Array:
        return self._forward(x)


@dataclass(frozen=True)
class Standard(SharedBasis):
    """The entries themselves, to tell `Fit.filter` that new columns are not in the fit's basis."""

    def _forward(self, x: Array) -> Array:
        return x.copy()

    def _inverse(self, y: Array) -> Array:
        return self._forward(y)


class Unitary(SharedBasis):
    """The basis whose vectors are the columns of a unitary matrix.

    Parameters
    ----------
    matrix : array_like of shape (m, m)
    """

    def __init__(self, matrix: ArrayLike) -> None:
        self.matrix = _square_matrices(matrix, 2)

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.matrix)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Unitary) and (
            self.matrix is other.matrix or np.array_equal(self.matrix, other.matrix)
        )

    def _check(self, m: int, n: int) -> None:
        if len(self.matrix) != m:
            raise ValueError(f"the basis has {len(self.matrix)} vectors, but there are {m} rows")

    def _forward(self, x: Array) -> Array:
        return np.asarray((x.conj().T @ self.matrix).conj().T)

    def _inverse(self, y: Array) -> Array:
        return np.asarray(self.matrix @ y)


class PerColumn(Basis):
    """A different basis for each column.

    Parameters
    ----------
    bases : array_like of shape (n, m, m), or callable
        ``bases(j)`` returns the unitary matrix of column j, so that all n are never stored. It is
        called many times for each j, from several threads, and must always give the same matrix.
        If any of the matrices is complex, the first must be.
    """

    def __init__(self, bases: ArrayLike | Callable[[int], ArrayLike]) -> None:
        self._stack = None if callable(bases) else _square_matrices(bases, 3)
        self._produce: Callable[[int], Any] = (
            bases if callable(bases) else np.asarray(self._stack).__getitem__
        )
        self._is_complex = np.iscomplexobj(self._produce(0))

    @property
    def is_complex(self) -> bool:
        return self._is_complex

    def matrix(self, j: int) -> Array:
        """The basis of column j, with a vector in each of its columns."""
        matrix = _square_matrices(self._produce(j), 2)
        if np.iscomplexobj(matrix) and not self._is_complex:
            raise ValueError(f"the basis of sample {j} is complex, but that of sample 0 is not")
        return matrix

    def _columns(self, first: int, stop: int) -> "PerColumn":
        part = copy.copy(self)
        part._stack = None if self._stack is None else self._stack[first:stop]
        part._produce = lambda j: self._produce(first + j)
        return part

    def _check(self, m: int, n: int) -> None:
        if self._stack is not None and self._stack.shape != (n, m, m):
            raise ValueError(
                f"{n} samples of {m} coefficients need bases of shape {(n, m, m)}, "
                f"not {self._stack.shape}"
            )

    def _forward(self, x: Array) -> Array:
        return np.column_stack([self.matrix(j).conj().T @ x[:, j] for j in range(x.shape[1])])

    def _inverse(self, y: Array) -> Array:
        return np.column_stack([self.matrix(j) @ y[:, j] for j in range(y.shape[1])])


def _square_matrices(values: Any, ndim: int) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"a basis must hold numbers, not {array.dtype}")
    if array.ndim != ndim or array.shape[-1] != array.shape[-2] or array.size == 0:
        expected = "(m, m)" if ndim == 2 else "(n, m, m)"
        raise ValueError(f"a basis must have shape {expected}, not {array.shape}")
    return array
