"""What a model says of the entries of a matrix, or of a part of one, that is in this process."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _options, bases
from ._input import AnySource, Source, folds
from ._model import Model
from ._native import core

Array = NDArray[Any]


def entry_dtype(model: Model, source: AnySource) -> np.dtype[Any]:
    """Real coefficients that have real estimates stay real, though their basis be complex."""
    if folds(source.basis):
        return np.dtype(complex)
    stays_real = (
        isinstance(source.basis, bases.SharedBasis)
        and source.stored_dtype.kind != "c"
        and model.native.has_real_estimates
    )
    return np.dtype(float if stays_real else model.subspace.dtype)


def completed(
    model: Model, dtype: np.dtype[Any], n_threads: int | None, part: Source, _first: int = 0
) -> Array:
    filled = np.empty(part.shape, model.subspace.dtype, order="F")
    model.solvers.complete(model.native, part, filled, _options.execution(n_threads), None)
    return _as_given(filled, dtype, part, model)


def _as_given(filled: Array, dtype: np.dtype[Any], part: Source, model: Model) -> Array:
    if folds(part.basis):
        given = part.with_nan()
        replaced = np.isnan(given) | (model.native.repairs_cells and bad_cells(model, None, part))
        return np.where(replaced, part.basis._unfold(filled), given)
    return filled if dtype.kind == "c" else filled.real


def anomaly_with_categories(model: Model, verdicts: dict[str, Array], part: Source) -> Array:
    return core.real.anomaly_with_categories(model.native, verdicts, part, _options.execution(None))


def probabilities(model: Model, n_threads: int | None, part: Source, _first: int) -> Array:
    """A row for each level of each category."""
    return core.real.probabilities(model.native, part, _options.execution(n_threads))


def cell_report(model: Model, n_threads: int | None, part: Source) -> tuple[Array, Array, Array]:
    """For each cell: what is expected of it, how many deviations it is off, and if it is bad."""
    execution = _options.execution(n_threads)
    report = model.solvers.check_cells(model.native, part, execution)
    expected, deviation, bad = report["expected"], report["deviation"], report["bad"].view(bool)
    if not folds(part.basis):
        return (expected if entry_dtype(model, part).kind == "c" else expected.real), deviation, bad
    # A coefficient is made of its own number and of its mirror image's.
    mirror, seen = part.basis._mirror(len(bad))[0], ~np.isnan(part.with_nan())
    deviation = np.where(seen, np.maximum(abs(deviation), abs(deviation[mirror])), np.nan)
    return part.basis._unfold(expected), deviation, (bad | bad[mirror]) & seen


def bad_cells(model: Model, n_threads: int | None, part: Source, _first: int = 0) -> Array:
    return cell_report(model, n_threads, part)[2]


def interval(model: Model, level: float, n_threads: int | None, part: Source, _first: int) -> Array:
    """The low ends and the high ones, stacked."""
    ends = np.empty((2, *part.shape))
    core.real.interval(model.native, part, level, ends[0], ends[1], _options.execution(n_threads))
    return ends


def draws(
    model: Model, count: int, seed: int, n_threads: int | None, part: Source, first: int
) -> Array:
    """Completions of the part that begins at column `first`, stacked."""
    drawn = np.empty((count, *part.shape), model.subspace.dtype)
    options = _options.execution(n_threads) | {"random_seed": seed, "first_column": first}
    model.solvers.draw(model.native, part, list(drawn), options)
    return np.stack([_as_given(one, entry_dtype(model, part), part, model) for one in drawn])


def at_entries(
    model: Model, n_threads: int | None, part: Source, rows: Array, columns: Array
) -> Array:
    def estimates(rows: Array) -> Array:
        return model.solvers.estimate(
            model.native, part, rows, columns, _options.execution(n_threads)
        )

    if not folds(part.basis):
        return estimates(rows)
    mirror, side = part.basis._mirror(part.shape[0])
    return part.basis._pair(estimates(rows), estimates(mirror[rows]), side[rows, 0])


def best_signals(model: Model, n_threads: int | None, part: Source, _first: int = 0) -> Array:
    return model.solvers.signals(model.native, part, _options.execution(n_threads))


def signals(model: Model, hidden: Array, coefficients: Array, n_observed: Array) -> Array:
    """``subspace @ coefficients + center``, with NaN in the hidden rows and unobserved columns."""
    estimate: Array = (coefficients.T @ model.subspace.T).T
    if model.center.size:
        estimate += model.center[:, None]
    estimate[:, n_observed == 0] = estimate[hidden] = np.nan
    return estimate


def signals_of(model: Model, hidden: Array, n_threads: int | None, part: Source) -> Array:
    """The same, with the coefficients found afresh."""
    found = model.solvers.filter(model.native, part, _options.execution(n_threads))
    return signals(model, hidden, found["coefficients"], found["n_observed"])
