"""The scorecard's cases. A family yields each case's name, and a function from a random generator
to its measures. Large tables are cut to keep a family within seconds. A sample is a row."""

import zlib
from functools import partial

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import instruments
import masks
import mixed
import recommender
import robustmc
import streams as feeds
from accuracy import random_problem
from common import cluster_error, damage_tracks, data_folder, hide, load, spoil_cells
from draws import DRAWS, damaged, judged
from robustmc.datasets import make_problem, make_scan, subspace_distance
from robustmc.estimators import RobustDetector
from scorecard_results import NEGLIGIBLE_ERROR
from series import at_ends, in_blackouts, in_runs, made_motion
from sweep import (
    any_wild,
    cut,
    error,
    fitted,
    one_feature,
    real_tables,
    related_features,
    repeated_rows,
    scattered,
    varying,
)

SPECTRA = ("glass", "made_spectra")


def files(pattern):
    return sorted(data_folder().glob(pattern))


def one_of(choices, name):
    """The same choice for a table at every seed."""
    return choices[zlib.adler32(name.encode()) % len(choices)]


def some(count, most, rng):
    return np.sort(rng.permutation(count)[:most])


def sampled(table, shape, rng):
    """Random rows and features, in their order."""
    rows, features = (
        some(count, most, rng) for count, most in zip(table.shape, shape, strict=True)
    )
    return varying(table[np.ix_(rows, features)])


def thinned(table, shape, rng):
    """The same, in units of the features' deviations."""
    X = sampled(table, shape, rng)
    return X / np.nanstd(X, axis=0)


def stretch(table, shape, rng):
    """Consecutive rows of random features."""
    first = rng.integers(max(1, len(table) - shape[0]))
    return thinned(table[first : first + shape[0]], shape, rng)


def share(chosen):
    return chosen.mean() if chosen.size else np.nan


def fill_measures(fit, X, M):
    filled = fit.completed().T
    gaps = np.isnan(M) & ~np.isnan(X) & ~np.isnan(filled)
    low, high = (end.T for end in fit.interval(0.9))
    miss = np.maximum(low - X, 0) + np.maximum(X - high, 0)
    inside, counts = gaps & (miss < 1e-9), gaps.sum(axis=0)
    far_below = inside.sum(axis=0) < 0.87 * counts - 2.5 * np.sqrt(0.09 * counts)
    true_error = error(filled, X, gaps)
    return {
        "error": true_error,
        "interval": np.mean((high - low + 20 * miss)[gaps]),
        "coverage": inside.sum() / gaps.sum(),
        "uncovered": share(far_below[counts >= 20]),
        "stated": (fit.validation.error + NEGLIGIBLE_ERROR) / (true_error + NEGLIGIBLE_ERROR),
    }


def by_other_features(X, rng):
    return X, np.where(np.isnan(damaged(np.nan_to_num(X), rng)), np.nan, X)


def made_spectra(count=1100, channels=256, peaks=12):
    """Peaks that vary in height and drift together, under noise that grows with the signal."""
    rng = np.random.default_rng(0)
    places, widths = rng.random((peaks, 1)), rng.uniform(0.005, 0.05, (peaks, 1))
    axis = np.linspace(0, 1, channels) + 0.002 * rng.standard_normal((count, 1, 1))
    heights = rng.lognormal(0, 0.5, (count, peaks, 1))
    clean = np.sum(heights * np.exp(-0.5 * ((axis - places) / widths) ** 2), axis=1)
    return clean + 0.02 * np.sqrt(0.1 + clean) * rng.standard_normal(clean.shape)


def wide_tables():
    """Spectra, images and genes, each with the shape that it is cut to."""
    shapes = {
        "tables/glass.csv": (120, 200),
        "tables/octane.csv": (39, 227),
        "hyperspectral/abu_airport_1.npz": (400, 100),
        "faces/yaleb10_48x42.npz": (120, 200),
        "omics/expression.csv": (120, 150),
    }
    for name, shape in shapes.items():
        path = data_folder() / name
        yield path.stem, load(path).T, shape
    yield "made_spectra", made_spectra(), (1100, 256)


def fill_case(table, shape, damage, rng):
    X, M = damage(thinned(table, shape, rng), rng)
    X, M = (part[:, np.nanstd(M, axis=0) > 0] for part in (X, M))
    return fill_measures(fitted(X, M)[0], X, M)


def numbers():
    for name, table in real_tables(["fill"]):
        yield name, partial(fill_case, table, (800, 24), scattered)
        damage = one_of([one_feature, related_features, repeated_rows, by_other_features], name)
        rows = 100 if damage is repeated_rows else 400
        yield f"{name}:{damage.__name__}", partial(fill_case, table, (rows, 16), damage)
    long = load(data_folder() / "tables/dposs.csv").T  # more rows than the predictors learn from
    yield "dposs", partial(fill_case, long, (4000, 8), scattered)


def wide():
    for name, table, shape in wide_tables():
        yield name, partial(fill_case, table, shape, scattered)
        if name in SPECTRA:
            yield f"{name}:repeated_rows", partial(fill_case, table, (60, 400), repeated_rows)


def categories():
    def case(table, rng):
        table = table.iloc[some(len(table), 600, rng), some(table.shape[1], 18, rng)]
        table = table.astype(dict.fromkeys(table.select_dtypes("number"), float))
        gappy, words = (
            table.mask(rng.random(table.shape) < 0.2),
            table.select_dtypes(exclude="number"),
        )
        filled, imputer = mixed.ours(gappy, words)
        hidden = gappy.isna() & table.notna()
        scores = mixed.scores(filled, imputer.probabilities(gappy), table, hidden, [*words])
        return dict(zip(("error", "wrong", "brier"), scores, strict=True))

    for path in files("mixed/*.csv"):
        yield path.stem, partial(case, pd.read_csv(path))


def series():
    def case(table, damage, rng):
        X = stretch(table, (750, 6), rng)
        M = damage(X, rng=rng)
        return fill_measures(robustmc.recover(M.T, center=True, scale=True, time=True), X, M)

    damages = {"points": partial(hide, fraction=0.2), "runs": in_runs, "blackouts": in_blackouts}
    for name, table in real_tables(["series"]):
        for kind, damage in damages.items():
            yield f"{name}:{kind}", partial(case, table, damage)


def ends():
    """Sensors that start late or die early, units that lose their last years, and long runs in a
    smooth series of many features."""

    def of_series(table, shape, damage, rng):
        X = stretch(table, shape, rng)
        M = damage(X, rng)
        return fill_measures(robustmc.recover(M.T, center=True, scale=True, time=True), X, M)

    def of_panel(Y, start, layout, rng):
        Y, (n, years) = Y / Y.std(), Y.shape
        M = Y.copy()
        M[rng.permutation(n)[: n // 8], start:] = np.nan
        shaped, order = {
            "units": (np.asarray, {}),
            "years": (np.transpose, {"time": True}),
            "long": (
                lambda A: A.reshape(-1, 1),
                {"time": np.tile(np.arange(years), n), "group": np.repeat(np.arange(n), years)},
            ),
        }[layout]
        fit = robustmc.recover(shaped(M).T, center=True, scale=True, **order)
        return fill_measures(fit, shaped(Y), shaped(M))

    for name, table in real_tables(["series"]):
        yield name, partial(of_series, table, (750, 9), at_ends)
    yield "made_motion", partial(of_series, made_motion(), (750, 30), in_runs)
    for path in files("wide_panels/*.csv"):
        table = pd.read_csv(path, index_col=0)
        start = list(table.columns).index(path.stem[-4:])
        for layout in ("units", "years", "long"):
            yield f"{path.stem}:{layout}", partial(of_panel, table.to_numpy(float), start, layout)


def lost():
    """With gaps="low": where low values are lost, and where the gaps are random after all."""

    def case(table, shape, is_low, rng):
        X = thinned(table, shape, rng)
        limits = rng.normal(np.nanquantile(X, 0.2, axis=0), 0.2, X.shape)
        M = hide(np.where(is_low & (limits > X), np.nan, X), 0.03 if is_low else 0.2, rng)
        X, M = (part[(~np.isnan(M)).sum(axis=1) > 1] for part in (X, M))
        measures = fill_measures(robustmc.recover(M.T, center=True, scale=True, gaps="low"), X, M)
        return {name: measures[name] for name in ("error", "interval", "coverage")}

    proteins = load(data_folder() / "omics/proteins.csv").T
    tables = dict(real_tables(["fill"]))
    tables = {name: tables[name] for name in list(tables)[::3]}
    for name, table in (tables | {"proteins": proteins[~np.isnan(proteins).any(axis=1)]}).items():
        yield name, partial(case, table, (500, 8), True)
        yield f"{name}:random", partial(case, table, (500, 8), False)


def streams():
    def case(table, rng):
        measures = feeds.followed(stretch(table, (1000, 8), rng), rng)
        return {name: value for name, value in measures.items() if name != "last"}

    for name, table in real_tables(["series"]):
        yield name, partial(case, table)


def panels():
    """The error is a mean of absolute values, since the groups differ so much in size."""

    def case(table, in_time, rng):
        groups = rng.permutation(table["group"].unique())
        table = table[table["group"].isin(groups[: 900 * len(groups) // len(table)])]
        X = thinned(table.drop(columns=["group", "time"]).to_numpy(float), (len(table), 8), rng)
        M, times = hide(X, 0.2, rng), table["time"].to_numpy() if in_time else None
        fit = robustmc.recover(
            M.T, center=True, scale=True, time=times, group=table["group"].to_numpy()
        )
        unit = np.nanmean(abs(X - np.nanmedian(X, axis=0)), axis=0)
        off = abs(fit.completed().T - X) / unit
        return fill_measures(fit, X, M) | {"error": np.nanmean(off[np.isnan(M)])}

    for path in files("panels/*.csv"):
        table = pd.read_csv(path)
        yield path.stem, partial(case, table, True)
        yield f"{path.stem}:unordered", partial(case, table, False)


def draws():
    """The fit sees the table's own units, in which a count is a whole number."""

    def case(table, rng):
        X = sampled(table, (600, 12), rng)
        M = damaged(X, rng)
        X, M = (part[:, np.nanmax(M, axis=0) > np.nanmin(M, axis=0)] for part in (X, M))
        drawn = fitted(X, M)[0].draw(DRAWS).transpose(0, 2, 1)
        names = "pooled_coverage", "pooled_error", "energy"
        unit = X.std(axis=0)
        return dict(zip(names, judged(drawn / unit, X / unit, M), strict=True))

    def empty_rows(table, rng):
        X = thinned(table, (300, 5), rng)
        empty = np.arange(len(X)) % 3 == 0
        drawn = np.array(robustmc.impute(np.where(empty[:, None], np.nan, X), draws=DRAWS))
        return {
            "variance": np.mean(drawn[:, empty].var(axis=(0, 1))) / X[~empty].var(axis=0).mean()
        }

    for name, table in real_tables(["fill"]):
        if len(complete := table[~np.isnan(table).any(axis=1)]) >= 100:
            yield name, partial(case, complete)
            yield f"{name}:empty_rows", partial(empty_rows, complete)


def cell_measures(X, M, bad, **options):
    fit = robustmc.recover(M.T, center=True, scale=True, cells=True, **options)
    found, filled = fit.bad_cells().T, fit.completed().T
    known = ~np.isnan(X) & ~np.isnan(filled)
    return {
        "caught": share(found[bad]),
        "precision": share(bad[found]),
        "false": share(found[~np.isnan(M) & ~bad]),
        "repairs": error(filled, X, bad & known),
        "error": error(filled, X, np.isnan(M) & known),
    }


def cells():
    def planted(table, rng):
        X = thinned(table, (500, 16), rng)
        return cell_measures(X, *spoil_cells(hide(X, 0.1, rng), rng))

    def published(table, rng):
        X = thinned(table, (500, 16), rng).T
        fit = robustmc.recover(X, center=True, scale=True, cells=True)
        return {"flagged": share(fit.bad_cells()[~np.isnan(X)])}

    for name, table in real_tables(["fill"]):
        yield name, partial(planted, table)
    for name, table in real_tables(["fill", "mixed", "panels"]):
        if table.shape[1] >= 3:
            yield f"{name}:published", partial(published, table)


def spikes():
    def case(table, rng):
        X = stretch(table, (750, 6), rng)
        return cell_measures(X, *spoil_cells(hide(X, 0.05, rng), rng, 0.01, (1.5, 3)), time=True)

    for name, table in real_tables(["series"]):
        yield name, partial(case, table)


def flags():
    def outliers(M):
        return robustmc.recover(M.T, center=True, scale=True).outliers

    def planted(table, shape, rng):
        X = thinned(table, shape, rng)
        corrupt = rng.permutation(len(X)) < 0.05 * len(X)
        found = outliers(hide(X + 3 * rng.standard_normal(X.shape) * corrupt[:, None], 0.1, rng))
        return {"caught": found[corrupt].mean(), "false": found[~corrupt].mean()}

    def published(table, shape, rng):
        return {"flagged": outliers(thinned(table, shape, rng)).mean()}

    def repeated(table, rng):
        _, M = repeated_rows(thinned(table, (60, 400), rng), rng)
        return {"flagged": outliers(M).mean()}

    def labelled(table, strange, rng):
        rows = some(len(table), 1500, rng)
        M = hide(thinned(table[rows], (len(rows), 40), rng), 0.1, rng)
        anomaly = np.nan_to_num(RobustDetector().fit(M).fit_.anomaly)
        return {"auc": roc_auc_score(strange[rows], anomaly)}

    for name, table in real_tables(["fill"]):
        yield name, partial(planted, table, (800, 24))
    for name, table in real_tables(["fill", "mixed", "series", "panels"]):
        if table.shape[1] >= 3:
            yield f"{name}:published", partial(published, table, (1200, 24))
    for name, table, shape in wide_tables():
        yield name, partial(planted, table, shape)
        if name in SPECTRA:
            yield f"{name}:repeated_rows", partial(repeated, table)
    for path in files("outliers/*.npz"):
        yield f"{path.stem}:labelled", partial(labelled, load(path).T, np.load(path)["labels"] > 0)


def tracks():
    def case(X, labels, rng):
        M, corrupt = damage_tracks(X, rng)
        fit = robustmc.recover(M)
        measures = {"caught": fit.outliers[corrupt].mean(), "false": fit.outliers[~corrupt].mean()}
        if labels is None:
            return measures
        groups = robustmc.cluster(M, len(set(labels[~corrupt]))).nearest
        return measures | {
            "error": np.sqrt(np.mean((fit.completed() - X)[np.isnan(M) & ~corrupt] ** 2)),
            "misgrouped": cluster_error(groups[~corrupt], labels[~corrupt]),
        }

    for index, path in enumerate(files("hopkins155/*.npz")[::2]):
        labels = np.load(path)["labels"] if index % 7 == 0 else None  # for the dearer measures
        yield path.stem, partial(case, load(path), labels)


def factorization():
    """Tracks with real gaps, in a band."""

    def filled(X, rng):
        M = hide(X, 0.1, rng)
        off = robustmc.recover(M).completed() - X
        return {"error": np.sqrt(np.nanmean(off[np.isnan(M)] ** 2))}

    def record(X, rank, best_rms, rng):
        fit = robustmc.recover(X, rank=rank, robust=False, random_state=rng)
        return {"over_record": np.sqrt(np.nanmean((fit.low_rank() - X) ** 2)) / best_rms}

    for path in files("factorization/*.npz"):
        X, saved = load(path), np.load(path)
        yield f"{path.stem}:record", partial(record, X, int(saved["rank"]), saved["best_rms"])
        if path.stem == "dino_trimmed":
            yield path.stem, partial(filled, X)


def sweep():
    """Errors are over that of the features' means."""

    def case(table, rng):
        ratios, wild = [], []
        for X, M in filter(
            None, [cut(table, rng, (30, 60, 100, 300), (4, 8, 20)) for _ in range(4)]
        ):
            _, filled, gaps = fitted(X, M)
            ratios.append(error(filled, X, gaps) / error(np.nanmean(M, axis=0), X, gaps))
            wild.append(any_wild(filled, X))
        return (
            {"error": np.mean(ratios), "worst": max(ratios), "wild": np.mean(wild)} if wild else {}
        )

    for name, table in real_tables(["fill", "mixed", "series", "panels"]):
        if table.shape[1] >= 3:
            yield name, partial(case, table)


def censored():
    """Every second feature is lost below its first quartile, which is given as a bound."""

    def case(table, rng):
        X = thinned(table, (300, 6), rng)
        limits = np.nanquantile(X, 0.25, axis=0)
        below = (limits > X) & (np.arange(X.shape[1]) % 2 == 0)
        M, bounds = np.where(below, np.nan, X), np.where(below, limits, np.nan)
        fit = robustmc.recover(M.T, center=True, scale=True, max_value=bounds.T)
        bias = abs(np.mean((fit.draw(DRAWS).mean(axis=0).T - X)[below]))
        measures = fill_measures(fit, X, M)
        return {name: measures[name] for name in ("error", "interval", "coverage")} | {"bias": bias}

    for name, table in real_tables(["fill"]):
        yield name, partial(case, table)


def exact():
    """Planted problems. With noise, a subspace that misses no direction counts as recovered."""

    def measures(problem, M, noise):
        fit = robustmc.recover(M)
        right_rank = fit.rank == problem.subspace.shape[1]
        distance = subspace_distance(fit.subspace, problem.subspace)
        return {
            "rank": right_rank,
            "recovered": right_rank and distance < (0.5 if noise else 1e-8),
            "mislabelled": share((fit.outliers != problem.outliers)[~fit.undetermined]),
        }

    def at_random(noise, rng):
        problem = random_problem(rng, (300, 1200, 20), noise)
        return measures(problem, problem.M, noise)

    def masked(mask, noise, rng):
        return measures(*masks.masked_problem(mask, rng, (100, 700, 6), noise), noise)

    for kind, noise, count in ("exact", 0.0, 60), ("noisy", 0.1, 30):
        for trial in range(count):
            yield f"{kind}_{trial}", partial(at_random, noise)
        for mask in masks.windows, masks.blocks, masks.staircases, masks.dropouts:
            for trial in range(count // 15):
                yield f"{kind}_{mask.__name__}_{trial}", partial(masked, mask, noise)


def ratings():
    """Real sets, with and without false raters, and planted matrices that are as sparse."""

    def honest(train, test, rng):
        model = robustmc.ratings.fit(train, random_state=rng)
        error = recommender.rmse(model.predict(test["user"], test["item"]), test)
        low, high = model.interval(test["user"], test["item"])
        return {
            "error": error / train["rating"].std(),
            "coverage": np.mean((low <= test["rating"]) & (test["rating"] <= high)),
            "stated": model.validation.error / error,
            "flagged": len(model.suspects()["user"]) / len(model.users),
        }

    def attacked(train, filler, rng):
        table = recommender.with_group(train, 30, filler, True, rng)[0]
        table = recommender.with_group(table, 30, filler, False, rng)[0]
        caught, false = recommender.flagged_shares(robustmc.ratings.fit(table), table, 60)
        return {"caught": caught, "false": false}

    def planted(shape, noise, tail, rng):
        problem = make_problem(*shape, 3, observed=1, noise=noise, magnitude=3, random_state=rng)
        popularity = rng.lognormal(0, tail, (shape[0], 1))
        seen = rng.random(shape) < 0.1 * popularity / popularity.mean()
        fit = robustmc.recover(np.where(seen, problem.M, np.nan))
        new = ~seen & ~problem.outliers & seen.any(axis=1, keepdims=True)
        off = np.nan_to_num(fit.completed()) - problem.clean
        again = fit.filter(np.where(new & np.roll(seen, 1, axis=1), problem.M, np.nan))
        return {
            "error": np.sqrt(np.mean(off[new] ** 2)),
            "caught": fit.outliers[problem.outliers].mean(),
            "false": fit.outliers[~problem.outliers].mean(),
            "flagged": again.outliers.mean(),
        }

    for name, train, test in recommender.real_sets():
        yield name, partial(honest, train, test)
        if len(train["rating"]) < 200_000:
            for filler in recommender.FILLERS:
                yield f"{name}:{filler}", partial(attacked, train, filler)
    yield "noisy", partial(planted, (300, 1000), 1, 0)
    yield "long_tailed", partial(planted, (300, 1000), 0.05, 1.5)
    yield "few_samples", partial(planted, (2000, 100), 0.5, 0)


def measured():
    """Planted problems with an operator or error bars, k-space, and Pauli readings."""

    def planted(make, rng):
        fit, truth, bad = make(rng)
        return {
            "error": instruments.relative(fit.signals()[:, ~bad], truth[:, ~bad]),
            "rank": fit.rank == np.linalg.matrix_rank(truth),
            "mislabelled": share(fit.outliers != bad),
        }

    def scan(options, rng):
        made = make_scan(30, (48, 64), **options, random_state=rng)
        kspace = instruments.with_movement(made, [11], rng)
        found = robustmc.imaging.reconstruct(kspace, made.mask, made.coils)
        good = np.arange(30) != 11
        return {
            "error": instruments.relative(found.images[good], made.images[good]),
            "mislabelled": share(found.outliers == good),
        }

    def state(options, rng):
        rho, readings = instruments.pauli_readings(*options, rng)
        found = robustmc.quantum.density_matrix(readings, instruments.SHOTS)
        return {"error": instruments.relative(found, rho)}

    for noise in (0, 0.1):
        for k in (12, 30):
            yield (
                f"sensing_{k}:{noise}",
                partial(planted, partial(instruments.sensed, 80, k, noise)),
            )
    for m, n in ((40, 300), (400, 40)):
        yield f"error_bars_{m}", partial(planted, partial(instruments.with_error_bars, m, n))
    yield "scan", partial(scan, {})
    yield "scan_coils", partial(scan, {"n_coils": 4, "sampled": 0.15})
    for options in ((3, 1, 0.7, 0.1), (4, 1, 0.4, 0), (5, 3, 0.5, 0), (6, 1, 0.15, 0.05)):
        yield f"state_{options[0]}", partial(state, options)


FAMILIES = [
    *(numbers, wide, categories, series, ends, panels, draws, censored, lost, streams),
    *(cells, spikes, flags, tracks, factorization, sweep, exact, ratings, measured),
]
