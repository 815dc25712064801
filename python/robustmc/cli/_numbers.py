"""Numbers and missing values, as people spell them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "<na>", "#n/a", "#na", "#nv", "?"}
    | {
        "-",
        "--",
        ".",
        "\u2013",
        "\u2014",
        "\u2026",
        "missing",
        "#div/0!",
        "#value!",
        "#num!",
        "#ref!",
    }
)
_MARKS_ALONE = re.compile("[-*.:_?]+")  # as statistical offices write a gap
MARKS = (".", ",")
_DIGITS = 12  # of a filled value: all that an exact fit is sure of

_GROUPERS = " '\u2019\u00a0\u202f"
_CURRENCY = "(?:[A-Z]{0,2}[$]|[\u00a3\u00a4\u00a5\u20a0-\u20bf]|USD|EUR|GBP|CHF|JPY)"
_SIGN = "[-+\u2212]"


def _digits(mark: str, other: str) -> str:
    grouped = f"[1-9][0-9]{{0,2}}(?:[{other}{_GROUPERS}][0-9]{{3}})+"
    return f"(?:(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]{{1,4}})?"


_PATTERNS = {
    mark: re.compile(
        rf"([(]?{_SIGN}?(?:{_CURRENCY}\s*[(]?{_SIGN}?)?)({_digits(mark, other)})"
        rf"([-)]?(?:\s*(?:%|{_CURRENCY})[-)]?)?)"
    )
    for mark, other in (MARKS, MARKS[::-1])
}
_TO_PLAIN = {
    mark: str.maketrans(mark, ".", other + _GROUPERS) for mark, other in (MARKS, MARKS[::-1])
}
_UNSIGNED = str.maketrans("", "", "-+\u2212()")


class Typed(str):
    """A number that was stored as one. Its point is a decimal point, whatever the text has."""


class Number(NamedTuple):
    """A number as it was written: signs and units before its digits, and after them."""

    value: float
    before: str
    digits: str
    after: str

    @property
    def unit(self) -> str:
        return (self.before + self.after).translate(_UNSIGNED).strip()


def is_missing(text: str) -> bool:
    return text.lower() in MISSING or _MARKS_ALONE.fullmatch(text) is not None


def read(text: str, mark: str) -> Number | None:
    """The number that ``text`` is with this decimal mark, if any. 5% is 5."""
    if isinstance(text, Typed):
        return Number(
            float(text), "-" * text.startswith("-"), text.lstrip("-").replace(".", mark), ""
        )
    if not (match := _PATTERNS[mark].fullmatch(text)):
        return None
    before, digits, after = match.groups()
    value = float(digits.translate(_TO_PLAIN[mark]))
    if not (before or after):
        return Number(value, "", digits, "")
    signs = "".join(c for c in before + after if c in "-+\u2212()")
    if signs not in ("", "+", "-", "\u2212", "()"):
        return None
    return Number(value if signs in ("", "+") else -value, before, digits, after)


def read_somehow(text: str) -> Number | None:
    return read(text, ".") or read(text, ",")


def is_number(text: str) -> bool:
    return read_somehow(text) is not None


def decimals_of(number: Number, mark: str) -> int:
    mantissa, _, exponent = number.digits.lower().partition("e")
    return len(mantissa.partition(mark)[2]) - int(exponent or 0)


@dataclass(frozen=True)
class Style:
    """How a column writes its numbers."""

    mark: str = "."
    positive: tuple[str, str] = ("", "")
    negative: tuple[str, str] = ("-", "")
    grouper: str = ""
    least_decimals: int = 0
    decimals: int = 0  # the most that it has

    @classmethod
    def of(cls, numbers: Sequence[Number], mark: str) -> "Style":
        def commonest(sign: int) -> tuple[str, str] | None:
            counts = Counter((n.before, n.after) for n in numbers if n.value * sign > 0)
            return counts.most_common(1)[0][0] if counts else None

        negative = commonest(-1)
        before, after = (part.translate(_UNSIGNED) for part in negative or ("", ""))
        positive = commonest(1) or (before, after)
        negative = negative or ("-" + positive[0].replace("+", ""), positive[1])
        groupers = {c for n in numbers for c in n.digits if c in ".," + _GROUPERS} - {mark}
        decimals = [max(0, decimals_of(n, mark)) for n in numbers] or [0]
        # Only decimals that every number has are padded to.
        least = decimals[0] if min(decimals) == max(decimals) < _DIGITS else 0
        return cls(mark, positive, negative, min(groupers, default=""), least, max(decimals))

    def write(self, value: float) -> str:
        digits = f"{abs(value):{',' if self.grouper else ''}.{_DIGITS}g}"
        if "e" not in digits:
            whole, _, fraction = digits.partition(".")
            fraction = fraction.ljust(self.least_decimals, "0")
            digits = whole + "." * bool(fraction) + fraction
        before, after = self.negative if value < 0 else self.positive
        return before + digits.translate({ord("."): self.mark, ord(","): self.grouper}) + after


def inert(text: str) -> str:
    """A spreadsheet would run text that begins like a formula, unless an apostrophe comes first."""
    return "'" + text if text.startswith(tuple("=+-@\t\r")) and not is_number(text) else text
