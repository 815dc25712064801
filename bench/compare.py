"""Time, memory and accuracy beside other tools, and the scaling plot."""

import argparse
import functools
import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from statsmodels.multivariate.pca import PCA

import robustmc
from common import extra_memory, heading, row, timed
from peers import numpy_filtering, textbook_admm
from robustmc.datasets import make_problem, subspace_distance

RANK, FEATURES, SAMPLES = 5, 100, (300, 1000, 3000, 10000, 30000)
MOST_SECONDS = 2.5  # a tool slower than this is not run on the next size


def recover(M):
    return robustmc.recover(M).subspace


def fill_em(M):
    options = {"standardize": False, "demean": False, "missing": "fill-em"}
    return PCA(M.T, ncomp=RANK, **options).loadings


# Each returns a matrix whose leading left singular vectors are its subspace.
TOOLS = {
    "robustmc": recover,
    "NumPy filtering, rank given": lambda M: numpy_filtering(M, RANK)[0],
    "textbook ADMM": textbook_admm,
    "statsmodels PCA, rank given": fill_em,
    "IterativeImputer, 3 rounds": lambda M: IterativeImputer(max_iter=3).fit_transform(M.T).T,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", default="scaling.png", help="where the plot goes")
    plot = parser.parse_args().plot
    warnings.filterwarnings("ignore", module="sklearn")
    heading(
        f"{FEATURES} features, rank {RANK}, 80% observed, 10% corrupt",
        *("tool", "samples", "seconds", "extra MB", "subspace error"),
    )
    figure, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
    for name, tool in TOOLS.items():
        times = []
        for n in SAMPLES:
            problem = make_problem(FEATURES, n, RANK)
            work = functools.partial(tool, problem.M)
            extra, (seconds, found) = extra_memory(functools.partial(timed, work, 1))
            times.append(timed(work)[0] if seconds < 0.3 else seconds)
            U = np.linalg.svd(found, full_matrices=False)[0][:, :RANK]
            row(name, n, times[-1], extra / 1e6, subspace_distance(U, problem.subspace))
            if seconds > MOST_SECONDS and n > SAMPLES[0]:
                break
        ax.loglog(SAMPLES[: len(times)], times, "o-", label=name)
    ax.set(xlabel=f"samples, of {FEATURES} features", ylabel="seconds")
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    figure.savefig(plot, dpi=100)
