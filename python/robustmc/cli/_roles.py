"""Which columns are measurements, and in which a code stands for a gap."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._input import dates
from .._warnings import RobustMCWarning, warn
from ._choices import Choices, chosen_columns

NumbersOf = Callable[[int], NDArray[Any]]

_NAME_OF_NUMBERS = re.compile(r"(row[ _]?)?(id|index|no\.?|nr\.?|number)|row|#|unnamed: 0", re.I)
_NAME_OF_IDENTIFIERS = re.compile(r"(?i:(.*[ _.-])?id)|.*[a-z]I[Dd]")
# A column without such a name must count this far to be row numbers: less as the first column.
_LEAST_COUNT, _LEAST_FIRST_COUNT = 20, 8
# So many numbers in order, or different ones that all spell dates, are no accident.
_LEAST_TELLING = 8


@dataclass(frozen=True)
class Roles:
    features: list[int]  # the columns of numbers that take part
    named: set[int]  # as categories
    reserved: set[int]  # excluded, or those of the order
    fillable: set[int]  # no cell of any other changes
    coded: set[int]  # where a code for gaps is read as one
    dates: set[int]  # numbers such as 20240131


def assign_roles(
    titles: Sequence[str],
    numeric: Collection[int],
    numbers_of: NumbersOf,
    is_code: NumbersOf,
    spared: Mapping[int, str],
    row_labels: Collection[int],
    choices: Choices,
) -> Roles:
    """`numbers_of` gives a `numeric` column with its codes for gaps, and `is_code` marks those.

    `spared` has the columns that the format knows to be no measurements, each with what a warning
    says that it holds, or "" for no warning.
    """
    if choices.ratings:
        marks = {choices.rating_columns(titles)[2]}
        return Roles([*marks], set(), {*range(len(titles))} - marks, marks, marks, set())
    named, included = choices.named_categories(titles), chosen_columns(choices.include, titles)
    excluded, of_order = (chosen_columns(w, titles) for w in (choices.exclude, choices.for_order))
    saved = choices.fitted if isinstance(choices.fitted, Sequence) else ()
    included |= (fitted := {j for j, title in enumerate(titles) if title in saved})
    reserved, fillable = excluded | of_order, choices.fillable(titles)
    candidates = sorted({*numeric} - reserved - named)
    reasons = dict.fromkeys(row_labels, "") | _our_own(titles, candidates, numbers_of)
    coded = {*range(len(titles))} - excluded - (reasons.keys() - included)
    for j in sorted(coded & {*numeric} - named) if choices.missing else ():
        if not (codes := is_code(j)).any():
            continue
        is_whole = _are_whole(numbers := numbers_of(j))
        labels_rows = j in of_order or counts(numbers) or _counts_rows(titles[j], j, numbers)
        if is_whole and _NAME_OF_IDENTIFIERS.fullmatch(titles[j]) and j not in included | of_order:
            reasons.setdefault(j, "identifiers")
            coded.remove(j)
        elif (labels_rows or j not in fillable) and lie_in_range(numbers, codes):
            coded.remove(j)

    def given(j: int) -> NDArray[Any]:
        return (
            np.where(is_code(j), np.nan, numbers_of(j))
            if choices.missing and j in coded
            else numbers_of(j)
        )

    of_dates = {j for j in candidates if _are_dates(given(j))}
    reasons = {**dict.fromkeys(of_dates, "dates"), **spared, **reasons}
    reasons = {j: reasons[j] for j in candidates if j in reasons}
    if len({*candidates} - {*reasons}) > 2:  # among fewer, a count may be the one predictor
        counters = (j for j in candidates if _counts_rows(titles[j], j, given(j)))
        reasons = dict.fromkeys(counters, "row numbers") | reasons
    if choices.missing:  # a column of codes alone is an empty one
        reasons |= {j: "" for j in candidates if j in coded and is_code(j).all()}
    features = sorted(({*candidates} - {*reasons} | included) - reserved - named)
    if saved and len(fitted - reserved) == len(saved):  # a few new rows could mislead the above
        features = sorted(fitted - reserved)
    if isinstance(choices.fitted, int) and len(features) != choices.fitted:
        blank = [j for j in reasons if np.isnan(given(j)).all()]
        options = sorted({*features, *blank}), sorted({*features, *candidates})
        features = next((o for o in options if len(o) == choices.fitted), features)
    if not features and not choices.fills_categories:
        raise ValueError("no numeric column is left")
    for j in sorted({*reasons} - {*features}):
        if reasons[j]:
            warn(
                f"column {titles[j]} holds {reasons[j]}, and is left as it is; "
                "--include makes it a feature",
                RobustMCWarning,
            )
    return Roles(features, named, reserved, fillable - reserved, coded, of_dates - {*features})


def lie_in_range(numbers: NDArray[Any], codes: NDArray[np.bool_]) -> bool:
    """Whether the cells with a code could be values: at most 1 beyond the column's others."""
    if not len(others := numbers[~codes & ~np.isnan(numbers)].real.astype(float)):
        return False
    return bool(((numbers[codes] >= others.min() - 1) & (numbers[codes] <= others.max() + 1)).all())


def counts(numbers: NDArray[Any]) -> bool:
    """Whether they are whole numbers that only rise, or only fall."""
    for some in (numbers[:_LEAST_TELLING], numbers):
        if len(some) < _LEAST_TELLING or not _are_whole(some):
            return False
        if not ((some[1:] > some[:-1]).all() or (some[1:] < some[:-1]).all()):
            return False
    return True


def _are_whole(numbers: NDArray[Any]) -> bool:
    return bool(((numbers == np.round(numbers)) | np.isnan(numbers)).all())


def _are_dates(numbers: NDArray[Any]) -> bool:
    """Such as 20240131. Months such as 202401 are not sought, since other numbers look so too."""
    seen = numbers[~np.isnan(numbers)]
    if len(seen) < _LEAST_TELLING or seen.min() < 10**7 or dates.of_numbers(seen) is None:
        return False
    return len(np.unique(seen)) >= _LEAST_TELLING


def _counts_rows(title: str, place: int, values: NDArray[Any]) -> bool:
    if len(values) < 2 or not (values == np.round(values)).all():
        return False
    if _NAME_OF_NUMBERS.fullmatch(title):
        return len(np.unique(values)) == len(values)
    enough = len(values) >= (_LEAST_COUNT if place else _LEAST_FIRST_COUNT)
    return enough and values[0] in (0, 1) and bool((values[1:] == values[:-1] + 1).all())


def _our_own(
    titles: Sequence[str], candidates: Sequence[int], numbers_of: NumbersOf
) -> dict[int, str]:
    """The columns that an earlier run added."""
    stems, added = [title.rstrip("_") for title in titles], set[int]()
    for j in candidates:
        pair = stems[j : j + 2]
        if pair in (["cluster", "nearest"], [".imp", ".id"]):
            added |= {j, j + 1}
        elif pair == ["outlier", "score"] and np.isin(numbers_of(j), (0, 1)).all():
            ends = {k for k in range(j, len(titles)) if stems[k].endswith(("_low", "_high"))}
            added |= {j, j + 1} | ends
    return dict.fromkeys(added & {*candidates}, "results of robustmc")
