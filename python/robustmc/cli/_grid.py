"""The numbers in a grid of cells, as a text file or a sheet has them."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Set
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._tables.categories import Fills
from .._warnings import RobustMCWarning, warn
from ._categories import find_categories, named_columns, one_spelling
from ._changes import Change
from ._columns import choose_features, chosen_columns, numeric_codes
from ._layout import Layout
from ._limits import is_limit, limit_text, limits_in
from ._numbers import MARKS, Number, Style, Typed, is_missing, is_number, read
from ._table import Choices, LeftOut, Records

_INTEGER = re.compile("-?[0-9]+")
_EXACT_INTEGERS = 2**53  # in a double
_CODE = re.compile("0[0-9]+")
# "1,234" has a thousands separator if this share of the numbers beside it are plain integers.
_PLAIN_SHARE = 0.1
# Among fewer rows, one may be the sum of the others by chance.
_LEAST_SUMMED = 8


class Grid:
    """All of a `Table` but its writing. `delimiter` is that of a text file. The cells at the
    `fixed` places, such as formulas, never change."""

    def __init__(
        self,
        said: list[list[str]],
        choices: Choices,
        name_of: Callable[[int], str],
        delimiter: str = "",
        fixed: Set[tuple[int, int]] = frozenset(),
    ) -> None:
        self._said, self._name_of, self._delimiter = said, name_of, delimiter
        self._censored, self._fixed = choices.censored, fixed
        self._codes = {code.strip().lower() for code in choices.missing}
        self._layout = layout = Layout(
            said, self._is_gap, choices.header, name_of, not choices.fills_categories
        )
        self._data = layout.data
        self._titles = [title or str(place + 1) for place, title in enumerate(layout.titles)]
        labelled = False
        while choices.totals is not False and layout.ends_in_summary():
            labelled = self._leave_out_last()
        if choices.totals and not labelled and len(self._data) > 1:
            labelled = self._leave_out_last()

        self.columns = self._choose_features(choices)
        self._mark = choices.decimal or self._find_decimal_mark()
        self._numeric_codes = numeric_codes(choices, self._mark)
        numbers = [self._read_column(j) for j in self.columns]
        self._styles = [Style.of([n for n in column if n], self._mark) for column in numbers]
        values = np.array([[n.value if n else np.nan for n in c] for c in numbers])
        self.values = values.reshape(len(numbers), len(self._data)).T
        if choices.totals is None and not labelled and self._ends_in_sums():
            self._leave_out_last()
            self.values = self.values[:-1]
        self._set_categories_apart(choices)
        self.limits = (
            limits_in(([self._said[i][j] for i in self._data] for j in self.columns), self._mark)
            if choices.censored
            else {}
        )
        self._excluded = chosen_columns(choices.exclude, self._titles)
        self.fixed = (
            np.array([[(i, j) in fixed for j in self.columns] for i in self._data], bool)
            if fixed
            else None
        )
        self._levels: dict[tuple[int, int], str] = {}  # the new texts, by their places
        self.decimals: list[int] | None = [style.decimals for style in self._styles]
        self.names = None if layout.header is None else [self._titles[j] for j in self.columns]
        taken = {*self.columns} | self.categories.filled_columns
        gaps = {
            j: sum(self._is_gap(said[i][j]) for i in self._data)
            for j in range(layout.width)
            if j not in taken
        }
        self.left_out = [
            LeftOut(self._titles[j], count)
            for j, count in gaps.items()
            if layout.titles[j] or count < len(self._data)
        ]

    def set_levels(self, fills: Fills) -> list[Change]:
        self._levels = {
            (self._data[sample], j): str(text)
            for j, (samples, texts) in fills.items()
            for sample, text in zip(samples, texts, strict=True)
            if (self._data[sample], j) not in self._fixed
        }
        samples_of = {i: sample for sample, i in enumerate(self._data)}
        return [
            Change(i + 1, self._titles[j], self._said[i][j], text)
            for (i, j), text in self._levels.items()
            if self.categories.values_of(j)[samples_of[i]] is not None
        ]

    def row_number(self, sample: int) -> int:
        return self._data[sample] + 1

    def change(self, sample: int, feature: int, value: float) -> Change:
        i, j = self._data[sample], self.columns[feature]
        return Change(i + 1, self._titles[j], self._said[i][j], self._styles[feature].write(value))

    def records(self, values: NDArray[Any]) -> Records:
        if others := sum(map(any, self._said)) - len(self._data) - (self.names is not None):
            warn(
                f"the new format leaves out {others} row(s) of titles, units or totals",
                RobustMCWarning,
            )
        cleared = {*self._cleared(values)}
        columns = [
            self._typed(j, [None if (i, j) in cleared else self._plain(i, j) for i in self._data])
            for j in range(len(self._titles))
        ]
        for f, (j, style) in enumerate(zip(self.columns, self._styles, strict=True)):
            if unit := "".join(style.positive).strip("+ "):
                warn(
                    f"the new format has column {self._titles[j]} without its {unit}",
                    RobustMCWarning,
                )
            for s, (i, value) in enumerate(zip(self._data, values[:, f].tolist(), strict=True)):
                text = self._said[i][j]
                is_long = (
                    value == self.values[s, f]
                    and abs(value) > _EXACT_INTEGERS
                    and _INTEGER.fullmatch(text)
                )
                columns[j][s] = int(text) if is_long else None if np.isnan(value) else value
        samples = {i: sample for sample, i in enumerate(self._data)}
        for i, j, text, donor in self._new_levels():
            columns[j][samples[i]] = text if donor is None else self._plain(donor, j)
        return list(self._titles), columns

    def _new_levels(self) -> Iterator[tuple[int, int, str, int | None]]:
        """The row, the column and the text of each, and a row that has that level already."""
        columns = {j for _, j in self._levels}
        donors = {(j, self._said[i][j]): i for j in columns for i in reversed(self._data)}
        return ((i, j, text, donors.get((j, text))) for (i, j), text in self._levels.items())

    def _set_categories_apart(self, choices: Choices) -> None:
        numeric = self._layout.numeric_columns(self._data)
        # Among labels, "none" or "NA" may be a level. It is a gap if the numbers spell theirs so.
        own_gaps = {"", *self._codes} | {
            text
            for j in numeric
            for i in self._data
            if is_missing(text := self._said[i][j].lower())
        }

        def texts(j: int) -> list[Any]:
            if j in numeric:
                return one_spelling([text or None for text in self._column(j)], self._mark)
            said = (self._said[i][j] for i in self._data)
            return [None if text.lower() in own_gaps else text for text in said]

        labels = [
            j
            for j in range(len(self._titles))
            if j not in self.columns
            and (j not in numeric or any(map(_CODE.fullmatch, self._column(j))))
        ]
        numbers = dict(zip(self.columns, self.values.T, strict=True))
        self.categories = find_categories(self._titles, labels, numbers, texts, choices)
        kept = [k for k, j in enumerate(self.columns) if j not in self.categories.columns]
        self.columns, self._styles = (
            [self.columns[k] for k in kept],
            [self._styles[k] for k in kept],
        )
        self.values = self.values[:, kept]
        for j in sorted(self.categories.filled_columns):
            for text in sorted(filter(is_missing, {*self.categories.values_of(j)} - {None})):
                warn(
                    f"column {self._titles[j]}: {text!r} is taken for a level; "
                    f"--missing={text} makes it a gap",
                    RobustMCWarning,
                )

    def _plain(self, i: int, j: int) -> Any:
        return self._said[i][j] or None

    def _typed(self, j: int, cells: list[Any]) -> list[Any]:
        """As numbers, if the texts of a column are all plain ones."""
        numbers = {t: read(t, self._mark) for t in cells if t is not None and not is_missing(t)}
        if not numbers or any(
            n is None or n.unit or _CODE.fullmatch(t) for t, n in numbers.items()
        ):
            return cells
        are_whole = all(map(_INTEGER.fullmatch, numbers))
        return [
            (int(t) if are_whole else n.value) if (n := numbers.get(t)) else None for t in cells
        ]

    def _cleared(self, values: NDArray[Any]) -> Iterator[tuple[int, int]]:
        """The places of the codes for gaps that get no value, and must not pass for one."""
        filled = {
            (self._data[s], self.columns[f]) for s, f in self._changed(values)
        } | self._levels.keys()
        columns = {*range(len(self._titles))} - self._excluded if self._codes else set()
        for i, j in ((i, j) for j in columns for i in self._data):
            if (
                (number := read(self._said[i][j], self._mark))
                and number.value in self._numeric_codes
                and (i, j) not in filled
                and (i, j) not in self._fixed
            ):
                yield i, j

    def _changed(self, values: NDArray[Any]) -> list[tuple[int, int]]:
        """The sample and the feature of each new value."""
        return [
            (s, f) for s, f in np.argwhere((values != self.values) & ~np.isnan(values)).tolist()
        ]

    def _is_gap(self, text: str) -> bool:
        return is_missing(text) or text.lower() in self._codes or is_limit(text)

    def _leave_out_last(self) -> bool:
        warn(
            f"{self._name_of(self._data.pop())} holds the columns' totals or means, and is left as "
            "it is; --no-totals makes it a sample",
            RobustMCWarning,
        )
        return True

    def _column(self, j: int) -> list[str]:
        return ["" if self._is_gap(text := self._said[i][j]) else text for i in self._data]

    def _choose_features(self, choices: Choices) -> list[int]:
        @cache
        def integers(j: int) -> NDArray[Any]:
            """Enough to know a column of row numbers or of flags by, whatever the decimal mark."""
            numbers = (read(text, ".") if text else None for text in self._column(j))
            return np.array([n.value if n else np.nan for n in numbers])

        spared = {j: "" for j in range(len(self._titles)) if not any(self._column(j))}
        numeric = sorted({*self._layout.numeric_columns(self._data), *spared})
        for j in numeric:
            if any(map(_CODE.fullmatch, self._column(j))):
                spared[j] = "codes with leading zeros"
        if self._layout.header is not None and not self._layout.titles[0]:
            spared[0] = ""  # the row labels that pandas and R write
        for j in sorted(
            {*range(len(self._titles))}
            - {*numeric}
            - chosen_columns([*choices.exclude, *choices.include], self._titles)
            - named_columns(self._titles, choices)
        ):
            if 2 * sum(map(is_number, texts := list(filter(None, self._column(j))))) >= len(texts):
                warn(
                    f"column {self._titles[j]} mixes words and numbers, and is taken for text",
                    RobustMCWarning,
                )
        numeric = sorted({*numeric} - named_columns(self._titles, choices))
        return choose_features(self._titles, numeric, integers, spared, choices)

    def _find_decimal_mark(self) -> str:
        votes: Counter[str] = Counter()
        doubts: dict[int, int] = {}
        for j in self.columns:
            for i in self._data:
                text = (
                    "" if self._said[i][j].lower() in self._codes else limit_text(self._said[i][j])
                )
                if ("." in text or "," in text) and not isinstance(text, Typed):
                    readings = [mark for mark in MARKS if read(text, mark)]
                    votes.update(readings if len(readings) == 1 else ())
                    # Where commas part the cells, and in a sheet, a point is a decimal point.
                    if len(readings) == 2 and ("," in text or self._delimiter not in ","):
                        doubts.setdefault(j, i)
        if votes:
            return votes.most_common(1)[0][0]
        texts = [text for j in doubts for text in self._column(j) if text]
        if self._delimiter == "," and sum("," not in t for t in texts) >= _PLAIN_SHARE * len(texts):
            return "."
        for j, i in doubts.items():
            raise ValueError(
                f"{self._place(i, j)} could have a decimal mark or a thousands separator; "
                "give the decimal mark with --decimal"
            )
        return "," if self._delimiter == ";" else "."

    def _place(self, i: int, j: int) -> str:
        return f"{self._name_of(i)}, column {self._titles[j]}: {self._said[i][j][:80]!r}"

    def _read_column(self, j: int) -> list[Number | None]:
        numbers = [self._read(i, j) for i in self._data]
        # A currency may stand on only some numbers, but 5% and 0.05 must not be mixed.
        units = {n.unit: i for i, n in zip(self._data, numbers, strict=True) if n and n.value}
        if len(units.keys() - {""}) > 1 or {"%", ""} <= units.keys():
            first, second = (self._place(units[unit], j) for unit in sorted(units)[-2:])
            raise ValueError(
                f"{first} and {second} are in different units. "
                "Convert them, or leave the column out with --exclude"
            )
        return numbers

    def _read(self, i: int, j: int) -> Number | None:
        text = self._said[i][j]
        is_censored = is_limit(text) and text.lower() not in self._codes
        if is_censored and not self._censored:
            raise ValueError(
                f"{self._place(i, j)} is a limit, not a number. --censored fills such a cell "
                "within its limit, and --exclude leaves the column out"
            )
        if self._is_gap(text) and not is_censored:
            return None
        if (
            number := read(limit_text(text) if is_censored else text, self._mark)
        ) is None or np.isinf(number.value):
            hint = "; if this line is the header, pass --header" if i == self._data[0] else ""
            raise ValueError(
                f"{self._place(i, j)} is not a finite number with the decimal mark {self._mark!r}. "
                "Correct it, name it as a gap with --missing, or leave the column out with "
                f"--exclude{hint}"
            )
        return None if is_censored or number.value in self._numeric_codes else number

    @np.errstate(all="ignore")
    def _ends_in_sums(self) -> bool:
        rest, last = self.values[:-1], self.values[-1]
        # Rounded cells need not add up exactly.
        steps = 0.1 ** np.array([min(style.decimals, 300) for style in self._styles])
        slack = steps * np.sqrt(len(rest)) + 1e-9 * np.nansum(abs(rest), axis=0)
        error = abs(last - np.nansum(rest, axis=0))
        telling = (error <= slack / 100) & (last != 0) | (abs(last) > 20 * slack)
        if len(rest) < 3 or telling.sum() < 2 or (error > slack).any():
            return False
        if len(rest) < _LEAST_SUMMED:
            raise ValueError(
                f"{self._name_of(self._data[-1])} could hold totals or a sample; "
                "say which with --totals or --no-totals"
            )
        return True
