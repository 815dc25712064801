import cvxpy as cp
import numpy as np
import pytest

import robustmc
from robustmc.datasets import make_problem, subspace_distance


def optimum(M, lam):
    seen, L = ~np.isnan(M), cp.Variable(M.shape, complex=np.iscomplexobj(M))
    misfit = cp.multiply(seen, np.nan_to_num(M) - L)
    cost = cp.normNuc(L) + lam * sum(cp.norm(misfit[:, j]) for j in range(M.shape[1]))
    return cp.Problem(cp.Minimize(cost)).solve(solver="SCS", eps=1e-9)


@pytest.mark.parametrize(
    ("is_complex", "observed", "lam"), [(False, 0.7, None), (False, 0.4, 0.9), (True, 0.7, None)]
)
def test_agrees_with_cvxpy(is_complex, observed, lam):
    M = make_problem(8, 14, 2, observed=observed, corrupted=0.2, noise=0.1, is_complex=is_complex).M
    sol = robustmc.solve_convex(M, lam=lam)
    assert sol.lam == (lam or 1 / np.sqrt(np.log(14)))
    assert sol.objective == pytest.approx(optimum(M, sol.lam), rel=1e-6)
    cost = np.linalg.norm(sol.L, "nuc") + sol.lam * np.linalg.norm(sol.S, axis=0).sum()
    assert sol.objective == pytest.approx(cost, rel=1e-10)
    np.testing.assert_allclose(sol.S, np.where(np.isnan(M), 0, M - sol.L), atol=1e-13)


@pytest.mark.parametrize("max_iter", [2, 6, 15])
def test_the_gap_is_a_bound_before_convergence_too(max_iter):
    M = make_problem(10, 16, 2, noise=0.2).M
    with pytest.warns(robustmc.ConvergenceWarning):
        sol = robustmc.solve_convex(M, max_iter=max_iter)
    assert sol.objective * (1 - sol.gap) <= optimum(M, sol.lam) <= sol.objective


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_the_range_is_the_planted_subspace(unit):
    problem = make_problem(200, 200, 5)
    sol = robustmc.solve_convex(problem.M * unit)
    assert (sol.rank, sol.converged) == (5, True)
    assert subspace_distance(np.linalg.svd(sol.L / unit)[0][:, :5], problem.subspace) < 1e-5


def test_threads_do_not_change_a_bit():
    M = make_problem(300, 400, 3).M
    one, many = (robustmc.solve_convex(M, n_threads=t) for t in (1, 3))
    np.testing.assert_array_equal(one.L, many.L)
