"""The bases that have names. The core transforms; all but Legendre's are fast."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .. import _dense
from .._native import solvers_for
from ._base import Array, SharedBasis

_NAMES = ("fourier", "dct", "hadamard", "legendre", "pauli")  # in the order of the core's BasisName
_ALWAYS_COMPLEX = ("fourier", "pauli")


@functools.lru_cache(maxsize=4)  # Legendre's nodes take as long to find as five transforms
def _core_transform(
    name: str, shape: tuple[int, ...], is_complex: bool
) -> Callable[[Array, bool], Array]:
    return solvers_for(is_complex).named_basis(_NAMES.index(name), shape)


class _Named(SharedBasis):
    _name: ClassVar[str]

    @property
    def _trusted(self) -> bool:
        return type(self).__module__ == __name__  # a subclass may have changed the transform

    def _shape(self, m: int) -> tuple[int, ...]:
        return (m,)

    def _forward(self, x: Array) -> Array:
        return self._transform(x, forward=True)

    def _inverse(self, y: Array) -> Array:
        return self._transform(y, forward=False)

    def _transform(self, x: Array, forward: bool) -> Array:
        is_complex = np.iscomplexobj(x) or self._name in _ALWAYS_COMPLEX
        transform = _core_transform(self._name, self._shape(len(x)), is_complex)
        out = _dense.empty(x.shape, complex if is_complex else float, "the transform of")
        return _dense.write(out, lambda run: transform(x[:, run], forward))


@dataclass(frozen=True)
class _OnGrid(_Named):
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

    def _shape(self, m: int) -> tuple[int, ...]:
        return self.shape or (m,)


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
    _name = "fourier"

    @property
    def is_complex(self) -> bool:
        return not self.real

    def _inverse(self, y: Array) -> Array:
        x = super()._inverse(y)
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

    _name = "dct"


@dataclass(frozen=True)
class Hadamard(_Named):
    """``scipy.linalg.hadamard(m) @ x / sqrt(m)``, for m a power of 2."""

    _name = "hadamard"

    def _check(self, m: int, n: int) -> None:
        if m & (m - 1):
            raise ValueError(f"the Hadamard basis needs a power of 2 rows, not {m}")


@dataclass(frozen=True)
class Pauli(_Named):
    """``tr(P_i rho) / sqrt(d)`` for ``x = rho.ravel()``, a d x d matrix on qubits.

    The Pauli words are in I, X, Y, Z order, with the first qubit most significant.
    """

    _name = "pauli"

    @property
    def is_complex(self) -> bool:
        return True

    def _check(self, m: int, n: int) -> None:
        if m & (m - 1) or m.bit_length() % 2 == 0:
            raise ValueError(f"the Pauli basis needs a power of 4 rows, not {m}")


@dataclass(frozen=True)
class Legendre(_Named):
    """Orthonormal Legendre polynomials, for ``x[k] = sqrt(w_k) f(t_k)`` at the Gauss nodes."""

    _name = "legendre"
