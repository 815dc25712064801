import numpy as np
import pytest
from sklearn.impute import KNNImputer
from sklearn.metrics import roc_auc_score

import robustmc
from planted import hide

ALCOHOL = [24, 25, 35, 36, 37, 38]


def test_alcohol_in_the_octane_spectra(data, rng):
    M = hide(np.loadtxt(data / "tables/octane.csv", delimiter=",", skiprows=1).T[1:], 0.2, rng)
    assert list(np.flatnonzero(robustmc.recover(M, rank=1).outliers)) == ALCOHOL
    assert sorted(np.argsort(robustmc.recover(M).leverage)[-6:]) == ALCOHOL


@pytest.mark.parametrize("scene", [1, 2])
def test_aircraft(scene, data, rng):
    scene = np.load(data / f"hyperspectral/abu_airport_{scene}.npz")
    fit = robustmc.recover(hide(scene["X"], 0.3, rng))
    assert roc_auc_score(scene["labels"], fit.scores) > 0.86
    assert fit.outliers.mean() < 0.1


@pytest.mark.parametrize("name", ["factorization/giraffe", "hopkins155/cars1"])
@pytest.mark.filterwarnings("ignore:gaps in feature")  # a track that has left the picture
def test_tracks_are_filled_better_than_by_neighbours(name, data, rng):
    X = np.load(data / f"{name}.npz")["X"]
    M = hide(X, 0.1, rng)
    ours, theirs = robustmc.recover(M).completed(), KNNImputer().fit_transform(M.T).T
    assert np.nanstd(ours - X) < 0.25 * np.nanstd(theirs - X)
