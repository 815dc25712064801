"""What a table of rows may hold that its fills would get wrong: codes and zeros for gaps, numbers
as text, degrees that wrap around, and gaps that one level decides."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _dense
from .._warnings import CoverageWarning, RobustMCWarning, warn
from .columns import Columns
from .samples import Samples

# A code for a gap occurs this often, and lies this many times the rest's range away from it.
_LEAST_REPEATS, _CODE_DISTANCE = 3, 2
_LEAST_DISTINCT = 5  # fewer values have no range to speak of
# A column of text holds numbers if this share of its first entries are such, of which some differ.
_NUMBERS_SHARE, _PROBED = 0.9, 1000
# A shape is judged on so many values, and this share of them is many.
_LEAST_VALUES, _MANY = 50, 0.03
_DEGREES, _NEAR_END, _LEAST_DIRECTIONS = 360, 20, 12
_LEAST_INTENSITY = 100
# Levels decide a column's gaps if they have this share of them, which chance gives this rarely.
_DECIDED_SHARE, _CHANCE = 0.2, 1e-3
_MOST_NAMED = 3


class Remedies(NamedTuple):
    """In the words of a function or of the command line."""

    code: str  # with {} for it
    circular: str  # for a column
    leave: str  # for a column, another column and its level


IN_PYTHON = Remedies(
    "make it NaN first, as with table.replace({}, numpy.nan)",
    "pass circular={{{!r}: 360}}",
    "mark them with the option leave of impute",
)


def warn_of_doubts(samples: Samples, remedies: Remedies = IN_PYTHON, codes: bool = True) -> None:
    """The first rows stand for a large table."""
    if samples.rows.dtype.kind == "c":
        return
    run = next(_dense.slabs(samples.source.shape), slice(0))
    rows, gaps, encoding = samples.rows[run], samples.to_fill(run), samples.encoding
    numbers = list(encoding.numbers)
    if codes and not _warn_of_codes(rows[:, numbers], remedies.code):
        zeros = rows == 0
        suspects = [i for i in numbers if zeros[:, i].any() and _has_zeros_for_gaps(rows[:, i])]
        if suspects:
            warn(
                f"column(s) {_some(map(samples.name_of, suspects))} look like intensities, but "
                f"have many zeros; if 0 stands for a gap, {remedies.code.format(0)}",
                RobustMCWarning,
            )
    gappy = [i for i in numbers if gaps[:, i].any()]
    for i in {*gappy} - {i for i, _ in encoding.on_circles}:
        if _wraps_around(rows[:, i]):
            remedy = remedies.circular.format(encoding.labels[encoding.numbers[i]])
            warn(
                f"column {samples.name_of(i)} looks like degrees that wrap around, and 359 and 1 "
                f"would be taken for opposites; if so, {remedy}",
                RobustMCWarning,
            )
    if gappy:
        _warn_of_levels(samples, run, gappy, remedies.leave)


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    more = len(listed) - _MOST_NAMED
    return ", ".join(listed[:_MOST_NAMED]) + f" and {more} more" * (more > 0)


def _has_zeros_for_gaps(column: NDArray[Any]) -> bool:
    """The other values are large, or logarithms, and stop far short of zero."""
    others = column[column > 0]
    if len(others) < _LEAST_VALUES or np.mean(column == 0) < _MANY or (column < 0).any():
        return False
    least, middle, most = np.log(np.quantile(others, (0, 0.5, 1)))
    is_apart = least > min(np.log(_LEAST_INTENSITY), most - np.log(3))
    return bool(
        is_apart
        and middle - least < 1.5 * (most - middle)
        and len(np.unique(others)) > len(others) / 2
    )


def _wraps_around(column: NDArray[Any]) -> bool:
    """It has many values close to both ends of one turn, and none beyond them."""
    seen = column[~np.isnan(column)].astype(float)
    if len(seen) < _LEAST_VALUES or len(np.unique(seen)) < _LEAST_DIRECTIONS:
        return False
    seen += _DEGREES / 2 * (seen.min() < 0)
    near = np.mean(seen < _NEAR_END), np.mean(seen > _DEGREES - _NEAR_END)
    return bool(seen.min() >= 0 and seen.max() <= _DEGREES and min(near) > _MANY / 2)


def _warn_of_levels(samples: Samples, run: slice, gappy: list[int], remedy: str) -> None:
    rows, encoding = samples.rows[run], samples.encoding
    seen, gaps = ~np.isnan(rows[:, gappy]), samples.to_fill(run)[:, gappy]
    for k, category in encoding.categories.items():
        decided, level = _decided(rows[:, k], seen, gaps)
        if names := [samples.name_of(gappy[place]) for place in decided]:
            other, value = samples.name_of(k), "/".join(map(str, category.levels[int(level)]))
            warn(
                f"column(s) {_some(names)} have no value where {other} is {value}; if they do not "
                f"apply there, {remedy.format(names[0], other, value)}",
                CoverageWarning,
            )
    groups = samples.source.order[run].group
    decided = [] if groups is None else _decided(groups, seen, gaps)[0]
    if names := [samples.name_of(gappy[place]) for place in decided]:
        warn(
            f"column(s) {_some(names)} are absent from whole groups, which get what other groups "
            f"have; if they do not apply there, {remedy.format(names[0], 'GROUP', 'NAME')}, and if "
            "they were too low to be measured, see gaps='low'",
            CoverageWarning,
        )


def _decided(codes: NDArray[Any], seen: NDArray[Any], gaps: NDArray[Any]) -> tuple[Any, float]:
    """The columns whose gaps lie much in levels with no value, and a level of the first."""
    known = np.flatnonzero(~np.isnan(codes))
    order = known[np.argsort(codes[known], kind="stable")]
    levels, starts = np.unique(codes[order], return_index=True)
    if len(levels) < 2:
        return [], np.nan
    values, lacking = (np.add.reduceat(cells[order], starts, dtype=int) for cells in (seen, gaps))
    share = lacking.sum(axis=0) / np.maximum((lacking + values).sum(axis=0), 1)
    lacking *= (values == 0) & (share**lacking * lacking.size < _CHANCE)
    decided = np.flatnonzero(lacking.sum(axis=0) > _DECIDED_SHARE * gaps.sum(axis=0))
    return decided, levels[lacking[:, decided[0]].argmax()] if len(decided) else np.nan


def _warn_of_codes(values: NDArray[Any], remedy: str) -> bool:
    """If one value repeats far outside the others of its columns."""
    counts: Counter[float] = Counter()
    for column in values.T:
        distinct, repeats = np.unique(column[np.isfinite(column)] / 4.0, return_counts=True)
        if len(distinct) <= _LEAST_DISTINCT:
            continue
        for end, near, far in ((0, 1, -1), (-1, -2, 0)):
            rest = abs(distinct[far] - distinct[near])
            if abs(distinct[end] - distinct[near]) / _CODE_DISTANCE > rest:
                counts[4 * float(distinct[end])] += int(repeats[end])
    for code, count in counts.most_common(1):
        if count >= _LEAST_REPEATS:
            shown = f"{code:.{7 if values.dtype == np.float32 else 12}g}"
            warn(
                f"{shown} occurs {np.count_nonzero(values == code)} times, far from the other "
                f"values; if it stands for a gap, {remedy.format(shown)}",
                RobustMCWarning,
            )
            return True
    return False


def warn_of_numbers_as_text(frame: Columns, columns: Iterable[int], remedy: str) -> None:
    named = [
        str(frame.labels[j])
        for j in columns
        if frame.kinds[j] == "label" and _are_numbers(frame.values(j))
    ]
    if named:
        warn(
            f"column(s) {', '.join(named)} hold numbers as text, "
            f"which are not filled as numbers; {remedy}",
            RobustMCWarning,
        )


def _are_numbers(values: list[Any]) -> bool:
    """Identifiers and codes are whole numbers, with never a word among them."""
    texts = [v.strip() for v in values[:_PROBED] if isinstance(v, str) and any(map(str.isalnum, v))]
    numbers = [text for text in texts if _is_number(text.lstrip("<>").replace(",", "."))]
    are_codes = len(numbers) == sum(v is not None for v in values[:_PROBED]) and all(
        map(str.isdigit, numbers)
    )
    return (
        len({*numbers}) > _LEAST_DISTINCT
        and len(numbers) >= _NUMBERS_SHARE * len(texts)
        and not are_codes
    )


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
