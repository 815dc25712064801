"""Far more features than samples: a seed of the features is solved, and the rest are regressed."""

import numpy as np
import pytest

import robustmc
from planted import assert_clean_columns, assert_exact, hide, low_rank
from robustmc.datasets import make_problem, subspace_distance

M, N = 9000, 80


@pytest.mark.parametrize("is_complex", [False, True])
def test_exact(is_complex):
    problem = make_problem(M, N, 4, is_complex=is_complex)
    fit = robustmc.recover(problem.M)
    assert_exact(fit, problem)
    assert_clean_columns(fit.completed(), problem)


def test_a_centre_and_features_of_any_size():
    rng = np.random.default_rng(0)
    units = 10.0 ** rng.uniform(-4, 4, (M, 1))
    clean = (low_rank(M, N, 3, rng) + 5 * rng.standard_normal((M, 1))) * units
    fit = robustmc.recover(hide(clean, 0.2, rng), center=True, scale=True)
    assert (fit.rank, fit.exact, fit.outliers.any()) == (3, True, False)
    np.testing.assert_allclose(fit.completed() / units, clean / units, atol=1e-9)


def test_layout_mask_and_threads_change_no_bit():
    given = make_problem(M, N, 3, noise=0.1, magnitude=3).M
    fit = robustmc.recover(np.asfortranarray(given), n_threads=1)
    for other in (
        robustmc.recover(np.ascontiguousarray(given), n_threads=3),
        robustmc.recover(np.nan_to_num(given), ~np.isnan(given)),
    ):
        np.testing.assert_array_equal(other.subspace, fit.subspace)
        np.testing.assert_array_equal(other.scores, fit.scores)


def test_samples_that_are_corrupt_in_one_feature_alone():
    problem = make_problem(M, N, 3, corrupted=0, observed=1)
    given = problem.M.copy()
    given[[17, 4242, 8000], [3, 4, 5]] += 1
    fit = robustmc.recover(given)
    assert list(np.flatnonzero(fit.outliers)) == [3, 4, 5]
    assert subspace_distance(fit.subspace, problem.subspace) < 1e-10


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_direction_that_only_a_few_features_have(noise):
    rng = np.random.default_rng(1)
    clean = low_rank(M, N, 2, rng)
    few = slice(5000, 5040 if noise else 5006)
    clean[few] += 3 * low_rank(M, N, 1, rng)[few]
    given = hide(clean + noise * rng.standard_normal(clean.shape), 0.1, rng)
    off = (robustmc.recover(given).completed() - clean)[few]
    assert np.sqrt(np.mean(off**2)) < 3 * noise + 1e-9


def test_noise_of_each_feature_and_the_error_of_an_oracle():
    rng = np.random.default_rng(2)
    U, C = rng.standard_normal((M, 3)), rng.standard_normal((3, N))
    noise = rng.choice([0.05, 0.2], M)
    given = U @ C + noise[:, None] * rng.standard_normal((M, N))
    given[:, :6] += 2 * rng.standard_normal((M, 6))
    fit = robustmc.recover(given)
    assert (fit.rank, list(np.flatnonzero(fit.outliers))) == (3, list(range(6)))
    for level in (0.05, 0.2):
        assert np.median(fit.noise[noise == level]) == pytest.approx(level, rel=0.1)
    oracle = np.linalg.qr(np.linalg.lstsq(C[:, 6:].T, given[:, 6:].T, rcond=None)[0].T)[0]
    truth = np.linalg.qr(U)[0]
    assert subspace_distance(fit.subspace, truth) < 1.05 * subspace_distance(oracle, truth)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_empty_and_constant_features(noise):
    given = make_problem(M, N, 3, noise=noise, magnitude=3).M.copy()
    given[100:110], given[200:210] = np.nan, 0
    with pytest.warns(robustmc.CoverageWarning):
        fit = robustmc.recover(given, center=True)
    assert list(np.flatnonzero(fit.unknown_features)) == list(range(100, 110))
    assert fit.rank == 3
    assert np.isnan(fit.completed()[100:110]).all()


def test_an_infinite_entry_is_named():
    given = make_problem(M, N, 2).M.copy()
    given[7001, 9] = np.inf
    with pytest.raises(ValueError, match="feature 7001 of sample 9"):
        robustmc.recover(given)


@pytest.mark.parametrize("noise", [0, 0.05])
def test_bad_cells(noise, rng):
    problem = make_problem(M, N, 3, corrupted=0, noise=noise)
    bad = ~np.isnan(problem.M) & (rng.random((M, N)) < 0.01)
    fit = robustmc.recover(problem.M + bad * rng.uniform(20, 40, (M, N)), cells=True)
    assert (fit.rank, fit.exact, fit.outliers.any()) == (3, noise == 0, False)
    assert np.mean(fit.bad_cells() != bad) < 1e-3
    assert np.abs(fit.completed() - problem.clean)[bad].mean() < 1e-9 + noise / 2


def test_a_rare_feature_outlasts_the_first_search_for_bad_cells(rng):
    problem = make_problem(M, N, 3, corrupted=0, observed=1)
    given = problem.M + (rng.random((M, N)) < 0.02) * rng.uniform(2, 4, (M, N))
    given[:20] = np.where(np.arange(N) < 8, problem.M[:20], np.nan)
    fit = robustmc.recover(given, cells=True)
    good = ~fit.outliers
    assert good.mean() > 0.9
    np.testing.assert_allclose(fit.completed()[:20, good], problem.clean[:20, good], atol=1e-8)
