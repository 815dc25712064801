import numpy as np
import pytest

import robustmc
from planted import assert_clean_columns, assert_exact
from robustmc.datasets import make_problem, subspace_distance

PROBLEM = make_problem(80, 600, 4)
NOISY = make_problem(60, 3000, 4, noise=0.1, magnitude=3)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("method", ["auto", "filter", "admm"])
def test_exact_recovery(method, is_complex):
    problem = make_problem(80, 600, 4, is_complex=is_complex)
    fit = robustmc.recover(problem.M, method=method)
    assert_exact(fit, problem, 1e-12)
    assert_clean_columns(fit.low_rank(), problem)
    assert_clean_columns(fit.completed(), problem)
    assert (fit.converged, fit.threshold) == (True, 0)


@pytest.mark.parametrize("magnitude", [1e-6, 1e6, 1e250])
def test_the_size_of_the_corruption_does_not_matter(magnitude):
    problem = make_problem(80, 300, 4, magnitude=magnitude)
    assert_exact(robustmc.recover(problem.M), problem)


@pytest.mark.parametrize("method", ["filter", "admm"])
def test_the_unrefined_subspace_is_the_convex_programs(method):
    fit = robustmc.recover(PROBLEM.M, refine=False, method=method)
    assert_exact(fit, PROBLEM, 1e-6)
    assert np.isnan(fit.objective_history).all()  # so every iteration was one of ADMM
    assert fit.n_iter > 0


def test_the_seed_grows_with_the_rank():
    problem = make_problem(200, 1500, 15, observed=0.95)
    assert_exact(robustmc.recover(problem.M, refine=False), problem, 1e-6)


@pytest.mark.parametrize("rank", [0, 2, 4, 7])
def test_a_given_rank_is_kept(rank):
    fit = robustmc.recover(PROBLEM.M, rank=rank)
    np.testing.assert_allclose(fit.subspace.T @ fit.subspace, np.eye(rank), atol=1e-13)
    if rank >= 4:
        np.testing.assert_array_equal(fit.outliers, PROBLEM.outliers)


def test_axes_are_those_of_pca_on_the_inliers():
    expected = np.linalg.svd(PROBLEM.clean[:, ~PROBLEM.outliers])[0][:, :4]
    expected *= np.sign(expected[np.abs(expected).argmax(axis=0), range(4)])
    np.testing.assert_allclose(robustmc.recover(PROBLEM.M).subspace, expected, atol=1e-11)


def test_scores_are_least_squares_residuals():
    fit = robustmc.recover(PROBLEM.M)
    for j in np.flatnonzero(PROBLEM.outliers)[:5]:
        seen = ~np.isnan(PROBLEM.M[:, j])
        squares = np.linalg.lstsq(PROBLEM.subspace[seen], PROBLEM.M[seen, j], rcond=None)[1][0]
        assert fit.scores[j] == pytest.approx(np.sqrt(squares / (seen.sum() - 4)))


def test_noise_is_near_the_oracle():
    fit = robustmc.recover(NOISY.M)
    oracle = 0.1 * np.sqrt(2 * 4 * 56 / (0.8 * 60 * (~NOISY.outliers).sum()))
    assert fit.rank == 4
    assert subspace_distance(fit.subspace, NOISY.subspace) < 1.25 * oracle
    np.testing.assert_array_equal(fit.outliers, fit.scores > fit.threshold)


def test_filter_judges_new_columns():
    new = robustmc.recover(PROBLEM.M[:, :400]).filter(PROBLEM.M[:, 400:])
    np.testing.assert_array_equal(new.outliers, PROBLEM.outliers[400:])
    good = ~new.outliers
    np.testing.assert_allclose(new.completed()[:, good], PROBLEM.clean[:, 400:][:, good], atol=1e-9)


def test_filter_repeats_the_fit_on_its_own_columns():
    fit = robustmc.recover(NOISY.M, center=True, scale=True)
    again = fit.filter(NOISY.M)
    for name in ("scores", "leverage", "coefficients", "outliers"):
        np.testing.assert_array_equal(getattr(again, name), getattr(fit, name))


@pytest.mark.parametrize("problem", [PROBLEM, NOISY])
def test_threads_do_not_change_a_bit(problem):
    one, *others = (robustmc.recover(problem.M, n_threads=t) for t in (1, 2, 5))
    for other in others:
        for name in ("subspace", "coefficients", "scores", "leverage"):
            np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


def test_running_out_of_iterations_warns():
    with pytest.warns(robustmc.ConvergenceWarning, match="max_iter=1"):
        fit = robustmc.recover(make_problem(40, 300, 4, corrupted=0.6).M, max_iter=1)
    assert (fit.converged, fit.status) == (False, "max_iter")


def test_a_callback_sees_every_iteration_and_can_stop():
    steps = []
    fit = robustmc.recover(PROBLEM.M, callback=steps.append)
    assert [step.residual for step in steps if step.phase != "filter"] == list(fit.history)
    stopped = robustmc.recover(PROBLEM.M, callback=lambda step: step.iteration == 3)
    assert (stopped.status, stopped.n_iter) == ("stopped", 3)


def test_progress_bar(capsys):
    robustmc.recover(PROBLEM.M, progress=True)
    assert "rank 4" in capsys.readouterr().err


def test_repr_names_samples_and_features():
    assert "600 samples of 80 features, rank 4" in repr(robustmc.recover(PROBLEM.M))


@pytest.mark.parametrize("phase", [-1, 1j])
def test_rounding_does_not_choose_the_phase_of_an_axis(phase, rng):
    axis = np.array([0.3, 1, 0.5, phase, 0.1])
    for nudge in (1 - 1e-13, 1 + 1e-13):
        M = np.outer(axis * [1, 1, 1, nudge, 1], rng.standard_normal(30))
        np.testing.assert_allclose(robustmc.recover(M).subspace[:, 0], axis / np.linalg.norm(axis))
