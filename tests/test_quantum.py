"""Density matrices from Pauli readings, against Kronecker products written out here."""

import functools
import itertools

import numpy as np
import pytest

import robustmc
from robustmc.quantum import density_matrix

ONE = {"I": np.eye(2), "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}


@functools.cache
def paulis(qubits):
    words = map("".join, itertools.product("IXYZ", repeat=qubits))
    return {word: functools.reduce(np.kron, [np.array(ONE[p]) for p in word]) for word in words}


def expectations(rho):
    return np.array([np.trace(P @ rho).real for P in paulis(len(rho).bit_length() - 1).values()])


def random_state(qubits, rank, rng):
    factor = rng.standard_normal((2**qubits, rank, 2)) @ [1, 1j]
    return factor @ factor.conj().T / np.vdot(factor, factor).real


def read(rho, share, shots, rng):
    exact = expectations(rho)
    y = (
        2 * rng.binomial(shots, np.clip((1 + exact) / 2, 0, 1)) / shots - 1
        if np.any(shots)
        else exact
    )
    return np.where(rng.random(len(y)) < share, y, np.nan)


def distance(found, rho):
    """Half the trace norm, once it is seen to be a state."""
    np.testing.assert_array_equal(found, found.conj().T)
    assert found.trace() == pytest.approx(1)
    assert np.linalg.eigvalsh(found)[0] > -1e-12
    return abs(np.linalg.eigvalsh(found - rho)).sum() / 2


@pytest.mark.parametrize(
    ("qubits", "rank", "share"), [(1, 1, 1), (2, 4, 1), (4, 1, 0.5), (4, 2, 0.7)]
)
def test_exact_readings(qubits, rank, share, rng):
    rho = random_state(qubits, rank, rng)
    assert distance(density_matrix(read(rho, share, 0, rng)), rho) < 1e-4


@pytest.mark.parametrize("shots", [None, 5000])
@pytest.mark.parametrize("white", [0, 0.3])
def test_it_finds_the_rank_and_the_white_noise(white, shots, rng):
    rho = (1 - white) * random_state(5, 2, rng) + white * np.eye(32) / 32
    found = density_matrix(read(rho, 0.5, 5000, rng), shots)
    assert distance(found, rho) < 0.07
    np.testing.assert_allclose(np.linalg.eigvalsh(found), np.linalg.eigvalsh(rho), atol=0.02)


def test_a_given_rank(rng):
    y = read(random_state(3, 3, rng), 1, 500, rng)
    assert np.linalg.matrix_rank(density_matrix(y, rank=2), 1e-10) == 2


@pytest.mark.filterwarnings("ignore::robustmc.CoverageWarning")  # without the shots it is unsure
def test_readings_count_by_their_shots(rng):
    rho, shots = random_state(5, 1, rng), rng.choice([20, 20_000], 1024)
    y = read(rho, 0.5, shots, rng)
    assert distance(density_matrix(y, shots), rho) < 0.7 * distance(density_matrix(y), rho)


def test_wrong_readings_are_ignored(rng):
    rho = random_state(5, 1, rng)
    y = read(rho, 0.4, 2000, rng)
    y[1:][(rng.random(1023) < 0.08) & ~np.isnan(y[1:])] = 0.9
    assert distance(density_matrix(y, 2000), rho) < 0.1


def test_strings_name_kronecker_products_from_the_left(rng):
    rho = random_state(3, 1, rng)
    given = {word: np.trace(P @ rho) for word, P in paulis(3).items()}
    assert distance(density_matrix(given, dict.fromkeys(given, 10**9)), rho) < 1e-3


def test_threads_do_not_change_a_bit(rng):
    y = 16 * robustmc.bases.Pauli().forward(random_state(8, 1, rng).ravel()).real
    y = np.where(rng.random(len(y)) < 0.05, y + 0.01 * rng.standard_normal(len(y)), np.nan)
    np.testing.assert_array_equal(*(density_matrix(y, n_threads=t) for t in (1, 3)))


def test_a_series_shares_a_subspace_only_where_that_helps(rng):
    pure = [random_state(3, 1, rng) for _ in range(3)]
    mixtures = np.tensordot(rng.dirichlet(np.ones(3), 150), pure, 1)
    Y = np.transpose([read(rho, 0.3, 2000, rng) for rho in mixtures])
    Y[1:, 5] = rng.uniform(-0.5, 0.5, 63)
    with pytest.warns(robustmc.OutlierWarning, match=r"run\(s\) 5 fit no state"):
        found = density_matrix(Y, 2000)
    assert np.median(list(map(distance, found, mixtures))) < 0.05

    unrelated = [random_state(3, 1, rng) for _ in range(30)]
    found = density_matrix(np.transpose([read(rho, 0.8, 2000, rng) for rho in unrelated]), 2000)
    assert max(map(distance, found, unrelated)) < 0.1


def test_doubts_are_told(rng):
    with pytest.warns(robustmc.CoverageWarning, match="too few to settle"):
        density_matrix(read(random_state(4, 1, rng), 0.08, 1000, rng), 1000)
    with pytest.warns(robustmc.CoverageWarning, match="too few to settle"):
        # Every phase between |0000> and |1111> has these.
        density_matrix(
            {w: float(set(w) <= {*"IZ"} and w.count("Z") % 2 == 0) for w in paulis(4) if "I" in w}
        )
    with pytest.warns(robustmc.OutlierWarning, match="fit no state"):
        density_matrix(np.r_[1, rng.uniform(-1, 1, 63)], 1000)


@pytest.mark.filterwarnings("ignore:too few observations")
def test_recover_names_this_call_for_one_state(rng):
    y = read(random_state(3, 1, rng), 0.6, 1000, rng)
    with pytest.warns(robustmc.CoverageWarning, match="quantum.density_matrix"):
        robustmc.recover(y[:, None] / 8**0.5, basis="pauli")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones(8),), r"4\^q Pauli expectations, not 8"),
        (([0.5**0.5, 0, 0, 0.5**0.5],), "that of the identity"),
        (([1, 400, -300, 20],), "are they counts"),
        (([1, np.nan, np.nan, np.nan],), "no expectation was measured"),
        (([1, np.inf, 0, 0],), "infinite"),
        (([1, 0, 0, 1], 0), "cannot have 0 shots"),
        (([1, 0, 0, 1], [1, 2]), "shots must be one number"),
        (([1, 0, 0, 1], None, 3), "rank must be between 1 and 2"),
        (({"XX": 1, "X": 0},), "the key 'X'"),
        (({"XAX": 1},), "the key 'XAX'"),
        (({},), "empty"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        density_matrix(*arguments)
