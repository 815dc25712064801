"""Why a sample is flagged, cell by cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _estimates
from ._input import AnySource, Source

# A cell this many standard deviations from what is expected of it is worth naming.
NOTABLE = 3.0
# Bad cells are looked for in this share of the samples that fit worst, but in no more than so many.
_WORST_SHARE, _MOST_PROBED = 0.05, 32
# Without its bad cells a sample is ordinary if the rest are within this root mean square deviation.
_ORDINARY = 2.0
# A bad cell is gross at this many times the deviation from which its feature's cells are bad.
_GROSS = 1.3
# In standard deviations of a logarithm: as far as the long tail of a large table reaches.
_LONG_TAIL = 5


@dataclass(frozen=True)
class Cell:
    """An observed value that is far from what the rest of its sample predicts.

    Attributes
    ----------
    feature : int
        Its row.
    name : str
        The feature's name, or else its number.
    seen, expected : float or complex
        For a category, its code and the likeliest one; in a fit to a file, their texts.
    deviation : float
        Their difference in standard deviations, which on exact data are those of rounding. For a
        category, the distance at which a normal value becomes as much less likely as its level is.
    bad : bool
        Whether `Fit.bad_cells` marks it.
    """

    feature: int
    name: str
    seen: Any
    expected: Any
    deviation: float
    bad: bool

    def __str__(self) -> str:
        seen, expected = (
            repr(value) if isinstance(value, str) else f"{value:.4g}"
            for value in (self.seen, self.expected)
        )
        return f"{self.name} is {seen}, where {expected} was expected"


def cells_of(
    model: _estimates.Model,
    seen: NDArray[Any],
    report: NDArray[Any],
    names: Sequence[str] | None,
    is_outlier: bool,
) -> list[Cell]:
    """The bad and the notable cells of one column, worst first. An outlier has at least one."""
    expected, deviation, bad = report[0], report[1].real, report[2] != 0
    size = np.nan_to_num(abs(deviation))
    named = bad | (size > NOTABLE) | (is_outlier & (size > 0) & (size == size.max()))
    categories = _estimates.categorical(model)
    return [
        Cell(
            int(i),
            names[i] if names else f"feature {i}",
            int(seen[i]) if i in categories else seen[i].item(),
            int(expected[i]) if i in categories else expected[i].item(),
            float(deviation[i]),
            bool(bad[i]),
        )
        for i in np.argsort(-size, kind="stable")
        if named[i]
    ]


def with_levels(cells: list[Cell], categories: list[dict[str, Any]]) -> list[Cell]:
    """With the texts of levels in place of their codes."""
    texts = {c["feature"]: ["/".join(map(str, v)) for v in c["levels"]] for c in categories}
    return [
        replace(cell, seen=levels[cell.seen], expected=levels[cell.expected])
        if (levels := texts.get(cell.feature))
        else cell
        for cell in cells
    ]


@np.errstate(all="ignore")
def _in_long_tail(model: _estimates.Model, values: NDArray[Any]) -> Any:
    """Which values of noisy data are ordinary on their features' logarithmic scales."""
    if not np.size(model.get("cell_model_scales", ())):
        return np.False_
    shift, mean, deviation = (
        model[f"filler_schema_log_{n}"] for n in ("shift", "mean", "deviation")
    )
    z = (np.log(values * model["feature_scale"] + shift) - mean) / deviation
    return (z > 0) & (z < _LONG_TAIL)


def blames_cells(model: _estimates.Model, source: AnySource | None, scores: NDArray[Any]) -> bool:
    """Whether most of the samples that fit worst do so because of single cells.

    Those must be so far off that no long tail explains them, since a hint is taken for advice.
    """
    if (
        not isinstance(source, Source)
        or _estimates.repairs_cells(model)
        or _estimates.in_time(model)
    ):
        return False
    count = min(_MOST_PROBED, int(np.ceil(_WORST_SHARE * len(scores))))
    worst = [j for j in np.argpartition(-np.nan_to_num(scores), count - 1)[:count] if scores[j] > 0]
    scales = model.get("cell_model_scales", np.empty(0))
    limits = scales[-2:].max(axis=0) if scales.size else np.zeros(source.shape[0])
    blamed = 0
    for j in worst:
        column = source.columns(slice(j, j + 1))
        _, deviation, bad = _estimates.cell_report(model, 1, column)
        rest = abs(deviation[~bad & ~np.isnan(deviation)])
        gross = bad[:, 0] & (abs(deviation[:, 0]) > _GROSS * limits)
        is_gross = gross.any() and (gross & ~_in_long_tail(model, column.with_nan()[:, 0])).any()
        blamed += bool(is_gross and np.hypot.reduce(rest) < _ORDINARY * np.sqrt(len(rest)))
    return 2 * blamed > len(worst)
