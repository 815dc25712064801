import numpy as np
import pytest
from numpy.lib.format import open_memmap
from scipy.stats import ortho_group

import robustmc
from planted import assert_clean_columns, assert_exact, hide
from robustmc.cli import main
from robustmc.datasets import make_problem

PROBLEM = make_problem(30, 2000, 3)


@pytest.fixture(autouse=True)
def _small_slabs_in_a_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(robustmc._dense, "_SLAB_ENTRIES", 30 * 77)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-9), (">f4", 1e-4), ("c16", 1e-9)])
def test_from_one_file_into_another(dtype, tolerance, order):
    np.save("in.npy", PROBLEM.M.astype(dtype, order=order))
    fit = robustmc.recover(np.load("in.npy", mmap_mode="r"))
    assert_exact(fit, PROBLEM, tolerance)
    for build in (fit.completed, fit.low_rank):
        out = open_memmap(f"{build.__name__}.npy", "w+", dtype, PROBLEM.M.shape, order == "C")
        assert build(out=out) is out
        out.flush()
        assert_clean_columns(np.load(out.filename), PROBLEM, tolerance)


def test_filling_in_place_under_a_mask():
    seen = ~np.isnan(PROBLEM.M)
    M = np.where(seen, PROBLEM.M, -999)
    robustmc.recover(M, seen.astype(np.uint8)).completed(out=M)
    assert_clean_columns(M, PROBLEM)
    np.testing.assert_array_equal(M[seen], PROBLEM.M[seen])


@pytest.mark.parametrize("own", [False, True])
def test_each_slab_has_its_bases(own, rng):
    basis = (
        robustmc.bases.PerColumn(ortho_group.rvs(30, 200, rng))
        if own
        else robustmc.bases.Fourier(real=True)
    )
    coefficients = basis.forward(PROBLEM.clean[:, :200])
    fit = robustmc.recover(hide(coefficients, 0.2, rng), basis=basis)
    np.testing.assert_allclose(fit.completed(), coefficients, atol=1e-9)


@pytest.mark.parametrize(
    ("out", "error", "cause"),
    [
        (lambda M: np.empty(M.T.shape), ValueError, "has shape"),
        (lambda M: np.empty(M.shape, int), TypeError, "same kind"),
        (lambda M: np.broadcast_to(0.0, M.shape), ValueError, "read-only"),
        (lambda M: M[:, ::-1], ValueError, "overlaps"),
        (lambda M: "out.npy", TypeError, "must be an array"),
    ],
)
def test_a_bad_out_is_refused_before_anything_is_written(out, error, cause):
    M = PROBLEM.M.copy()
    with pytest.raises(error, match=cause):
        robustmc.recover(M).completed(out=out(M))
    np.testing.assert_array_equal(M, PROBLEM.M)


def test_the_command_line_streams_an_array_and_leaves_a_column_out(capsys):
    np.save("in.npy", np.insert(PROBLEM.M, 2, np.arange(2000), axis=0).T)
    assert main(["complete", "in.npy", "-o", "in.npy", "--exclude", "3"]) == 0
    out, gaps = np.load("in.npy").T, np.isnan(PROBLEM.M).sum()
    assert_clean_columns(np.delete(out[:31], 2, axis=0), PROBLEM)
    np.testing.assert_array_equal(out[[2, 31]], [np.arange(2000), PROBLEM.outliers])
    assert f"filled {gaps} of {gaps} gaps" in capsys.readouterr().out
