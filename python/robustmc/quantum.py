"""Density matrices from some of their Pauli expectations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _dense, _options
from ._input import plain_source
from ._input.measuring import cell_values
from ._native import core
from ._warnings import CoverageWarning, OutlierWarning, named, warn

__all__ = ["density_matrix"]

_DIGITS = str.maketrans("IXYZ", "0123")


def density_matrix(
    expectations: ArrayLike | Mapping[str, Any],
    shots: ArrayLike | Mapping[str, Any] | None = None,
    rank: int | None = None,
    *,
    random_state: _options.RandomState = 0,
    n_threads: int | None = None,
) -> NDArray[Any]:
    """Find the state behind some Pauli readings. A few wrong ones do no harm.

    Parameters
    ----------
    expectations : array_like of shape (4^q,) or (4^q, n), or dict
        ``tr(P rho)`` in the order of `robustmc.bases.Pauli`, and NaN where not measured; a column
        for each run of a series. A dict goes from strings such as "XIZ" to a number, or to one for
        each run. "XIZ" is ``kron(X, kron(I, Z))``, the same matrix as Qiskit's ``Pauli("XIZ")``,
        so its labels need no reversing, though it calls the last letter qubit 0.
    shots : number, array_like or dict, optional
        Behind each reading: one number, one for each Pauli, or one for each reading. Without,
        the readings count alike and their noise is estimated.
    rank : int, optional
        By default the state is one of a chosen rank, plus as much white noise as the readings show.
    random_state : int, numpy.random.Generator or None
    n_threads : int, optional

    Returns
    -------
    complex ndarray of shape (d, d), or (n, d, d) for a series
        Hermitian, positive and of trace 1.

    Warns
    -----
    OutlierWarning
        For runs whose readings fit no state as well as their shots or the other runs would have it.
    CoverageWarning
        If the readings are too few to settle the state.

    Examples
    --------
    >>> from robustmc.quantum import density_matrix
    >>> zeros = {a + b: 0 for a in "IXYZ" for b in "IXYZ"}
    >>> bell = density_matrix(zeros | {"II": 1, "XX": 1, "YY": -1, "ZZ": 1})
    >>> abs(bell[0]).round(3).tolist()
    [0.5, 0.0, 0.0, 0.5]
    """
    if isinstance(expectations, Mapping):
        expectations = _by_word("expectations", expectations)
    if np.ndim(expectations) not in (1, 2):
        raise ValueError(f"expectations must be (4^q,) or (4^q, n), not {np.shape(expectations)}")
    is_series = np.ndim(expectations) == 2
    source = plain_source(expectations if is_series else np.reshape(expectations, (-1, 1)))
    if source.stored_dtype.kind == "c":
        if (abs((values := source.with_nan()).imag) > 1e-6).any():
            raise TypeError("Pauli expectations are real, but these have imaginary parts")
        source = plain_source(values.real)
    if isinstance(shots, Mapping):
        shots = _by_word("shots", shots)
    options = _options.execution(n_threads) | {
        "rank": None if rank is None else _options.integer("rank", rank),
        "random_state": _options.seed(random_state),
    }
    counts = None if shots is None else cell_values("shots", shots, source.shape)
    states, corrupt, ambiguous = core.density_matrices(source, counts, options)
    if corrupt.any():
        warn(
            f"the readings{_of_runs(corrupt, is_series)} fit no state as well as they should: "
            "they may be corrupt, in another order, or from fewer shots",
            OutlierWarning,
        )
    if ambiguous.any():
        warn(
            f"the readings{_of_runs(ambiguous, is_series)} are too few to settle the state: "
            "others may fit them as well",
            CoverageWarning,
        )
    return np.array(states if is_series else states[0], order="C")


def _of_runs(flags: NDArray[np.bool_], is_series: bool) -> str:
    return f" of run(s) {named(flags, None)}" if is_series else ""


def _by_word(name: str, given: Mapping[str, Any]) -> NDArray[Any]:
    if not given:
        raise ValueError(f"{name} is empty")
    qubits = len(str(next(iter(given))))
    for word in given:
        if not isinstance(word, str) or not word or len(word) != qubits or word.strip("IXYZ"):
            raise ValueError(f"{name} has the key {word!r}; each must be {qubits} of I, X, Y and Z")
    try:
        values = np.array(list(given.values())) * 1.0
    except (TypeError, ValueError):
        raise ValueError(f"{name} must have a number for each word, or as many for each") from None
    rows = _dense.empty((4**qubits, values[0].size), values.dtype, f"{name} of {qubits} qubits,")
    rows[:] = np.nan
    rows[[int(word.translate(_DIGITS), 4) for word in given]] = values.reshape(len(values), -1)
    return rows.reshape(-1, *values.shape[1:])
