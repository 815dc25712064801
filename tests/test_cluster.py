import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import robustmc
from planted import hide, low_rank, plant


def union(dimensions, size, rng, m=60):
    clean = np.hstack([low_rank(m, size, d, rng) for d in dimensions])
    return plant(clean, sum(dimensions), rng), np.repeat(range(len(dimensions)), size)


def assert_clusters(groups, problem, truth):
    np.testing.assert_array_equal(groups.labels == -1, problem.outliers)
    assert adjusted_rand_score(groups.labels[~problem.outliers], truth[~problem.outliers]) == 1


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("dimensions", [[4], [1, 1], [2, 3, 5], [9, 9], [2] * 7])
def test_independent_subspaces(dimensions, given, rng):
    problem, truth = union(dimensions, 120, rng)
    groups = robustmc.cluster(problem.M, len(dimensions) if given else None)
    assert groups.n_clusters == len(dimensions)
    assert_clusters(groups, problem, truth)


def test_columns_beyond_the_graph_join_the_right_cluster(rng):
    problem, truth = union([3, 3, 3], 3000, rng)
    assert_clusters(robustmc.cluster(problem.M, 3), problem, truth)


def test_noisy_parallel_planes(rng):
    truth = np.repeat(range(3), 150)
    X = low_rank(30, 450, 2, rng) + 3 * rng.standard_normal((30, 3))[:, truth]
    groups = robustmc.cluster(hide(X + 0.02 * rng.standard_normal(X.shape), 0.1, rng), 3)
    assert adjusted_rand_score(groups.nearest, truth) == 1


def test_a_mask_and_a_basis(rng):
    problem, truth = union([2, 3], 150, rng)
    signals = problem.clean + problem.outliers * rng.standard_normal(problem.M.shape)
    coefficients = np.fft.fft(signals, axis=0, norm="ortho")
    groups = robustmc.cluster(coefficients, 2, ~np.isnan(problem.M), basis="fourier")
    assert_clusters(groups, problem, truth)


def test_the_representation_is_the_papers(rng):
    problem, _ = union([2, 3], 60, rng)
    L = problem.clean * ~problem.outliers
    expected = np.linalg.pinv(L, 1e-10) @ L
    np.testing.assert_allclose(robustmc.cluster(problem.M).representation(), expected, atol=1e-10)


def test_columns_with_too_little_data(rng):
    problem, _ = union([2, 2], 100, rng)
    problem.M[:, 0], problem.M[3:, 1] = np.nan, np.nan
    groups = robustmc.cluster(problem.M, 2)
    assert list(groups.labels[:2]) == [-1, -1]
    assert groups.nearest[0] == -1 < groups.nearest[1:].min()


def test_refusals(rng):
    with pytest.raises(ValueError, match="between 1 and the 9 samples"):
        robustmc.cluster(np.ones((4, 9)), 10)
    with pytest.raises(ValueError, match="no low-rank structure"):
        robustmc.cluster(rng.standard_normal((30, 200)), 2)
    with pytest.raises(TypeError, match="'rnak'"):
        robustmc.cluster(np.ones((4, 9)), 2, rnak=1)


@pytest.mark.parametrize("name", ["hopkins155/cars1", "hopkins155/1R2RC", "mtpv12/boxes"])
def test_motions(name, data):
    X, truth = (np.load(data / f"{name}.npz")[key] for key in ("X", "labels"))
    assert adjusted_rand_score(robustmc.cluster(X, truth.max()).nearest, truth) > 0.9


def test_faces(data):
    X, truth = (np.load(data / "faces/yaleb10_48x42.npz")[key] for key in ("X", "labels"))
    assert adjusted_rand_score(robustmc.cluster(X, 10).nearest, truth) > 0.9


def test_one_sample_may_dwarf_the_rest():
    for size in range(170, 300, 10):
        M = np.outer([1.0, 2, 3, 4], np.ones(12))
        M[:, 6:] = [[1], [-1], [0], [2]]
        M[:, 0] *= 10.0**size
        groups = robustmc.cluster(M, 2)
        assert groups.fit.rank == 2
        assert len(set(groups.nearest[6:])) == 1


def test_sizes_that_no_unit_can_hold_are_refused():
    M = np.full((5, 3), -1e-30)
    M[1:4, 1] = 1e16, -1e307, 0
    with pytest.raises(ValueError, match="would overflow"):
        robustmc.cluster(M)
