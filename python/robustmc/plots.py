"""Pictures of a fit. Each function draws on ``ax``, or on new axes, and returns them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from . import _estimates, _options
from ._convex import ConvexSolution
from ._extras import require
from ._fit import Fit
from .bases import PerColumn
from .imaging import Reconstruction

__all__ = [
    "cell_map",
    "contributions",
    "convergence",
    "fills",
    "frames",
    "outlier_map",
    "series",
    "spectrum",
]

_PLAIN, _MARKED, _GUIDE = "tab:blue", "tab:red", {"color": "gray", "linestyle": "--", "lw": 1}
_MOST_BARS, _MOST_FRAMES = 40, 6
_MOST_STRIPS, _MOST_DOTS = 12, 600
_MOST_TILES = 200  # along a side of a cell map, so that each still has a pixel or two
_CELL_COLORS = {"gap": (0.72, 0.72, 0.72), "too high": (0.8, 0.1, 0.1), "too low": (0.1, 0.3, 0.8)}


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "matplotlib", "plotting").subplots(layout="constrained")[1]


def _name_features(ax: Any, fit: Fit) -> None:
    places = range(len(fit.subspace))
    names = fit.feature_names or places
    ax.set_xticks(places, names, rotation=90, fontsize="small", parse_math=False)


def _position(fit: Fit, feature: int | str) -> int:
    names = fit.feature_names or ()
    if isinstance(feature, str) and feature not in names:
        raise ValueError(f"the fit has no feature {feature!r}")
    return names.index(feature) if isinstance(feature, str) else feature


def _of_features(fit: Fit) -> Any:
    if fit._model.native.has_operator:
        raise ValueError("this plot is of features, but the fit's rows are an operator's mixtures")
    return fit._input()


def _short(number: float) -> str:
    return f"{float(f'{number:.3g}'):g}"


def fills(
    fit: Fit,
    ax: Any = None,
    *,
    draws: int | None = None,
    features: Iterable[int | str] | None = None,
) -> Any:
    """Each feature's observed values beside its fills, or beside so many draws.

    A strip spans its feature's range, whose ends are written at its sides. A bar marks the
    quartiles and the median. Draws should look like the observed values, unless the gaps fall on
    other kinds of sample; fills are narrower. `features` are names or positions, and by default
    the twelve numbers that have most gaps.
    """
    given = _of_features(fit).in_memory().with_nan()
    if np.iscomplexobj(given) or np.iscomplexobj(fit.subspace):
        raise TypeError("complex numbers have no order to plot them in")
    made = np.asarray([fit.completed()] if draws is None else fit.draw(draws))
    is_new = (made != given) & ~np.isnan(made)
    counts = is_new[0].sum(axis=1)
    counts[fit._model.native.categorical] = 0
    most = np.argsort(-counts, kind="stable")[: min(_MOST_STRIPS, np.count_nonzero(counts))]
    shown = sorted(most) if features is None else [_position(fit, f) for f in features]
    if not shown:
        raise ValueError("there is no filled number to show")

    ax, random = _axes(ax), np.random.default_rng(0)
    kinds = ("observed", _PLAIN, -0.2), ("filled" if draws is None else "drawn", _MARKED, 0.2)
    for place, i in enumerate(shown):
        groups = given[i][~np.isnan(given[i])], made[:, i][is_new[:, i]]
        if not len(both := np.concatenate(groups)):
            continue
        low, high = both.min(), both.max()
        for values, (_, color, offset) in zip(groups, kinds, strict=True):
            if not len(values):
                continue
            x, y = (values - low) / ((high - low) or 1), place + offset
            dots = random.choice(x, min(len(x), _MOST_DOTS), replace=False)
            ax.scatter(dots, y + random.uniform(-0.14, 0.14, len(dots)), 5, color, alpha=0.4, lw=0)
            quartiles = np.quantile(x, [0.25, 0.5, 0.75])
            ax.plot(quartiles, [y] * 3, color="black", lw=1, marker="|", ms=5)
        ax.text(-0.02, place, f"{_short(low)}", ha="right", va="center", fontsize="small")
        ax.text(1.02, place, f"{_short(high)}", ha="left", va="center", fontsize="small")
    names = [fit.feature_names[i] if fit.feature_names else f"feature {i}" for i in shown]
    ax.set_yticks(range(len(shown)), names, parse_math=False)
    ax.set(xlim=(-0.18, 1.18), ylim=(len(shown) - 0.4, -0.6), xticks=[])
    for label, color, _ in kinds:
        ax.plot([], [], "o", color=color, label=label)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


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
    if np.isfinite(fit.threshold):
        ax.axhline(fit.threshold, **_GUIDE)
    ax.axvline(fit.leverage_threshold, **_GUIDE)
    if not fit.exact:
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
    source, n = _of_features(fit), len(fit.scores)
    if not -n <= sample < n:
        raise IndexError(f"sample must be a position below {n}, not {sample}")
    estimate = fit.subspace @ fit.coefficients[:, [sample]]
    if fit.center is not None:
        estimate = estimate + fit.center[:, None]
    if isinstance(source.basis, PerColumn):
        estimate = source.basis.matrix(sample % n).conj().T @ estimate
    elif source.basis is not None:
        estimate = source.basis.forward(estimate)
    units = fit._model.native.score_scale
    observed = source.columns(slice(sample % n, sample % n + 1)).in_memory().with_nan()
    residual = (observed - estimate)[:, 0] * units
    residual = np.abs(residual) if np.iscomplexobj(residual) else residual

    ax, places = _axes(ax), np.arange(len(residual))
    if len(residual) > _MOST_BARS:
        ax.vlines(places, 0, np.nan_to_num(residual), color=_MARKED, lw=1)
    else:
        ax.bar(places, residual, color=_MARKED)
        _name_features(ax, fit)
    ax.axhline(0, color="gray", lw=1)
    ax.set(xlabel="feature", ylabel="observed - estimated", title=f"sample {sample}")
    return ax


def cell_map(fit: Fit, ax: Any = None, *, bad_cells: bool = True) -> Any:
    """The gaps, and the bad cells that are too high or too low, with a sample in each row.

    In a large matrix each tile stands for a block of cells, and is the darker the more of them are
    marked. A bad complex cell counts as too high. Without `bad_cells` it shows the gaps alone.
    """
    source = _of_features(fit)
    m, n = source.shape
    wide, high = (-(-size // _MOST_TILES) for size in (m, n))
    counts = np.zeros((4, -(-n // high), -(-m // wide)))
    for run in fit._runs():
        part = source.columns(run).in_memory()
        report = fit._on_run(
            lambda some, _: np.array(_estimates.cell_report(fit._cell_model(), None, some)[1:]), run
        )
        deviation, bad = report[0], (report[1] != 0) & bad_cells
        kinds = np.isnan(part.with_nan()), bad & (deviation > 0), bad & (deviation < 0), bad | True
        for count, marked in zip(counts, kinds, strict=True):
            across = np.add.reduceat(marked, np.arange(0, m, wide), dtype=float)
            np.add.at(count, np.arange(run.start, run.stop) // high, across.T)
    gaps, too_high, too_low = counts[:3, :, :, None] / counts[3, :, :, None]
    gray, red, blue = np.array(list(_CELL_COLORS.values()))
    share = np.maximum(too_high + too_low, np.finfo(float).tiny)
    strength = np.sqrt((too_high + too_low) / share.max())  # the root keeps a lone cell visible
    picture = (1 - strength) * (1 + gaps * (gray - 1))
    picture += strength * (too_high * red + too_low * blue) / share

    ax = _axes(ax)
    extent = (-0.5, wide * counts.shape[2] - 0.5, high * counts.shape[1] - 0.5, -0.5)
    ax.imshow(picture.clip(0, 1), extent=extent, aspect="auto", interpolation="nearest")
    ax.set(xlabel="feature", ylabel="sample", xlim=(-0.5, m - 0.5), ylim=(n - 0.5, -0.5))
    ax.yaxis.get_major_locator().set_params(integer=True)
    if m <= _MOST_BARS:
        _name_features(ax, fit)
    for (name, color), count in zip(
        _CELL_COLORS.items(), counts[: 3 if bad_cells else 1], strict=False
    ):
        ax.plot([], [], "s", color=color, label=f"{name} ({count.sum():,.0f})")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax


def series(
    fit: Fit, feature: int | str, ax: Any = None, *, level: float = 0.9, group: Any = None
) -> Any:
    """One feature over time: its observed values, its fills, and their intervals as a band.

    `feature` is a position or a name. In a fit with groups, `group` is the position of a sample
    whose group is to be shown; the first by default.
    """
    names, source, i = fit.feature_names or (), _of_features(fit), _position(fit, feature)
    order, n = source.order, source.shape[1]
    times = order.axis(n)
    shown = (
        np.arange(n)
        if order.group is None
        else np.flatnonzero(order.group == order.group[group or 0])
    )
    shown = shown[np.argsort(times[shown], kind="stable")]
    given = source.in_memory().with_nan()[i, shown]
    filled, low, high = (np.asarray(a)[i, shown] for a in (fit.completed(), *fit.interval(level)))
    x = times[shown]
    gaps = filled != given

    ax = _axes(ax)
    ax.fill_between(x, low, high, color=_MARKED, alpha=0.2, lw=0, label=f"{level:.0%} interval")
    ax.plot(x, given, ".-", color=_PLAIN, lw=1, ms=3, label="observed")
    beside = gaps | np.r_[gaps[1:], False] | np.r_[False, gaps[:-1]]  # so that the lines join
    ax.plot(
        x,
        np.where(beside, filled, np.nan),
        ".-",
        color=_MARKED,
        lw=1,
        ms=3,
        markevery=gaps,
        label="filled",
    )
    ax.set_xlabel("time" if order.time is not None else "step")
    ax.set_ylabel(names[i] if names else f"feature {i}", parse_math=False)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax


def frames(images: Any, ax: Any = None, *, which: Iterable[int] | None = None) -> Any:
    """The magnitudes of some frames, side by side on one grey scale.

    `images` is a `robustmc.imaging.Reconstruction`, whose outliers get a red border, or an array of
    shape (frame, y, x). `which` has their positions: by default six, spread evenly, with outliers
    in place of some.
    """
    is_result = isinstance(images, Reconstruction)
    stack = np.asarray(images.images if is_result else images)
    if stack.ndim != 3 or stack.size == 0:
        raise ValueError(f"images must have shape (frame, y, x), not {stack.shape}")
    n, height, width = stack.shape
    flagged = np.flatnonzero(images.outliers).tolist() if is_result else []
    if which is None:
        some = flagged[: _MOST_FRAMES // 2]
        which = sorted({*some, *np.linspace(0, n - 1, _MOST_FRAMES - len(some)).astype(int)})
    if not (
        shown := _options.positions(
            "which", [*which] if isinstance(which, Iterable) else [which], n
        ).tolist()
    ):
        raise ValueError("which names no frame")
    strip = np.hstack(abs(stack[shown]))
    if ax is None:
        ax = _axes(None)
        ax.figure.set_size_inches(10, min(10, 0.5 + 10 * height / strip.shape[1]))
    ax.imshow(strip, cmap="gray", vmin=0, vmax=np.nanquantile(strip, 0.999))
    for place, t in enumerate(shown):
        if t in flagged:
            x = np.array([0, 1, 1, 0, 0]) * (width - 1) + place * width
            ax.plot(x, np.array([0, 0, 1, 1, 0]) * (height - 1), color=_MARKED, lw=2)
    names = [f"frame {t}" + ", outlier" * (t in flagged) for t in shown]
    ax.set_xticks((np.arange(len(shown)) + 0.5) * width, names)
    ax.set_yticks([])
    ax.tick_params(length=0)
    return ax
