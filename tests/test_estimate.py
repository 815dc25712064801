import numpy as np
import pytest
from scipy.stats import ortho_group

import robustmc
from planted import hide
from robustmc.bases import Fourier, PerColumn
from robustmc.datasets import make_problem

PROBLEM = make_problem(16, 300, 2)
FIT = robustmc.recover(PROBLEM.M)


def test_entries_are_the_planted_ones_observed_or_not():
    rows, columns = np.arange(16)[:, None], np.flatnonzero(~PROBLEM.outliers)[::-1]
    np.testing.assert_allclose(
        FIT.estimate(rows, columns), PROBLEM.clean[rows, columns], atol=1e-10
    )
    assert FIT.estimate(-1, columns[0] - 300) == pytest.approx(PROBLEM.clean[15, columns[0]])
    assert FIT.estimate([], []).shape == (0,)


@pytest.mark.parametrize("kind", ["units", "real Fourier", "own bases"])
def test_gaps_get_what_completed_gives(kind, rng):
    X = rng.standard_normal((16, 8)) * 0.5 ** np.arange(8) @ rng.standard_normal((8, 300))
    X += 0.01 * rng.standard_normal(X.shape)
    basis = {
        "units": None,
        "real Fourier": Fourier(real=True),
        "own bases": PerColumn(ortho_group.rvs(16, 300, rng)),
    }[kind]
    M = hide(basis.forward(X) if basis else (X + 5) * np.arange(1, 17)[:, None], 0.3, rng)
    M[:, 7] = np.nan
    fit = robustmc.recover(M, basis=basis, center=True, scale=basis is None)
    gaps = np.isnan(M)
    if kind == "real Fourier":  # a gap whose mirror image is observed is known, not estimated
        gaps &= gaps[-np.arange(16)]
    np.testing.assert_allclose(fit.estimate(*np.nonzero(gaps)), fit.completed()[gaps], atol=1e-12)


@pytest.mark.parametrize(
    ("rows", "columns", "error", "cause"),
    [
        (16, 0, IndexError, "rows holds 16, but there are 16"),
        (0, [3, -301], IndexError, "columns holds -301"),
        (1.0, 0, TypeError, "integer"),
        ([True], 0, TypeError, "integer"),
        ([0, 1], [0, 1, 2], ValueError, "broadcast"),
    ],
)
def test_refusals(rows, columns, error, cause):
    with pytest.raises(error, match=cause):
        FIT.estimate(rows, columns)
