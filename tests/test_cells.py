"""Single bad cells, against planted truth."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import robustmc
from planted import assert_clean_columns, assert_exact, factor_table, fill_error, hide, low_rank
from robustmc.datasets import make_problem
from robustmc.estimators import RobustImputer


def spoil(M, share, rng, least=1, most=50):
    bad = (rng.random(M.shape) < share) & ~np.isnan(M)
    return M + bad * rng.choice([-1, 1], M.shape) * rng.uniform(least, most, M.shape), bad


@pytest.fixture
def case(rng):
    problem = make_problem(60, 600, 3)
    return problem, *spoil(problem.M, 0.05, rng)


def assert_repaired(fit, problem, bad):
    good = ~problem.outliers
    assert_exact(fit, problem, 1e-9)
    np.testing.assert_array_equal(np.asarray(fit.bad_cells())[:, good], bad[:, good])
    assert_clean_columns(np.asarray(fit.completed()), problem, 1e-7)


@pytest.mark.parametrize("options", [{}, {"center": True, "scale": True}, {"rank": 3}])
def test_exact_with_gaps_bad_cells_and_bad_samples(case, options):
    problem, M, bad = case
    fit = robustmc.recover(M, cells=True, **options)
    assert_repaired(fit, problem, bad)
    kept = ~np.isnan(M) & ~fit.bad_cells()
    np.testing.assert_array_equal(fit.completed()[kept], M[kept])
    np.testing.assert_array_equal(fit.n_observed, kept.sum(axis=0))


@pytest.mark.parametrize("form", ["sparse", "mapped", "dask", "frame"])
def test_every_form_of_input(case, form, tmp_path):
    problem, M, bad = case
    np.save(tmp_path / "M.npy", M)
    seen = ~np.isnan(M)
    given = {
        "sparse": scipy.sparse.coo_array((M[seen], np.nonzero(seen)), M.shape),
        "mapped": np.load(tmp_path / "M.npy", mmap_mode="r"),
        "dask": da.from_array(M, (60, 170)),
        "frame": pd.DataFrame(M),
    }[form]
    assert_repaired(robustmc.recover(given, cells=True), problem, bad)


def test_mostly_missing(rng):
    problem = make_problem(200, 800, 2, observed=0.3)
    M, bad = spoil(problem.M, 0.03, rng)
    assert_repaired(robustmc.recover(M, cells=True), problem, bad)


def test_new_samples_and_saved_fits(case, tmp_path):
    problem, M, bad = case
    fit = robustmc.recover(M[:, :400], cells=True)
    fit.save(tmp_path / "fit.npz")
    for kept in (robustmc.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(fit))):
        assert_repaired(kept.filter(M), problem, bad)


@pytest.mark.parametrize("kind", ["fourier", "real fourier", "own"])
def test_with_a_basis_a_cell_is_a_coefficient(kind, rng):
    clean = low_rank(32, 300, 2, rng)
    if kind == "own":
        basis = np.linalg.qr(rng.standard_normal((300, 32, 32)))[0]
        truth = np.einsum("jik,ij->kj", basis, clean)
    else:
        basis = robustmc.bases.Fourier(real=kind != "fourier")
        truth = np.fft.fft(clean, axis=0, norm="ortho")
    M, bad = spoil(hide(truth, 0.1, rng), 0.02, rng)
    fit = robustmc.recover(M, basis=basis, cells=True)
    assert fit.rank == 2
    assert fit.bad_cells()[bad].all()
    np.testing.assert_allclose(fit.completed(), truth, atol=1e-7)


@pytest.mark.parametrize("sentinel", [-999, 1e30, 1e308])
@pytest.mark.parametrize("center", [False, True])
def test_a_sentinel_of_any_size_is_one_bad_cell(sentinel, center, rng):
    clean = low_rank(20, 200, 2, rng)
    M = clean.copy()
    M[3, 7] = sentinel
    fit = robustmc.recover(M, cells=True, center=center)
    assert np.argwhere(fit.bad_cells()).tolist() == [[3, 7]]
    assert not fit.outliers.any()
    np.testing.assert_allclose(fit.completed(), clean, atol=1e-9)
    assert fit.explain(7)[0].expected == pytest.approx(clean[3, 7])


def test_a_noisy_table(rng):
    X = factor_table(rng, 1000)
    M = hide(X, 0.1, rng)
    spoilt, bad = spoil(M, 0.05, rng, 3, 8)
    imputer = RobustImputer(cells=True).fit(spoilt)
    assert np.mean(imputer.bad_cells(spoilt) != bad) < 0.002
    unspoilt = fill_error(RobustImputer().fit_transform(M), X, M)
    assert fill_error(imputer.transform(spoilt), X, M) < 1.3 * unspoilt


def test_clean_cells_stay_even_in_a_feature_with_two_modes(rng):
    X = factor_table(rng, 1000)
    X[:, 0] = 30 * (rng.random(1000) < 0.3) + rng.standard_normal(1000)
    assert RobustImputer(cells=True).fit(X).bad_cells(X).mean(axis=0).max() < 0.01


@pytest.mark.parametrize("noise", [0, 0.05])
def test_without_the_option_nothing_changes_but_the_summary_suggests_it(noise, rng):
    problem = make_problem(40, 500, 3, corrupted=0, noise=noise)
    M, bad = spoil(problem.M, 0.01, rng, 5)
    fit = robustmc.recover(M)
    np.testing.assert_array_equal(fit.completed()[~np.isnan(M)], M[~np.isnan(M)])
    assert fit.bad_cells()[bad].all()
    assert "cells=True" in repr(fit)
    for other in (problem, make_problem(40, 500, 3, noise=noise)):
        assert "cells=True" not in repr(robustmc.recover(other.M))


def test_explain_names_the_feature_and_both_values(rng):
    clean = low_rank(12, 300, 2, rng)
    frame = pd.DataFrame(clean + 0.01 * rng.standard_normal(clean.shape), index=[*"abcdefghijkl"])
    frame.iloc[4, 9] -= 3
    worst = robustmc.recover(frame).explain(9)[0]
    assert (worst.name, worst.seen, worst.bad) == ("e", frame.iloc[4, 9], True)
    assert worst.expected == pytest.approx(clean[4, 9], abs=0.05)
    assert worst.deviation < -10
