import numpy as np
import pytest

import robustmc
from planted import assert_exact
from robustmc.datasets import make_problem

PROBLEM = make_problem(70, 300, 3)
SEEN = ~np.isnan(PROBLEM.M)


def unaligned(M):
    shifted = np.zeros(M.nbytes + 1, np.uint8)[1:].view(M.dtype).reshape(M.shape, order="F")
    shifted[:] = M
    return shifted


FORMS = {
    "fortran": lambda M: (np.asfortranarray(M),),
    "strided": lambda M: (np.repeat(M, 3, axis=0)[::3],),
    "backwards": lambda M: (M[:, ::-1].copy()[:, ::-1],),
    "unaligned": lambda M: (unaligned(M),),
    "swapped": lambda M: (M.astype(M.dtype.newbyteorder()),),
    "long double": lambda M: (M.astype(np.longdouble),),
    "list with None": lambda M: (np.where(SEEN, M, None).tolist(),),
    "masked": lambda M: (np.ma.masked_invalid(np.where(SEEN, M, np.inf)),),
    "read-only": lambda M: (np.broadcast_to(M, M.shape),),
    "masked rows": lambda M: (list(np.ma.array(np.nan_to_num(M), mask=~SEEN)),),
    "masked mask": lambda M: (np.nan_to_num(M), np.ma.array(np.ones(M.shape, bool), mask=~SEEN)),
    "mask": lambda M: (np.where(SEEN, M, -np.inf), SEEN),
    "mask of floats": lambda M: (np.nan_to_num(M), SEEN * 1.0),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_bits(form):
    fit, plain = robustmc.recover(*FORMS[form](PROBLEM.M)), robustmc.recover(PROBLEM.M)
    np.testing.assert_array_equal(fit.subspace, plain.subspace)
    np.testing.assert_array_equal(fit.completed(), plain.completed())


@pytest.mark.parametrize(("dtype", "tolerance"), [("f4", 1e-6), (">f4", 1e-6), ("f2", 1e-2)])
def test_rounding_is_neither_rank_nor_outliers(dtype, tolerance):
    coarse = PROBLEM.M.astype(dtype)
    assert_exact(robustmc.recover(coarse), PROBLEM, tolerance)
    assert_exact(robustmc.recover(PROBLEM.M).filter(coarse), PROBLEM)


@pytest.mark.parametrize("dtype", ["?", "u1", "i2", ">i4", "u8"])
def test_integers(dtype, rng):
    M = np.outer(rng.integers(2, size=20), rng.integers(2, size=50)).astype(dtype)
    fit = robustmc.recover(M, rng.random(M.shape) < 0.9)
    np.testing.assert_allclose(fit.completed(), M, atol=1e-12)


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_units_do_not_matter(unit):
    fit = robustmc.recover(PROBLEM.M * unit)
    assert_exact(fit, PROBLEM)
    np.testing.assert_allclose(fit.scores / unit, robustmc.recover(PROBLEM.M).scores)


@pytest.mark.parametrize(
    ("M", "options", "error", "cause"),
    [
        (np.where(np.eye(4, 6, 2), np.inf, 1), {}, ValueError, "feature 0 of sample 2 is infinite"),
        (np.full((4, 6), np.nan), {}, ValueError, "no entry is observed"),
        (np.ones((0, 6)), {}, ValueError, "empty"),
        (np.ones(6), {}, ValueError, "2-D"),
        ([[1, 2], [3]], {}, ValueError, "rectangular"),
        ([["a", "b"]], {}, TypeError, "numbers"),
        (np.ones((4, 6)), {"mask": np.ones((6, 4))}, ValueError, r"\(6, 4\).*\(4, 6\)"),
        (np.ones((4, 6)), {"mask": np.full((4, 6), 0.5)}, ValueError, "True or 1"),
        (np.ones((4, 6)), {"lam": 0}, ValueError, "lam must be positive"),
        (np.ones((4, 6)), {"tol": np.nan}, ValueError, "tol must be between"),
        (np.ones((4, 6)), {"max_iter": 0}, ValueError, "max_iter must be at least 1"),
        (np.ones((4, 6)), {"n_threads": 0}, ValueError, "n_threads must be at least 1"),
        (np.ones((4, 6)), {"callback": 3}, TypeError, "callable"),
    ],
)
@pytest.mark.parametrize("function", [robustmc.recover, robustmc.solve_convex])
def test_refusals_name_the_cause(function, M, options, error, cause):
    with pytest.raises(error, match=cause):
        function(M, **options)


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"rank": 5}, ValueError, "between 0 and 4"),
        ({"rank": 1.5}, TypeError, "rank must be an integer"),
        ({"method": "svd"}, ValueError, "'auto', 'filter', 'admm'"),
        ({"center": "yes"}, TypeError, "True or False"),
        ({"false_alarm": 0.7}, ValueError, "between 0 and 0.5"),
        ({"random_state": -1}, ValueError, "negative"),
    ],
)
def test_bad_options_of_recover(options, error, cause):
    with pytest.raises(error, match=cause):
        robustmc.recover(np.ones((4, 6)), **options)


def test_filter_refuses_what_does_not_match():
    fit = robustmc.recover(PROBLEM.M)
    with pytest.raises(ValueError, match=r"70 features.*300 rows"):
        fit.filter(PROBLEM.M.T)
    with pytest.raises(TypeError, match="complex"):
        fit.filter(PROBLEM.M * 1j)
