"""Measurements through instruments: k-space, Pauli readings, operators and error bars.

python bench/instruments.py [PART ...]
"""

import warnings

import numpy as np
from scipy import fft

import robustmc
from common import data_folder, heading, parser_for, row, timed
from robustmc.datasets import Scan, make_scan

SHOTS = 2000


def relative(estimate, truth):
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def _low_rank(m, n, rank, rng):
    return rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n))


def sensed(m, k, noise, rng, n=300):
    """The fit to k Gaussian measurements of each sample, the truth, and the corrupt tenth."""
    truth, bad = _low_rank(m, n, 3, rng), rng.random(n) < 0.1
    stack = rng.standard_normal((n, k, m)) / m**0.5
    Y = np.einsum("jkm,mj->kj", stack, truth) + (noise + 2 * bad) * rng.standard_normal((k, n))
    return robustmc.recover(Y, operator=stack), truth, bad


def with_error_bars(m, n, rng, told=True):
    """Likewise, for cells whose error bars are log-normal, with a fifth missing."""
    truth, bad = _low_rank(m, n, 3, rng), rng.random(n) < 0.05
    sigma = 0.2 * rng.lognormal(size=(m, n))
    M = truth + (sigma + 3 * bad) * rng.standard_normal((m, n))
    M[rng.random((m, n)) < 0.2] = np.nan
    return robustmc.recover(M, sigma=sigma if told else None), truth, bad


def pauli_readings(qubits, rank, share, white, rng):
    """A random state with a share of white noise, and a share of its expectations."""
    d = 2**qubits
    factor = rng.standard_normal((d, rank, 2)) @ [1, 1j]
    rho = factor @ factor.conj().T
    rho = (1 - white) * rho / rho.trace() + white * np.eye(d) / d
    exact = d**0.5 * robustmc.bases.Pauli().forward(rho.ravel()).real
    readings = 2 * rng.binomial(SHOTS, np.clip((1 + exact) / 2, 0, 1)) / SHOTS - 1
    return rho, np.where(rng.random(d * d) < share, readings, np.nan)


def with_movement(scan, frames, rng):
    """Its k-space, where half of the lines of these frames see the subject three pixels over."""
    kspace, width = scan.kspace.copy(), scan.kspace.shape[-1]
    for t in frames:
        late = rng.random(kspace.shape[-2]) < 0.5
        kspace[t][..., late, :] *= np.exp(6j * np.pi * np.fft.fftfreq(width))
    return kspace


def _zero_filled(kspace, coils):
    return (fft.ifft2(kspace, norm="ortho", workers=-1) * coils.conj()).sum(axis=1)


def low_rank_plus_sparse(scan, share):
    """50 proximal steps in single precision. Singular values shrink by this share of the largest,
    and the temporal frequencies of the rest by 0.01."""
    coils = np.ones((1, 1, 1), "c8") if scan.coils is None else scan.coils.astype("c8")
    kspace = scan.kspace.astype("c8").reshape(len(scan.mask), len(coils), *scan.mask.shape[1:])
    low = images = _zero_filled(kspace, coils)
    sparse = np.zeros_like(low)
    for _ in range(50):
        frames = (images - sparse).reshape(len(images), -1)
        squares, axes = np.linalg.eigh(frames @ frames.conj().T)
        kept = np.maximum(1 - share * np.sqrt(squares[-1] / np.maximum(squares, 1e-20)), 0)
        spectra = fft.fft(images - low, axis=0, norm="ortho", workers=-1)
        spectra *= np.maximum(1 - 0.01 / np.maximum(abs(spectra), 1e-20), 0)
        sparse = fft.ifft(spectra, axis=0, norm="ortho", workers=-1)
        low = ((axes * kept) @ axes.conj().T @ frames).reshape(images.shape)
        seen = fft.fft2((low + sparse)[:, None] * coils, norm="ortho", workers=-1)
        images = low + sparse - _zero_filled(seen * scan.mask[:, None] - kspace, coils)
    return images


def _scans():
    settings = ("4-fold", {}), ("8-fold, 4 coils", {"sampled": 0.125, "n_coils": 4})
    for name, options in settings:
        yield f"make_scan, {name}", make_scan(**options)
    if not (folder := data_folder()):
        return
    images = np.load(folder / "measured" / "pincat.npz")["frames"].astype(complex)
    images /= abs(images).max()
    for name, options in settings:
        made = make_scan(len(images), images.shape[1:], **options)
        signal = (
            images - made.images
            if made.coils is None
            else (images - made.images)[:, None] * made.coils
        )
        mask = made.mask if made.coils is None else made.mask[:, None]
        kspace = made.kspace + mask * fft.fft2(signal, norm="ortho")
        yield f"PINCAT, {name}", Scan(kspace, made.mask, made.coils, images)


def imaging():
    columns = "zero filling", "low rank plus sparse", "reconstruct", "seconds", "times as fast"
    heading("Relative error of the frames", "series", *columns)
    for name, scan in _scans():
        seconds, found = timed(lambda scan=scan: robustmc.imaging.reconstruct(*scan[:3]))
        runs = [
            timed(lambda s=s, scan=scan: low_rank_plus_sparse(scan, s), 1) for s in (0.003, 0.01)
        ]
        plain = (
            fft.ifft2(scan.kspace, norm="ortho")
            if scan.coils is None
            else _zero_filled(scan.kspace, scan.coils)
        )
        peer = min(relative(images, scan.images) for _, images in runs)
        errors = relative(plain, scan.images), peer, relative(found.images, scan.images)
        row(name, *errors, seconds, min(time for time, _ in runs) / seconds)


def states():
    heading(f"Pure states, {SHOTS} shots", "qubits", "share read", "fidelity", "seconds")
    for qubits, share in (4, 0.4), (6, 0.15), (8, 0.05), (10, 0.02):
        rho, readings = pauli_readings(qubits, 1, share, 0, np.random.default_rng(0))
        seconds, found = timed(lambda y=readings: robustmc.quantum.density_matrix(y, SHOTS), 1)
        row(qubits, share, float(np.vdot(rho, found).real), seconds)


def operators():
    heading("Rank 3, a few samples corrupt", "case", "rank", "error", "wrong labels", "seconds")
    cases = {
        "40 measurements of 400 features, 400 samples": lambda g: sensed(400, 40, 0, g, 400),
        "the same, with noise": lambda g: sensed(400, 40, 0.1, g, 400),
        "200 x 1000, with error bars": lambda g: with_error_bars(200, 1000, g),
        "the same, without passing them": lambda g: with_error_bars(200, 1000, g, told=False),
    }
    for name, make in cases.items():
        fit, truth, bad = make(np.random.default_rng(0))
        error = relative(fit.signals()[:, ~bad], truth[:, ~bad])
        row(name, fit.rank, error, int((fit.outliers != bad).sum()), sum(fit.timings.values()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", robustmc.RobustMCWarning)
    for part in parser_for([imaging, states, operators], __doc__).parse_args().parts:
        part()
