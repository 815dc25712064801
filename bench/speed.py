"""Speed and memory, each as a ratio from this one run.

ROBUSTMC_DATA=<folder> python bench/speed.py [solving] [filtering] [scaling] [memory] ...
"""

import functools
import pickle

import matplotlib.pyplot as plt
import numpy as np
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.utils.extmath import randomized_svd

import robustmc
from common import data_folder, extra_memory, heading, hide, load, parser_for, row, timed
from peers import cmfrec_als, textbook_admm
from robustmc.datasets import make_problem, subspace_distance
from robustmc.estimators import RobustImputer


def seconds(function, *arguments, repeats=5, **options):
    return timed(functools.partial(function, *arguments, **options), repeats)[0]


def solving():
    heading("1000 x 1000", "rank", "call", "seconds", "times the textbook ADMM", "target", "error")
    for rank, target in [(1, 1200), (10, 800)]:
        problem = make_problem(1000, 1000, rank, observed=0.95)
        textbook = seconds(textbook_admm, problem.M, repeats=1)
        for function, wanted in [(robustmc.recover, target), (robustmc.solve_convex, 40)]:
            ours, result = timed(functools.partial(function, problem.M))
            U = np.linalg.svd(result.L)[0][:, :rank] if hasattr(result, "L") else result.subspace
            error = subspace_distance(U, problem.subspace)
            row(rank, function.__name__, ours, round(textbook / ours), wanted, error)


def ranks():
    """The SVD is told the rank, and meets no gap and no corrupt sample."""
    heading("recover, in randomized SVDs", "matrix", "rank", "noise", "seconds", "SVDs", "target")
    for m, n, rank, noise, target in [
        (1000, 1000, 10, 0, 0.3),
        (1000, 1000, 50, 0, 1),
        (2000, 2000, 100, 0, 1.1),
        (1000, 5000, 50, 0.1, 1.3),
        (50000, 200, 10, 0, 0.5),
        (50000, 200, 10, 0.1, 1),
    ]:
        problem = make_problem(m, n, rank, noise=noise, magnitude=3 if noise else 1)
        ours = seconds(robustmc.recover, problem.M, repeats=3)
        svd = seconds(randomized_svd, problem.clean, rank, repeats=3)
        row(f"{m} x {n}", rank, noise, ours, ours / svd, target)
    folder = data_folder()
    for name in ("video/escalator", "faces/yaleb10_48x42") if folder else ():
        X = load(folder / f"{name}.npz")
        M = hide(X, 0.2, np.random.default_rng(0))
        ours = seconds(lambda M=M: robustmc.recover(M, center=True).completed(), repeats=1)
        row(f"{name}, filled", 32, "", ours, ours / seconds(randomized_svd, X, 32, repeats=3), 5)


def by_rank():
    """Writes rank.png. No sample is corrupt, since cmfrec has no defence against one."""
    heading(
        "2000 x 2000, a fifth hidden", "rank", "recover, s", "error", "cmfrec, s", "error", "SVD, s"
    )
    tried, times = (2, 5, 10, 20, 50, 100), []
    for rank in tried:
        problem = make_problem(2000, 2000, rank, corrupted=0)
        ours, fit = timed(functools.partial(robustmc.recover, problem.M), 1 + 2 * (rank < 50))
        theirs, U = timed(functools.partial(cmfrec_als, problem.M, rank), 1)
        times.append((ours, theirs, seconds(randomized_svd, problem.clean, rank, repeats=3)))
        errors = [subspace_distance(found, problem.subspace) for found in (fit.subspace, U)]
        row(rank, ours, errors[0], theirs, errors[1], times[-1][2])
    figure, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
    names = "recover", "cmfrec, rank given", "randomized SVD, rank given and no gaps"
    ax.loglog(tried, times, "o-", label=names)
    ax.set(xlabel="rank of a 2000 x 2000 matrix", ylabel="seconds")
    ax.set_xticks(tried, tried)
    ax.legend(frameon=False)
    figure.savefig("rank.png", dpi=100)


def completing():
    heading("2000 x 4000", "rank", "completed(), in copies", "target", "complex recover over real")
    for rank in (10, 50):
        M, Z = (make_problem(2000, 4000, rank, is_complex=kind).M for kind in (False, True))
        real_time, fit = timed(functools.partial(robustmc.recover, M), 3)
        copies = seconds(fit.completed) / seconds(M.copy)
        slower = seconds(robustmc.recover, Z, repeats=3) / real_time
        row(rank, copies, 3 if rank == 10 else "", slower)


def filtering():
    """The unit is NumPy's projection on the subspace, which heeds no gap and gives no residual."""
    heading(
        "filter, 2000 x 30,000", "rank", "order", "seconds", "projections", "target", "two threads"
    )
    for rank, target in [(1, 2.3), (10, 1.25)]:
        problem = make_problem(2000, 30000, rank, observed=0.95)
        fit = robustmc.recover(problem.M[:, :2000])
        for order, wanted in [("F", target), ("C", 1.25 * target)]:
            M = np.asarray(problem.M, order=order)
            projection = seconds(np.matmul, problem.subspace.T, M)
            one, two = (seconds(fit.filter, M, n_threads=count) for count in (1, 2))
            row(rank, order, two, two / projection, wanted, one / two)


def serving():
    rng = np.random.default_rng(0)
    X = np.tanh(rng.standard_normal((100000, 4)) @ rng.standard_normal((4, 30)) / 2)
    M = hide(X + 0.1 * rng.standard_normal(X.shape), 0.2, rng)
    own, peer = RobustImputer().fit(M[:5000]), IterativeImputer().fit(M[:5000])
    heading("A fitted imputer, 30 features", "rows", "seconds", "times IterativeImputer", "target")
    for rows, target in [(len(M), 1.5), (1, 50)]:
        ours, theirs = (
            seconds(
                lambda i=i, rows=rows: [i.transform(M[j : j + rows]) for j in range(0, 30, rows)]
            )
            for i in (own, peer)
        )
        row(rows, ours / len(range(0, 30, rows)), theirs / ours, target)
    print(f"\nIts pickle has {len(pickle.dumps(own)) / 1e6:.1f} MB; the target is 5.")


def scaling():
    M = np.asfortranarray(make_problem(500, 200000, 5, observed=0.7, magnitude=3, noise=0.1).M)
    few, many = (seconds(robustmc.recover, M[:, :n], repeats=3) for n in (20000, 200000))
    heading("recover under noise, 500 rows", "20,000 columns, s", "200,000, s", "ratio", "target")
    row(few, many, many / few, 12)


def memory():
    heading("Peak memory beyond 1 GB, rank 10", "shape", "type", "order", "noise", "% of the input")
    for m, dtype, order, noise in [
        (1000, "f8", "F", 0.01),
        (1000, "f4", "C", 0.01),
        (20000, "f8", "C", 0),
        (20000, "f8", "C", 0.01),
        (100, "f4", "F", 0.01),
    ]:
        M = make_problem(m, 10**9 // (m * np.dtype(dtype).itemsize), 10, noise=noise).M
        M = np.asarray(M, dtype, order=order)
        extra, _ = extra_memory(functools.partial(robustmc.recover, M))
        row("{} x {}".format(*M.shape), M.dtype, order, noise, 100 * extra / M.nbytes)
    parts = [make_problem(100, 25000, 3, random_state=seed).M for seed in range(4)]
    extra, _ = extra_memory(functools.partial(robustmc.cluster, np.hstack(parts), 4))
    print(f"\ncluster on 100 x 100,000: {extra / 1e6:.0f} MB beyond the input")


def bases():
    heading("A shared basis at 4096 x 2000, rank 5", "basis", "seconds", "times no basis", "target")
    for name in ("fourier", "dct", "hadamard", "legendre", "pauli"):
        M = make_problem(4096, 2000, 5, is_complex=robustmc.bases.get(name).is_complex).M
        # Each run is timed after a pause, since a transform leaves OpenBLAS's threads spinning.
        pairs = [
            [seconds(robustmc.recover, M, basis=b, repeats=1) for b in (None, name)]
            for _ in range(15)
        ]
        without, within = np.median(pairs, axis=0)
        row(name, within, within / without, 1.2)


def real():
    if not (folder := data_folder()):
        return
    heading("recover on real data", "set", "seconds")
    scene = hide(load(folder / "hyperspectral/abu_airport_1.npz"), 0.3, np.random.default_rng(0))
    row("airport scene, 30% hidden", seconds(robustmc.recover, scene))
    for name, pattern in [("Hopkins 155", "hopkins155/*"), ("tracks with real gaps", "mtpv12/*")]:
        times = [
            sum(robustmc.recover(load(path)).timings.values()) for path in folder.glob(pattern)
        ]
        row(f"{name}, median", float(np.median(times)))
    video = hide(load(folder / "video/escalator.npz"), 0.2, np.random.default_rng(0))
    for cells in (False, True):
        options = {"center": True, "cells": cells}
        row(f"video, cells={cells}", seconds(robustmc.recover, video, repeats=1, **options))


if __name__ == "__main__":
    parser = parser_for(
        [solving, ranks, by_rank, completing, filtering, serving, scaling, memory, bases, real],
        __doc__,
    )
    for part in parser.parse_args().parts:
        part()
