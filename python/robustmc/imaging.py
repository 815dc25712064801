"""A series of images from undersampled k-space, as in dynamic MRI."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _options
from ._input import plain_source
from ._native import core
from ._warnings import CoverageWarning, RobustMCWarning, warn

__all__ = ["Reconstruction", "reconstruct"]

_LEAST_COIL_SHARE = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """The images, and what was wrong with the scan.

    Attributes
    ----------
    images : complex ndarray of shape (frame, y, x)
        In single precision if the k-space was.
    outliers : ndarray of bool, shape (frame,)
        The frames that disagree with the others, as after a movement, or whose spikes outweigh
        their noise. The first kind has an image, but not one to trust.
    spikes : ndarray of bool, in the shape of the k-space
        Single wild samples, which were left out.
    noise : float
        The standard deviation of a complex sample's noise.
    """

    images: NDArray[Any]
    outliers: NDArray[np.bool_]
    spikes: NDArray[np.bool_]
    noise: float

    def __repr__(self) -> str:
        frames, height, width = self.images.shape
        return (
            f"<Reconstruction: {frames} frames of {height} x {width}, {self.outliers.sum()} "
            f"outliers, {self.spikes.sum()} spikes, noise {self.noise:.3g}>"
        )


def reconstruct(
    kspace: ArrayLike,
    mask: ArrayLike,
    coils: ArrayLike | None = None,
    *,
    n_threads: int | None = None,
) -> Reconstruction:
    """Find the frames from a part of their k-space. Nothing needs tuning.

    Parameters
    ----------
    kspace : array_like of shape (frame, y, x), or (frame, coil, y, x)
        In the order of ``numpy.fft.fft2(norm="ortho")``, with frequency 0 at ``[0, 0]``.
    mask : array_like of bool
        True where sampled: of shape (frame, y, x), or any that broadcasts to that, or with coils
        that of `kspace`. It should differ between frames. NaN in `kspace` is not sampled either.
    coils : array_like of shape (coil, y, x), optional
        Their sensitivities, which k-space with a coil axis needs.
    n_threads : int, optional
        All usable cores by default. The result does not depend on it.

    Returns
    -------
    Reconstruction

    Warns
    -----
    CoverageWarning
        If all frames have the same gaps, so that none can fill another's.
    RobustMCWarning
        If the k-space seems to have frequency 0 in its middle, or the coils do not fit it.
    """
    samples = np.ma.filled(kspace, np.nan) if np.ma.is_masked(kspace) else np.asarray(kspace)
    gains = _gains(coils, samples.shape)
    frames, (height, width) = len(samples), samples.shape[-2:]
    sampled = _sampled(mask, samples.shape)
    source = plain_source(samples.reshape(frames, -1).T, sampled.reshape(frames, -1).T)
    images, outliers, spikes, noise, coil_share = core.reconstruct(
        source, height, width, gains, _options.execution(n_threads)
    )
    _warn_of_doubts(samples, sampled)
    if coil_share < _LEAST_COIL_SHARE:
        warn(
            f"the sensitivities account for only {coil_share:.0%} of the coils' signal, so the "
            "images are wrong: check their order and sign of phase, and that they are not shifted",
            RobustMCWarning,
        )
    is_single = samples.dtype.type in (np.complex64, np.float32)
    return Reconstruction(
        images.T.reshape(frames, height, width).astype("c8" if is_single else "c16", copy=False),
        outliers,
        spikes.T.view(bool).reshape(samples.shape),
        noise,
    )


def _gains(coils: ArrayLike | None, shape: tuple[int, ...]) -> NDArray[Any] | None:
    """With a coil in each column."""
    if len(shape) not in (3, 4) or 0 in shape:
        raise ValueError(f"kspace must be (frame, y, x) or (frame, coil, y, x), not {shape}")
    if coils is None:
        if len(shape) == 4 and shape[1] > 1:
            raise ValueError(f"kspace has {shape[1]} coils: pass their sensitivities as coils")
        return None
    if len(shape) == 3:
        raise ValueError(f"with coils, kspace must be (frame, coil, y, x), not {shape}")
    if (gains := np.asarray(coils)).shape != shape[1:]:
        raise ValueError(f"coils must have shape {shape[1:]}, not {gains.shape}")
    if gains.dtype.kind not in "biufc":
        raise TypeError(f"coils must hold numbers, not {gains.dtype}")
    return gains.reshape(len(gains), -1).T


def _sampled(mask: ArrayLike, shape: tuple[int, ...]) -> NDArray[Any]:
    if mask is None:
        raise TypeError("mask must say where k-space was sampled; True takes all that is not NaN")
    flags = np.asarray(mask)
    try:
        return np.broadcast_to(flags[:, None] if flags.ndim == 3 < len(shape) else flags, shape)
    except ValueError:
        wanted = (shape[0], *shape[-2:])
        raise ValueError(f"mask must broadcast to shape {wanted}, not {flags.shape}") from None


def _warn_of_doubts(samples: NDArray[Any], sampled: NDArray[Any]) -> None:
    first = (sampled[0] != 0) & ~np.isnan(samples[0])
    others = ((seen != 0) & ~np.isnan(frame) for seen, frame in zip(sampled, samples, strict=True))
    if not first.all() and all(np.array_equal(seen, first) for seen in others):
        warn(
            "every frame has the same gaps in k-space, so none can fill another's: the images may "
            "be hardly better than zero filling",
            CoverageWarning,
        )
    height, width = samples.shape[-2:]
    sizes = np.where(first, abs(samples[0]), 0).reshape(-1, height, width).sum(axis=0)
    y, x = np.ogrid[:height, :width]
    is_middle = (abs(y - height // 2) <= height // 8) & (abs(x - width // 2) <= width // 8)
    if sizes[is_middle].sum() > 3 * np.fft.fftshift(sizes)[is_middle].sum():
        warn(
            "k-space is strongest in its middle, but frequency 0 belongs at [0, 0]: pass it and "
            "the mask through numpy.fft.ifftshift(axes=(-2, -1))",
            RobustMCWarning,
        )
