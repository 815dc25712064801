import os
import signal

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.sparse
from distributed import Client

import robustmc
from planted import assert_clean_columns, assert_exact, assert_same_fit, hide, low_rank
from processes import run
from robustmc._input import ChunkedSource
from robustmc.datasets import make_problem

EXACT = make_problem(24, 6000, 3)
NOISY = make_problem(24, 6000, 3, noise=0.02, magnitude=3).M
OWN_CLIENT = """
import dask, dask.array as da, distributed, numpy as np, robustmc
if __name__ == "__main__":
    threads = lambda: robustmc._core.build_info()["default_threads"]
    before, problem = threads(), robustmc.datasets.make_problem(24, 3000, 3)
    where = {"host": "127.0.0.1", "dashboard_address": None}
    with distributed.Client(n_workers=1, set_as_default=False, **where) as client:
        with dask.config.set(scheduler=client):
            fit = robustmc.recover(da.from_array(problem.M, (12, 1000)))
            right = np.isclose(fit.completed().compute(), problem.clean)[:, ~problem.outliers]
    print(fit.rank, right.all(), threads() == before)
"""


@pytest.fixture(scope="module", autouse=True)
def client():
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as c:
        yield c


@pytest.mark.parametrize("chunks", [(24, 1000), (7, 2500), (5, -1), -1, ((24,), (1, 0, 5998, 1))])
def test_any_chunking_gives_the_answer_in_memory(chunks):
    assert_same_fit(robustmc.recover(da.from_array(NOISY, chunks)), robustmc.recover(NOISY))


def test_results_are_lazy_and_right():
    fit = robustmc.recover(da.from_array(EXACT.M, (10, 1500)))
    assert_exact(fit, EXACT)
    assert type(fit.scores) is type(fit.coefficients) is np.ndarray
    for lazy in (fit.completed(), fit.low_rank()):
        assert isinstance(lazy, da.Array)
        assert_clean_columns(lazy.compute(), EXACT)
    columns = np.flatnonzero(~EXACT.outliers)[[-1, 0, 3000, 1]]
    np.testing.assert_allclose(fit.estimate(5, columns), EXACT.clean[5, columns])
    assert fit.estimate([], []).shape == (0,)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda M: (M + 4) * np.arange(1, 25)[:, None], {"center": True, "scale": True}),
        (lambda M: M * 1e200, {"method": "filter", "random_state": 3}),
        (lambda M: M * (1 + 2j), {"rank": 2}),
        (lambda M: M, {"basis": "fourier"}),
        (lambda M: M * (1 + 1j), {"basis": robustmc.bases.Fourier(real=True), "rank": 3}),
    ],
)
def test_options(change, options):
    M = change(NOISY)
    fit, local = (
        robustmc.recover(da.from_array(M, (24, 2000)), **options),
        robustmc.recover(M, **options),
    )
    assert_same_fit(fit, local, 1e-6)
    for lazy, dense in ((fit.completed(), local.completed()), (fit.low_rank(), local.low_rank())):
        assert lazy.dtype == dense.dtype
        np.testing.assert_allclose(lazy.compute(), dense, atol=1e-9 * np.abs(dense).max())


def test_masks_single_precision_and_unknown_sizes():
    seen, values = ~np.isnan(EXACT.M), da.from_array(np.nan_to_num(EXACT.M), (24, 2000))
    assert_exact(robustmc.recover(values, seen), EXACT)
    assert_exact(robustmc.recover(values, da.from_array(seen, (6, 700))), EXACT)
    assert_exact(robustmc.recover(da.ma.masked_equal(values, 0).astype("f4")), EXACT, 1e-6)
    chosen = da.from_array(EXACT.M, (24, 2000))[:, da.ones(6000, dtype=bool, chunks=2000)]
    assert_exact(robustmc.recover(chosen), EXACT)
    assert np.isnan(chosen.shape[1])


def test_rare_unknown_and_unlinked_features_are_found_in_any_chunk():
    M = NOISY.copy()
    M[0, :5950] = M[1] = M[2:12, 3000:] = M[12:, :3000] = np.nan
    with pytest.warns(robustmc.CoverageWarning):
        fit, local = (robustmc.recover(form, rank=3) for form in (da.from_array(M, (24, 900)), M))
    assert list(fit.feature_groups) == [0, -1] + [1] * 10 + [0] * 12
    np.testing.assert_array_equal(fit.outliers, local.outliers)
    np.testing.assert_allclose(fit.scores, local.scores, rtol=1e-6)


def test_the_other_functions(rng):
    fit, lazy = robustmc.recover(NOISY), da.from_array(NOISY, (24, 2000))
    assert_same_fit(fit.filter(lazy), fit)
    assert repr(robustmc.diagnose(fit, lazy)) == repr(robustmc.diagnose(fit))
    M = hide(np.hstack([low_rank(20, 1500, 2, rng) for _ in range(2)]), 0.1, rng)
    assert list(robustmc.cluster(da.from_array(M, 700), 2).labels) == [0] * 1500 + [1] * 1500


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_without_a_cluster(scheduler):
    with dask.config.set(scheduler=scheduler):
        assert_same_fit(robustmc.recover(da.from_array(NOISY, 2000)), robustmc.recover(NOISY))


def generated(n_chunks, width, before=lambda index: None):
    """A noisy matrix that exists only on the workers."""

    def chunk(block_id):
        before(block_id[1])
        rng = np.random.default_rng(block_id[1])
        M = np.random.default_rng(99).standard_normal((200, 2)) @ rng.standard_normal((2, width))
        return M + rng.standard_normal(M.shape) * np.where(rng.random(width) < 0.1, 3, 0.01)

    return da.map_blocks(chunk, chunks=((200,), (width,) * n_chunks), meta=np.empty((0, 0)))


def test_four_passes_and_a_small_part_of_the_matrix_reach_the_client(monkeypatch, tmp_path):
    log, sizes, collect = tmp_path / "chunks", [], ChunkedSource.collect

    def note(index):
        with open(log, "a") as file:
            print(index, file=file)

    def counting(self, request, receive):
        collect(self, request, lambda answer: (sizes.append(answer.nbytes), receive(answer)))

    monkeypatch.setattr(ChunkedSource, "collect", counting)
    M = generated(8, 10_000, note)
    fit = robustmc.recover(M)
    fit.completed(), fit.low_rank()
    assert fit.rank == 2
    assert sorted(map(int, log.read_text().split())) == sorted([*range(8)] * 4)
    assert 0 < sum(sizes) < M.nbytes / 10


@pytest.mark.parametrize("fatal_visit", [1, 2, 4], ids=["sample", "polish", "filter"])
def test_a_worker_killed_in_a_pass_changes_nothing(fatal_visit, client, tmp_path):
    log = tmp_path / "visits"

    def die_once(index):
        if index == 5:
            with open(log, "ab") as file:
                visit = file.tell() + file.write(b".")
            if visit == fatal_visit:
                os.kill(os.getpid(), signal.SIGKILL)

    client.wait_for_workers(2)
    before = set(client.run(os.getpid).values())
    fit = robustmc.recover(generated(8, 500, die_once))
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != before
    assert_same_fit(fit, robustmc.recover(generated(8, 500).compute()))


def test_errors_on_workers_reach_the_caller():
    M = NOISY.copy()
    M[3, 5555] = np.inf
    with pytest.raises(ValueError, match="feature 3 of sample 5555 is infinite"):
        robustmc.recover(da.from_array(M, 1000))
    with pytest.raises(ZeroDivisionError):
        robustmc.recover(generated(4, 100, lambda index: 1 // (index - 2)))


def test_refusals():
    M = da.from_array(EXACT.M, 3000)
    with pytest.raises(ValueError, match="2-D"):
        robustmc.recover(M[0])
    with pytest.raises(ValueError, match="empty"):
        robustmc.recover(M[:, :0])
    with pytest.raises(ValueError, match="mask has shape"):
        robustmc.recover(M, M.T > 0)
    with pytest.raises(ValueError, match="not one for each"):
        robustmc.recover(M, basis=lambda j: np.eye(24))
    with pytest.raises(TypeError, match="store"):
        robustmc.recover(M).completed(out=np.empty(M.shape))
    with pytest.raises(MemoryError, match="local copy"):
        robustmc.solve_convex(da.zeros((10**6, 10**7), chunks=(-1, 10**6)))


def test_a_frame_as_the_mask():
    mask = pd.DataFrame(~np.isnan(EXACT.M)).astype("boolean")
    assert_exact(robustmc.recover(da.from_array(np.nan_to_num(EXACT.M), (24, 2000)), mask), EXACT)


@pytest.mark.parametrize("planning", ["False", "True"])
def test_a_client_that_is_not_the_default_leaves_the_threads_alone(planning, tmp_path):
    (tmp_path / "run.py").write_text(OWN_CLIENT)
    finished = run(str(tmp_path / "run.py"), DASK_ARRAY__QUERY_PLANNING=planning)
    assert finished.stdout.split() == ["3", "True", "True"], finished.stderr


@pytest.mark.parametrize("memory", [1, 0.7])
def test_a_drawn_path_runs_on_from_chunk_to_chunk(memory, rng):
    x = scipy.signal.lfilter([1], [1, -memory], rng.standard_normal((2, 600)))
    x[:, 270:330] = x[0, ::13] = np.nan
    options = {"time": True, "center": True, "scale": True}
    whole, halves = (robustmc.recover(da.from_array(x, (2, n)), **options) for n in (600, 300))
    np.testing.assert_allclose(halves.draw(3).compute(), whole.draw(3).compute(), atol=1e-6)


def test_sparse_chunks_of_ratings_give_the_fit_in_memory(monkeypatch):
    table = robustmc.datasets.make_ratings(3000, 150, 60_000)
    M = scipy.sparse.csc_matrix((table["rating"], (table["item"], table["user"])))
    sizes, summed = [], ChunkedSource.sum
    monkeypatch.setattr(
        ChunkedSource, "sum", lambda *given: sizes.append(given[2]) or summed(*given)
    )
    fit = robustmc.recover(da.from_array(M, (-1, 1000), asarray=False))
    local = robustmc.recover(M)
    assert fit.sparse
    assert fit.n_iter == local.n_iter
    np.testing.assert_allclose(fit.scores, local.scores, rtol=1e-5)
    np.testing.assert_allclose(fit.completed().compute(), local.completed(), atol=1e-5)
    assert len(sizes) > 10
    assert max(sizes) < 250 * M.shape[0]
