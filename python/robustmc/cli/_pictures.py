"""The figures of --plots and of --report."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import Fit, plots
from .._extras import require

_OBSERVED, _FILLED = "tab:blue", "tab:red"
_LEAST_SPAN = 1e-12  # of a histogram, beside its values
_BINS, _ROWS_SHOWN, _LABEL_LENGTH = 30, 6, 32
_CROWDED_BINS = 1.5


def new_figure(purpose: str, size: tuple[float, float] = (8, 4.5)) -> Any:
    return require("matplotlib.figure", "matplotlib", purpose).Figure(size, layout="constrained")


def format_of(path: Path) -> str:
    known = new_figure("--plots").canvas.get_supported_filetypes()
    if (wanted := path.suffix[1:].lower() or "png") not in known:
        raise ValueError(f"--plots cannot write .{wanted}; it writes {', '.join(known)}")
    return wanted


def four_plots(fit: Fit) -> Any:
    figure = new_figure("--plots", (11, 8))
    axes = figure.subplots(2, 2).ravel()
    for draw, ax in zip((plots.outlier_map, plots.spectrum, plots.convergence), axes, strict=False):
        draw(fit, ax)
    plots.contributions(fit, int(np.nan_to_num(fit.scores).argmax()), axes[3])
    return figure


def of_fit(draw: Callable[[Fit, Any], Any], fit: Fit) -> Any:
    figure = new_figure("--report")
    draw(fit, figure.subplots())
    return figure


def is_skewed(column: NDArray[Any]) -> bool:
    """Whether it is positive, and an even axis would crowd half of it into its first bars."""
    if np.iscomplexobj(column) or not len(seen := column[~np.isnan(column)]):
        return False
    return bool(seen.min() > 0 and np.median(seen) < _CROWDED_BINS / _BINS * seen.max())


def of_column(given: NDArray[Any], filled: NDArray[Any], times: NDArray[Any] | None) -> Any:
    """Its values over time, or else two histograms, each scaled to the full height."""
    figure = new_figure("--report", (3.8, 0.95))
    ax, seen = figure.subplots(), ~np.isnan(given)
    is_new = ~seen & ~np.isnan(filled)
    edges = _bin_edges(filled[seen | is_new])
    if is_skewed(given) and (filled[is_new] > 0).all():
        edges = np.exp(_bin_edges(np.log(filled[seen | is_new])))
        edges[[0, -1]] = filled[seen | is_new].min(), filled[seen | is_new].max()
        (ax.set_xscale if times is None else ax.set_yscale)("log")
        ax.minorticks_off()
    for where, color in ((seen, _OBSERVED), (is_new, _FILLED)):
        if times is not None:
            ax.plot(times[where], filled[where], ".", color=color, ms=1.5)
        elif where.any():
            counts = np.histogram(filled[where], edges)[0]
            ax.stairs(counts / counts.max(), edges, fill=True, color=color, alpha=0.5)
    _make_plain(ax)
    if times is None:
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
    elif times.dtype.kind == "M":
        dates = require("matplotlib.dates", "matplotlib", "--report")
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=6))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    return figure


def of_rows(
    given: NDArray[Any], filled: NDArray[Any], years: NDArray[Any], name_of: Callable[[int], str]
) -> Any:
    """Those that have many fills and many observations, over the years."""
    is_new = np.isnan(given) & ~np.isnan(filled)
    interest = np.minimum(is_new.sum(axis=1), (~np.isnan(given)).sum(axis=1))
    figure = new_figure("--report", (8.8, 3.4))
    axes = figure.subplots(2, _ROWS_SHOWN // 2).ravel()
    for ax in axes:
        ax.set_visible(False)
    for ax, s in zip(
        axes, np.argsort(-interest, kind="stable")[: np.count_nonzero(interest)], strict=False
    ):
        ax.set_visible(True)
        ax.plot(years, given[s], ".", color=_OBSERVED, ms=4)
        ax.plot(years[is_new[s]], filled[s, is_new[s]], ".", color=_FILLED, ms=4)
        ax.set_title(name_of(s)[:_LABEL_LENGTH], fontsize="small", parse_math=False)
        _make_plain(ax)
    return figure


def _bin_edges(values: NDArray[Any]) -> NDArray[Any]:
    """NumPy's own are refused for values that differ by little more than their rounding."""
    low, high = (float(end(values)) if len(values) else 0.0 for end in (np.min, np.max))
    margin = 0 if high - low > _LEAST_SPAN * abs(high) else _LEAST_SPAN * abs(high) or 0.5
    return np.linspace(low - margin, high + margin, _BINS + 1)


def _make_plain(ax: Any) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize="x-small", length=2)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize("x-small")
