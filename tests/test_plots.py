import numpy as np
import pytest
from matplotlib.figure import Figure

import robustmc
from robustmc import plots

PROBLEM = robustmc.datasets.make_problem(30, 300, 3, noise=0.01)
FIT = robustmc.recover(PROBLEM.M)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_outlier_map(ax):
    assert plots.outlier_map(FIT, ax) is ax
    points = np.column_stack([FIT.leverage, FIT.scores])[PROBLEM.outliers]
    np.testing.assert_array_equal(ax.collections[1].get_offsets(), points)
    assert ax.lines[0].get_ydata()[0] == FIT.threshold


def test_spectrum(ax):
    assert [bar.get_height() for bar in plots.spectrum(FIT, ax).patches] == list(FIT.spectrum)
    assert ax.lines[0].get_xdata()[0] == 3.5


def test_convergence(ax):
    np.testing.assert_array_equal(plots.convergence(FIT, ax).lines[0].get_ydata(), FIT.history)


@pytest.mark.parametrize("options", [{}, {"basis": "dct"}, {"center": True, "scale": True}])
def test_contributions_point_at_the_corrupt_feature(options, ax):
    M = PROBLEM.clean.copy()
    M[11, 4] += 5
    plots.contributions(robustmc.recover(M, **options), 4, ax)
    assert np.argmax([bar.get_height() for bar in ax.patches]) == 11


def test_cell_map(ax):
    M = PROBLEM.clean[:, :100].copy()
    M[3, 5], M[4, 6], M[5, 7] = np.nan, 100, -100
    picture = plots.cell_map(robustmc.recover(M, cells=True), ax).images[0].get_array()
    assert np.argwhere(picture.min(axis=2) < 1).tolist() == [[5, 3], [6, 4], [7, 5]]
    assert (picture[6, 4].argmax(), picture[7, 5].argmax()) == (0, 2)


def test_a_large_cell_map_still_shows_one_bad_cell(ax):
    M = np.tile(PROBLEM.clean, (10, 7))
    M[200, 1100] = 100
    picture = plots.cell_map(robustmc.recover(M), ax).images[0].get_array()
    assert np.argwhere(picture.min(axis=2) < 0.5).tolist() == [[100, 100]]


@pytest.mark.parametrize("draws", [None, 2])
def test_fills_stand_beside_the_observed_values(ax, draws):
    M = PROBLEM.clean[:, :100].copy()
    M[3, :7] = np.nan
    observed, filled = plots.fills(robustmc.recover(M), ax, draws=draws).collections
    row = PROBLEM.clean[3, :100]
    places = (row - row.min()) / np.ptp(row)
    np.testing.assert_allclose(sorted(observed.get_offsets()[:, 0]), sorted(places[7:]), atol=1e-9)
    expected = sorted([*places[:7]] * (draws or 1))
    np.testing.assert_allclose(sorted(filled.get_offsets()[:, 0]), expected, atol=1e-9)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["feature 3"]
