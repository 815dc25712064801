"""Operators for ``recover(Y, operator=...)``. Any object with `apply` and `adjoint` is one too."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._native import core

__all__ = ["FourierWithCoils"]


class FourierWithCoils:
    """``numpy.fft.fftn(coil * image, norm="ortho").ravel()`` for each coil, one after another.

    Parameters
    ----------
    coils : array_like of shape (n_coils, *image_shape)
        Their sensitivities.
    """

    def __init__(self, coils: ArrayLike) -> None:
        self.coils = np.array(coils, complex)
        if self.coils.ndim < 2 or self.coils.size == 0:
            raise ValueError(f"coils must have shape (coil, *image_shape), not {self.coils.shape}")

    def apply(self, image: ArrayLike) -> NDArray[Any]:
        """The k-space of one image, flat."""
        return np.ravel(self._transform(np.reshape(image, (-1, 1)), True))

    def adjoint(self, kspace: ArrayLike) -> NDArray[Any]:
        """The conjugate transpose of that."""
        return np.ravel(self._transform(np.reshape(kspace, (-1, 1)), False))

    @cached_property
    def _transform(self) -> Any:
        return core.fourier_with_coils(
            self.coils.shape[1:], self.coils.reshape(len(self.coils), -1).T
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return FourierWithCoils, (self.coils,)
