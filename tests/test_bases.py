import functools
import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.fft
import scipy.linalg
from scipy.stats import ortho_group, unitary_group

import robustmc
from planted import assert_clean_columns, assert_exact, hide
from robustmc import bases
from robustmc.datasets import make_problem, subspace_distance


def legendre_coefficients(x):
    nodes, weights = np.polynomial.legendre.leggauss(len(x))
    polynomials = [np.polynomial.Legendre.basis(d)(nodes) * (d + 0.5) ** 0.5 for d in range(len(x))]
    return np.array(polynomials) @ (np.sqrt(weights)[:, None] * x)


def pauli_coefficients(x):
    singles = [np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], np.diag([1, -1])]
    words = [functools.reduce(np.kron, word) for word in itertools.product(singles, repeat=3)]
    return np.einsum("wab,ban->wn", words, x.reshape(8, 8, -1)) / np.sqrt(8)


def on_images(transform):
    return lambda x: transform(x.reshape(6, 9, -1), axes=(0, 1), norm="ortho").reshape(54, -1)


G = unitary_group.rvs(30, random_state=0)
SHARED = {
    "fourier": ("fourier", 61, lambda x: scipy.fft.fft(x, axis=0, norm="ortho")),
    "dct": ("dct", 45, lambda x: scipy.fft.dct(x, axis=0, norm="ortho")),
    "hadamard": ("hadamard", 64, lambda x: scipy.linalg.hadamard(64) @ x / 8),
    "legendre": ("legendre", 41, legendre_coefficients),
    "pauli": ("pauli", 64, pauli_coefficients),
    "fourier 2-d": (bases.Fourier((6, 9)), 54, on_images(scipy.fft.fftn)),
    "dct 2-d": (bases.DCT((6, 9)), 54, on_images(scipy.fft.dctn)),
    "matrix": (G, 30, lambda x: G.conj().T @ x),
}


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("name", SHARED)
def test_a_shared_basis(name, is_complex, rng):
    basis, m, transform = SHARED[name]
    problem = make_problem(m, 300, 3, observed=1, is_complex=is_complex)
    coefficients, good = transform(problem.M), ~problem.outliers
    np.testing.assert_allclose(bases.get(basis).forward(problem.M), coefficients, atol=1e-11)
    np.testing.assert_allclose(bases.get(basis).inverse(coefficients), problem.M, atol=1e-11)
    fit = robustmc.recover(hide(coefficients, 0.3, rng), basis=basis)
    assert_exact(fit, problem)
    assert_clean_columns(fit.low_rank(), problem)
    np.testing.assert_allclose(fit.completed()[:, good], coefficients[:, good], atol=1e-9)


@pytest.mark.parametrize(("m", "shape"), [(50, None), (51, None), (54, (6, 9))])
def test_real_signals_from_half_the_spectrum(m, shape, rng):
    problem, basis = make_problem(m, 300, 3, observed=1), bases.Fourier(shape, real=True)
    coefficients = basis.forward(problem.M)
    M = hide(coefficients, 0.4, rng)
    if shape is None:
        M[m // 2 + 1 :] = np.nan
    fit = robustmc.recover(M, basis=basis)
    assert fit.subspace.dtype == fit.low_rank().dtype == np.float64
    assert_exact(fit, problem)
    completed, good = fit.completed(), ~problem.outliers
    np.testing.assert_array_equal(completed[~np.isnan(M)], M[~np.isnan(M)])
    np.testing.assert_allclose(completed[:, good], coefficients[:, good], atol=1e-9)


def per_column(problem, rng, missing=0.3):
    m, n = problem.M.shape
    stack = (unitary_group if np.iscomplexobj(problem.M) else ortho_group).rvs(m, n, rng)
    coefficients = np.einsum("jki,kj->ij", stack.conj(), problem.M)
    return hide(coefficients, missing, rng), stack, coefficients


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("method", "missing"), [("auto", 0.65), ("filter", 0.3), ("admm", 0.3)])
def test_a_basis_per_column(method, missing, is_complex, rng):
    problem = make_problem(36, 300, 2, observed=1, is_complex=is_complex)
    M, stack, coefficients = per_column(problem, rng, missing)
    fit, good = robustmc.recover(M, basis=stack, method=method), ~problem.outliers
    assert_exact(fit, problem)
    assert_clean_columns(fit.low_rank(), problem)
    np.testing.assert_allclose(fit.completed()[:, good], coefficients[:, good], atol=1e-9)


def test_bases_on_demand_with_a_centre_and_noise(rng):
    problem, offset = make_problem(20, 600, 2, observed=1, noise=0.01), rng.standard_normal((20, 1))
    M, stack, _ = per_column(problem._replace(M=problem.M + 5 * offset), rng)
    fit = robustmc.recover(M, basis=lambda j: stack[j], center=True)
    assert subspace_distance(fit.subspace, problem.subspace) < 0.003
    assert_clean_columns(fit.low_rank() - 5 * offset, problem, 0.1)
    np.testing.assert_array_equal(fit.scores, robustmc.recover(M, basis=stack, center=True).scores)


def test_filter_takes_columns_in_any_other_basis(rng):
    problem = make_problem(32, 200, 3, observed=1)
    M, stack, _ = per_column(problem, rng)
    forms = [(M, stack)] + [
        (hide(bases.get(basis).forward(problem.M), 0.2, rng), basis)
        for basis in ("standard", "dct", bases.Fourier(real=True), "fourier")
    ]
    for (old, old_basis), (new, new_basis) in itertools.product(forms[:4], forms):
        fit = robustmc.recover(old, basis=old_basis).filter(new, basis=new_basis)
        assert_exact(fit, problem)
        assert_clean_columns(fit.low_rank(), problem)


@pytest.mark.parametrize("shared", [False, True])
def test_the_convex_program_agrees_with_cvxpy(shared, rng):
    problem = make_problem(8, 12, 2, observed=1, corrupted=0.2, noise=0.1, is_complex=shared)
    M, stack, _ = per_column(problem, rng)
    if shared:
        stack = np.broadcast_to(scipy.linalg.dft(8, "sqrtn").conj(), stack.shape)
    sol, seen = robustmc.solve_convex(M, basis="fourier" if shared else stack), ~np.isnan(M)

    def cost(L):
        misfits = (M[s, j] - stack[j][:, s].conj().T @ L[:, j] for j, s in enumerate(seen.T))
        return cp.normNuc(L) + sol.lam * sum(map(cp.norm, misfits))

    best = cp.Problem(cp.Minimize(cost(cp.Variable(M.shape, complex=shared)))).solve(
        "SCS", eps=1e-9
    )
    assert sol.objective == pytest.approx(best, rel=1e-6)
    assert cost(sol.L).value == pytest.approx(best, rel=1e-6)
    np.testing.assert_allclose(bases.get(stack).forward(sol.L + sol.S)[seen], M[seen], atol=1e-12)


@pytest.mark.parametrize(
    ("basis", "cause"),
    [
        (2 * np.eye(6), "not orthonormal"),
        (np.full((6, 6), np.nan), "not orthonormal"),
        ([np.eye(6)] * 8 + [np.ones((6, 6))], "sample 8 is not orthonormal"),
        (np.eye(5), "5 vectors, but there are 6 rows"),
        (np.ones((6, 5)), r"shape \(m, m\)"),
        ([np.eye(6)] * 8, r"\(9, 6, 6\)"),
        (lambda j: np.eye(5), r"\(6, 6\) fits"),
        ("hadamard", "power of 2"),
        ("pauli", "power of 4"),
        (bases.DCT((2, 4)), "8 points"),
        ("wavelet", "'fourier'"),
    ],
)
def test_refusals(basis, cause, rng):
    with pytest.raises(ValueError, match=cause):
        robustmc.recover(rng.standard_normal((6, 9)), basis=basis)


def test_what_is_tied_to_one_basis_is_refused_in_another():
    M, stack = make_problem(10, 50, 1).M, [np.eye(10)] * 50
    with pytest.raises(ValueError, match="scale needs the same features"):
        robustmc.recover(M, basis=stack, scale=True)
    with pytest.raises(ValueError, match="mean nothing in another basis"):
        robustmc.recover(M, scale=True).filter(M, basis="dct")
    with pytest.raises(ValueError, match="pass those of M_new"):
        robustmc.recover(M, basis=stack).filter(M)


@pytest.mark.parametrize("parent", [bases.SharedBasis, bases.DCT])
def test_a_subclass_is_checked_for_orthonormality(parent):
    class Doubling(parent):
        def _forward(self, x):
            return 2 * x

        def _inverse(self, y):
            return y / 2

    with pytest.raises(ValueError, match="not orthonormal"):
        robustmc.recover(make_problem(16, 60, 1).M, basis=Doubling())
