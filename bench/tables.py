"""Filling real tables, beside three peers; and the speed and memory of doing so.

ROBUSTMC_DATA=<folder> python bench/tables.py [part ...]
"""

import time
import warnings

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer

from common import data_folder, extra_memory, heading, hide, load, parser_for, row
from robustmc.estimators import RobustImputer

MOST_FOREST_FEATURES = 20  # on wider tables the forest takes minutes


def tables():
    """Each table's name, its values with a sample per row, and those with a fifth hidden."""
    folder = data_folder()
    for path in sorted(folder.glob("fill/*.npz")) if folder else []:
        X = load(path).T
        X = X[:, np.nanmax(X, axis=0) > np.nanmin(X, axis=0)]
        yield path.stem, X, hide(X, 0.2, np.random.default_rng(0))


def peers(features):
    """The forest follows missForest's recipe."""
    trees = RandomForestRegressor(30, max_features="sqrt", min_samples_leaf=2, random_state=0)
    yield SimpleImputer(strategy="median")
    yield KNNImputer()
    yield IterativeImputer(random_state=0)
    if features <= MOST_FOREST_FEATURES:
        yield IterativeImputer(trees, max_iter=4, random_state=0)


def fill():
    heading(
        "RMS error in standard deviations, 20% hidden",
        *("table", "shape", "robustmc", "its validation", "90% intervals cover"),
        *("median", "KNNImputer", "IterativeImputer", "forest"),
    )
    ratios, seconds = [], np.zeros(2)
    for name, X, M in tables():
        unit, cells = np.nanstd(X, axis=0), np.isnan(M) & ~np.isnan(X)
        X, M, ours = X / unit, M / unit, RobustImputer()
        errors, times = [], []
        for imputer in (ours, *peers(X.shape[1])):
            start, filled = time.perf_counter(), imputer.fit_transform(M)
            times.append(time.perf_counter() - start)
            errors.append(float(np.sqrt(np.mean((filled - X)[cells] ** 2))))
        if X.shape[1] <= MOST_FOREST_FEATURES:
            seconds += times[0], times[-1]
        low, high = ours.interval(M)
        covered = float(np.mean(((low <= X) & (X <= high))[cells]))  # noqa: SIM300
        shape = "{} x {}".format(*X.shape)
        row(name, shape, errors[0], ours.fit_.validation.error, covered, *[*errors[1:], "-"][:4])
        ratios.append(errors[0] / min(errors[1:]))
    if ratios:
        heading(
            "Over the best peer", "geometric mean", "median", "worst", "times the forest's speed"
        )
        row(np.exp(np.log(ratios).mean()), np.median(ratios), max(ratios), seconds[1] / seconds[0])


def million():
    rng = np.random.default_rng(0)
    latent = rng.standard_normal((1_000_000, 4))
    M = np.tanh(latent @ rng.standard_normal((4, 30))) + 0.1 * rng.standard_normal(
        (len(latent), 30)
    )
    M[rng.random(M.shape) < 0.2] = np.nan
    start = time.perf_counter()
    peak, filled = extra_memory(lambda: RobustImputer().fit_transform(M))
    heading("A million rows of 30 features", "seconds", "MB beyond the input and the output")
    row(time.perf_counter() - start, (peak - filled.nbytes) / 1e6)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="sklearn")
    for part in parser_for([fill, million], __doc__).parse_args().parts:
        part()
