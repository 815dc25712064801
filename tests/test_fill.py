import numpy as np
import pytest

import robustmc
from planted import assert_clean_columns, assert_exact, low_rank, plant
from robustmc.datasets import Problem, make_problem


@pytest.mark.parametrize(("center", "scale"), [(True, False), (False, True), (True, True)])
def test_center_and_scale_keep_exact_data_exact(center, scale, rng):
    base = make_problem(40, 900, 3)
    units = 10 ** rng.uniform(-4, 4, (40, 1)) if scale else np.ones((40, 1))
    offset = 100 * rng.standard_normal((40, 1)) * center
    M, clean = ((X + offset) * units for X in (base.M, base.clean))
    problem = Problem(M, np.linalg.qr(base.subspace * units)[0], base.outliers, base.clean)
    fit = robustmc.recover(M[:, :500], center=center, scale=scale)
    new = fit.filter(M)
    assert_exact(new, problem, 1e-9)
    assert_clean_columns(new.completed() / units - offset, problem)
    assert_clean_columns(new.low_rank() / units - offset, problem)
    if center:
        np.testing.assert_allclose(fit.center, clean[:, :500][:, ~fit.outliers].mean(axis=1))
    else:
        assert fit.center is None


def test_a_constant_feature_can_be_scaled():
    problem = make_problem(30, 400, 2)
    problem.M[5] = np.where(np.isnan(problem.M[5]), np.nan, 7.0)
    fit = robustmc.recover(problem.M, center=True, scale=True)
    np.testing.assert_array_equal(fit.outliers, problem.outliers)
    np.testing.assert_allclose(fit.completed()[5], 7)


def test_poorly_observed_columns_are_shrunk():
    problem = make_problem(40, 2000, 5, observed=1, corrupted=0, noise=0.5)
    problem.M[6:, :300] = np.nan
    plain = problem.subspace @ np.linalg.lstsq(problem.subspace[:6], problem.M[:6, :300])[0]
    ours = robustmc.recover(problem.M).completed()[:, :300]
    errors = [np.std((X - problem.clean[:, :300])[6:]) for X in (ours, plain)]
    assert errors[0] < 0.85 * errors[1]


def test_columns_with_too_few_entries_are_undetermined():
    M = make_problem(30, 300, 4).M
    M[:, 0], M[4:, 1] = np.nan, np.nan
    fit = robustmc.recover(M)
    assert list(np.flatnonzero(fit.undetermined)) == [0, 1]
    assert not fit.outliers[:2].any()
    assert np.isnan(fit.scores[:2]).all()
    for estimate in (fit.completed(), fit.low_rank()):
        assert np.isnan(estimate[:, 0]).all()
        assert np.isfinite(estimate[:, 1:]).all()


@pytest.mark.parametrize("seen", [0, 2])
def test_a_feature_with_too_few_entries_stays_missing(seen):
    problem = make_problem(30, 900, 4)
    problem.M[7] = np.nan
    problem.M[7, :seen] = problem.clean[7, :seen]
    with pytest.warns(robustmc.CoverageWarning, match=r"feature\(s\) 7:"):
        fit = robustmc.recover(problem.M)
    np.testing.assert_array_equal(fit.completed()[7], problem.M[7])
    np.testing.assert_array_equal(fit.outliers, problem.outliers)
    assert np.isnan(fit.low_rank()[7]).all()


def test_a_rare_feature_is_sought_out(rng):
    problem = plant(low_rank(30, 20000, 3, rng), 3, rng)
    problem.M[:2][rng.random((2, 20000)) > 0.001] = np.nan
    assert_exact(robustmc.recover(problem.M), problem, 1e-9)


def test_groups_that_only_outliers_link_get_a_warning(rng):
    M = low_rank(40, 400, 2, rng)
    M[:20, 10:200] = M[20:, 200:] = np.nan
    M[:, :10] += rng.standard_normal((40, 10))
    with pytest.warns(robustmc.CoverageWarning, match="2 groups"):
        robustmc.recover(M, rank=2)


def test_groups_never_observed_together_get_a_warning():
    M = make_problem(40, 600, 2, corrupted=0).M
    M[:20, :300] = M[20:, 300:] = np.nan
    with pytest.warns(robustmc.CoverageWarning, match="2 groups"):
        fit = robustmc.recover(M)
    assert list(fit.feature_groups) == [0] * 20 + [1] * 20
