"""Input that is never dense in memory: sparse, memory-mapped and on a Dask cluster. Linux only."""

import ctypes
import os
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import dask.array
import numpy as np
import scipy.sparse
from distributed import Client

import robustmc
from common import extra_memory, heading, memory_status, parser_for, row, timed
from robustmc.datasets import subspace_distance

MB, GB = 1e6, 1e9
RANK = 5


def factor(m, rank=RANK):
    return np.random.default_rng(0).standard_normal((m, rank))


def corrupt_ones(index, width):
    return np.random.default_rng([1, index]).random(width) < 0.1


def slab(m, width, noise, index):
    """Some columns of a matrix of any length: 10% corrupt, 80% observed."""
    rng, outliers = np.random.default_rng([2, index]), corrupt_ones(index, width)
    rows = rng.standard_normal((width, RANK)) @ factor(m).T
    rows[outliers] += rng.standard_normal((outliers.sum(), m))
    if noise:
        rows += noise * rng.standard_normal(rows.shape, np.float32)
    np.putmask(rows, rng.random(rows.shape, np.float32) < 0.2, np.nan)
    return rows.T


def verdict(fit, X, outliers):
    """The rank, the subspace error and the number of wrong labels."""
    error = subspace_distance(fit.subspace, np.linalg.qr(X)[0])
    return fit.rank, error, int((fit.outliers != outliers).sum())


def sparse():
    heading(
        "Sparse, 100 stored in each column, rank 3, 5% corrupt (targets: 30 s, 2 GB)",
        *("shape", "input MB", "seconds", "extra MB", "rank", "error", "wrong labels"),
    )
    for m, n in ((20_000, 200_000), (20_000, 1_000_000)):
        rng, X = np.random.default_rng(0), factor(m, 3)
        Y, outliers = rng.standard_normal((n, 3)), rng.random(n) < 0.05
        rows, values = np.empty((n, 100), np.int32), np.empty((n, 100))
        for j in range(n):
            rows[j] = np.sort(rng.choice(m, 100, replace=False))
            values[j] = X[rows[j]] @ Y[j] + (rng.standard_normal(100) if outliers[j] else 0)
        starts = np.arange(0, rows.size + 1, 100, np.int32)
        M = scipy.sparse.csc_array((values.ravel(), rows.ravel(), starts), shape=(m, n))
        extra, (seconds, fit) = extra_memory(partial(timed, partial(robustmc.recover, M), 1))
        size = round((values.nbytes + rows.nbytes) / MB)
        row(f"{m} x {n}", size, seconds, round(extra / MB), *verdict(fit, X, outliers))


def allocated_during(work):
    """The peak of the resident bytes that belong to no file, less those before; and the result."""
    ctypes.CDLL(None).malloc_trim(0)
    seen, done = [memory_status("RssAnon")], threading.Event()

    def watch():
        while not done.wait(0.002):
            seen.append(memory_status("RssAnon"))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        result = work()
    finally:
        done.set()
        watcher.join()
    return max(seen) - seen[0], result


def write_uncached(path, m, n, order, noise):
    width = 10**7 // m
    M = np.lib.format.open_memmap(path, "w+", float, (m, n), fortran_order=order == "F")
    for index in range(n // width):
        M[:, index * width : (index + 1) * width] = slab(m, width, noise, index)
    M.flush()
    del M
    with open(path, "rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return np.concatenate([corrupt_ones(index, width) for index in range(n // width)])


def mapped():
    heading(
        "A memory-mapped file of 4 GB, not in the cache (target: 400 MB)",
        *("shape", "order", "noise", "seconds", "MB allocated", "MB to complete"),
        *("rank", "error", "wrong labels"),
    )
    cases = (1000, "F", 0), (1000, "C", 0.01), (20_000, "C", 0.01), (100, "F", 0)
    for m, order, noise in cases:
        with tempfile.TemporaryDirectory() as folder:
            n, path = 500_000_000 // m, Path(folder, "in.npy")
            outliers = write_uncached(path, m, n, order, noise)
            M = np.load(path, mmap_mode="r")
            peak, (seconds, fit) = allocated_during(partial(timed, partial(robustmc.recover, M), 1))
            out = np.lib.format.open_memmap(
                Path(folder, "out.npy"), "w+", "f4", (m, n), order == "F"
            )
            filling, _ = allocated_during(partial(fit.completed, out=out))
            sizes = round(peak / MB), round(filling / MB)
            row(f"{m} x {n}", order, noise, seconds, *sizes, *verdict(fit, factor(m), outliers))
            del M, out, fit


def distributed():
    heading(
        "A lazily generated Dask array, on two workers limited to 2 GB each",
        *("shape", "GB", "seconds", "to generate once", "worker peak MB", "client extra MB"),
        *("rank", "error", "wrong labels"),
    )
    m, width, count = 1000, 15_000, 250
    M = dask.array.map_blocks(
        lambda block_id: slab(m, width, 0, block_id[1]),
        chunks=((m,), (width,) * count),
        meta=np.empty((0, 0)),
    )
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=2, threads_per_worker=1, memory_limit="2GB", **options) as client:
        extra, (seconds, fit) = extra_memory(partial(timed, partial(robustmc.recover, M), 1))
        peak = max(client.run(memory_status, "VmHWM").values())
        start = time.perf_counter()
        M.map_blocks(lambda chunk: chunk[:1, :1].copy(), chunks=(1, 1), dtype=float).compute()
        generating = time.perf_counter() - start
    outliers = np.concatenate([corrupt_ones(index, width) for index in range(count)])
    sizes = round(peak / MB), round(extra / MB)
    shape = f"{m} x {M.shape[1]}"
    row(shape, M.nbytes / GB, seconds, generating, *sizes, *verdict(fit, factor(m), outliers))


if __name__ == "__main__":
    for part in parser_for([sparse, mapped, distributed], __doc__).parse_args().parts:
        part()
