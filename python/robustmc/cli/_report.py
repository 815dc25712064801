"""The plots of a run, and one page about it for someone who does not read code."""

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from html import escape
from typing import Any

import numpy as np

from .. import Fit, Validation, _dense, _estimates, plots
from .._extras import require
from ._categories import Categories
from ._check import Suspect
from ._fills import Fills
from ._table import Table

_MOST_ROWS, _MOST_REASONS = 100, 3
_LEVEL = 0.9
_HEAD = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 52em;
       margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; width: 100% }
th, td { padding: .2em .8em .2em 0; text-align: left; vertical-align: top; min-width: 4em }
tr + tr { border-top: 1px solid #e4e4e4 }
img { max-width: 100% }
li { color: #8a4b00 }
</style>"""


@dataclass(frozen=True)
class Levels:
    """What became of the gaps of one category."""

    name: str
    is_filled: bool
    gaps: int
    left: int


@dataclass(frozen=True)
class Run:
    name: str
    table: Table
    fit: Fit
    fills: Fills
    notes: Sequence[str]  # the warnings
    levels: Sequence[Levels]
    suspects: Sequence[Suspect]


def level_counts(categories: Categories, given: Any, filled: Any) -> list[Levels]:
    """Both arrays have a row of codes for each category."""
    return [
        Levels(
            name,
            c.filled,
            np.isnan(given[k]).sum(),
            np.isnan((filled if c.filled else given)[k]).sum(),
        )
        for k, (name, c) in enumerate(zip(categories.names, categories.found, strict=True))
    ]


def validation_of_fills(fit: Fit, levels: Sequence[Levels]) -> Validation:
    """Without the categories, unless some were filled."""
    if any(category.is_filled for category in levels):
        return fit.validation
    return replace(fit.validation, share_wrong=np.nan)


def new_figure(purpose: str, size: tuple[float, float] = (8, 4.5)) -> Any:
    return require("matplotlib.figure", "matplotlib", purpose).Figure(size, layout="constrained")


def plot(fit: Fit) -> Any:
    figure = new_figure("--plots", (11, 8))
    axes = figure.subplots(2, 2).ravel()
    for draw, ax in zip((plots.outlier_map, plots.spectrum, plots.convergence), axes, strict=False):
        draw(fit, ax)
    plots.contributions(fit, int(np.nan_to_num(fit.scores).argmax()), axes[3])
    return figure


def page(run: Run) -> str:
    fit, title = run.fit, escape(f"Gaps and odd rows in {run.name}")
    parts = [
        f"{_HEAD}<title>{title}</title><h1>{title}</h1>",
        _text(
            f"The table has {len(fit.scores):,} rows and {len(run.fills.gaps):,} numeric columns. "
            f"{(run.fills.gaps - run.fills.left).sum():,} of its {run.fills.gaps.sum():,} gaps were filled, "
            f"{fit.outliers.sum():,} of its rows flagged, and "
            f"{len(run.fills.changes) or 'none'} of its given values replaced."
        ),
        "<ul>" + "".join(f"<li>{escape(note)}</li>" for note in run.notes) + "</ul>",
        "<h2>How far to trust the fills</h2>",
        _text(_trust(fit)),
        _table(("Column", "Gaps", "Filled", "Nine fills in ten are within about"), _columns(run)),
        *_categories(run),
        _text(f"Left as they are: {', '.join(run.table.left_out)}.") * bool(run.table.left_out),
        "<h2>Flagged rows</h2>",
        *_flagged(run),
    ]
    if run.fills.changes:
        parts += [
            "<h2>Replaced values</h2>",
            _table(("Row", "Column", "Was", "Is"), run.fills.changes),
        ]
    is_sure = bool(run.fills.changes) or fit._blames_cells
    parts += [
        "<h2>Pictures</h2>",
        _picture(
            partial(plots.cell_map, bad_cells=is_sure),
            fit,
            f"The table from above: its gaps{', and values that look wrong' * is_sure}.",
        ),
        _picture(
            plots.outlier_map,
            fit,
            "A dot for each row. Those above the level line break the pattern of the others; "
            "those far to the right follow it, but are extreme.",
        ),
    ]
    return "\n".join(parts) + "\n</html>\n"


def _trust(fit: Fit) -> str:
    tested = fit.validation
    if not tested.n_cells:
        return "The fills could not be tested."
    trial = f"As a test, {tested.n_cells:,} known values were hidden and filled in again. "
    if np.isnan(tested.error):
        return trial
    if tested.centers_only:
        return (
            trial
            + "The columns say nothing about each other, so each gap got its column's average."
        )
    if fit.exact:
        return (
            trial
            + "The columns follow exact rules, so the fills are exact, except in rows that are "
            "flagged or have too few values."
        )
    return trial + (
        f"The fills were off by about {tested.error:.0%} of a column's usual spread. Filling with "
        f"each column's middle value would be off by {tested.baseline:.0%}. Trust the fills in "
        "flagged rows less."
    )


def _columns(run: Run) -> list[tuple[Any, ...]]:
    """The margin is the median over the gaps of the first rows, without the flagged ones."""
    fit = run.fit
    first = next(_dense.slabs(run.table.values.T.shape))
    gaps = np.isnan(run.table.values[first]).T & ~fit.outliers[first]
    halves = np.full(gaps.shape, np.nan)
    if fit.validation.n_cells and not np.iscomplexobj(fit.subspace):
        low, high = fit._on_run(
            lambda part: _estimates.interval(fit._learnt_model(), _LEVEL, None, part, 0), first
        )
        halves = high / 2 - low / 2
    rows = []
    for i, name in enumerate(run.table.names or range(1, len(gaps) + 1)):
        half_widths = halves[i, gaps[i] & ~np.isnan(halves[i])]
        margin = f"\u00b1 {float(f'{np.median(half_widths):.2g}'):g}" if len(half_widths) else ""
        margin = "exact" if margin and fit.exact else margin
        rows.append((name, run.fills.gaps[i], run.fills.gaps[i] - run.fills.left[i], margin))
    return rows


def _categories(run: Run) -> list[str]:
    if not run.levels:
        return []
    tested, first = run.fit.validation, len(run.fills.gaps)

    def share(value: float, category: Levels) -> str:
        return f"{value:.0%}" if category.is_filled and not np.isnan(value) else ""

    titles = (
        "Category",
        "Gaps",
        "Filled",
        "Fills that are wrong",
        "Wrong with the commonest level",
    )
    rows = [
        (c.name, c.gaps, c.gaps - c.left, share(tested.errors[i], c), share(tested.baselines[i], c))
        for i, c in enumerate(run.levels, first)
    ]
    return [_text("These columns are categories. They informed the fills."), _table(titles, rows)]


def _flagged(run: Run) -> list[str]:
    fit = run.fit
    unjudged = [_text(f"{fit.undetermined.sum():,} rows have too few values to be judged.")] * bool(
        fit.undetermined.any()
    )
    if not (count := int(fit.outliers.sum())):
        judged = "that could be judged " * bool(unjudged)
        return [_text(f"No row {judged}breaks the pattern of the others."), *unjudged]
    worst = np.argsort(-np.where(fit.outliers, fit.scores, -1))[: min(count, _MOST_ROWS)]
    rows = [
        (run.table.row_number(j), "; ".join(map(str, fit.explain(j)[:_MOST_REASONS])))
        for j in worst
    ]
    return [
        _text(
            "These rows break the pattern of the others, the worst first. They were not removed."
        ),
        _table(("Row", "Why"), rows, count),
        *unjudged,
    ]


def _text(words: str) -> str:
    return f"<p>{escape(words)}</p>"


def _table(titles: Iterable[str], rows: Sequence[Iterable[Any]], count: int = 0) -> str:
    def line(tag: str, cells: Iterable[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    lines = [line("th", titles), *(line("td", row) for row in rows[:_MOST_ROWS])]
    more = max(count, len(rows)) - _MOST_ROWS
    return "<table>" + "\n".join(lines) + "</table>" + _text(f"And {more:,} more.") * (more > 0)


def _picture(draw: Any, fit: Fit, caption: str) -> str:
    figure, image = new_figure("--report"), io.BytesIO()
    draw(fit, figure.subplots())
    figure.savefig(image, format="png")
    data = base64.b64encode(image.getvalue()).decode()
    return f'{_text(caption)}<img alt="{escape(caption)}" src="data:image/png;base64,{data}">'
