"""The package's main function."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _bounds, _cell_bounds, _options
from ._fit import Fit, fields_from
from ._input import AnySource, as_source, folds, frames, is_complex
from ._input.order import Order
from ._model import Model
from ._native import solvers_for
from ._progress import Callback, reporting
from ._warnings import (
    ConvergenceWarning,
    CoverageWarning,
    OutlierWarning,
    RobustMCWarning,
    named,
    warn,
)
from .bases import BasisLike, Fourier, Pauli, PerColumn

_MANY_OUTLIERS = 0.1
# A subspace with under this share of the energy is worse than zeros in three gaps of four.
_LEAST_EXPLAINED = 0.25
_FEATURE_LISTS = ("categorical", "ordered")


def recover(
    M: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    basis: BasisLike | None = None,
    rank: int | None = None,
    method: str = "auto",
    center: bool = False,
    scale: bool = False,
    refine: bool = True,
    lam: float | None = None,
    false_alarm: float = 1e-4,
    tol: float = 1e-14,
    max_iter: int = 1000,
    n_threads: int | None = None,
    random_state: _options.RandomState = 0,
    callback: Callback | None = None,
    progress: bool = False,
    min_value: _bounds.Bound = None,
    max_value: _bounds.Bound = None,
    cells: bool = False,
    robust: bool = True,
    categorical: ArrayLike | None = None,
    ordered: ArrayLike | None = None,
    time: ArrayLike | bool | None = None,
    group: ArrayLike | None = None,
    season: int | Sequence[int] | None = None,
    operator: Any = None,
    sigma: ArrayLike | None = None,
    gaps: str = "random",
) -> Fit:
    """Find the low-rank subspace of a matrix with gaps, and the samples that do not belong to it.

    Parameters
    ----------
    M : array_like of shape (m, n)
        One sample per column, real or complex. NaN, None, pd.NA or a masked array marks what is
        missing. An array is read in place and never changed. A DataFrame too has a sample per
        column: pass ``frame.T`` for the usual table. It may also be memory-mapped, a Dask array, or
        a SciPy sparse matrix, whose stored entries are the observed ones, explicit zeros included.
    mask : array_like of shape (m, n), optional
        True where observed.
    basis : str, array_like, callable or robustmc.bases.Basis, optional
        ``M`` holds coefficients in this basis: "fourier", "dct", "hadamard", "legendre", "pauli",
        a unitary (m, m) matrix, an (n, m, m) stack, or a function from j to column j's matrix.
    rank : int, optional
        Chosen from the data by default.
    method : {"auto", "filter", "admm"}
        The start. "auto" takes it from a gap in the spectrum, or else from the convex program on
        one small seed of columns. The others solve that program on a seed that grows until it is
        large for its rank, or on the whole matrix.
    center : bool
        Fit an affine subspace.
    scale : bool
        Divide each feature by a robust spread first. Use it when features differ in units.
    refine : bool
        False keeps the convex program's own subspace and rank, unpolished.
    lam : float, optional
        The convex program's weight; ``1 / sqrt(log k)`` for a seed of k columns by default.
    false_alarm : float
        The tolerated chance that a clean sample is flagged, or a true cell taken for bad, under
        noise.
    tol : float
        A relative residual below this is not refined further.
    max_iter : int
        The most iterations of any one stage. Reaching it in the last gives a
        `ConvergenceWarning`.
    n_threads : int, optional
        All usable cores by default. The result does not depend on it.
    random_state : int, numpy.random.Generator or None
        Chooses the columns that the subspace is learnt from.
    callback : callable, optional
        Called with a `Progress` after each iteration. If it returns True the iterations end, and
        the current estimate is used.
    progress : bool
        Show a tqdm bar.
    min_value, max_value : float, array_like of shape (m,) or (m, n), dict or Series, optional
        Bounds that truncate fills, intervals and draws; NaN sets none. By default a feature
        that was never negative gets no negative fill, unless an exact relation demands it,
        or in a `Fit.sparse` one, it has under 16 entries and other features are negative.
        ``min_value=-inf`` lifts that. A dict or Series goes by the labels in a DataFrame's index,
        and may leave features out. If there are no labels a dict takes positions, and a Series
        goes in order, as does one whose index merely counts and is not the frame's. A matrix has
        a bound for each gap, such as a detection limit, and the fit takes those gaps as censored.
    cells : bool
        Treat a cell that the rest of its sample predicts badly as a gap, so that `Fit.completed`
        replaces it. A sample with a few such cells is then no outlier.
    robust : bool
        False gives plain low-rank least squares with gaps: every sample counts equally, none is
        flagged, and the one subspace fills.
    categorical : array_like of int, optional
        The positions of the features that hold the integer codes of categories. They take no part
        in the subspace or the scores, but they inform the fills, and are filled.
    ordered : array_like of int, optional
        Those of them whose codes are in order.
    time : bool or array_like of shape (n,), optional
        True if the samples are in order and evenly spaced, or else their times, as numbers or
        dates in any order. A gap is then filled from earlier and later samples too, and with
        `cells`, the bad cells are spikes and stuck values.
    group : array_like of shape (n,), optional
        Samples with the same label are one subject, site or series.
    season : int or list of int, optional
        The steps in a season. Found from the data by default.
    operator : optional
        Column j of ``M`` holds k measurements ``A_j @ x_j`` of a signal of m features. One (k, m)
        matrix for all samples, dense or sparse; an (n, k, m) stack; a SciPy LinearOperator; a SigPy
        Linop; an object whose ``apply`` and ``adjoint`` take one vector; or a list of n of these.
    sigma : float, or array_like of shape (m,) or (m, n), optional
        The known standard deviation of each cell, whose square adds to the noise that is learnt.
        0 adds none, and infinity makes the cell a gap. At an observed cell it must not be negative
        or NaN. With `sigma` or an `operator` the subspace alone fills, and `method` and `lam` play
        no part.
    gaps : {"random", "low", "high"}
        Which values are likelier to be missing. With "low" or "high", each feature loses its values
        by a curve that is learnt, and fills, intervals and draws allow for that.

    Returns
    -------
    Fit

    Raises
    ------
    ValueError, TypeError
        For a bad argument, or a matrix with too few observations to fit.
    MemoryError
        If the work cannot fit, with the size that it would need.

    Warns
    -----
    CoverageWarning
        If a feature is observed too rarely, or groups of features never together; if an
        operator misses some dimensions; or if the subspace explains next to none of a signal.
    ConvergenceWarning
        If the iterations did not end by themselves, or the gaps may not determine the subspace.
    OutlierWarning
        If more than a tenth of the samples of noisy data are flagged.

    Examples
    --------
    >>> import robustmc
    >>> problem = robustmc.datasets.make_problem(100, 500, 4)
    >>> fit = robustmc.recover(problem.M)
    >>> fit.rank, bool((fit.outliers == problem.outliers).all())
    (4, True)
    """
    options = {name: value for name, value in locals().items() if name in _OPTIONS}
    options["time"] = time is not None and (np.ndim(time) > 0 or _options.flag("time", time))
    source = as_source(M, mask, basis)
    if frames.has_samples_in_rows(M):
        warn(f"this frame seems to have its samples in rows; {frames.ROWS_HINT}", RobustMCWarning)
    if time is not None or group is not None:
        source = replace(source, order=Order.of(time, group, source.shape[1]))
    return solve("recover", source, options)[0]


# An option is a keyword of `recover`. The core gets it under that name, checked by its annotation
# unless `solve` converts it.
_OPTIONS = dict(recover.__kwdefaults__ or {})


def check_options(function: str, options: dict[str, Any]) -> None:
    """That each is one of `recover`'s."""
    if unknown := options.keys() - _OPTIONS.keys():
        raise TypeError(f"{function}() got an unexpected keyword argument {min(unknown)!r}")


def solve(
    function: str,
    source: AnySource,
    given: dict[str, Any],
    unknown_gaps: str = "stay NaN",
    **extra: Any,
) -> tuple[Fit, dict[str, Any]]:
    """Call a core function that takes the options of `recover`; give the fit and the rest.

    `unknown_gaps` tells the warning what the caller does with the gaps of an unknown feature.
    """
    given, by_cell = _cell_bounds.split(_OPTIONS | given)
    if by_cell and function != "recover":
        raise TypeError(f"{function}() takes no bounds for each cell")
    source = _cell_bounds.attached(source, by_cell)
    source = _cell_bounds.measured(source, given["operator"], given["sigma"])
    options = core_options(source, given) | extra
    with reporting(given["callback"], options["progress"]) as hook:
        options |= _options.execution(given["n_threads"], hook)
        found = getattr(solvers_for(is_complex(source)), function)(source, options)
    fit = Fit(
        **found["columns"],
        **found["summary"],
        spectrum=found["spectrum"],
        feature_groups=found["feature_groups"],
        _model=Model(found["model"]),
        **fields_from(source),
    )
    _warn_of_doubts(fit, given["max_iter"], unknown_gaps)
    _warn_of_signals(fit, source)
    is_complete = fit.n_observed.min() >= source.shape[0] - len(options["categorical"])
    if options["gaps"] != "random" and not (
        fit._model.native.has_curves or fit.exact or is_complete
    ):
        warn(
            f"the other values give no sign that the gaps are {options['gaps']} ones, so they are "
            "filled as if they were random; to insist on a limit, give bounds for each cell",
            CoverageWarning,
        )
    if options["categorical"] or options["time"]:  # cells are judged by what the filling learns
        fit._learnt_model(given["n_threads"], given["progress"])
    return fit, found


def core_options(source: AnySource, given: dict[str, Any]) -> dict[str, Any]:
    """Those of `recover` as the core reads them, but for the threads and the callback."""
    given, labels = _OPTIONS | given, getattr(source, "labels", None)
    ordered = _bounds.by_position(given, labels[0] if labels else None, range(source.shape[0]))
    bounds = {name: _bounds.checked(name, bound) for name, bound in ordered.items()}
    if any(bounds.values()) and (folds(source.basis) or isinstance(source.basis, PerColumn)):
        raise ValueError("min_value and max_value need real features that all the samples share")
    return _options.by_annotation(recover, given) | {
        "method": _options.choice("method", given["method"], ("auto", "filter", "admm")),
        "gaps": _options.choice("gaps", given["gaps"], ("random", "low", "high")),
        "random_state": _options.seed(given["random_state"]),
        **bounds,
        "time": bool(given["time"]),
        "season": [_options.integer("season", s) for s in _as_list(given["season"])],
        **{name: _features(name, given[name], source.shape[0]) for name in _FEATURE_LISTS},
    }


def _as_list(value: Any) -> list[Any]:
    return [] if value is None else list(value) if np.ndim(value) else [value]


def _features(name: str, positions: Any, count: int) -> list[int]:
    if positions is None or positions is False:
        return []
    return list(_options.positions(name, positions, count).ravel().tolist())


def _explained_share(fit: Fit) -> float:
    """Of a clean sample's energy."""
    if fit._model.native.has_operator and fit.validation.n_cells:
        return 1 - (fit.validation.error / fit.validation.baseline) ** 2
    clean = ~fit.outliers & ~fit.undetermined
    if fit.rank + (fit.center is not None) == 0 or clean.sum() <= fit.rank + 1:
        return 0
    sizes = np.hypot.reduce(abs(fit.coefficients[:, clean]), initial=0)
    center = 0 if fit.center is None else np.hypot.reduce(np.nan_to_num(abs(fit.center)))
    signal, noise = np.hypot(np.median(sizes), center), np.hypot.reduce(np.nan_to_num(fit.noise))
    return float(signal / np.hypot(signal, noise)) ** 2 if noise else 1


def _warn_of_signals(fit: Fit, source: AnySource) -> None:
    m, native = len(fit.subspace), fit._model.native
    if native.has_operator and native.n_seen < m:
        warn(
            f"the operator measures only {native.n_seen} of the signals' {m} dimensions: in the "
            "others, the subspace and the signals are taken to be zero",
            CoverageWarning,
        )
    if source.basis is None and not native.has_operator:
        return
    if _explained_share(fit) >= _LEAST_EXPLAINED:
        return
    remedy = {
        Pauli: "; robustmc.quantum.density_matrix finds each state on its own",
        Fourier: "; robustmc.imaging.reconstruct is for frames of k-space",
    }.get(type(source.basis), "")  # type: ignore[arg-type]
    warn(
        f"the {len(fit.scores)} sample(s) show no subspace that explains them, so low_rank() is no "
        f"estimate of their signals{remedy}",
        CoverageWarning,
    )


def _warn_of_doubts(fit: Fit, max_iter: int, unknown_gaps: str) -> None:
    if fit.status == "stalled":
        warn(
            "recover stalled: no step lowered the objective, which was not yet level",
            ConvergenceWarning,
        )
    if fit.status == "ambiguous" and (fit._model.native.has_operator or fit._per_column):
        warn(
            f"the samples have too few distinct operators to determine a subspace of rank "
            f"{fit.rank}: it may fit their measurements and yet be wrong",
            ConvergenceWarning,
        )
    elif (
        fit.status == "ambiguous" and fit.feature_groups.max() < 1
    ):  # groups have their own warning
        warn(
            f"the gaps may not determine the subspace: fresh starts at rank {fit.rank} did not "
            "agree on it, so fills far from a sample's observed features may be wrong",
            ConvergenceWarning,
        )
    if fit.status == "budget":
        warn(
            f"the search for the rank used up its budget of work at rank {fit.rank}: further "
            "directions, or a better optimum, may have been missed",
            ConvergenceWarning,
        )
    if fit.status == "max_iter":
        warn(f"recover stopped at max_iter={max_iter} before converging", ConvergenceWarning)
    if not fit.exact and (share := fit.outliers.mean()) > _MANY_OUTLIERS:
        times = np.median(fit.scores[fit.outliers]) / (fit.threshold or 1)
        warn(
            f"{share:.0%} of the samples are flagged: they lie apart from the rest, about "
            f"{times:.2g} times as far from its subspace as noise explains, and show no structure "
            "of their own. If they are a second population and not corrupt, fit them separately",
            OutlierWarning,
        )
    if fit.unknown_features.any():
        rare = named(fit.unknown_features, fit.feature_names)
        unjudged = "" if fit.sparse else ", and they take no part in judging samples"
        warn(
            f"too few observations for feature(s) {rare}: their gaps {unknown_gaps}{unjudged}",
            CoverageWarning,
        )
    if (count := fit.feature_groups.max() + 1) > 1:
        warn(
            f"the features fall into {count} groups that no clean sample links (one holds "
            f"{named(fit.feature_groups == 1, fit.feature_names)}; see fit.feature_groups): "
            "how they relate is unknown, and estimates across them mean nothing",
            CoverageWarning,
        )
