"""Problems with a known answer."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _options

__all__ = ["Problem", "make_problem", "subspace_distance"]


class Problem(NamedTuple):
    """A matrix to recover, and the truth behind it.

    Attributes
    ----------
    M : ndarray of shape (m, n)
        With NaN where missing.
    subspace : ndarray of shape (m, rank)
        Orthonormal.
    outliers : ndarray of bool, shape (n,)
    clean : ndarray of shape (m, n)
        Before noise, corruption and gaps.
    """

    M: NDArray[Any]
    subspace: NDArray[Any]
    outliers: NDArray[np.bool_]
    clean: NDArray[Any]


def make_problem(
    m: int = 200,
    n: int = 1000,
    rank: int = 5,
    *,
    observed: float = 0.8,
    corrupted: float = 0.1,
    magnitude: float = 1.0,
    noise: float = 0.0,
    is_complex: bool = False,
    random_state: _options.RandomState = 0,
) -> Problem:
    """Draw the paper's model: a product of Gaussian matrices, with some columns corrupted.

    Parameters
    ----------
    m, n, rank : int
        Features, samples and the rank.
    observed : float
        The chance that an entry is observed.
    corrupted : float
        The chance that a column has Gaussian noise of standard deviation ``magnitude`` added.
    magnitude : float
    noise : float
        The standard deviation of Gaussian noise on every entry.
    is_complex : bool
        Draw complex Gaussians, of the same variance.
    random_state : int, numpy.random.Generator or None

    Returns
    -------
    Problem
    """
    m, n, rank = (_options.integer(*named) for named in (("m", m), ("n", n), ("rank", rank)))
    if min(m, n) < 1 or not 0 <= rank <= min(m, n):
        raise ValueError(f"need m, n >= 1 and 0 <= rank <= min(m, n), not {m=}, {n=}, {rank=}")
    for name, value in (("observed", observed), ("corrupted", corrupted)):
        if not 0 <= value <= 1:
            raise ValueError(f"{name} must be between 0 and 1, not {value}")
    for name, value in (("magnitude", magnitude), ("noise", noise)):
        if not 0 <= value < np.inf:
            raise ValueError(f"{name} must be finite and not negative, not {value}")
    rng = np.random.default_rng(_options.seed(random_state))

    def normal(*shape: int) -> NDArray[Any]:
        real = rng.standard_normal(shape)
        return (real + 1j * rng.standard_normal(shape)) * 0.5**0.5 if is_complex else real

    factor = normal(m, rank)
    clean = factor @ normal(rank, n)
    outliers = rng.random(n) < corrupted
    M = clean + noise * normal(m, n) if noise else clean.copy()
    M[:, outliers] += magnitude * normal(m, int(outliers.sum()))
    M[rng.random((m, n)) >= observed] = np.nan
    return Problem(M, np.linalg.qr(factor)[0], outliers, clean)


def subspace_distance(U: NDArray[Any], V: NDArray[Any]) -> float:
    """The paper's error measure: the Frobenius distance of the projectors on two subspaces.

    Parameters
    ----------
    U, V : ndarray of shape (m, r) and (m, s)
        With orthonormal columns.
    """
    # As two residuals, which keeps the digits that subtracting the projectors would cancel.
    lost = [float(np.linalg.norm(A - B @ (B.conj().T @ A))) for A, B in ((U, V), (V, U))]
    return math.hypot(*lost)
