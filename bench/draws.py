"""Multiple imputation beside R's mice, on real tables whose gaps depend on other features.

ROBUSTMC_DATA=<folder> python bench/draws.py     (needs Rscript with mice and rpart)
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

import robustmc
from common import data_folder, heading, load, row

DRAWS, MOST_ROWS, MOST_COLUMNS = 10, 2000, 20
# R's own clock leaves out its start and the files.
SCRIPT = """
given <- commandArgs(TRUE); table <- read.csv(given[1], header = FALSE); loadNamespace("mice")
took <- system.time(made <- mice::mice(table, %d, given[2], printFlag = FALSE, seed = 1))
write.table(mice::complete(made, "long")[names(table)], given[1], sep = ",", na = "nan",
            row.names = FALSE, col.names = FALSE)
cat("", took[["elapsed"]])
"""


def mice(M, method):
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "table.csv"), Path(folder, "script.R")
        np.savetxt(table, M, delimiter=",")
        script.write_text(SCRIPT % DRAWS)
        said = subprocess.run(["Rscript", script, table, method], check=True, capture_output=True)
        return float(said.stdout.split()[-1]), np.loadtxt(table, delimiter=",").reshape(
            DRAWS, *M.shape
        )


def ours(M):
    start = time.perf_counter()
    draws = robustmc.impute(M, draws=DRAWS)
    return time.perf_counter() - start, np.array(draws)


def damaged(X, rng):
    """Every second feature is lost more often where the one before it is large."""
    M = X.copy()
    for j in range(1, X.shape[1], 2):
        M[rng.random(len(X)) < 0.1 + 0.5 * rankdata(X[:, j - 1]) / len(X), j] = np.nan
    return M


def judged(draws, X, M):
    """The share of the complete table's means and correlations that the pooled intervals hold,
    their mean error, and the energy distance between drawn and true rows."""
    lost, rows = np.isnan(M).any(axis=0), np.isnan(M).any(axis=1)
    pairs = np.triu(lost | lost[:, None], 1)
    *drawn, true = (np.r_[T.mean(axis=0)[lost], np.corrcoef(T.T)[pairs]] for T in (*draws, X))
    if not np.isfinite(drawn).all():  # mice leaves collinear features empty
        return [np.nan] * 3
    pooled = robustmc.pool(drawn, np.zeros_like(drawn))
    A = X[rows]
    energy = [2 * cdist(T[rows], A).mean() - cdist(T[rows], T[rows]).mean() for T in draws[:3]]
    covered = (pooled.low - 1e-9 <= true) & (true <= pooled.high + 1e-9)
    return (
        covered.mean(),
        np.abs(pooled.estimate - true).mean(),
        np.mean(energy) - cdist(A, A).mean(),
    )


def main(folder):
    heading(
        "Ten draws; ratios are to mice's pmm and cart",
        "Table",
        "Seconds",
        "pmm / ours",
        "cart / ours",
        "Covered",
        "by pmm",
        "by cart",
        "Error / the better",
        "Energy / the better",
    )
    rows = []
    for path in sorted((folder / "fill").glob("*.npz")):
        rng, X = np.random.default_rng(0), load(path).T
        X = rng.permutation(X[~np.isnan(X).any(axis=1)])[:MOST_ROWS]
        if len(X) < 100 or X.shape[1] > MOST_COLUMNS:
            continue
        X = X[:, X.std(axis=0) > 1e-9]
        X = (X - X.mean(axis=0)) / X.std(axis=0)
        M = damaged(X, rng)
        seconds, draws = zip(ours(M), mice(M, "pmm"), mice(M, "cart"), strict=True)
        covered, *errors = np.transpose([judged(some, X, M) for some in draws])
        ratios = [error[0] / np.fmin(*error[1:]) for error in errors]
        rows.append([seconds[0], *np.divide(seconds[1:], seconds[0]), *covered, *ratios])
        row(path.stem, *rows[-1])
    means = np.exp(np.nanmean(np.log(rows), axis=0))
    means[3:6] = np.nanmean(rows, axis=0)[3:6]
    row("Mean; geometric but for the shares", *means)


if __name__ == "__main__" and (data := data_folder()):
    main(data)
