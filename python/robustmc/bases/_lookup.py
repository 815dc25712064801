"""From what ``basis=`` accepts to a basis object."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._options import choice
from ._base import Basis, PerColumn, Standard, Unitary
from ._named import DCT, Fourier, Hadamard, Legendre, Pauli

BasisLike = str | Basis | ArrayLike | Callable[[int], ArrayLike]

NAMES: dict[str, type[Basis]] = {
    kind.__name__.lower(): kind for kind in (Fourier, DCT, Hadamard, Legendre, Pauli, Standard)
}


def get(basis: BasisLike) -> Basis:
    """The object for a name, an (m, m) matrix, an (n, m, m) stack or a function of the column."""
    if isinstance(basis, Basis):
        return basis
    if isinstance(basis, str):
        return NAMES[choice("basis", basis, tuple(NAMES))]()
    if isinstance(basis, type):
        raise TypeError(f"basis must be an object, such as {basis.__name__}(), not a class")
    return PerColumn(basis) if callable(basis) or np.ndim(basis) == 3 else Unitary(basis)
