"""What the user has said about a table."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ._numbers import read

AUTO, NONE = "auto", "none"
_MOST_NAMED = 20
_WILDCARD = re.compile(r"(?<![.)])(?<!\\.)[*?]")


_RATING_TITLES = {
    role: re.compile(f"({words})([ _]?id)?", re.I)
    for role, words in (
        ("user", "user|rater|customer"),
        ("item", "item|movie|film|product|book"),
        ("rating", "rating|stars|score|mark"),
    )
}


@dataclass(frozen=True)
class Choices:
    """None leaves a matter to be detected."""

    exclude: Sequence[str] = ()
    include: Sequence[str] = ()
    only: Sequence[str] = ()
    missing: Sequence[str] = ()
    header: bool | None = None
    totals: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    censored: bool = False
    for_order: Sequence[str] = ()  # the columns of times and of groups
    fitted: Sequence[str] | int | None = None  # the features of a saved fit, or their number
    categorical: Sequence[str] = (NONE,)  # AUTO, NONE or columns; with none, they only inform
    fitted_categories: Sequence[dict[str, Any]] = ()
    # For a table of ratings: its columns of users, of items and of marks, or None for each default.
    ratings: Sequence[str | None] = ()

    def rating_columns(self, titles: Sequence[str]) -> tuple[int, int, int]:
        """Each as it is named, or by its usual title, or without titles by its place."""
        places = []
        for place, (name, role) in enumerate(zip(self.ratings, _RATING_TITLES, strict=True)):
            usual = {j for j, title in enumerate(titles) if _RATING_TITLES[role].fullmatch(title)}
            found = usual if name is None else chosen_columns([name], titles)
            if not found and len(titles) > place and titles[place] == str(place + 1):
                found = {place}
            if len(found) != 1:
                raise ValueError(f"name the column of the {role}s with --{role}: {_some(titles)}")
            places.append(found.pop())
        if len({*places}) < len(places):
            raise ValueError("--user, --item and --rating must be three columns")
        return places[0], places[1], places[2]

    @property
    def fills_categories(self) -> bool:
        return bool(self.fitted_categories or {*self.categorical} - {NONE})

    def numeric_codes(self, mark: str = ".") -> list[float]:
        """Those of the codes for a gap that are numbers."""
        numbers = (read(code.strip(), mark) or read(code.strip(), ".") for code in self.missing)
        return [number.value for number in numbers if number]

    def named_categories(self, titles: Sequence[str]) -> set[int]:
        """The columns that the user, or the saved fit, calls categories."""
        if self.fitted_categories:
            saved = {title for category in self.fitted_categories for title in category["columns"]}
            return {j for j, title in enumerate(titles) if title in saved}
        return chosen_columns([c for c in self.categorical if c not in (AUTO, NONE)], titles)

    def fillable(self, titles: Sequence[str]) -> set[int]:
        """The columns that --only leaves."""
        if not self.only:
            return set(range(len(titles)))
        return {j for pattern in self.only for j in _matching(pattern, titles)}


def chosen_columns(wanted: Sequence[str], titles: Sequence[str]) -> set[int]:
    """The places of columns given by name, or by number from 1."""
    places: set[int] = set()
    for name in wanted:
        if name in titles:
            places.update(j for j, title in enumerate(titles) if title == name)
        elif name.isdecimal() and 1 <= int(name) <= len(titles):
            places.add(int(name) - 1)
        else:
            raise ValueError(f"there is no column {name!r}; it has {_some(titles)}")
    return places


def _matching(pattern: str, titles: Sequence[str]) -> list[int]:
    """As a title, or else with wildcards, or else as a regular expression."""
    wildcards = re.escape(pattern).replace(r"\*", ".*").replace(r"\?", ".")
    expressions = [rf"\A{re.escape(pattern)}\Z", rf"(?s)\A{wildcards}\Z"]
    # As an expression, z* would match every title.
    if pattern.startswith("^") or not _WILDCARD.search(pattern):
        expressions.append(pattern)
    for expression in expressions:
        with suppress(re.error):
            if found := [j for j, title in enumerate(titles) if re.search(expression, title)]:
                return found
    raise ValueError(f"--only {pattern} matches no column; it has {_some(titles)}")


def _some(titles: Sequence[str]) -> str:
    return ", ".join(titles[:_MOST_NAMED])
