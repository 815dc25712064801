"""The bases that have names. All but Legendre's are fast transforms."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from .. import _dense
from ._base import Array, SharedBasis


@dataclass(frozen=True)
class _OnGrid(SharedBasis):
    shape: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        if self.shape is None:
            return
        if np.ndim(self.shape) != 1 or not all(
            isinstance(size, int | np.integer) and size > 0 for size in self.shape
        ):
            raise ValueError(f"shape must be a tuple of positive integers, not {self.shape!r}")
        object.__setattr__(self, "shape", tuple(map(int, self.shape)))

    def _check(self, m: int, n: int) -> None:
        if self.shape is not None and math.prod(self.shape) != m:
            raise ValueError(
                f"shape {self.shape} has {math.prod(self.shape)} points, but there are {m} rows"
            )

    def _unravel(self, x: Array) -> tuple[Array, range]:
        grid = x.reshape(*(self.shape or x.shape[:1]), x.shape[1])
        return grid, range(grid.ndim - 1)


@dataclass(frozen=True)
class Fourier(_OnGrid):
    """``numpy.fft.fft(x, norm="ortho")``, at any length.

    Parameters
    ----------
    shape : tuple of int, optional
        Each column is ``image.ravel()`` for an image of this shape, and is transformed by ``fftn``.
    real : bool
        The signals are real. An observed coefficient then also gives its mirror image, and the
        signals returned are real.
    """

    real: bool = False

    @property
    def is_complex(self) -> bool:
        return not self.real

    def _forward(self, x: Array) -> Array:
        grid, axes = self._unravel(x)
        return np.fft.fftn(grid, axes=axes, norm="ortho").reshape(x.shape)

    def _inverse(self, y: Array) -> Array:
        grid, axes = self._unravel(y)
        x = np.fft.ifftn(grid, axes=axes, norm="ortho").reshape(y.shape)
        return x.real if self.real else x

    def _to_signals(self, y: Array) -> Array:
        if self.real and np.iscomplexobj(y):  # a real fit on its way to a complex basis
            y = y.real
        return self._inverse(self._unfold(y) if self.real else y)

    def _to_coefficients(self, x: Array) -> Array:
        if self.real and np.iscomplexobj(x):
            raise TypeError("Fourier(real=True) is for real signals, but this fit is complex")
        return self._fold(self._forward(x)) if self.real else self._forward(x)

    def _mirror(self, m: int) -> tuple[Array, Array]:
        """Each frequency's mirror image, and -1, 0 or 1 as it comes before, is or follows that."""
        shape = self.shape or (m,)
        mirror = np.ravel_multi_index(tuple(-np.indices(shape)), shape, mode="wrap").ravel()
        return mirror, np.sign(np.arange(m) - mirror)[:, None]

    def _fold(self, y: Array) -> Array:
        """To coefficients in the real basis of cosines and sines. NaN marks what is missing."""
        mirror, side = self._mirror(len(y))
        other = y[mirror].conj()
        merged = np.where(np.isnan(y), other, np.where(np.isnan(other), y, y / 2 + other / 2))
        folded = np.where(side > 0, merged.imag, merged.real)
        folded[side[:, 0] != 0] *= math.sqrt(2)
        folded[np.isnan(merged)] = np.nan
        return folded

    def _unfold(self, folded: Array) -> Array:
        mirror, side = self._mirror(len(folded))
        return self._pair(folded, folded[mirror], side)

    @staticmethod
    def _pair(folded: Array, other: Array, side: Array) -> Array:
        """The complex coefficients that folded ones make with those at their mirror images."""
        paired = np.where(side < 0, folded - 1j * other, other + 1j * folded) / math.sqrt(2)
        return np.where(side == 0, folded, paired)


@dataclass(frozen=True)
class DCT(_OnGrid):
    """``scipy.fft.dct(x, norm="ortho")``, at any length.

    Parameters
    ----------
    shape : tuple of int, optional
        Each column is ``image.ravel()`` for an image of this shape, and is transformed by ``dctn``.
    """

    def _forward(self, x: Array) -> Array:
        return self._along_axes(x, inverse=False)

    def _inverse(self, y: Array) -> Array:
        return self._along_axes(y, inverse=True)

    def _along_axes(self, x: Array, inverse: bool) -> Array:
        if np.iscomplexobj(x):
            return self._along_axes(x.real, inverse) + 1j * self._along_axes(x.imag, inverse)
        grid, axes = self._unravel(x)
        for axis in axes:
            # cos(pi k (2 i + 1) / 2 m) is the real part of a shifted wave of period 2 m.
            grid, m = grid.swapaxes(axis, -1), grid.shape[axis]
            k = np.arange(m)
            shift = np.exp(-0.5j * np.pi * k / m) * np.sqrt(np.where(k, 2, 1) / m)
            if inverse:
                grid = np.fft.fft(grid * shift, 2 * m)[..., :m].real
            else:
                grid = (np.fft.rfft(grid, 2 * m)[..., :m] * shift).real
            grid = grid.swapaxes(axis, -1)
        return grid.reshape(x.shape)


def _kronecker_power(factor: Array, x: Array) -> Array:
    """(factor kron ... kron factor) @ x, one digit of the row number at a time."""
    shape, size, lead = x.shape, len(factor), 1
    while lead < shape[0]:
        x = factor @ x.reshape(lead, size, x.size // (lead * size))
        lead *= size
    return x.reshape(shape)


@dataclass(frozen=True)
class Hadamard(SharedBasis):
    """``scipy.linalg.hadamard(m) @ x / sqrt(m)``, for m a power of 2."""

    def _check(self, m: int, n: int) -> None:
        if m & (m - 1):
            raise ValueError(f"the Hadamard basis needs a power of 2 rows, not {m}")

    def _forward(self, x: Array) -> Array:
        return _kronecker_power(np.array([[1.0, 1], [1, -1]]), x) / math.sqrt(len(x))

    def _inverse(self, y: Array) -> Array:
        return self._forward(y)


# A column for each of I, X, Y and Z, raveled.
_PAULI = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, -1j, 1j, 0], [1, 0, 0, -1]]).T / math.sqrt(2)


@dataclass(frozen=True)
class Pauli(SharedBasis):
    """``tr(P_i rho) / sqrt(d)`` for ``x = rho.ravel()``, a d x d matrix on qubits.

    The Pauli words are in I, X, Y, Z order, with the first qubit most significant.
    """

    @property
    def is_complex(self) -> bool:
        return True

    def _check(self, m: int, n: int) -> None:
        if m & (m - 1) or m.bit_length() % 2 == 0:
            raise ValueError(f"the Pauli basis needs a power of 4 rows, not {m}")

    @staticmethod
    def _by_qubit(m: int) -> Array:
        """The order of rho's entries that puts each qubit's row and column bit side by side."""
        qubits = m.bit_length() // 2
        axes = np.arange(2 * qubits).reshape(2, qubits).T.ravel()
        return np.arange(m).reshape((2,) * 2 * qubits).transpose(axes).ravel()

    def _forward(self, x: Array) -> Array:
        return _kronecker_power(_PAULI.conj().T, x[self._by_qubit(len(x))])

    def _inverse(self, y: Array) -> Array:
        return _kronecker_power(_PAULI, y)[np.argsort(self._by_qubit(len(y)))]


@dataclass(frozen=True)
class Legendre(SharedBasis):
    """Orthonormal Legendre polynomials, for ``x[k] = sqrt(w_k) f(t_k)`` at the Gauss nodes.

    Half of the m x m matrix is built on first use, and that of the last size is kept.
    """

    def _forward(self, x: Array) -> Array:
        even, odd = _legendre_halves(len(x))
        left, right = x[: even.shape[1]], x[::-1][: even.shape[1]]
        sums, y = left + right, np.empty_like(x)
        sums[len(x) // 2 :] /= 2  # a middle node is its own mirror image
        y[::2], y[1::2] = _real_product(even, sums), _real_product(odd, left - right)
        return y

    def _inverse(self, y: Array) -> Array:
        even, odd = _legendre_halves(len(y))
        same, opposite = _real_product(even.T, y[::2]), _real_product(odd.T, y[1::2])
        return np.concatenate([same + opposite, (same - opposite)[: len(y) // 2][::-1]])


def _real_product(matrix: Array, x: Array) -> Array:
    # In this order BLAS reads the matrix once, and it is never copied to complex.
    product: Array = (x.real.T.copy() @ matrix.T).T
    return product + 1j * (x.imag.T.copy() @ matrix.T).T if np.iscomplexobj(x) else product


@functools.lru_cache(maxsize=1)
def _legendre_halves(m: int) -> tuple[Array, Array]:
    """Rows for the even and for the odd degrees, at the nodes up to 0. Symmetry gives the rest."""
    _dense.require_room((m, (m + 1) // 2), 8, "the Legendre basis, which is")
    legendre = np.polynomial.legendre
    # Newton's method from the asymptotic roots takes m^2 steps, where leggauss takes m^3.
    nodes = -np.cos(np.pi * (np.arange((m + 1) // 2) + 0.75) / (m + 0.5))
    top = np.append(np.zeros(m), 1)
    slope = legendre.legder(top)
    for _ in range(4):  # the error falls from 1e-2 to rounding
        nodes -= legendre.legval(nodes, top) / legendre.legval(nodes, slope)
    values: Array = legendre.legvander(nodes, m - 1).T
    values *= np.sqrt(np.arange(m) + 0.5)[:, None]
    values /= np.sqrt(np.einsum("dk,dk->k", values, values))  # Christoffel's formula for w_k
    return values[::2], values[1::2]
