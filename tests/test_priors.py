"""`recover` of a sparse, noisy matrix, which is fitted under priors on both sides."""

import pickle
from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse

import robustmc
from robustmc.datasets import make_problem, subspace_distance
from twin import Twin

NOISE = 0.8


class Thinned(NamedTuple):
    M: np.ndarray
    whole: np.ndarray
    problem: robustmc.datasets.Problem

    @property
    def gaps(self):
        return np.isnan(self.M) & ~self.problem.outliers


def thinned(m=200, n=900, noise=NOISE, tail=0.0, share=0.12, seed=0):
    """Every feature is seen at least once."""
    problem = make_problem(m, n, 3, observed=1, noise=noise, magnitude=4, random_state=seed)
    rng = np.random.default_rng(seed)
    popularity = rng.lognormal(0, tail, (m, 1))
    seen = rng.random((m, n)) < share * popularity / popularity.mean()
    seen[np.arange(m), rng.choice(np.flatnonzero(~problem.outliers), m)] = True
    return Thinned(np.where(seen, problem.M, np.nan), problem.M, problem)


def rms(x):
    return np.sqrt(np.mean(x**2))


@pytest.fixture(scope="module")
def case():
    return thinned()


@pytest.fixture(scope="module")
def fit(case):
    return robustmc.recover(case.M)


def test_it_fills_nearly_as_well_as_the_true_loadings_would(case, fit):
    U, clean = case.problem.subspace, case.problem.clean
    prior = np.linalg.inv(np.cov(U.T @ clean))
    best = np.empty_like(clean)
    for j, column in enumerate(case.M.T):
        seen = ~np.isnan(column)
        best[:, j] = U @ np.linalg.solve(
            U[seen].T @ U[seen] + NOISE**2 * prior, U[seen].T @ column[seen]
        )
    assert fit.sparse
    assert fit.converged
    assert rms((fit.completed() - clean)[case.gaps]) < 1.2 * rms((best - clean)[case.gaps])


@pytest.mark.parametrize("center", [False, True])
def test_spare_directions_switch_themselves_off(case, center):
    fit = robustmc.recover(case.M + 7 * center, center=center)
    assert fit.rank == 3
    assert subspace_distance(fit.subspace, case.problem.subspace) < 0.25
    assert rms((fit.low_rank() - fit.completed())[case.gaps]) < 0.1
    assert np.median(fit.noise) == pytest.approx(NOISE, rel=0.1)
    assert np.mean(fit.outliers != case.problem.outliers) < 0.005
    np.testing.assert_array_equal(fit.outliers, fit.scores > fit.threshold)


def test_what_it_says_of_its_errors_is_true(case, fit):
    low, high = fit.interval(0.9)
    assert 0.87 < np.mean(((low <= case.whole) & (case.whole <= high))[case.gaps]) < 0.93
    unit = np.sqrt(np.nanvar(case.M[:, ~case.problem.outliers], axis=1).mean())
    true_error = rms((fit.completed() - case.whole)[case.gaps]) / unit
    assert fit.validation.error == pytest.approx(true_error, rel=0.08)
    assert fit.validation.baseline > 0.95
    assert "offsets alone" in repr(fit)


def test_draws_scatter_as_the_truth_does(case, fit):
    drawn, filled = fit.draw(4), fit.completed()
    assert rms((drawn - filled)[:, case.gaps]) == pytest.approx(
        rms((case.whole - filled)[case.gaps]), rel=0.1
    )
    assert (drawn == case.M)[:, ~np.isnan(case.M)].all()


def test_the_sums_are_those_of_the_numpy_twin(case, fit, tmp_path):
    fit.save(tmp_path / "fit.npz")
    twin, filled, (low, high) = Twin(tmp_path / "fit.npz"), fit.completed(), fit.interval()
    widths = []
    for j in range(0, 900, 45):
        gaps = np.isnan(case.M[:, j])
        mean, deviation = twin.forecasts(np.flatnonzero(~gaps), case.M[~gaps, j])
        np.testing.assert_allclose(filled[gaps, j], mean[gaps], atol=1e-8)
        widths.extend(((high - low)[:, j] / deviation)[gaps])
    np.testing.assert_allclose(widths, widths[0], rtol=1e-6)


def test_a_feature_seen_once_is_shrunk_and_its_interval_says_so():
    case = thinned(noise=0.05, tail=1.8)
    counts = np.sum(~np.isnan(case.M[:, ~case.problem.outliers]), axis=1, keepdims=True)
    fit = robustmc.recover(case.M)
    off, (low, high) = fit.completed() - case.problem.clean, fit.interval()
    rare, common = case.gaps & (counts <= 2), case.gaps & (counts > 40)
    assert rare.any()
    assert not fit.unknown_features.any()
    assert rms(off[rare]) < rms(case.problem.clean[rare])
    assert np.median(abs(off[common])) < 0.03
    assert np.mean(((low <= case.whole) & (case.whole <= high))[rare]) > 0.75


def test_what_was_never_seen_stays_empty(case):
    M = case.M.copy()
    M[5], M[:, 7] = np.nan, np.nan
    with pytest.warns(robustmc.CoverageWarning, match=r"feature\(s\) 5:"):
        fit = robustmc.recover(M)
    empty = np.isnan(fit.completed())
    assert empty[5].all()
    assert empty[:, 7].all()
    assert empty.sum() == sum(M.shape) - 1
    assert np.flatnonzero(fit.undetermined).tolist() == [7]
    newcomer = fit.filter(np.where(np.arange(200) == 5, 1, np.nan)[:, None]).completed()
    assert rms(np.delete(newcomer, 5)) < 0.5


@pytest.mark.parametrize("shape", [(200, 1200), (1500, 160)])
def test_new_samples_are_judged_and_filled_like_the_old(shape):
    case = thinned(*shape, share=0.15)
    old, new = np.arange(shape[1]) % 4 > 0, np.arange(shape[1]) % 4 == 0
    fit = robustmc.recover(case.M[:, old])
    later = fit.filter(case.M[:, new])
    assert np.mean(later.outliers != case.problem.outliers[new]) < 0.03
    errors = [
        rms((some.completed() - case.problem.clean[:, part])[case.gaps[:, part]])
        for some, part in ((fit, old), (later, new))
    ]
    assert errors[1] < 1.2 * errors[0]


def test_samples_without_structure_are_not_taken_for_false_raters(rng):
    marks = np.where(rng.random((1500, 120)) < 0.15, rng.integers(1, 6, (1500, 120)), np.nan)
    fit = robustmc.recover(marks, center=True)
    assert fit.rank == 0
    assert not fit.outliers.any()
    assert rms(fit.completed()[np.isnan(marks)] - 3) < 0.15


def test_two_large_groups_of_features_are_warned_of(case):
    M = case.M.copy()
    M[:100, 450:] = M[100:, :450] = np.nan
    with pytest.warns(robustmc.CoverageWarning, match="2 groups"):
        assert robustmc.recover(M).sparse


def test_clear_and_exact_data_keep_the_search():
    for noise in (0, 0.05):
        assert not robustmc.recover(thinned(noise=noise, share=0.15).M).sparse


def test_features_in_different_units_keep_the_search(case, rng):
    fit = robustmc.recover(case.M * 10 ** rng.uniform(-2, 2, (200, 1)))
    assert (fit.sparse, fit.rank) == (False, 3)


def test_the_stated_error_ignores_the_features_means(case, fit, rng):
    moved = robustmc.recover(case.M + 100 * rng.standard_normal((200, 1)), center=True)
    assert moved.sparse
    assert moved.validation.error == pytest.approx(fit.validation.error, rel=0.1)


def test_features_keep_their_own_kinds(case):
    M = np.where(case.problem.outliers, np.nan, case.M)
    M[0], M[1], M[2], M[3] = np.exp(M[0] / 2), np.heaviside(M[1], 0), M[2].round(), 0 * M[3] + 7
    fit = robustmc.recover(M[:, ~case.problem.outliers])
    drawn = fit.draw(1)[0]
    assert fit.sparse
    for values in (fit.completed(), *fit.interval(), drawn):
        assert values[:2].min() >= 0
        assert values[1].max() <= 1
        assert (values[3] == 7).all()
    assert {*drawn[1]} == {0, 1}
    assert (drawn[2] == drawn[2].round()).all()


def test_new_samples_with_no_gap_are_not_flagged(case):
    fit, clean = robustmc.recover(case.M[:, :450]), ~case.problem.outliers[450:]
    assert fit.filter(case.whole[:, 450:][:, clean]).outliers.mean() < 0.005


def test_bounds_hold_and_leave_a_width(case):
    fit = robustmc.recover(case.M, min_value=-1, max_value=1)
    gaps, (low, high) = np.isnan(case.M), fit.interval()
    for values in (fit.completed(), low, high, fit.draw(1)[0]):
        assert abs(values[gaps]).max() == 1
    assert (high > low)[gaps].all()


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_the_unit_does_not_matter(case, fit, unit):
    scaled = robustmc.recover(case.M * unit)
    assert rms((scaled.completed() / unit - fit.completed())[case.gaps]) < 0.02
    assert np.mean(scaled.outliers != fit.outliers) < 0.005


def test_the_same_bits_from_any_storage_and_threads(case, fit, tmp_path):
    seen = ~np.isnan(case.M)
    stored = scipy.sparse.csc_array((case.M[seen], np.nonzero(seen)), shape=seen.shape)
    one, three = (robustmc.recover(stored, n_threads=count) for count in (1, 3))
    np.testing.assert_array_equal(one.completed(), three.completed())
    np.testing.assert_allclose(one.completed(), fit.completed(), atol=1e-6)
    fit.save(tmp_path / "fit.npz")
    for kept in (robustmc.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(fit))):
        again = kept.filter(case.M)
        np.testing.assert_array_equal(again.scores, fit.scores)
        np.testing.assert_array_equal(again.interval(), fit.interval())


@pytest.mark.parametrize("entry", ["moments", "noise", "to_scoring", "raters_gains", "errors"])
def test_a_damaged_file_is_refused(fit, tmp_path, entry):
    fit.save(tmp_path / "fit.npz")
    arrays = dict(np.load(tmp_path / "fit.npz"))
    arrays[f"model.sparse.{entry}"] = arrays[f"model.sparse.{entry}"][..., :-1]
    np.savez(tmp_path / "fit.npz", **arrays)
    with pytest.raises(ValueError, match="sparse do not agree"):
        robustmc.load(tmp_path / "fit.npz")


def test_a_callback_can_end_the_sweeps(case, fit):
    stopped = robustmc.recover(case.M, callback=lambda step: step.rank > 8)
    assert stopped.status == "stopped"
    assert stopped.n_iter < fit.n_iter


def gappy_table(shape, hidden, rng):
    loadings = rng.standard_normal((shape[0], 12)) / np.arange(1, 13) ** 0.5
    X = loadings @ rng.standard_normal((12, shape[1])) + rng.standard_normal(shape)
    X /= X.std(axis=1, keepdims=True)
    return X, np.where(rng.random(shape) < hidden, np.nan, X)


def test_the_stated_error_of_a_small_gappy_table_is_true(rng):
    ratios = []
    for _ in range(4):
        X, M = gappy_table((60, 120), 0.6, rng)
        fit = robustmc.recover(M, center=True, scale=True)
        ratios.append(fit.validation.error / rms((fit.completed() - X)[np.isnan(M)]))
    assert np.mean(ratios) > 0.93


def test_priors_fill_a_sparse_table_in_which_the_search_finds_nothing(rng, tmp_path):
    X, M = gappy_table((40, 1000), 0.85, rng)
    fit = robustmc.recover(M, center=True, scale=True)
    assert rms((np.nan_to_num(fit.completed()) - X)[np.isnan(M)]) < 0.96
    fit.save(tmp_path / "fit.npz")
    again = robustmc.load(tmp_path / "fit.npz").filter(M)
    np.testing.assert_array_equal(again.completed(), fit.completed())
