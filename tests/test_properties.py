"""What holds for any input. The examples are drawn from a fixed seed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import robustmc
from planted import assert_same_fit
from robustmc.datasets import make_problem, subspace_distance

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=30)
pytestmark = pytest.mark.filterwarnings("ignore::robustmc.RobustMCWarning")

seeds = st.integers(0, 2**32)
options = st.fixed_dictionaries({"center": st.booleans(), "scale": st.booleans()})


def problems(noise):
    return st.builds(
        make_problem,
        st.integers(30, 60),
        st.integers(100, 300),
        st.integers(1, 4),
        observed=st.floats(0.7, 1),
        corrupted=st.floats(0, 0.2),
        noise=noise,
        is_complex=st.booleans(),
        random_state=seeds,
    )


exact, any_problem = problems(st.just(0)), problems(st.sampled_from([0, 0.01]))
small_arrays = arrays(
    st.sampled_from(["f8", "f4", "f2", "i1", "?"]), array_shapes(min_dims=2, max_dims=2, max_side=7)
)


@seeded
@given(any_problem, st.integers(-900, 900), options)
def test_a_change_of_unit_changes_only_the_unit(problem, exponent, options):
    unit = 2.0**exponent
    fit, plain = (robustmc.recover(problem.M * u, **options) for u in (unit, 1))
    np.testing.assert_array_equal(fit.outliers, plain.outliers)
    np.testing.assert_allclose(fit.subspace, plain.subspace, atol=1e-9)
    np.testing.assert_allclose(fit.completed() / unit, plain.completed(), atol=1e-8)
    np.testing.assert_allclose(fit.scores / (1 if options["scale"] else unit), plain.scores)


@seeded
@given(exact, seeds)
def test_the_size_of_each_column_does_not_matter(problem, seed):
    sizes = 10 ** np.random.default_rng(seed).uniform(-30, 30, problem.M.shape[1])
    fit = robustmc.recover(problem.M * sizes)
    assert subspace_distance(fit.subspace, problem.subspace) < 1e-10
    np.testing.assert_array_equal(fit.outliers, problem.outliers)


@seeded
@given(exact, seeds)
def test_permuting_the_matrix_permutes_the_result(problem, seed):
    rows, columns = map(np.random.default_rng(seed).permutation, problem.M.shape)
    fit, plain = robustmc.recover(problem.M[rows][:, columns]), robustmc.recover(problem.M)
    np.testing.assert_array_equal(fit.outliers, plain.outliers[columns])
    np.testing.assert_allclose(fit.subspace, plain.subspace[rows], atol=1e-9)
    np.testing.assert_allclose(fit.scores, plain.scores[columns], atol=1e-9)
    np.testing.assert_allclose(fit.completed(), plain.completed()[rows][:, columns], atol=1e-8)


@seeded
@given(any_problem, st.floats(), options)
def test_values_under_the_mask_change_no_bit(problem, value, options):
    seen = ~np.isnan(problem.M)
    fit = robustmc.recover(np.where(seen, problem.M, value), seen, **options)
    plain = robustmc.recover(problem.M, **options)
    assert_same_fit(fit, plain, 0)
    np.testing.assert_array_equal(fit.completed(), plain.completed())


@seeded
@given(st.integers(2, 12), st.integers(2, 20), st.floats(0.2, 2), st.integers(1, 40), seeds)
def test_the_duality_gap_is_a_true_bound(m, n, lam, max_iter, seed):
    M = make_problem(m, n, 2, noise=0.1, random_state=seed).M
    M[0, 0] = 1

    def objective(L):  # of a feasible point, so at least the optimum
        return np.linalg.norm(L, "nuc") + lam * np.linalg.norm(np.nan_to_num(M - L), axis=0).sum()

    early = robustmc.solve_convex(M, lam=lam, max_iter=max_iter)
    assert early.objective == pytest.approx(objective(early.L))
    best = objective(robustmc.solve_convex(M, lam=lam, tol=1e-9).L)
    assert early.objective * (1 - early.gap) <= best * (1 + 1e-12)


DOCUMENTED = "is infinite|no entry is observed|too few entries|would overflow"


def has_tiny_values(M):
    return ((M != 0) & (np.abs(M.astype(float)) < 1e-100)).any()


def result_or_documented_error(function, M, errors=DOCUMENTED, **options):
    """Only extreme values or gaps excuse an error about the numbers themselves."""
    before = M.tobytes()
    try:
        return function(M, **options)
    except ValueError as error:
        if not any(cause in str(error) for cause in errors.split("|")):
            raise
        if any(cause in str(error) for cause in DOCUMENTED.split("|")):
            assert not (np.abs(M.astype(float)) < 1e100).all() or has_tiny_values(M)
        return None
    finally:
        assert M.tobytes() == before


@settings(seeded, max_examples=500)
@given(small_arrays, options)
def test_any_small_array_gives_a_sound_fit_or_a_documented_error(M, options):
    if (fit := result_or_documented_error(robustmc.recover, M, **options)) is None:
        return
    np.testing.assert_allclose(fit.subspace.T @ fit.subspace, np.eye(fit.rank), atol=1e-9)
    np.testing.assert_array_equal(np.isnan(fit.scores), fit.undetermined)
    np.testing.assert_array_equal(fit.outliers, fit.scores > fit.threshold)
    completed, seen = fit.completed(), ~np.isnan(M)
    np.testing.assert_array_equal(completed[seen], M[seen])
    known = ~fit.unknown_features[:, None] & (fit.n_observed > 0) & ~fit.outliers
    assert not np.isnan(completed[known]).any()


@settings(seeded, max_examples=200)
@given(small_arrays)
def test_any_small_array_gives_a_convex_solution_and_clusters_or_a_documented_error(M):
    if solution := result_or_documented_error(robustmc.solve_convex, M, max_iter=50):
        assert np.isfinite(solution.L).all()
        assert 0 <= solution.gap <= 1
    errors = DOCUMENTED + "|no low-rank structure|clustering needs"
    if groups := result_or_documented_error(robustmc.cluster, M, errors):
        np.testing.assert_array_equal(
            groups.labels < 0, groups.fit.outliers | groups.fit.undetermined
        )


@seeded
@given(st.integers(2, 7), st.integers(4, 7), seeds)
def test_a_small_array_with_a_structure_is_never_refused(m, n, seed):
    M = make_problem(m, n, 1, observed=1, corrupted=0, random_state=seed).M
    assert robustmc.cluster(M).labels.tolist() == [0] * n
