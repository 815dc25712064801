"""One page about a run, for someone who does not read code. The findings come first."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import Fit, Validation, plots
from .._validation import MUCH_EXTRAPOLATED
from . import _html, _pictures
from ._check import Suspect
from ._fills import Fills, Levels
from ._html import text
from ._table import Table

_MOST_REASONS, _MOST_PICTURES, _MOST_NAMED = 3, 40, 3
# A column labels the rows if this share of its entries differ.
_LABEL_SHARE = 0.9
# Fills are hardly better than the obvious ones from this share of their error on.
_HARDLY_BETTER = 0.9
_YEAR = re.compile(r"[A-Za-z_ ]{0,5}((?:1[89]|20)[0-9]{2})(?:\.0)?(?: \[\w+\])?")
_LEAST_YEARS = 4
_USUAL_SHARE = 0.68  # within one standard deviation


@dataclass(frozen=True)
class Run:
    name: str
    fills: Fills
    notes: Sequence[str]  # the warnings
    suspects: Sequence[Suspect]

    @property
    def table(self) -> Table:
        return self.fills.table

    @property
    def fit(self) -> Fit:
        return self.fills.completion.fit

    @property
    def names(self) -> list[str]:
        """Of the columns of numbers, by which the following go too."""
        return [self.fills.completion.samples.encoding.titles[i] for i in self.fills.numbers]

    @property
    def gaps(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """All, and those that are left."""
        return self.fills.gaps[self.fills.numbers], self.fills.left[self.fills.numbers]

    @cached_property
    def errors(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Of each column's fills and of its median, in its own units, or in its logarithms."""
        tested, in_units = self.fit.validation, self.fit._model.native.in_input_units
        both = np.array([in_units(tested.errors), in_units(tested.baselines)])
        for (i, sine), circle in self.fills.completion.samples.encoding.on_circles.items():
            both[:, i] = np.hypot(both[:, i], both[:, sine]) * circle.period / (2 * np.pi)
        both = both[:, self.fills.numbers]
        for place, factors in self.factors.items():
            both[:, place] = np.log(factors)
        return both[0], both[1]

    @cached_property
    def factors(self) -> dict[int, tuple[float, float]]:
        """For each skewed column, the factor within which two thirds of its fills lie from the
        truth, by their intervals; and that of its median."""
        completion = self.fills.completion
        first = next(completion.runs())
        given, gaps = completion.samples.rows[first], completion.samples.to_fill(first)
        skewed = {
            place: i
            for place, i in enumerate(self.fills.numbers)
            if gaps[:, i].any() and _pictures.is_skewed(given[:, i])
        }
        if not skewed or self.fit.exact or not self.fit.validation.n_cells:
            return {}
        low, high = self.fit._interval_run(_USUAL_SHARE, first, completion.n_threads)
        factors = {}
        for place, i in skewed.items():
            logs, known = np.log(given[given[:, i] > 0, i]), gaps[:, i] & (low[i] > 0)
            if known.any():
                of_median = np.quantile(abs(logs - np.median(logs)), _USUAL_SHARE)
                factors[place] = np.median(high[i, known] / low[i, known]) ** 0.5, np.exp(of_median)
        return factors

    @cached_property
    def left_out(self) -> dict[int, int]:
        """The gaps of each such column."""
        columns = self.table.left_out(self.fills.completion.samples.encoding)
        return {j: self.table.gaps(j) for j in columns}

    @cached_property
    def row_name(self) -> Callable[[int], str]:
        """From a row's number: that, after its label if the table has a column of such."""
        candidates = (
            self.table.values(j) for j in self.left_out if self.table.kinds[j] != "number"
        )
        distinct = [c for c in candidates if len({*map(str, c)}) >= _LABEL_SHARE * len(c)]
        if not distinct:
            return str
        labels = min(distinct, key=lambda column: str(column[0]).isdigit())  # names before numbers
        label_of = {self.table.row_number(s): label for s, label in enumerate(labels)}
        return lambda row: str(row) if label_of[row] is None else f"{label_of[row]} (row {row})"


def validation_of_fills(fit: Fit, levels: Sequence[Levels]) -> Validation:
    """Without the categories, unless some were filled."""
    if any(category.is_filled for category in levels):
        return fit.validation
    return replace(fit.validation, share_wrong=np.nan)


def page(run: Run) -> str:
    fit, changes = run.fit, run.fills.changes
    parts = [
        _html.items(_findings(run)),
        _html.items(run.notes, "warnings"),
        *_columns(run),
        *_categories(run),
        *_left_alone(run),
    ]
    parts += ["<h2>Flagged rows</h2>", *_flagged(run)]
    if cells := [(run.row_name(s.row), *s[1:4]) for s in run.suspects if s.column]:
        parts += [
            "<h2>Suspect values</h2>",
            _html.table(("Row", "Column", "Is", "Expected"), cells),
        ]
    if changes:
        replaced = [(run.row_name(row), *rest) for row, *rest in changes]
        parts += ["<h2>Replaced values</h2>", _html.table(("Row", "Column", "Was", "Is"), replaced)]
    is_sure = bool(changes) or fit._blames_cells
    parts.append("<h2>Pictures</h2>")
    for draw, caption in (
        (
            partial(plots.cell_map, bad_cells=is_sure),
            f"The table from above: its gaps{', and values that look wrong' * is_sure}.",
        ),
        (
            plots.outlier_map,
            "A dot for each row. Those above the level line break the pattern of the others; "
            "those far to the right follow it, but are extreme.",
        ),
    ):
        parts += [text(caption), _html.image(_pictures.of_fit(draw, fit), caption)]
    return _html.page(f"Gaps and odd rows in {run.name}", parts)


def _findings(run: Run) -> list[str]:
    fit, fills = run.fit, run.fills
    gaps, left = map(np.sum, run.gaps)
    found = [
        f"The table has {len(fit.scores):,} rows and {len(run.names):,} numeric columns. "
        + (f"{gaps - left:,} of their {gaps:,} gaps were filled." if gaps else "They have no gaps.")
    ]
    if gaps:
        found.append(_trust(run.fit))
    if fit._model.native.has_curves:
        found.append("The gaps are taken for lost values, whose fills are less sure than that.")
    ours, medians = run.errors
    poor = [
        name
        for name, bad in zip(
            run.names, (run.gaps[0] > 0) & (ours > _HARDLY_BETTER * medians), strict=True
        )
        if bad
    ]
    if poor:
        found.append(f"The fills are hardly better than the middle value in {_some(poor)}.")
    worst = [run.row_name(run.table.row_number(j)) for j in _worst_rows(fit)]
    judged = "that could be judged " * bool(fit.undetermined.any())
    found.append(
        f"{len(worst):,} row(s) break the pattern of the others: {_some(worst)}."
        if worst
        else f"No row {judged}breaks the pattern of the others."
    )
    if judged:
        found.append(f"{fit.undetermined.sum():,} rows have too few values to be judged.")
    if others := sum(run.left_out.values()):
        found.append(f"{others:,} more gaps lie in columns that were left alone.")
    if cells := sum(bool(suspect.column) for suspect in run.suspects):
        found.append(f"{cells:,} given value(s) look wrong.")
    return [*found, f"{len(fills.changes) or 'None'} of the given values were replaced."]


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return "; ".join(names[:_MOST_NAMED]) + f"; and {more:,} more" * (more > 0)


def _trust(fit: Fit) -> str:
    tested = fit.validation
    if not tested.n_cells:
        return "The fills could not be tested."
    trial = f"As a test, {tested.n_cells:,} known values were hidden and filled in again. "
    if np.isnan(tested.error):
        return trial
    if tested.centers_only:
        return trial + "The columns say nothing about each other, so their averages fill the gaps."
    if fit.exact:
        return (
            f"{trial}The columns follow exact rules, so the fills are exact, except in rows that "
            "are flagged or have too few values."
        )
    line = (
        ""
        if np.isnan(tested.line)
        else f", and a straight line across each gap by {tested.line:.0%}"
    )
    return (
        f"{trial}The fills were off by about {tested.error:.0%} of a column's usual spread. "
        f"Filling with each column's middle value would be off by {tested.baseline:.0%}{line}."
    )


def _columns(run: Run) -> list[str]:
    """The pictures show the first rows of a very large table."""
    completion, names, (gaps, left) = run.fills.completion, run.names, run.gaps
    if not len(with_gaps := np.flatnonzero(gaps)):
        return []
    first = next(completion.runs())
    given, filled = (
        rows[:, run.fills.numbers]
        for rows in (completion.samples.rows[first], completion.fills(first))
    )
    order = run.fit._input().order[first]
    times = None
    if not np.isnan(run.fit.validation.line) and order.group is None:
        times = order.axis(len(given))
    pictured = sorted(with_gaps, key=lambda i: -gaps[i])[:_MOST_PICTURES]
    beyond = run.fit.validation.extrapolated[run.fills.numbers] >= MUCH_EXTRAPOLATED
    rows = []
    for i in with_gaps.tolist():
        ours, median = (_margin(errors[i]) for errors in run.errors)
        if i in run.factors:
            ours, median = (
                f"a factor of {factor:,.{2 if factor < 1.2 else 1}f}" for factor in run.factors[i]
            )
        picture = ""
        if i in pictured and not np.iscomplexobj(filled):
            drawn = _pictures.of_column(given[:, i], filled[:, i], times)
            picture = _html.image(drawn, f"Observed and filled values of {names[i]}")
        ours = "exact" if run.fit.exact else ours + ", or more" * bool(beyond[i] and ours)
        rows.append(
            (
                names[i],
                f"{gaps[i]:,}",
                f"{gaps[i] - left[i]:,}",
                ours,
                median,
                picture,
            )
        )
    titles = (
        "Column",
        "Gaps",
        "Filled",
        "Typical error",
        "With the middle value",
        "Observed (blue) and filled (red)",
    )
    return [
        "<h2>Columns with gaps</h2>",
        text(
            "Errors are in each column's own units. In a column whose values differ by orders of "
            "magnitude they are factors, and its picture has a logarithmic axis. They come from "
            "the test, and do not cover gaps that are unlike every known value. Trust the fills in "
            "flagged rows less."
        ),
        *_along_years(run, given, filled),
        _html.table(titles, rows),
    ]


def _along_years(run: Run, given: NDArray[Any], filled: NDArray[Any]) -> list[str]:
    years = np.array([int(match[1]) for name in run.names if (match := _YEAR.fullmatch(name))])
    if not len({*years}) == len(run.names) >= _LEAST_YEARS:
        return []
    caption = "The rows in which most was filled beside what is known, over the years."
    drawn = _pictures.of_rows(given, filled, years, lambda s: run.row_name(run.table.row_number(s)))
    return [text(caption), _html.image(drawn, caption)]


def _margin(error: float) -> str:
    if np.isnan(error):
        return ""
    rounded = float(f"{error:.2g}")
    return f"\u00b1 {rounded:,.0f}" if 100 <= rounded < 1e12 else f"\u00b1 {rounded:g}"


def _categories(run: Run) -> list[str]:
    if not (levels := run.fills.levels):
        return []
    tested = run.fit.validation

    def share(value: float, category: Levels) -> str:
        return f"{value:.0%}" if category.is_filled and not np.isnan(value) else ""

    titles = "Category", "Gaps", "Filled", "Fills that are wrong", "Wrong with the commonest level"
    rows = [
        (
            c.name,
            c.gaps,
            c.gaps - c.left,
            *(share(x[c.feature], c) for x in (tested.errors, tested.baselines)),
        )
        for c in levels
    ]
    return [
        "<h2>Categories</h2>",
        text("These columns informed the fills."),
        _html.table(titles, rows),
    ]


def _left_alone(run: Run) -> list[str]:
    if not run.left_out:
        return []
    rows = [(run.table.labels[j], f"{gaps:,}") for j, gaps in run.left_out.items()]
    return ["<h2>Columns left alone</h2>", _html.table(("Column", "Gaps"), rows)]


def _worst_rows(fit: Fit) -> list[int]:
    return list(np.argsort(-np.where(fit.outliers, fit.scores, -1))[: fit.outliers.sum()].tolist())


def _flagged(run: Run) -> list[str]:
    if not (worst := _worst_rows(run.fit)):
        return [text("None.")]
    rows = [
        (
            run.row_name(run.table.row_number(j)),
            "; ".join(map(str, run.fit.explain(j)[:_MOST_REASONS])),
        )
        for j in worst[: _html.MOST_ROWS]
    ]
    return [
        text("These rows break the pattern of the others, the worst first. They were not removed."),
        _html.table(("Row", "Why"), rows, len(worst)),
    ]
