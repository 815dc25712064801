"""Problems with a known answer."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _options

__all__ = ["Problem", "Scan", "make_problem", "make_ratings", "make_scan", "subspace_distance"]

_GENRES, _RATINGS_AT_ONCE = 12, 1 << 20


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


def make_ratings(
    n_users: int = 1000,
    n_items: int = 500,
    n_ratings: int = 40_000,
    *,
    rank: int = 4,
    random_state: _options.RandomState = 0,
) -> dict[str, NDArray[Any]]:
    """Draw marks from 1 to 5, as a table for `robustmc.ratings.fit`.

    Activity and popularity have long tails. Each user mostly rates one genre of items. A mark is
    3.5, plus offsets of deviation 0.4 for the user and the item, a product of their factors of
    deviation 0.6, and noise of 0.6, rounded.

    Parameters
    ----------
    n_users, n_items : int
    n_ratings : int
        So many pairs are drawn. One that comes twice is kept once, so there are somewhat fewer.
    rank : int
    random_state : int, numpy.random.Generator or None

    Returns
    -------
    dict
        The arrays "user", "item" and "rating".
    """
    sizes = {"n_users": n_users, "n_items": n_items, "n_ratings": n_ratings, "rank": rank}
    for name, size in sizes.items():
        if _options.integer(name, size) < 1:
            raise ValueError(f"{name} must be at least 1, not {size}")
    rng = np.random.default_rng(_options.seed(random_state))
    activity, popularity = (rng.lognormal(0, 1, n) for n in (n_users, n_items))
    counts = rng.multinomial(n_ratings, activity / activity.sum())
    offsets = [0.4 * rng.standard_normal(n) for n in (n_users, n_items)]
    factors = [rng.standard_normal((n, rank)) * (0.36 / rank) ** 0.25 for n in (n_users, n_items)]
    # A genre is a stretch of the items, with an equal share of their popularity.
    ends, genres = np.cumsum(popularity / popularity.sum()), rng.integers(_GENRES, size=n_users)
    parts = []
    for some in np.array_split(np.arange(n_users), 1 + n_ratings // _RATINGS_AT_ONCE):
        users = np.repeat(some, counts[some])
        places, is_own = rng.random(len(users)), rng.random(len(users)) < 0.6
        places = np.where(is_own, (genres[users] + places) / _GENRES, places)
        cells = np.unique(users * n_items + np.searchsorted(ends[:-1], places))
        users, items = np.divmod(cells, n_items)
        marks = 3.5 + offsets[0][users] + offsets[1][items] + 0.6 * rng.standard_normal(len(cells))
        marks += np.einsum("nk,nk->n", factors[0][users], factors[1][items])
        marks = marks.round().clip(1, 5)
        parts.append((users.astype(np.int32), items.astype(np.int32), marks.astype(np.float32)))
    columns = map(np.concatenate, zip(*parts, strict=True))
    return dict(zip(("user", "item", "rating"), columns, strict=True))


class Scan(NamedTuple):
    """Undersampled k-space, and the frames behind it.

    Attributes
    ----------
    kspace : complex ndarray of shape (frame, y, x), or (frame, coil, y, x)
        Zero where not sampled.
    mask : ndarray of bool, shape (frame, y, x)
    coils : complex ndarray of shape (coil, y, x), or None
    images : complex ndarray of shape (frame, y, x)
    """

    kspace: NDArray[Any]
    mask: NDArray[np.bool_]
    coils: NDArray[Any] | None
    images: NDArray[Any]


def make_scan(
    n_frames: int = 40,
    shape: tuple[int, int] = (96, 128),
    *,
    sampled: float = 0.25,
    noise: float = 0.01,
    n_coils: int = 0,
    random_state: _options.RandomState = 0,
) -> Scan:
    """Draw a chest whose heart beats and takes up contrast, and sample random lines of its k-space.

    Parameters
    ----------
    n_frames : int
    shape : (int, int)
    sampled : float
        The share of the lines in each frame. Low frequencies are likelier.
    noise : float
        The standard deviation of a sample's noise, where the brightest pixels are about 1.
    n_coils : int
        0 gives k-space without a coil axis.
    random_state : int, numpy.random.Generator or None
    """
    if min(_options.integer("n_frames", n_frames), *shape) < 1 or not 0 < sampled <= 1:
        raise ValueError("n_frames and shape must be positive, and sampled a share above 0")
    rng, (height, width) = np.random.default_rng(_options.seed(random_state)), shape
    y, x = np.meshgrid(np.linspace(-1, 1, height), np.linspace(-1, 1, width), indexing="ij")
    t = np.arange(n_frames)[:, None, None]

    def oval(down: float, right: float, tall: Any, wide: Any) -> Any:
        inside = 1 - np.hypot((y - down) / tall, (x - right) / wide)
        return (1 + np.tanh(inside * wide * width / 2)) / 2

    beat, contrast = 1 + 0.15 * np.sin(t * 0.7), np.exp(-((t / n_frames - 0.5) ** 2) * 12)
    images = 0.35 * oval(0, 0, 0.85, 0.92) + 0.3 * oval(0.62, 0, 0.13, 0.1)
    images = images - 0.27 * (oval(0, -0.56, 0.55, 0.24) + oval(0, 0.58, 0.5, 0.22))
    images = images + (0.2 + 0.4 * contrast) * oval(-0.15, 0.08, 0.26 * beat, 0.2 * beat)
    images = (images + 0.5 * contrast**2 * oval(0.3, -0.15, 0.09, 0.07)) * np.exp(1j * (x + y * y))

    coils = None
    if n_coils:
        places = 1.5 * np.exp(2j * np.pi * np.arange(n_coils) / n_coils)[:, None, None]
        coils = (x + 1j * y - places) ** -2
        coils /= np.linalg.norm(coils, axis=0)
    odds = rng.exponential(size=(n_frames, height)) * (abs(np.fft.fftfreq(height)) + 0.01) ** 2
    lines = odds.argsort().argsort() < max(1, round(sampled * height))
    mask = np.repeat(lines[:, :, None], width, axis=2)
    kspace = np.fft.fft2(images if coils is None else images[:, None] * coils, norm="ortho")
    kspace += noise / 2**0.5 * (rng.standard_normal((*kspace.shape, 2)) @ [1, 1j])
    return Scan(kspace * (mask if coils is None else mask[:, None]), mask, coils, images)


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
