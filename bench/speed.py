"""The speed and memory targets, each as a ratio from this one run.

ROBUSTMC_DATA=<folder> python bench/speed.py [solving] [filtering] [scaling] [memory] ...
"""

import functools

import numpy as np

import robustmc
from common import data_folder, extra_memory, heading, hide, load, parser_for, row, timed
from peers import textbook_admm
from robustmc.datasets import make_problem, subspace_distance


def seconds(function, *arguments, repeats=5, **options):
    return timed(functools.partial(function, *arguments, **options), repeats)[0]


def solving():
    heading("1000 x 1000", "rank", "call", "seconds", "times the textbook ADMM", "target", "error")
    for rank, target in [(1, 1000), (10, 300)]:
        problem = make_problem(1000, 1000, rank, observed=0.95)
        textbook = seconds(textbook_admm, problem.M, repeats=1)
        for function, wanted in [(robustmc.recover, target), (robustmc.solve_convex, 20)]:
            ours, result = timed(functools.partial(function, problem.M))
            U = np.linalg.svd(result.L)[0][:, :rank] if hasattr(result, "L") else result.subspace
            error = subspace_distance(U, problem.subspace)
            row(rank, function.__name__, ours, round(textbook / ours), wanted, error)


def filtering():
    heading("filter, 2000 x 30,000", "rank", "order", "seconds", "reads", "target", "two threads")
    for rank, target in [(1, 2.5), (10, 6.0)]:
        problem = make_problem(2000, 30000, rank, observed=0.95)
        fit = robustmc.recover(problem.M[:, :2000])
        for order, wanted in [("F", target), ("C", 1.5 * target)]:
            M = np.asarray(problem.M, order=order)
            read = seconds(np.matmul, np.ones(2000), M)
            one, two = (seconds(fit.filter, M, n_threads=count) for count in (1, 2))
            row(rank, order, two, two / read, wanted, one / two)


def scaling():
    M = np.asfortranarray(make_problem(500, 200000, 5, observed=0.7, magnitude=3, noise=0.1).M)
    few, many = (seconds(robustmc.recover, M[:, :n], repeats=3) for n in (20000, 200000))
    heading("recover under noise, 500 rows", "20,000 columns, s", "200,000, s", "ratio", "target")
    row(few, many, many / few, 12)


def memory():
    heading("Peak memory beyond a 1 GB input", "call", "shape", "type", "order", "% of the input")
    for m, dtype, order in [
        (1000, "f8", "F"),
        (1000, "f4", "C"),
        (20000, "f8", "C"),
        (100, "f4", "F"),
    ]:
        part = make_problem(m, 10**8 // (m * np.dtype(dtype).itemsize), 5, noise=0.01).M
        M = np.asarray(np.tile(part.astype(dtype), 10), order=order)
        extra, _ = extra_memory(functools.partial(robustmc.recover, M))
        row("recover", "{} x {}".format(*M.shape), M.dtype, order, 100 * extra / M.nbytes)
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


if __name__ == "__main__":
    parser = parser_for([solving, filtering, scaling, memory, bases, real], __doc__)
    for part in parser.parse_args().parts:
        part()
