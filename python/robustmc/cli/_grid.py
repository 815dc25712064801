"""The table in a grid of cells, as a text file or a sheet has it."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._input import dates
from .._tables import Fills
from .._tables.columns import Kind
from .._tables.storage import EXACT_INTEGERS, Storage
from .._warnings import RobustMCWarning, warn
from ._cells import Cells, Places
from ._choices import Choices, chosen_columns
from ._layout import Layout
from ._numbers import (
    MARKS,
    Style,
    Typed,
    is_limit,
    is_missing,
    is_upper_limit,
    limit_text,
    meaning,
    read,
)
from ._records import Records, donors, objects
from ._roles import assign_roles
from ._table import Table, emptied

_INTEGER = re.compile("-?[0-9]+")
_LEADING_ZERO = re.compile("0[0-9]+")
# "1,234" has a thousands separator if this share of the numbers beside it are plain integers.
_PLAIN_SHARE = 0.1
# Among fewer rows, one may be the sum of the others by chance.
_LEAST_SUMMED = 8


class Grid(Table):
    """All of a `Table` but its writing. `delimiter` is that of a text file."""

    def __init__(
        self, cells: Cells, choices: Choices, name_of: Callable[[int], str], delimiter: str = ""
    ) -> None:
        self._cells, self._name_of, self.delimiter = cells, name_of, delimiter
        self._is_limit, self._is_missing = cells.where(is_limit), cells.where(is_missing)
        self._is_code = cells.saying({code.strip().lower() for code in choices.missing})
        self._has_zeros = cells.where(_LEADING_ZERO.fullmatch)
        self._layout = layout = Layout(
            cells,
            self._gaps_at(slice(None)),
            choices.header,
            name_of,
            not choices.fills_categories,
            "" if choices.ratings else "; --categorical auto fills a table of words",
        )
        self.labels = [title or str(place + 1) for place, title in enumerate(layout.titles)]
        self.has_labels = layout.header is not None
        labelled = False
        while choices.totals is not False and layout.ends_in_summary():
            labelled = self._leave_out_last()
        if choices.totals and not labelled and len(self) > 1:
            labelled = self._leave_out_last()

        self._assign_roles(choices)
        self.mark = choices.decimal or self._find_decimal_mark()
        self._numbers = cells.numbers(self.mark)
        self._mark_codes(choices)
        self._styles = {j: self._checked_style(j, choices) for j in self.roles.features}
        if choices.totals is None and not labelled and self._ends_in_sums():
            self._leave_out_last()
        self.limits = self._find_limits() if choices.censored else {}
        # Among labels, "none" or "NA" may be a level. It is a gap if the numbers spell theirs so.
        in_numbers = layout.places(sorted(self._numeric))
        spelt = np.unique(cells.shape_of[in_numbers[self._is_missing[in_numbers]]])
        self._own_gaps = {"", *(cells.shapes[shape].lower() for shape in spelt)}
        self._values_of = cache(self._find_values)
        self.kinds = list(map(self._kind, range(layout.width)))
        is_emptied = self._is_code & cells.is_number
        self.codes = emptied(
            {j: np.flatnonzero(is_emptied[self._column(j)]) for j in sorted(self.roles.fillable)}
            if choices.missing
            else {}
        )

    def __len__(self) -> int:
        return len(self._layout.data)

    def numbers(self, columns: list[int]) -> NDArray[Any]:
        rows = np.empty((len(self), len(columns)))
        for k, j in enumerate(columns):
            rows[:, k] = self._numbers_at(self._column(j))
        return rows

    def values(self, j: int) -> list[Any]:
        return self._values_of(j)

    def storage(self, j: int) -> Storage:
        return Storage(decimals=self._styles[j].decimals, is_written=True)

    def holds_dates(self, j: int) -> bool:
        seen = self._column(j)[~self._gaps_at(self._column(j))]
        if j in self._numeric or not len(seen):
            return j in self.roles.dates
        return all(dates.are_dates(self._cells.texts(some)) for some in (seen[:1], seen))

    def times(self, j: int) -> Any:
        """Numbers with a fraction go by the decimal mark. Others keep all their digits."""
        places = self._column(j)
        if self._cells.is_number[places].all() and self._numbers.decimals[places].any():
            return self._numbers_at(places)
        return self.values(j)

    def is_gap_among_words(self, text: str) -> bool:
        return text.lower() in self._own_gaps

    def gaps(self, j: int) -> int:
        return int(self._gaps_at(self._column(j)).sum())

    def is_spacer(self, j: int) -> bool:
        return not self._layout.titles[j] and self.gaps(j) == len(self)

    def row_number(self, sample: int) -> int:
        return int(self._layout.data[sample]) + 1

    def text_at(self, sample: int, j: int) -> str:
        return self._cells.text(self._cells.firsts[self._layout.data[sample]] + j)

    def text_for(self, value: float, j: int) -> str:
        return self._styles[j].write(np.array([value]))[0]

    def records(self) -> Records:
        filled_rows = np.count_nonzero(self._cells.in_rows(self._cells.is_filled))
        others = filled_rows - len(self) - self.has_labels
        lost = [f"leaves out {others} row(s) of titles, units or totals"] * bool(others)
        filled = {j: style for j, style in self._styles.items() if j in self.roles.fillable}
        for j, style in filled.items():
            if unit := "".join(style.positive).strip("+ "):
                lost.append(f"has column {self.labels[j]} without its {unit}")
        columns = [
            self._numeric_record(j, self._numbers_at(self._column(j)))
            if j in filled
            else self._record(j)
            for j in range(len(self.labels))
        ]
        return Records(list(self.labels), columns, lost).with_cells(self.codes.numbers)

    def _new_levels(self, levels: Fills) -> Iterator[tuple[int, int, str, int | None]]:
        """The sample, the column and the text of each, and a sample that has that level already."""
        for j, (samples, texts) in levels.items():
            for sample, text, donor in zip(
                samples.tolist(), texts, donors(self.values(j), texts), strict=True
            ):
                yield sample, j, str(text), donor

    def _gaps_at(self, places: Places | slice) -> NDArray[np.bool_]:
        return self._is_missing[places] | self._is_code[places] | self._is_limit[places]

    def _column(self, j: int) -> Places:
        return self._layout.firsts + j

    def _numbers_at(self, places: Places) -> NDArray[Any]:
        return np.where(self._gaps_at(places), np.nan, self._numbers.values[places])

    def _leave_out_last(self) -> bool:
        warn(
            f"{self._name_of(self._layout.drop_last())} holds the columns' totals or means, and is "
            "left as it is; --no-totals makes it a sample",
            RobustMCWarning,
        )
        return True

    def _assign_roles(self, choices: Choices) -> None:
        layout, cells = self._layout, self._cells
        # Enough to know a column of row numbers or of flags by, whatever the decimal mark.
        numbers, codes = cells.numbers(choices.decimal or ".").values, choices.numeric_codes()

        def numbers_of(j: int) -> NDArray[Any]:
            places = self._column(j)
            return np.where(self._is_limit[places], np.nan, numbers[places])

        def is_code(j: int) -> NDArray[Any]:
            return self._is_code[self._column(j)] | np.isin(numbers_of(j), codes)

        self._numeric = {*layout.numeric_columns(layout.data)}
        spared = {j: "" for j in range(layout.width) if self.gaps(j) == len(self)}
        for j in self._numeric:
            if self._has_zeros[self._column(j)].any():
                spared[j] = "codes with leading zeros"
        row_labels = [0] * (self.has_labels and not layout.titles[0])  # as pandas and R write them
        settled = chosen_columns(
            [*choices.exclude, *choices.include, *choices.for_order], self.labels
        )
        settled |= choices.named_categories(self.labels) | self._numeric | spared.keys()
        for j in () if choices.ratings else sorted({*range(layout.width)} - settled):
            seen = self._column(j)[~self._gaps_at(self._column(j))]
            if 2 * cells.is_number[seen].sum() >= len(seen):
                warn(
                    f"column {self.labels[j]} mixes words and numbers, and is taken for text",
                    RobustMCWarning,
                )
        numeric = self._numeric | spared.keys()
        self.roles = assign_roles(
            self.labels, numeric, numbers_of, is_code, spared, row_labels, choices
        )

    def _mark_codes(self, choices: Choices) -> None:
        """Those that are numbers in any spelling, and only in the columns where they count."""
        if not choices.missing:
            return
        is_plain = ~self._has_zeros & ~self._is_limit
        self._is_code |= np.isin(self._numbers.values, choices.numeric_codes(self.mark)) & is_plain
        for j in {*range(len(self.labels))} - self.roles.coded:
            places = self._column(j)
            self._is_code[places[self._cells.is_number[places]]] = False

    def _find_decimal_mark(self) -> str:
        cells, features = self._cells, self.roles.features
        places = self._layout.places(features).T.ravel()
        places = places[~self._is_code[places]]
        counts = np.bincount(cells.shape_of[places])
        votes, doubtful = dict.fromkeys(MARKS, 0), []
        for shape in np.flatnonzero(counts).tolist():
            text = limit_text(cells.shapes[shape])
            if ("." in text or "," in text) and not isinstance(text, Typed):
                if len(readings := [mark for mark in MARKS if read(text, mark)]) == 1:
                    votes[readings[0]] += counts[shape]
                # Where commas part the cells, and in a sheet, a point is a decimal point.
                elif readings and ("," in text or self.delimiter not in ","):
                    doubtful.append(shape)
        if any(votes.values()):
            return max(MARKS, key=votes.__getitem__)
        doubts = places[np.isin(cells.shape_of[places], doubtful)]
        seen = self._layout.places(np.unique(self._place_of(doubts)[1]).tolist())
        has_comma = cells.where(lambda shape: "," in shape)[seen[~self._gaps_at(seen)]]
        if self.delimiter == "," and (~has_comma).sum() >= _PLAIN_SHARE * len(has_comma):
            return "."
        if len(doubts):
            raise ValueError(
                f"{self._described(doubts[0])} could have a decimal mark or a thousands separator; "
                "give the decimal mark with --decimal"
            )
        return "," if self.delimiter == ";" else "."

    def _place_of(self, places: Any) -> tuple[Any, Any]:
        """The row of the grid, and the column."""
        rows = np.searchsorted(self._cells.firsts, places, "right") - 1
        return rows, places - self._cells.firsts[rows]

    def _described(self, place: int) -> str:
        i, j = self._place_of(place)
        return f"{self._name_of(i)}, column {self.labels[j]}: {self._cells.text(place)[:80]!r}"

    def _checked_style(self, j: int, choices: Choices) -> Style:
        places = self._column(j)
        places = places[~self._is_missing[places] & ~self._is_code[places]]
        is_stray_limit = self._is_limit[places] & (not choices.censored)
        for place in places[is_stray_limit | ~np.isfinite(self._numbers.values[places])][:1]:
            if choices.ratings:
                raise ValueError(
                    f"{self._described(place)} is not a rating. Correct it, name it as a gap with "
                    "--missing, or name another column with --rating"
                )
            if self._is_limit[place] and not choices.censored:
                raise ValueError(
                    f"{self._described(place)} is a limit, not a number. --censored fills such a "
                    "cell within its limit, and --exclude leaves the column out"
                )
            hint = "; if this line is the header, pass --header" * int(place == self._column(j)[0])
            raise ValueError(
                f"{self._described(place)} is not a finite number with the decimal mark "
                f"{self.mark!r}. Correct it, name it as a gap with --missing, or leave the column "
                f"out with --exclude{hint}"
            )
        places = places[~self._is_limit[places]]
        signed = places[self._numbers.values[places] != 0]
        shapes, firsts, counts = np.unique(self._cells.shape_of[signed], True, False, True)
        found = [
            (self._numbers.of_shapes[shapes[k]], counts[k], signed[firsts[k]])
            for k in np.argsort(firsts)
        ]
        # A currency may stand on only some numbers, but 5% and 0.05 must not be mixed.
        units = {number.unit: place for number, _, place in found if number}
        if len(units.keys() - {""}) > 1 or {"%", ""} <= units.keys():
            first, second = (self._described(units[unit]) for unit in sorted(units)[-2:])
            raise ValueError(
                f"{first} and {second} are in different units. "
                "Convert them, or leave the column out with --exclude"
            )
        counted = [(number, count) for number, count, _ in found if number]
        return Style.of(counted, self._numbers.decimals[places], self.mark)

    @np.errstate(all="ignore")
    def _ends_in_sums(self) -> bool:
        values = self.numbers(self.roles.features)
        rest, last = values[:-1], values[-1]
        # Rounded cells need not add up exactly.
        steps = 0.1 ** np.array([min(style.decimals, 300) for style in self._styles.values()])
        slack = steps * np.sqrt(len(rest)) + 1e-9 * np.nansum(abs(rest), axis=0)
        error = abs(last - np.nansum(rest, axis=0))
        telling = (error <= slack / 100) & (last != 0) | (abs(last) > 20 * slack)
        if len(rest) < 3 or telling.sum() < 2 or (error > slack).any():
            return False
        if len(rest) < _LEAST_SUMMED:
            raise ValueError(
                f"{self._name_of(self._layout.data[-1])} could hold totals or a sample; "
                "say which with --totals or --no-totals"
            )
        return True

    def _find_limits(self) -> dict[str, NDArray[Any]]:
        places = self._layout.places(range(len(self.labels)))
        is_limit = self._is_limit[places] & ~self._is_code[places]
        is_limit &= np.isin(range(len(self.labels)), self.roles.features)
        is_upper = self._cells.where(is_upper_limit)[places]
        sides = {"min_value": is_limit & ~is_upper, "max_value": is_limit & is_upper}
        return {
            name: np.where(side, self._numbers.values[places], np.nan)
            for name, side in sides.items()
            if side.any()
        }

    def _kind(self, j: int) -> Kind:
        if j in self._styles:
            return "number"
        if j in self.roles.named and {*map(meaning, {*self.values(j)})} <= {None, "0", "1"}:
            return "flag"
        is_label = j not in self._numeric or self._has_zeros[self._column(j)].any()
        return "label" if is_label else "other"

    def _find_values(self, j: int) -> list[Any]:
        places = self._column(j)
        texts = self._cells.texts(places)
        spelling: dict[str, Any] = dict.fromkeys(texts)
        if j in self._numeric:  # equal numbers, such as 1 and 1.0, as the first of them is written
            gaps, first = self._gaps_at(places), dict[Any, str]()
            spelling = {text: first.setdefault(meaning(text, self.mark), text) for text in spelling}
        else:
            gaps = self._is_code[places]
            spelling = {text: None if text.lower() in self._own_gaps else text for text in spelling}
        return [
            None if is_gap else spelling[text]
            for text, is_gap in zip(texts, gaps.tolist(), strict=True)
        ]

    def _numeric_record(self, j: int, numbers: NDArray[Any]) -> NDArray[Any]:
        places = self._column(j)
        if not len(long := np.flatnonzero(abs(numbers) >= EXACT_INTEGERS)):
            return numbers
        cells = np.where(np.isnan(numbers), np.array(None), numbers)
        for sample, text in zip(long, self._cells.texts(places[long]), strict=True):
            cells[sample] = int(text) if _INTEGER.fullmatch(text) else cells[sample]
        return cells

    def _record(self, j: int) -> NDArray[Any]:
        """As numbers, if the texts of the column are all plain ones that stay apart as such."""
        places = self._column(j)
        texts, gaps = self._cells.texts(places), self._is_missing[places]
        shapes = [
            self._cells.shapes[shape] for shape in np.unique(self._cells.shape_of[places[~gaps]])
        ]
        numbers = [read(shape, self.mark) for shape in shapes]
        cells: list[Any] = [text or None for text in texts]
        if not shapes or self._has_zeros[places].any() or any(n is None or n.unit for n in numbers):
            return objects(cells)
        if all(map(_INTEGER.fullmatch, shapes)):
            return objects([None if gap else int(t) for t, gap in zip(texts, gaps, strict=True)])
        values = self._numbers.values[places]
        distinct = {meaning(text, self.mark) for text in {*compress(texts, ~gaps)}}
        if len(distinct) > len(np.unique(values[~gaps])):  # such as the versions 1.1 and 1.10
            return objects(cells)
        return self._numeric_record(j, values)
