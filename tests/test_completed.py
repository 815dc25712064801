"""`completed()` of exact data takes the fit's coefficients. `out=` solves for them again."""

import numpy as np
import pytest

import robustmc
from planted import assert_clean_columns, hide
from robustmc.datasets import make_problem


def solved_again(fit):
    return fit.completed(out=np.empty(fit.completed().shape, fit.subspace.dtype))


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("order", ["C", "F"])
def test_both_ways_agree_in_every_kind_of_sample(order, center, is_complex):
    M = make_problem(61, 403, 4, is_complex=is_complex).M + 3 * center
    M[:, 0] = np.nan
    M[3:, 1] = M[4:, 2] = np.nan  # too few values for the rank
    M[:, 3] *= 1e200
    fit = robustmc.recover(np.asarray(M, order=order), center=center)
    assert fit.exact
    filled = fit.completed()
    np.testing.assert_allclose(filled, solved_again(fit), rtol=1e-10, atol=1e-10)
    np.testing.assert_array_equal(filled[~np.isnan(M)], M[~np.isnan(M)])
    assert np.isnan(filled[:, 0]).all()


def test_bounds_and_the_support_hold(rng):
    clean = rng.integers(1, 3, (50, 3)) @ rng.integers(0, 3, (3, 400))
    M = hide(clean, 0.2, rng)
    filled = robustmc.recover(M, max_value=5).completed()
    gaps = np.isnan(M)
    np.testing.assert_allclose(filled[gaps], np.minimum(clean, 5)[gaps], atol=1e-9)
    assert filled.min() == 0


def test_coefficients_that_a_program_has_changed_do_no_harm():
    problem = make_problem(60, 400, 4)
    fit = robustmc.recover(problem.M)
    fit.coefficients[0] *= -1
    fit.coefficients[:, :5] = np.inf
    assert_clean_columns(fit.completed(), problem)
