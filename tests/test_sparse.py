import numpy as np
import pytest
import scipy.sparse

import robustmc
from planted import assert_clean_columns, assert_exact, assert_same_fit, hide, low_rank
from robustmc.datasets import Problem, make_problem

PROBLEM = make_problem(120, 600, 3, observed=0.3)


def stored(M):
    seen = ~np.isnan(M)
    return scipy.sparse.csc_array((M[seen], np.nonzero(seen)), shape=M.shape)


def few_per_column(m, n, rank, per_column, rng):
    X, Y = rng.standard_normal((m, rank)), rng.standard_normal((n, rank))
    outliers = rng.random(n) < 0.05
    rows = np.concatenate([rng.choice(m, per_column, replace=False) for _ in range(n)])
    columns = np.repeat(np.arange(n), per_column)
    values = (X[rows] * Y[columns]).sum(axis=1) + outliers[columns] * rng.standard_normal(len(rows))
    M = scipy.sparse.csc_array((values, (rows, columns)), shape=(m, n))
    return Problem(M, np.linalg.qr(X)[0], outliers, None)


def unsorted(M):
    order = np.concatenate(
        [np.arange(a, b)[::-1] for a, b in zip(M.indptr, M.indptr[1:], strict=False)]
    )
    return scipy.sparse.csc_array((M.data[order], M.indices[order], M.indptr), shape=M.shape)


def in_halves(M):
    twice = np.repeat(M.data / 2, 2), np.repeat(M.indices, 2), 2 * M.indptr
    return scipy.sparse.csc_array(twice, shape=M.shape)


def with_wide_indices(M):
    M.indices, M.indptr = M.indices.astype(np.int64), M.indptr.astype(np.int64)
    return M


FORMS = [
    *(getattr(scipy.sparse, f"{name}_array") for name in ("csc", "csr", "coo", "lil", "dok")),
    scipy.sparse.csr_matrix,
    unsorted,
    in_halves,
    with_wide_indices,
]


@pytest.mark.filterwarnings("ignore:M is in (LIL|DOK)", "ignore:M has .* duplicate")
@pytest.mark.parametrize("form", FORMS)
def test_every_format_is_recovered_and_left_alone(form):
    M = form(stored(PROBLEM.M))
    before = M.tocoo(copy=True)
    fit = robustmc.recover(M)
    assert_exact(fit, PROBLEM)
    assert_clean_columns(fit.completed(), PROBLEM)
    np.testing.assert_array_equal(M.tocoo().data, before.data)


@pytest.mark.parametrize("options", [{}, {"center": True, "scale": True}, {"basis": "dct"}])
@pytest.mark.parametrize(("observed", "is_complex"), [(0.3, False), (0.9, False), (0.3, True)])
def test_noisy_data_gives_the_dense_fit(observed, is_complex, options):
    M = make_problem(80, 500, 3, observed=observed, noise=0.05, is_complex=is_complex).M
    fit, dense = robustmc.recover(stored(M), **options), robustmc.recover(M, **options)
    assert_same_fit(fit, dense)
    np.testing.assert_allclose(fit.completed(), dense.completed(), atol=1e-9)
    assert_same_fit(dense.filter(stored(M)), dense)


def test_a_stored_zero_is_observed_and_a_stored_nan_is_not(rng):
    M = hide(np.outer(rng.integers(3, size=40), rng.integers(1, 9, size=300)), 0.7, rng)
    sparse = stored(M)
    sparse.data[0] = np.nan
    expected = (~np.isnan(M)).sum(axis=0) - np.eye(300)[0]
    np.testing.assert_array_equal(robustmc.recover(sparse).n_observed, expected)


def test_stored_zeros_on_diagonals_count_too():
    M = scipy.sparse.dia_array((np.zeros((2, 4)), [0, 1]), shape=(4, 4))
    with pytest.warns(robustmc.RobustMCWarning, match="may be padding"):
        new = robustmc.recover(np.ones((4, 9))).filter(M)
    np.testing.assert_array_equal(new.n_observed, [1, 2, 2, 2])


@pytest.mark.parametrize("convert", ["tolil", "todok", "tobsr"])
def test_formats_that_lose_or_invent_zeros_are_warned_of(convert):
    M = stored(PROBLEM.M)
    M = M.tobsr((2, 2)) if convert == "tobsr" else getattr(M, convert)()
    with pytest.warns(robustmc.RobustMCWarning, match="COO or CSC"):
        robustmc.recover(PROBLEM.M).filter(M)


@pytest.mark.parametrize("form", ["csc", "csr", "coo"])
def test_duplicates_are_counted_in_a_warning(form):
    M = in_halves(stored(PROBLEM.M))
    M = M.tocoo() if form == "coo" else M if form == "csc" else in_halves(stored(PROBLEM.M.T)).T
    with pytest.warns(robustmc.RobustMCWarning, match=f"{M.nnz // 2:,} duplicate"):
        assert_exact(robustmc.recover(M), PROBLEM)


def test_single_precision_is_neither_rank_nor_outliers():
    assert_exact(robustmc.recover(stored(PROBLEM.M.astype(np.float32))), PROBLEM, 1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("rank", "per_column"), [(1, 8), (3, 14)])
def test_a_few_entries_in_each_column(rank, per_column, seed):
    problem = few_per_column(500, 5000, rank, per_column, np.random.default_rng(seed))
    assert_exact(robustmc.recover(problem.M), problem)


def test_the_other_functions(rng):
    M = hide(np.hstack([low_rank(60, 100, 2, rng) for _ in range(2)]), 0.6, rng)
    assert list(robustmc.cluster(stored(M), 2).labels) == [0] * 100 + [1] * 100
    objectives = [robustmc.solve_convex(form, tol=1e-4).objective for form in (M, stored(M))]
    assert objectives[0] == pytest.approx(objectives[1])
    fit = robustmc.recover(M)
    assert repr(robustmc.diagnose(fit, stored(M))) == repr(robustmc.diagnose(fit))


def test_refusals():
    M = stored(PROBLEM.M)
    with pytest.raises(ValueError, match="no mask"):
        robustmc.recover(M, np.ones(M.shape, bool))
    with pytest.raises(TypeError, match="mask must be dense"):
        robustmc.recover(PROBLEM.M, M)
    with pytest.raises(TypeError, match="dense input"):
        robustmc.recover(M, basis=robustmc.bases.Fourier(real=True))
    with pytest.raises(ValueError, match="no entry is observed"):
        robustmc.recover(scipy.sparse.csc_array((30, 50)))
    M.data[-1] = np.inf
    with pytest.raises(ValueError, match=f"feature {M.indices[-1]} of sample 599 is infinite"):
        robustmc.recover(M)
    M.indices[-1] = 120
    with pytest.raises(ValueError, match="malformed"):
        robustmc.recover(M)
