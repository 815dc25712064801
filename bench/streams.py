"""Rows that see only the past.

ROBUSTMC_DATA=<folder> python bench/streams.py [PART ...]
"""

import pickle
import warnings

import numpy as np
import pandas as pd

import robustmc
from common import heading, hide, parser_for, row, spoil_cells
from robustmc.datasets import subspace_distance
from sweep import error, real_tables


def followed(X, rng):
    """The measures of a log whose first 40% are the history. A tenth is missing, half of it in runs
    of 12 steps. A second stream gets spikes of 5 to 7 deviations."""
    M, start = hide(X, 0.05, rng), 2 * len(X) // 5
    for first in rng.integers(len(X), size=X.size // 240):
        M[first : first + 12, rng.integers(X.shape[1])] = np.nan
    known = pd.DataFrame(M[:start]).std().to_numpy() > 0
    X, M = (part[:, known] / np.nanstd(X[:, known], axis=0) for part in (X, M))
    update = robustmc.Stream(M[:start], time=True).update(M[start:])
    truth, gaps = X[start:], np.isnan(M[start:]) & ~np.isnan(X[start:])
    spoilt, bad = spoil_cells(M[start:], rng, 0.002, (5, 7))
    flagged = robustmc.Stream(M[:start], time=True, cells=True).update(spoilt).bad_cells
    return {
        "error": error(update.filled, truth, gaps),
        "last": error(pd.DataFrame(M).ffill().to_numpy()[start:], truth, gaps),
        "coverage": np.mean(((update.low <= truth) & (truth <= update.high))[gaps]),
        "caught": flagged[bad].mean() if bad.any() else np.nan,
        "false": flagged[~bad].mean(),
        "flagged": update.outliers.mean(),
    }


def turning(angles, features, rng):
    """Rows of rank 5 on axes that are turned so far, with half missing and a tenth corrupt."""
    first, second = np.linalg.qr(rng.standard_normal((2, features, 5)))[0]
    v, bad = features**0.5 * rng.standard_normal((len(angles), 5)), rng.random(len(angles)) < 0.1
    X = np.cos(angles)[:, None] * v @ first.T + np.sin(angles)[:, None] * v @ second.T
    last = np.linalg.qr(np.cos(angles[-1]) * first + np.sin(angles[-1]) * second)[0]
    return hide(X + (0.05 + 2 * bad[:, None]) * rng.standard_normal(X.shape), 0.5, rng), bad, last


def logs():
    columns = "error", "last value", "90% intervals cover", "spikes found", "true cells flagged"
    heading("2500 rows of 12 features", "series", *columns, "rows flagged")
    for name, table in real_tables(["series"]):
        row(name, *map(float, followed(table[:2500, :12], np.random.default_rng(0)).values()))


def tracking():
    columns = "error over a fresh fit's", "corrupt rows caught", "clean rows flagged", "changes"
    heading("6000 rows of 200 features", "subspace", *columns)
    steps = np.arange(6000)
    for name, angles in ("turns", steps / 6000), ("jumps", 1.0 * (steps >= 3000)):
        M, bad, last = turning(np.pi / 2 * angles, 200, np.random.default_rng(0))
        stream = robustmc.Stream(M[:500], center=False, scale=False)
        update, fresh = stream.update(M[500:]), robustmc.recover(M[-300:].T, rank=5).subspace
        ratio = subspace_distance(stream.subspace, last) / subspace_distance(fresh, last)
        shares = (float(update.outliers[rows[500:]].mean()) for rows in (bad, ~bad))
        row(name, ratio, *shares, int(update.changes.sum()))


def endurance():
    """Random walks about a shared one, with a season, spikes, and a sensor that comes and goes."""
    rng, level, size = np.random.default_rng(0), np.zeros(12), 100_000

    def batch():
        steps = 0.1 * rng.standard_normal((size, 12)) + rng.standard_normal((size, 1))
        X = level + np.cumsum(steps, axis=0)
        level[:] = X[-1]
        X += 5 * np.sin(np.arange(size) * np.pi / 10)[:, None] + 0.3 * rng.standard_normal(X.shape)
        M = hide(X + 50 * (rng.random(X.shape) < 1e-4), 0.1, rng)
        M[size // 2 : size // 2 + 5000, 0] = np.nan
        return X[:, 1:], M

    stream = robustmc.Stream(batch()[1][-2000:], time=True)
    columns = "error", "90% intervals cover", "bytes of state"
    heading("12 features in time order", "rows", *columns)
    for count in range(1, 101):
        X, M = batch()
        update = stream.update(M)
        gaps = np.isnan(M[:, 1:])
        assert np.isfinite([update.filled, update.low, update.high]).all()
        if count in (1, 10, 100):
            covered = np.mean(((update.low[:, 1:] <= X) & (update.high[:, 1:] >= X))[gaps])
            off, state = error(update.filled[:, 1:], X, gaps), len(pickle.dumps(stream))
            row(f"{count * size:,}", off, float(covered), state)


if __name__ == "__main__":
    warnings.simplefilter("ignore", robustmc.RobustMCWarning)
    for part in parser_for([logs, tracking, endurance], __doc__).parse_args().parts:
        part()
