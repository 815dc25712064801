"""The categories of a table in a file."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._tables.categories import Category, Fills, ValuesOf, category_of, has_levels, indicator_sets
from ._columns import chosen_columns
from ._table import AUTO, NONE, Choices


@dataclass(frozen=True)
class Categories:
    """They follow the numbers among the features of a fit."""

    found: list[Category]
    titles: Sequence[str]
    values_of: ValuesOf

    @property
    def columns(self) -> set[int]:
        return {j for category in self.found for j in category.columns}

    @property
    def filled_columns(self) -> set[int]:
        return {j for category in self.found if category.filled for j in category.columns}

    @property
    def names(self) -> list[str]:
        return ["/".join(self.titles[j] for j in category.columns) for category in self.found]

    def codes(self) -> list[NDArray[Any]]:
        return [category.codes(self.values_of) for category in self.found]

    def fills(self, given: NDArray[Any], filled: NDArray[Any]) -> Fills:
        """Both arrays have a row of codes for each category."""
        fills: Fills = {}
        for category, old, new in zip(self.found, given, filled, strict=True):
            if category.filled:
                fills |= category.fills(self.values_of, old, new)
        return fills

    def saved(self, first: int) -> list[dict[str, Any]]:
        """As a fit keeps them, with `first` as the feature of the first."""
        return [
            {
                "feature": first + k,
                "columns": [self.titles[j] for j in category.columns],
                "levels": [list(map(_plain, level)) for level in category.levels],
                "filled": category.filled,
            }
            for k, category in enumerate(self.found)
        ]


def named_columns(titles: Sequence[str], choices: Choices) -> set[int]:
    """Those that the user, or the saved fit, calls categories."""
    if choices.fitted_categories:
        saved = {title for category in choices.fitted_categories for title in category["columns"]}
        return {j for j, title in enumerate(titles) if title in saved}
    return chosen_columns(
        [name for name in choices.categorical if name not in (AUTO, NONE)], titles
    )


def find_categories(
    titles: Sequence[str],
    labels: Iterable[int],
    numbers: dict[int, NDArray[Any]],
    values_of: ValuesOf,
    choices: Choices,
    order_of: Callable[[int], Sequence[Any] | None] = lambda _: None,
) -> Categories:
    """Among the columns of `labels`, the named ones, and sets of indicators among the `numbers`."""
    values_of = cache(values_of)
    if choices.fitted_categories:
        found = [_as_saved(saved, titles, values_of) for saved in choices.fitted_categories]
        return Categories(found, titles, values_of)
    if NONE in choices.categorical:
        return Categories([], titles, values_of)
    named, excluded = named_columns(titles, choices), chosen_columns(choices.exclude, titles)
    flags = numbers | {j: _as_flags(values_of(j)) for j in named - excluded}
    sets = indicator_sets(sorted(flags), flags.__getitem__)
    found = [category_of(columns, values_of, True) for columns in sets]
    for j in sorted(({*labels} | named) - excluded - {j for columns in sets for j in columns}):
        if j in named or has_levels(values_of(j)):
            filled = j in named or AUTO in choices.categorical
            found.append(category_of([j], values_of, filled, order_of(j)))
    return Categories([c for c in found if len(c.levels) > (not c.filled)], titles, values_of)


def one_spelling(texts: list[Any], mark: str) -> list[Any]:
    """Numbers that are equal, such as 1 and 1.0, as the first of them is written."""
    first: dict[Any, Any] = {}
    spelling = {text: first.setdefault(_meaning(text, mark), text) for text in dict.fromkeys(texts)}
    return [spelling[text] for text in texts]


def _meaning(value: Any, mark: str = ".") -> Any:
    """The text, less a fraction of zeros. Leading zeros tell codes apart."""
    if value is None:
        return None
    return re.sub(rf"^(-?[0-9]+){re.escape(mark)}0*$", r"\1", str(value))


def _as_flags(values: list[Any]) -> NDArray[Any]:
    """With 2 for whatever is neither 0 nor 1."""
    return np.array([{None: np.nan, "0": 0, "1": 1}.get(_meaning(v), 2) for v in values], float)


def _plain(value: Any) -> Any:
    return value if isinstance(value, str | bool | int | float) else str(value)


def _as_saved(saved: dict[str, Any], titles: Sequence[str], values_of: ValuesOf) -> Category:
    """The file's own values stand for the saved levels that they spell."""
    if absent := [title for title in saved["columns"] if title not in titles]:
        raise ValueError(f"the fit has the category {absent[0]!r}, which is no column here")
    own = category_of(
        [titles.index(title) for title in saved["columns"]], values_of, saved["filled"]
    )
    spelt = {tuple(map(_meaning, level)): level for level in own.levels}
    levels = [spelt.get(tuple(map(_meaning, level)), tuple(level)) for level in saved["levels"]]
    return replace(own, levels=levels)
