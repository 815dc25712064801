"""The experiments of Zhang, Lin and Zhang, with their figures beside ours.

ROBUSTMC_DATA=<folder> python bench/paper.py [--quick] [tables] [phase] [clustering] [example]
"""

import itertools
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np

import robustmc
from common import cluster_error, damage_tracks, data_folder, heading, parser_for, row
from robustmc.datasets import make_problem, subspace_distance

TABLES = [  # name, (n, rank, observed, corrupted, magnitude), the paper's error
    ("I", (100, 5, 0.8, 0.1, 1), 1.09e-14),
    ("I", (200, 10, 0.8, 0.1, 1), 1.70e-14),
    ("I", (500, 25, 0.8, 0.1, 1), 4.02e-14),
    ("I", (1000, 50, 0.8, 0.1, 1), 6.10e-13),
    ("II", (200, 10, 0.8, 0.1, 200**-0.5), 1.98e-14),
    ("II", (200, 10, 0.8, 0.1, 1), 1.50e-14),
    ("II", (200, 10, 0.8, 0.1, 200**0.5), 3.20e-14),
    ("III", (1000, 1, 0.95, 0.1, 1), 2.34e-9),
    ("III", (2000, 1, 0.95, 0.1, 1), 6.03e-9),
    ("III", (1000, 10, 0.95, 0.1, 1), 2.71e-8),
    ("III", (1000, 1, 0.8, 0.1, 1), 2.76e-9),
    ("III", (1000, 1, 0.95, 0.2, 1), 4.01e-9),
]
PAPER_SECONDS = [(102.89, 5.86), (587.53, 35.49), (104.12, 25.75), (100.10, 4.33), (92.95, 5.09)]
ZERO = 1e-5  # relative: below this, a singular value, a column of S or a residual counts as zero


def convex_alone(M, **options):
    """The range of L, and the outliers by the support of S and by the residual from that range."""
    sol = robustmc.solve_convex(M, **options)
    U, values, _ = np.linalg.svd(
        sol.L @ np.random.default_rng(0).random((len(M.T), sol.rank)), False
    )
    U = U[:, values > ZERO**2 * values.max(initial=0)]
    zero = ZERO * np.linalg.norm(np.nan_to_num(M), axis=0)
    in_support = np.linalg.norm(sol.S, axis=0) > zero
    off_range = in_support.copy()  # the other columns are L's own
    for j in np.flatnonzero(in_support):
        rows, x = U[~np.isnan(M[:, j])], M[~np.isnan(M[:, j]), j]
        off_range[j] = np.linalg.norm(x - rows @ np.linalg.lstsq(rows, x, rcond=None)[0]) > zero[j]
    return U, in_support, off_range


def draw(n, rank, observed, corrupted, magnitude, trial):
    settings = {"observed": observed, "corrupted": corrupted, "magnitude": magnitude}
    return make_problem(n, n, rank, **settings, random_state=trial)


def tables(quick, _plot):
    trials, paper_seconds = 1 if quick else 10, iter(PAPER_SECONDS)
    heading(
        f"Tables I to III: means of {trials} trial(s). The paper has no wrong label.",
        *("table", "n, rank, observed, corrupted, size", "paper: error", "convex: error"),
        *("wrong by S", "wrong by residual", "s", "default: error", "wrong", "s"),
        "paper: ADMM / filtering, s",
    )
    for name, case, theirs in TABLES:
        results = []
        for trial in range(trials):
            problem, start = draw(*case, trial), time.perf_counter()
            U, *labels = convex_alone(problem.M, tol=1e-9)
            middle = time.perf_counter()
            fit, end = robustmc.recover(problem.M), time.perf_counter()
            errors = [subspace_distance(V, problem.subspace) for V in (U, fit.subspace)]
            wrong = [(found != problem.outliers).sum() for found in (*labels, fit.outliers)]
            results.append(
                [errors[0], *wrong[:2], middle - start, errors[1], wrong[2], end - middle]
            )
        seconds = "{} / {}".format(*next(paper_seconds)) if name == "III" else ""
        row(name, ", ".join(f"{x:.4g}" for x in case), theirs, *np.mean(results, axis=0), seconds)


def phase(quick, plot):
    observed, trials = (1.0, 0.8, 0.5), 1 if quick else 2
    ranks = (5, 20, 40) if quick else (2, 5, 10, 20, 30, 45, 60)
    corrupted = (0.1, 0.5) if quick else (0.05, 0.2, 0.35, 0.5, 0.65, 0.8)
    exact = np.zeros((len(observed), 2, len(corrupted), len(ranks)))
    cells = itertools.product(enumerate(observed), enumerate(corrupted), enumerate(ranks))
    for ((i, p), (j, a), (k, rank)), trial in itertools.product(cells, range(trials)):
        problem = draw(200, rank, p, a, 1, trial)
        fit, (U, _, flagged) = robustmc.recover(problem.M), convex_alone(problem.M, max_iter=300)
        for path, (V, labels) in enumerate([(U, flagged), (fit.subspace, fit.outliers)]):
            found = subspace_distance(V, problem.subspace) < 1e-3
            exact[i, path, j, k] += (found and (labels == problem.outliers).all()) / trials

    heading("Phase diagram: share of the grid recovered", "observed", "convex", "default")
    figure, axes = plt.subplots(
        len(observed), 2, figsize=(7.5, 7), layout="constrained", sharex=True, sharey=True
    )
    for p, pair, shares in zip(observed, axes, exact, strict=True):
        row(p, *shares.mean(axis=(1, 2)))
        for ax, share, name in zip(pair, shares, ("convex program", "default path"), strict=True):
            image = ax.imshow(share, cmap="gray", vmin=0, vmax=1, origin="lower", aspect="auto")
            ax.set_title(f"{name}, {p:.0%} observed", fontsize=10)
            ax.set_xticks(range(len(ranks)), ranks)
            ax.set_yticks(range(len(corrupted)), corrupted)
    figure.supxlabel("rank, of 200 x 200")
    figure.supylabel("corrupt fraction")
    figure.colorbar(image, ax=axes, shrink=0.5, label="share of trials recovered")
    figure.savefig(plot, dpi=90)


def clustering(quick, _plot):
    if not (folder := data_folder()):
        return
    heading("Clustering error, %", "set", "sequences", "mean", "median", "worst", "seconds")
    rng = np.random.default_rng(0)
    for name, pattern, damaged in [
        ("Hopkins 155", "hopkins155/*.npz", False),
        ("Hopkins 155, Table IV's protocol (paper: 4.03 on five)", "hopkins155/*.npz", True),
        ("sequences with real gaps", "mtpv12/*.npz", False),
        ("Yale B, 10 faces", "faces/*.npz", False),
    ]:
        errors, start = [], time.perf_counter()
        for path in sorted(folder.glob(pattern))[:: 6 if quick else 1]:
            M, truth = (np.load(path)[key] for key in ("X", "labels"))
            scored = truth > 0 if "mtpv" in pattern else np.ones(len(truth), bool)
            if damaged:
                M, corrupt = damage_tracks(M, rng)
                scored &= ~corrupt
            groups = robustmc.cluster(M, len(set(truth[scored])))
            errors.append(100 * cluster_error(groups.nearest[scored], truth[scored]))
        summary = [float(f(errors)) for f in (np.mean, np.median, np.max)]
        row(name, len(errors), *summary, time.perf_counter() - start)
    sequences = map(np.load, sorted(folder.glob("hopkins155/*.npz"))[:: 6 if quick else 1])
    right = [robustmc.cluster(s["X"]).n_clusters == len(set(s["labels"])) for s in sequences]
    print(f"\nWith n_clusters=None, the number is right on {np.mean(right):.0%} of Hopkins 155")


def example(_quick, _plot, n=400):
    heading(f"Example 1 at n = {n}, rank {n // 10}", "corrupt", "path", "rank", "caught", "false")
    for count in (4, 10, 20):
        M, corrupt = make_problem(n, n, n // 10, observed=1, corrupted=0).M, np.arange(n) < count
        M[0, corrupt] += n
        (U, _, flagged), fit = convex_alone(M), robustmc.recover(M)
        paths = {"convex": (U.shape[1], flagged), "default": (fit.rank, fit.outliers)}
        paths["default, by leverage"] = (fit.rank, fit.leverage > fit.leverage_threshold)
        for name, (rank, labels) in paths.items():
            row(count, name, rank, labels[corrupt].sum(), labels[~corrupt].sum())


if __name__ == "__main__":
    parser = parser_for([tables, phase, clustering, example], __doc__)
    parser.add_argument("--quick", action="store_true", help="fewer trials, cells and sequences")
    parser.add_argument("--plot", default="phase.png", help="where the phase diagram goes")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", robustmc.RobustMCWarning)  # failures are counted instead
    for part in arguments.parts:
        part(arguments.quick, arguments.plot)
