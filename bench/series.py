"""Time series and panels, beside interpolation and IterativeImputer, and one long series.

ROBUSTMC_DATA=<folder> python bench/series.py [real] [long]
"""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import robustmc
from common import data_folder, heading, hide, row

WIDEST_LAGGED = 35  # beyond which IterativeImputer takes many minutes


def in_runs(X, rng):
    """Each feature loses about a fifth, in runs of up to a twentieth of the length, or 100."""
    M, longest = X.copy(), min(100, len(X) // 20)
    for feature in M.T:
        for start in rng.integers(len(X), size=round(0.44 * len(X) / longest)):
            feature[start : start + rng.integers(1, longest + 1)] = np.nan
    return M


def at_ends(X, rng):
    """A third of the features lose their first or their last sixth."""
    M, steps = X.copy(), len(X) // 6
    for count, i in enumerate(rng.permutation(X.shape[1])[: max(1, X.shape[1] // 3)]):
        M[slice(steps) if count % 2 else slice(-steps, None), i] = np.nan
    return M


def made_motion(steps=1000, joints=40, moves=8):
    """Smooth moves that bend every joint, each of which also drifts by itself."""
    rng = np.random.default_rng(0)
    kernel = np.hanning(60) / np.linalg.norm(np.hanning(60))
    paths = [
        np.convolve(rng.standard_normal(steps + 59), kernel, "valid") for _ in range(moves + joints)
    ]
    angles = np.transpose(paths[:moves]) @ rng.standard_normal((moves, joints)) / moves**0.5
    return np.sin(angles + rng.random(joints)) + 0.05 * np.transpose(paths[moves:])


def in_blackouts(X, rng):
    starts = rng.random(len(X)) < 0.02
    return np.where((np.convolve(starts, np.ones(6), "same") > 0)[:, None], np.nan, X)


def interpolated(M):
    return pd.DataFrame(M).interpolate(limit_direction="both").to_numpy()


def about_a_profile(M):
    """Lines about the mean at each phase of the strongest cycle that repeats three times."""
    Z = interpolated(M)
    steps = np.diff((Z - Z.mean(axis=0)) / Z.std(axis=0), axis=0)
    alike = [np.mean(steps[lag:] * steps[:-lag]) for lag in range(2, min(len(M) // 3, 400))]
    phases = np.arange(len(M)) % (2 + np.argmax(alike))
    profile = interpolated(pd.DataFrame(M).groupby(phases).transform("mean"))
    return profile + interpolated(M - profile)


def with_lags(M):
    frame = pd.DataFrame(M)
    wide = np.hstack([M, frame.shift(1), frame.shift(-1)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return IterativeImputer(max_iter=3).fit_transform(wide)[:, : M.shape[1]]


def series_ratio(X, M):
    fills = [robustmc.impute(M, time=True), interpolated(M), about_a_profile(M), with_lags(M)]
    errors = [np.nanmean(((F - X) / np.nanstd(X, axis=0))[np.isnan(M)] ** 2) ** 0.5 for F in fills]
    return errors[0] / min(errors[1:])


def panel_ratio(table, rng):
    table = table.sort_values(["group", "time"])
    X = table.drop(columns=["group", "time"]).astype(float)
    M = X.mask(rng.random(X.shape) < 0.2)
    groups = M.groupby(table["group"])
    fills = [
        robustmc.impute(table[["group", "time"]].join(M), time="time", group="group")[X.columns],
        groups.transform(lambda feature: feature.interpolate(limit_direction="both")),
        groups.transform("mean"),
    ]
    unit = abs(X - X.median()).mean()
    errors = [np.nanmean((abs(F.fillna(M.median()) - X) / unit)[M.isna()]) for F in fills]
    return errors[0] / min(errors[1:])


def real():
    if not (folder := data_folder()):
        return
    heading("Error over the best peer's", "series", "shape", "points", "runs", "blackouts")
    ratios = []
    for path in sorted(folder.glob("series/*.csv")):
        X = pd.read_csv(path).select_dtypes("number").to_numpy(float)[:4000, :WIDEST_LAGGED]
        rng = np.random.default_rng(0)
        gappy = hide(X, 0.2, rng), in_runs(X, rng), in_blackouts(X, rng)
        ratios.append([series_ratio(X, M) for M in gappy])
        row(path.stem, "{} x {}".format(*X.shape), *ratios[-1])
    row("geometric mean", "", *np.exp(np.log(ratios).mean(axis=0)))
    heading("Mean absolute error over the better peer's", "panel", "ratio")
    for path in sorted(folder.glob("panels/*.csv")):
        row(path.stem, panel_ratio(pd.read_csv(path), np.random.default_rng(0)))


def long():
    """Run it alone: the peak of memory is that of the process."""

    def peak():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    rng, M = np.random.default_rng(0), np.empty((1_000_000, 20))
    mixing = rng.normal(size=(4, 20))
    for first in range(0, len(M), 10_000):
        angles = np.outer(
            np.arange(first, first + 10_000), 2 * np.pi / np.array([24, 168, 997, 5e4])
        )
        M[first : first + 10_000] = hide(
            np.sin(angles) @ mixing + 0.3 * rng.normal(size=(10_000, 20)), 0.1, rng
        )
    before, seconds = peak(), []
    for rows in (len(M) // 4, len(M)):
        start = time.perf_counter()
        robustmc.impute(M[:rows], time=True)
        seconds.append(time.perf_counter() - start)
    heading(
        "A million steps of 20", "seconds", "over a quarter of it", "MB beyond input and output"
    )
    row(seconds[1], seconds[1] / seconds[0], peak() - before - M.nbytes / 2**20)


if __name__ == "__main__":
    for part in (long, real):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
