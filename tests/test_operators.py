"""Samples that are measured through an operator."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from numpy.polynomial.legendre import legvander
from scipy.sparse.linalg import aslinearoperator
from scipy.stats import ortho_group

import robustmc
from robustmc.datasets import subspace_distance
from robustmc.operators import FourierWithCoils


def normal(rng, is_complex, *shape):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def sensed(rng, m=50, k=15, n=200, noise=0.0, is_complex=False, shared=False, mean=0):
    X = normal(rng, is_complex, m, 3) @ normal(rng, is_complex, 3, n) + mean
    A, bad = normal(rng, is_complex, 1 if shared else n, k, m) / m**0.5, rng.random(n) < 0.1
    Y = (A @ X.T[:, :, None])[..., 0].T + (noise + 2 * bad) * normal(rng, is_complex, k, n)
    return Y, (A[0] if shared else A), X, bad


def assert_recovered(fit, X, bad):
    assert (fit.rank, fit.exact, fit.converged) == (3, True, True)
    np.testing.assert_array_equal(fit.outliers, bad)
    np.testing.assert_allclose(fit.signals()[:, ~bad], X[:, ~bad], atol=1e-9)
    np.testing.assert_allclose(fit.low_rank()[:, ~bad], X[:, ~bad], atol=1e-9)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("layout", ["rows", "columns", "strided"])
def test_a_few_measurements_of_each_sample(layout, is_complex, rng):
    Y, A, X, bad = sensed(rng, is_complex=is_complex)
    stack = {
        "rows": A,
        "columns": A.transpose(0, 2, 1).copy().transpose(0, 2, 1),
        "strided": np.repeat(A, 2, axis=2)[:, :, ::2],
    }[layout]
    assert_recovered(robustmc.recover(Y, operator=stack), X, bad)


def test_a_centre_gaps_and_any_conditioning(rng):
    Y, A, X, bad = sensed(rng, k=20, mean=20 * rng.standard_normal((50, 1)))
    blur = 1e6 * ortho_group.rvs(50, random_state=rng) * np.geomspace(1, 1e-3, 50)
    gaps = rng.random(Y.shape) < 0.2
    fit = robustmc.recover(np.where(gaps, np.nan, Y), operator=A @ blur, center=True)
    assert fit.rank == 3
    np.testing.assert_allclose((blur @ fit.signals())[:, ~bad], X[:, ~bad], atol=1e-7)
    np.testing.assert_allclose(fit.completed()[:, ~bad], Y[:, ~bad], atol=1e-7)


class Shaped:
    """As a SigPy Linop is used: called on arrays of its shapes, with an adjoint `H`."""

    def __init__(self, A, ishape, oshape):
        self.A, self.ishape, self.oshape = A, ishape, oshape

    def __call__(self, x):
        assert x.shape == self.ishape
        return (self.A @ x.ravel()).reshape(self.oshape)

    @property
    def H(self):
        return Shaped(self.A.conj().T, self.oshape, self.ishape)


def by_hand(A):
    return SimpleNamespace(apply=lambda x: A @ x, adjoint=lambda y: A.conj().T @ y)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        scipy.sparse.csr_array,
        aslinearoperator,
        by_hand,
        lambda A: Shaped(A, (4, 5), (5, 8)),
    ],
)
def test_every_form_of_a_shared_operator(form, is_complex, rng):
    Y, A, X, bad = sensed(rng, 20, 40, is_complex=is_complex, shared=True)
    Y[rng.random(Y.shape) < 0.4] = np.nan
    assert_recovered(robustmc.recover(Y, operator=form(A)), X, bad)


def test_a_list_with_one_for_each_sample(rng):
    Y, A, X, bad = sensed(rng, 12, 8, 100)
    assert_recovered(robustmc.recover(Y, operator=list(map(by_hand, A))), X, bad)


def test_fourier_with_coils(rng):
    coils, X = normal(rng, True, 2, 4, 6), normal(rng, True, 24, 3) @ normal(rng, True, 3, 150)
    operator = pickle.loads(pickle.dumps(FourierWithCoils(coils)))
    K = np.fft.fft2(X.T.reshape(-1, 1, 4, 6) * coils, norm="ortho").reshape(150, -1).T
    np.testing.assert_allclose(operator.apply(X[:, 0]), K[:, 0], atol=1e-12)
    fit = robustmc.recover(K, rng.random(K.shape) < 0.3, operator=operator)
    assert_recovered(fit, X, np.zeros(150, bool))


def test_under_noise_it_nears_one_who_knows_the_subspace(rng):
    Y, A, X, bad = sensed(rng, k=20, n=600, noise=0.1)
    U, gaps = np.linalg.svd(X)[0][:, :3], rng.random(Y.shape) < 0.2
    fit = robustmc.recover(np.where(gaps, np.nan, Y), operator=A)
    told = [U @ np.linalg.lstsq(A[j, s] @ U, Y[s, j])[0] for j, s in enumerate(~gaps.T)]
    off, least = (np.linalg.norm((S - X)[:, ~bad]) for S in (fit.signals(), np.transpose(told)))
    assert (fit.rank, fit.exact) == (3, False)
    assert off < 1.15 * least
    assert (fit.outliers != bad).sum() <= 1
    assert fit.noise[0] == pytest.approx(0.1, rel=0.1)
    low, high = fit.interval(0.9)
    assert np.mean(((low <= Y) & (high >= Y))[gaps & ~bad]) == pytest.approx(0.9, abs=0.03)
    true_error = np.std((fit.completed() - Y)[gaps & ~bad]) / Y[:, ~bad].std()
    assert fit.validation.error == pytest.approx(true_error, rel=0.15)


def test_curves_seen_at_their_own_times(rng):
    sizes = np.array([2, 1, 0.5, 0, 0, 0])
    X, A = (
        1 + sizes[:, None] * rng.standard_normal((6, 800)),
        legvander(rng.uniform(-1, 1, (800, 5)), 5),
    )
    Y = np.einsum("jkm,mj->kj", A, X) + 0.1 * rng.standard_normal((5, 800))
    Y[rng.random(Y.shape) < 0.3], Y[:, 0] = np.nan, np.nan
    signals = robustmc.recover(Y, operator=A, center=True).signals()
    best = []
    for a, y in zip(A, Y.T, strict=True):
        B, y = a[~np.isnan(y)], y[~np.isnan(y)]
        gain = (B * sizes**2).T @ np.linalg.inv(B * sizes**2 @ B.T + 0.01 * np.eye(len(y)))
        best.append(1 + gain @ (y - B.sum(axis=1)))
    assert np.linalg.norm(signals - X) < 1.05 * np.linalg.norm(np.transpose(best) - X)


def test_new_samples_and_a_saved_fit(rng, tmp_path):
    Y, A, X, bad = sensed(rng, n=300)
    fit = robustmc.recover(Y[:, :200], operator=A[:200])
    fit.save(tmp_path / "fit.npz")
    for known in (fit, robustmc.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(fit))):
        assert_recovered(known.filter(Y[:, 200:], operator=A[200:]), X[:, 200:], bad[200:])
        with pytest.raises(ValueError, match="pass that of the new samples"):
            known.filter(X)
    assert_recovered(robustmc.recover(X).filter(Y, operator=A), X, bad)


def test_a_shared_operator_is_remembered(rng):
    Y, A, X, bad = sensed(rng, 20, 30, shared=True)
    assert_recovered(robustmc.recover(Y[:, :150], operator=A).filter(Y), X, bad)


def test_bad_cells(rng):
    Y, A, X, bad = sensed(rng, 30, 25, 300)
    Y, A, X = Y[:, ~bad], A[~bad], X[:, ~bad]
    spoilt = rng.random(Y.shape) < 0.03
    fit = robustmc.recover(Y + 10 * spoilt, operator=A, cells=True)
    np.testing.assert_array_equal(fit.bad_cells(), spoilt)
    np.testing.assert_allclose(fit.completed(), Y, atol=1e-8)


def test_threads_do_not_change_a_bit(rng):
    Y, A, *_ = sensed(rng, noise=0.1)
    one, three = (robustmc.recover(Y, operator=A, n_threads=t) for t in (1, 3))
    np.testing.assert_array_equal(one.signals(), three.signals())


def test_what_the_operators_leave_open_gets_a_warning(rng):
    Y, A, X, bad = sensed(rng, shared=True)
    with pytest.warns(robustmc.CoverageWarning, match="only 15 of the signals' 50 dimensions"):
        fit = robustmc.recover(Y, operator=A)
    np.testing.assert_allclose(fit.signals()[:, ~bad], np.linalg.pinv(A) @ Y[:, ~bad], atol=1e-9)
    repeated = rng.standard_normal((4, 15, 50))[np.arange(200) % 4]
    with pytest.warns(robustmc.ConvergenceWarning, match="too few distinct operators"):
        robustmc.recover(np.einsum("jkm,mj->kj", repeated, X), operator=repeated)
    with pytest.warns(robustmc.CoverageWarning, match="no subspace that explains"):
        robustmc.recover(rng.standard_normal((15, 200)), operator=sensed(rng)[1])


def test_heavy_tails_do_not_leave_a_feature_unlearnt(rng):
    for _ in range(4):
        X = rng.standard_normal((20, 3)) @ rng.standard_normal((3, 120))
        fit = robustmc.recover(X, rng.random(X.shape) < 0.5, basis=[np.eye(20)] * 120)
        assert subspace_distance(fit.subspace, np.linalg.svd(X)[0][:, :3]) < 1e-9
        assert not fit.outliers.any()


A = np.arange(24.0).reshape(6, 4) ** 2 % 7


@pytest.mark.parametrize(
    ("operator", "options", "cause"),
    [
        (
            SimpleNamespace(apply=A.__matmul__, adjoint=np.linalg.pinv(A).__matmul__),
            {},
            "dot-product",
        ),
        (
            SimpleNamespace(apply=(1j * A).__matmul__, adjoint=(1j * A.T).__matmul__),
            {},
            "conjugate",
        ),
        (
            [by_hand(A)] * 8 + [SimpleNamespace(apply=A.__matmul__, adjoint=(2 * A.T).__matmul__)],
            {},
            "of sample 8",
        ),
        (
            SimpleNamespace(apply=A.__matmul__, adjoint=A.__matmul__),
            {},
            "adjoint failed on one vector",
        ),
        (A.T, {}, "gives 4 measurements, but each sample has 6"),
        ([A] * 5, {}, "5 operators for 9 samples"),
        ([A] * 8 + [A[:5]], {}, "one shape"),
        (A[0], {}, r"shape \(k, m\)"),
        (A * np.nan, {}, "not finite"),
        (0 * A, {}, "only zeros"),
        (A, {"basis": "dct"}, "not both"),
        (A, {"scale": True}, "scale needs"),
        (A, {"min_value": 0}, "an operator mixes"),
        (A, {"time": True}, "no categorical, time or group"),
        (A, {"rank": 5}, "rank must be"),
    ],
)
def test_refusals(operator, options, cause, rng):
    with pytest.raises(ValueError, match=cause):
        robustmc.recover(rng.standard_normal((6, 9)), operator=operator, **options)


def test_what_takes_no_operator_says_so(rng):
    M = rng.standard_normal((6, 9))
    with pytest.raises(TypeError, match="object with apply and adjoint"):
        robustmc.recover(M, operator=len)
    with pytest.raises(TypeError, match=r"recover\(\) takes an operator"):
        robustmc.impute(M.T, operator=A)
    with pytest.raises(ValueError, match="clusters take no operator"):
        robustmc.cluster(M, operator=A)
