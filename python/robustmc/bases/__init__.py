"""Orthonormal bases, to say what a matrix's entries are coefficients in.

``forward`` takes signals to coefficients, ``M[:, j] = G_j^H x_j``, and ``inverse`` takes them back.
"""

from ._base import Basis, PerColumn, SharedBasis, Standard, Unitary
from ._lookup import BasisLike, get
from ._named import DCT, Fourier, Hadamard, Legendre, Pauli

__all__ = [
    "DCT",
    "Basis",
    "BasisLike",
    "Fourier",
    "Hadamard",
    "Legendre",
    "Pauli",
    "PerColumn",
    "SharedBasis",
    "Standard",
    "Unitary",
    "get",
]
