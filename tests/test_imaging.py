"""Frames from undersampled k-space."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import robustmc
from robustmc.datasets import make_scan
from robustmc.imaging import reconstruct


def error(images, truth):
    return np.linalg.norm(images - truth) / np.linalg.norm(truth)


def zero_filled(kspace):
    return np.fft.ifft2(kspace, norm="ortho")


@pytest.fixture(scope="module")
def scan():
    return make_scan(30, (48, 60))


@pytest.fixture(scope="module")
def clean(scan):
    return reconstruct(scan.kspace, scan.mask)


def test_far_better_than_zero_filling_and_knows_its_noise(scan, clean):
    assert error(clean.images, scan.images) < 0.4 * error(zero_filled(scan.kspace), scan.images)
    assert clean.noise == pytest.approx(0.01, rel=0.3)
    assert not clean.outliers.any()
    assert not clean.spikes.any()


@pytest.mark.parametrize(("frames", "shape"), [(12, (31, 17)), (150, (24, 24))])
def test_odd_sizes_and_long_series(frames, shape):
    scan = make_scan(frames, shape, sampled=0.4)
    found = reconstruct(scan.kspace, scan.mask[:, :, :1])
    assert error(found.images, scan.images) < 0.7 * error(zero_filled(scan.kspace), scan.images)


def test_coils_of_any_strength_help():
    one, four = (make_scan(30, (48, 60), sampled=0.15, n_coils=count) for count in (0, 4))
    gains = np.linspace(5, 15, 60)
    found = reconstruct(four.kspace, four.mask, four.coils * gains)
    alone = reconstruct(one.kspace, one.mask)
    assert error(found.images * gains, four.images) < 0.8 * error(alone.images, one.images)
    with pytest.warns(robustmc.RobustMCWarning, match="sensitivities account for only"):
        reconstruct(four.kspace, four.mask, four.coils[[2, 1, 0, 3]])


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_single_precision_in_any_unit(unit, scan, clean):
    found = reconstruct((scan.kspace * unit).astype("c8"), scan.mask)
    assert found.images.dtype == np.complex64
    assert error(found.images.astype(complex) / unit, clean.images) < 0.01


def test_threads_do_not_change_a_bit(scan, clean):
    gappy = np.where(scan.mask, scan.kspace, np.nan)
    np.testing.assert_array_equal(reconstruct(gappy, True, n_threads=3).images, clean.images)


def test_spikes_are_found_and_do_no_harm(scan, clean, rng):
    spikes = np.zeros_like(scan.mask)
    spikes[4].flat[rng.choice(np.flatnonzero(scan.mask[4]), 5, replace=False)] = True
    spikes[np.flatnonzero(scan.mask[:, 0, 0])[-1], 0, 0] = True
    found = reconstruct(scan.kspace + 40 * spikes, scan.mask)
    np.testing.assert_array_equal(found.spikes, spikes)
    np.testing.assert_array_equal(found.outliers, spikes.any(axis=(1, 2)))
    assert error(found.images, scan.images) < 1.1 * error(clean.images, scan.images)


def test_frames_that_moved_are_found_and_harm_no_other(scan, clean):
    moved, kspace = np.isin(np.arange(30), [7, 20, 21, 22]), scan.kspace.copy()
    kspace[moved, ::2] *= np.exp(
        2j * np.pi * np.array([4, -3, 6, -7])[:, None, None] * np.fft.fftfreq(60)
    )
    found = reconstruct(kspace, scan.mask)
    np.testing.assert_array_equal(found.outliers, moved)
    good = scan.images[~moved]
    assert error(found.images[~moved], good) < 1.25 * error(clean.images[~moved], good)
    ax = robustmc.plots.frames(found, which=[0, 7])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["frame 0", "frame 7, outlier"]
    np.testing.assert_array_equal(ax.images[0].get_array()[:, 60:], abs(found.images[7]))
    plt.close(ax.figure)


def test_warnings(scan):
    with pytest.warns(robustmc.CoverageWarning, match="same gaps"):
        reconstruct(scan.kspace[:1], scan.mask[:1])
    with pytest.warns(robustmc.RobustMCWarning, match="ifftshift"):
        reconstruct(*(np.fft.fftshift(a, axes=(1, 2)) for a in scan[:2]))


K, ALL = np.ones((3, 4, 5), complex), np.ones((3, 4, 5), bool)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((K[0], ALL[0]), r"must be \(frame, y, x\)"),
        ((K, ALL[:2]), "mask must broadcast"),
        ((K, ~ALL), "no sample"),
        ((K * [[[1]], [[0]], [[1]]], ALL), "frame 1 has no sample, or only zeros"),
        ((np.full(K.shape, np.inf), ALL), "infinite"),
        ((np.stack([K, K], 1), ALL), "2 coils: pass their sensitivities"),
        ((K, ALL, K[:1]), "with coils"),
        ((K[:, None], ALL, K), "coils must have shape"),
        ((K[:, None], ALL, K[:1] * np.nan), "must be finite"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        reconstruct(*arguments)


@pytest.mark.filterwarnings("ignore:too few observations")
@pytest.mark.parametrize("center", [False, True])
def test_recover_in_the_fourier_basis(center, scan):
    M, mask = (a.reshape(30, -1).T for a in scan[:2])
    fit = robustmc.recover(M, mask, basis=robustmc.bases.Fourier((48, 60)), center=center)
    truth, plain = scan.images.reshape(30, -1).T, error(zero_filled(scan.kspace), scan.images)
    assert error(fit.signals(), truth) < error(fit.low_rank(), truth) < 0.8 * plain
    assert not fit.outliers.any()
    filled = np.fft.ifft2(np.nan_to_num(fit.completed()).T.reshape(30, 48, 60), norm="ortho")
    assert error(filled, scan.images) < 0.7 * plain


def test_a_place_that_is_seldom_sampled_is_no_spike(rng):
    y, x = np.mgrid[:32, :32]
    disc = np.hypot(y - 16, x - 13) < 10
    kspace = np.fft.fft2(disc, norm="ortho") + 1e-3 * rng.standard_normal((16, 32, 32))
    mask = rng.random(kspace.shape) < 0.5
    result = robustmc.imaging.reconstruct(kspace * mask, mask)
    assert result.spikes.sum() <= 2
    assert np.linalg.norm(result.images - disc) < 0.02 * 4 * np.linalg.norm(disc)
