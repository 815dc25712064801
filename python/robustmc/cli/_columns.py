"""Which columns are measurements."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._warnings import RobustMCWarning, warn
from ._numbers import read
from ._table import Choices

_NAME_OF_NUMBERS = re.compile(r"(row[ _]?)?(id|index|no\.?|nr\.?|number)|row|#|unnamed: 0", re.I)
# A column without such a name must count this far to be row numbers: less as the first column.
_LEAST_COUNT, _LEAST_FIRST_COUNT = 20, 8


def chosen_columns(wanted: Sequence[str], titles: Sequence[str]) -> set[int]:
    """The places of columns given by name, or by number from 1."""
    places: set[int] = set()
    for name in wanted:
        if name in titles:
            places.update(j for j, title in enumerate(titles) if title == name)
        elif name.isdecimal() and 1 <= int(name) <= len(titles):
            places.add(int(name) - 1)
        else:
            raise ValueError(f"there is no column {name!r}; it has {', '.join(titles[:20])}")
    return places


def choose_features(
    titles: Sequence[str],
    numeric: Sequence[int],
    values_of: Callable[[int], NDArray[Any]],
    spared: Mapping[int, str],
    choices: Choices,
) -> list[int]:
    """The features among the `numeric` columns.

    `spared` gives a reason for each that the format knows to be no measurement; an empty one goes
    without saying.
    """
    excluded, included = (chosen_columns(w, titles) for w in (choices.exclude, choices.include))
    if isinstance(choices.fitted, Sequence):
        included |= {j for j, title in enumerate(titles) if title in choices.fitted}
    candidates = [j for j in numeric if j not in excluded]
    reasons = {j: spared[j] for j in candidates if j in spared} | _our_own(
        titles, candidates, values_of
    )
    if len({*candidates} - {*reasons}) > 2:  # or it may be what the others follow from
        counters = (j for j in candidates if _counts_rows(titles[j], j, values_of(j)))
        reasons = dict.fromkeys(counters, "row numbers") | reasons
    features = sorted(({*candidates} - {*reasons} | included) - excluded)
    if isinstance(choices.fitted, int) and len(features) != choices.fitted:
        empty = [j for j in reasons if np.isnan(values_of(j)).all()]
        options = sorted({*features, *empty}), sorted({*features, *candidates})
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
    return features


def _counts_rows(title: str, place: int, values: NDArray[Any]) -> bool:
    if len(values) < 2 or not (values == np.round(values)).all():
        return False
    if _NAME_OF_NUMBERS.fullmatch(title):
        return len(np.unique(values)) == len(values)
    enough = len(values) >= (_LEAST_COUNT if place else _LEAST_FIRST_COUNT)
    return enough and values[0] in (0, 1) and bool((values[1:] == values[:-1] + 1).all())


def _our_own(
    titles: Sequence[str], candidates: Sequence[int], values_of: Callable[[int], NDArray[Any]]
) -> dict[int, str]:
    """The columns that an earlier run added."""
    stems, added = [title.rstrip("_") for title in titles], set[int]()
    for j in candidates:
        pair = stems[j : j + 2]
        if pair == ["cluster", "nearest"]:
            added |= {j, j + 1}
        elif pair == ["outlier", "score"] and np.isin(values_of(j), (0, 1)).all():
            ends = {k for k in range(j, len(titles)) if stems[k].endswith(("_low", "_high"))}
            added |= {j, j + 1} | ends
    return dict.fromkeys(added & {*candidates}, "results of robustmc")


def numeric_codes(choices: Choices, mark: str = ".") -> list[float]:
    """Those of the codes for a gap that are numbers."""
    numbers = (read(code, mark) or read(code, ".") for code in choices.missing)
    return [number.value for number in numbers if number]
