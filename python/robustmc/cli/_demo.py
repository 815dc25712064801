"""``robustmc demo``."""

import time

from .. import recover
from ..datasets import make_problem, subspace_distance

SIZE, RANK, OBSERVED = 1000, 10, 0.8


def run() -> None:
    problem = make_problem(SIZE, SIZE, RANK, observed=OBSERVED)
    start = time.perf_counter()
    fit = recover(problem.M)
    seconds = time.perf_counter() - start
    planted = problem.outliers
    print(f"{SIZE} x {SIZE}, rank {RANK}, {1 - OBSERVED:.0%} of the entries missing")
    print(f"time            {seconds:.3f} s")
    print(f"rank found      {fit.rank}")
    print(f"subspace error  {subspace_distance(fit.subspace, problem.subspace):.1e}")
    print(
        f"outliers        {(fit.outliers & planted).sum()} found of {planted.sum()} planted, "
        f"{(fit.outliers & ~planted).sum()} false alarms"
    )
