"""Tables of numbers and categories, beside missForest's recipe.

ROBUSTMC_DATA=<folder> python bench/mixed.py
"""

import time

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from common import data_folder, heading, row
from robustmc.estimators import RobustImputer

TREES, ROUNDS = 50, 3


def forest(gappy, words):
    """Each column in turn from the others. Gives the filled table, and the chances in its gaps."""
    start = {name: gappy[name].mode()[0] for name in words} | dict(gappy.drop(columns=words).mean())
    filled, chances = gappy.fillna(start), {}
    for name in [*gappy.isna().sum().sort_values().index] * ROUNDS:
        known = gappy[name].notna()
        others = pd.get_dummies(filled.drop(columns=name)).astype(np.float32)
        trees = (
            RandomForestClassifier(TREES, random_state=0)
            if name in words
            else RandomForestRegressor(
                TREES, max_features=1 / 3, min_samples_leaf=3, random_state=0
            )
        ).fit(others[known].to_numpy(), gappy.loc[known, name].to_numpy())
        asked = others[~known].to_numpy()
        filled.loc[~known, name] = trees.predict(asked)
        if name in words:
            chances[name] = pd.DataFrame(
                trees.predict_proba(asked), gappy.index[~known], trees.classes_
            )
    return filled, chances


def ours(gappy, _words):
    imputer = RobustImputer(categorical="auto").fit(gappy)
    return imputer.transform(gappy), imputer


def scores(filled, chances, table, hidden, words):
    """The numbers' RMS error in deviations, the share of wrong categories, and the Brier score."""
    numbers = table.drop(columns=words)
    errors = ((filled[numbers.columns] - numbers) / numbers.std())[hidden].to_numpy(float)
    wrong = (filled[words] != table[words]).to_numpy()[hidden[words].to_numpy()]
    brier = 0.0
    for name in words:
        truth = pd.get_dummies(table.loc[hidden[name], name], dtype=float)
        brier += (chances[name].loc[truth.index].sub(truth, fill_value=0) ** 2).to_numpy().sum()
    return (
        np.sqrt(np.nanmean(errors**2)) if errors.size else np.nan,
        wrong.mean(),
        brier / len(wrong),
    )


def main():
    heading(
        "A fifth hidden; the last four columns are over the forest's",
        *("table", "shape", "error", "wrong", "error", "wrong", "Brier score", "speed"),
    )
    folder, ratios = data_folder(), []
    for path in sorted(folder.glob("mixed/*.csv")) if folder else []:
        table = pd.read_csv(path)
        table = table.astype(dict.fromkeys(table.select_dtypes("number"), float))
        gappy = table.mask(np.random.default_rng(0).random(table.shape) < 0.2)
        words, results = [*table.select_dtypes(exclude="number")], []
        for method in (ours, forest):
            start = time.perf_counter()
            filled, chances = method(gappy, words)
            speed = 1 / (time.perf_counter() - start)
            chances = chances.probabilities(gappy) if method is ours else chances
            results.append(
                [*scores(filled, chances, table, gappy.isna() & table.notna(), words), speed]
            )
        ratios.append(np.divide(*results))
        row(path.stem, "{} x {}".format(*table.shape), *results[0][:2], *ratios[-1])
    if ratios:
        row("geometric mean", "", "", "", *np.exp(np.nanmean(np.log(ratios), axis=0)))


if __name__ == "__main__":
    main()
