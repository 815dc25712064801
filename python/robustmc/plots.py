"""Pictures of a fit. Each function draws on ``ax``, or on new axes, and returns them."""

from typing import Any

import numpy as np

from ._convex import ConvexSolution
from ._extras import require
from ._fit import Fit
from .bases import PerColumn

__all__ = ["contributions", "convergence", "outlier_map", "spectrum"]

_PLAIN, _MARKED, _GUIDE = "tab:blue", "tab:red", {"color": "gray", "linestyle": "--", "lw": 1}
_MOST_BARS = 40


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "matplotlib", "plotting").subplots(layout="constrained")[1]


def outlier_map(fit: Fit, ax: Any = None) -> Any:
    """Each sample's score against its leverage, with both cutoffs.

    Outliers lie above the horizontal line. Samples right of the vertical one fit the subspace but
    are extreme within it.
    """
    ax = _axes(ax)
    kinds = {
        "inliers": (~fit.outliers & ~fit.undetermined, _PLAIN),
        "outliers": (fit.outliers, _MARKED),
    }
    for name, (chosen, color) in kinds.items():
        points = fit.leverage[chosen], fit.scores[chosen]
        ax.scatter(*points, s=12, color=color, alpha=0.6, lw=0, label=f"{name} ({chosen.sum()})")
    ax.axhline(fit.threshold, **_GUIDE)
    ax.axvline(fit.leverage_threshold, **_GUIDE)
    if fit.threshold > 0:
        ax.set_yscale("log")
    ax.set(xlabel="leverage (inside the subspace)", ylabel="score (distance from it)")
    ax.legend()
    return ax


def spectrum(fit: Fit, ax: Any = None) -> Any:
    """The share of the remaining residual that each direction removes, and the chosen rank."""
    ax = _axes(ax)
    places = np.arange(1, len(fit.spectrum) + 1)
    ax.bar(places, fit.spectrum, color=[_PLAIN if i <= fit.rank else "lightgray" for i in places])
    ax.axvline(fit.rank + 0.5, label=f"rank {fit.rank}", **_GUIDE)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="direction", ylabel="share of the remaining residual", ylim=(0, 1))
    ax.legend()
    return ax


def convergence(fit: Fit | ConvexSolution, ax: Any = None) -> Any:
    """The relative residual of each iteration. It jumps where the solver or the rank changes."""
    ax = _axes(ax)
    ax.semilogy(np.arange(1, fit.n_iter + 1), fit.history, ".-", color=_PLAIN)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="iteration", ylabel="relative residual")
    return ax


def contributions(fit: Fit, sample: int, ax: Any = None) -> Any:
    """Which features make the sample at this position an outlier: observed less estimated.

    The units are those of the scores. With a basis, the features are its coefficients.
    """
    source, n = fit._input(), len(fit.scores)
    if not -n <= sample < n:
        raise IndexError(f"sample must be a position below {n}, not {sample}")
    estimate = fit.subspace @ fit.coefficients[:, [sample]]
    if fit.center is not None:
        estimate = estimate + fit.center[:, None]
    if isinstance(source.basis, PerColumn):
        estimate = source.basis.matrix(sample % n).conj().T @ estimate
    elif source.basis is not None:
        estimate = source.basis.forward(estimate)
    units = fit._model["feature_scale"] * fit._model["score_unit"]
    observed = source.columns(slice(sample % n, sample % n + 1)).in_memory().with_nan()
    residual = (observed - estimate)[:, 0] * units
    residual = np.abs(residual) if np.iscomplexobj(residual) else residual

    ax, places = _axes(ax), np.arange(len(residual))
    if len(residual) > _MOST_BARS:
        ax.vlines(places, 0, np.nan_to_num(residual), color=_MARKED, lw=1)
    else:
        ax.bar(places, residual, color=_MARKED)
        ax.set_xticks(places, fit.feature_names or places, rotation=90, fontsize="small")
    ax.axhline(0, color="gray", lw=1)
    ax.set(xlabel="feature", ylabel="observed - estimated", title=f"sample {sample}")
    return ax
