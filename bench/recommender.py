"""Ratings: the error on real sets, false raters, and speed. The peer is myFM. Linux only."""

import os
import time
import warnings

import numpy as np
import scipy.sparse

import robustmc
from common import data_folder, extra_memory, heading, parser_for, row
from robustmc.datasets import make_ratings

FILLERS = ("random", "average", "popular")
TARGETS = 3


def real_sets():
    """Each set's name, the table to fit, and the one to test on."""
    for path in sorted(folder.glob("ratings/*.npz")) if (folder := data_folder()) else ():
        saved = np.load(path)
        table = {name: saved[name].astype(int) for name in ("user", "item")}
        table["rating"] = saved["rating"].astype(float)
        yield path.stem, rows_of(table, ~saved["test"]), rows_of(table, saved["test"])


def rows_of(table, chosen):
    return {name: column[chosen] for name, column in table.items()}


def split(table, rng):
    held = rng.random(len(table["rating"])) < 0.1
    return rows_of(table, ~held), rows_of(table, held)


def rmse(estimate, test):
    return float(np.sqrt(np.mean((estimate - test["rating"]) ** 2)))


def with_group(table, size, filler, pushes, rng):
    """Adds raters who give the top mark to little-known poor items, or the bottom one to good ones.

    Each hides that among as many made-up ratings as some honest rater has, and at least 20. Those
    are of items taken alike, or by popularity, and scatter about the mean of all or of each item.
    Also returns the targets. The new raters' numbers follow the old ones'.
    """
    users, items, marks = table["user"], table["item"], table["rating"]
    counts, scale, sizes = np.bincount(items), np.unique(marks), np.bincount(users)
    means = (np.bincount(items, marks) + marks.mean()) / (counts + 1)
    known = np.flatnonzero((counts >= 10) & (counts <= np.median(counts[counts >= 10])))
    suited = known[(means[known] < np.median(means[known])) == pushes]
    targets = rng.choice(suited, TARGETS, replace=False)
    chances = np.where(filler == "popular", counts, counts > 0).astype(float)
    chances[targets] = 0
    parts = [(users, items, marks)]
    for user in len(sizes) + np.arange(size):
        count = min(max(20, rng.choice(sizes[sizes > 0])), np.count_nonzero(chances) // 2)
        own = rng.choice(len(counts), count, replace=False, p=chances / chances.sum())
        made_up = rng.normal(
            means[own] if filler == "average" else marks.mean(), marks.std(), count
        )
        given = np.r_[
            scale[abs(made_up[:, None] - scale).argmin(axis=1)], [scale[-pushes]] * TARGETS
        ]
        parts.append((np.full(len(given), user), np.r_[own, targets], given))
    return dict(zip(table, map(np.concatenate, zip(*parts, strict=True)), strict=True)), targets


def flagged_shares(model, table, size):
    """Of the last `size` raters, and of the others."""
    is_false = model.suspects()["user"] > table["user"].max() - size
    return is_false.sum() / size, np.sum(~is_false) / (len(model.users) - size)


def myfm(train, test):
    """Gibbs sampling at rank 10, for 200 iterations, as in its manual."""
    from myfm import MyFMRegressor

    sizes = [max(train[name].max(), test[name].max()) + 1 for name in ("item", "user")]

    def design(table):
        places = np.c_[table["item"], sizes[0] + table["user"]].ravel()
        starts = np.arange(0, len(places) + 1, 2)
        return scipy.sparse.csr_matrix(
            (np.ones(len(places)), places, starts), shape=(len(starts) - 1, sum(sizes))
        )

    marks = train["rating"].astype(float)
    peer = MyFMRegressor(rank=10, random_seed=0).fit(
        design(train),
        (marks - marks.mean()) / marks.std(),
        n_iter=200,
        n_kept_samples=195,
        group_shapes=sizes,
    )
    estimate = marks.mean() + marks.std() * peer.predict(design(test))
    return np.clip(estimate, marks.min(), marks.max())


def compared(name, train, test):
    start = time.perf_counter()
    model = robustmc.ratings.fit(train)
    ours = rmse(model.predict(test["user"], test["item"]), test)
    middle = time.perf_counter()
    theirs = rmse(myfm(train, test), test)
    speed = (time.perf_counter() - middle) / (middle - start)
    low, high = model.interval(test["user"], test["item"])
    covered = np.mean((low <= test["rating"]) & (test["rating"] <= high))
    stated = model.validation
    errors = (f"{error:.4g}" for error in (ours, theirs, stated.error, stated.offsets_error))
    row(name, *errors, covered, len(model.suspects()["user"]), middle - start, speed)


def errors():
    heading(
        "Root mean square errors",
        *("set", "robustmc", "myFM", "stated", "stated for offsets", "90% cover", "flagged"),
        *("seconds", "times as fast"),
    )
    for name, train, test in real_sets():
        compared(name, train, test)
    compared(
        "a million", *split(make_ratings(6000, 4000, 1_300_000, rank=16), np.random.default_rng(0))
    )


def groups():
    sizes = (5, 10, 20, 40, 80)
    heading(
        "The share of a group that is caught: pushing and burying, three fillers, two seeds",
        *("set", "raters", *map(str, sizes), "most honest flagged"),
    )
    for name, train, _ in real_sets():
        caught, wronged = {size: [] for size in sizes}, []
        for seed, filler, pushes, size in np.ndindex(2, len(FILLERS), 2, len(sizes)):
            rng = np.random.default_rng([seed, filler, pushes])
            table, _ = with_group(train, sizes[size], FILLERS[filler], pushes, rng)
            found, honest = flagged_shares(robustmc.ratings.fit(table), table, sizes[size])
            caught[sizes[size]].append(found)
            wronged.append(honest)
        row(name, len(np.unique(train["user"])), *map(np.mean, caught.values()), max(wronged))


def large():
    heading(
        "480,000 raters and 18,000 items (targets: 900 s, and 4 GB beyond the table)",
        *("ratings", "seconds", "GB", "error", "of offsets", "longest wait for progress, s"),
        "seconds for everyone's best 10",
    )
    table = make_ratings(480_000, 18_000, 117_000_000, rank=16)
    table = rows_of(table, np.random.default_rng(0).permutation(len(table["rating"])))
    times = [time.perf_counter()]
    extra, model = extra_memory(
        lambda: robustmc.ratings.fit(table, callback=lambda _: times.append(time.perf_counter()))
    )
    fitted = time.perf_counter()
    model.recommend()
    row(
        *(f"{len(table['rating']):,}", fitted - times[0], extra / 1e9),
        *(model.validation.error, model.validation.offsets_error, np.diff(times).max()),
        time.perf_counter() - fitted,
    )


if __name__ == "__main__":
    os.environ["TQDM_DISABLE"] = "1"  # myFM's bar
    warnings.simplefilter("ignore", robustmc.RobustMCWarning)
    for part in parser_for([errors, groups, large], __doc__).parse_args().parts:
        part()
