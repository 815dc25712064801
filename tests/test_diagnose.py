import numpy as np
import pytest

import robustmc
from robustmc.datasets import make_problem


def test_measures_follow_their_definitions():
    problem = make_problem(40, 300, 3, observed=1)
    found = robustmc.diagnose(robustmc.recover(problem.M))
    U, _, Vt = np.linalg.svd(problem.clean[:, ~problem.outliers], full_matrices=False)
    U, V, n = U[:, :3], Vt[:3].T, Vt.shape[1]
    off = (np.eye(40) - U @ U.T) @ problem.M[:, problem.outliers]
    assert found.feature_incoherence == pytest.approx(40 / 3 * (U**2).sum(axis=1).max())
    assert found.sample_incoherence == pytest.approx(n / 3 * (V**2).sum(axis=1).max())
    assert found.joint_incoherence == pytest.approx(40 * n / 3 * ((U @ V.T) ** 2).max())
    assert found.ambiguity == pytest.approx(np.linalg.norm(off / np.linalg.norm(off, axis=0), 2))
    assert found.observations_per_dof == pytest.approx(40 * n / (3 * (40 + n - 3)))
    assert found.concerns == ()


def test_like_outliers_are_pointed_out(rng):
    M = make_problem(40, 600, 3, corrupted=0).M
    fit = robustmc.recover(M)
    M[:, :30] += rng.standard_normal((40, 1))
    assert "resemble each other" in str(robustmc.diagnose(fit, M))
