"""Numbers and missing values, as people spell them."""

import re

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "<na>", "#n/a", "#na", "#nv", "?"}
    | {"-", "--", ".", "\u2013", "\u2014", "missing"}
)
MARKS = (".", ",")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = f"[1-9][0-9]{{0,2}}(?:[{other} '\u2019\u00a0\u202f][0-9]{{3}})+"
    return re.compile(
        f"[-+\u2212]?(?:(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {
    mark: str.maketrans(mark + "\u2212", ".-", other + " '\u2019\u00a0\u202f")
    for mark, other in (MARKS, MARKS[::-1])
}


def is_missing(text: str) -> bool:
    return text.lower() in MISSING


def parse(text: str, mark: str) -> float | None:
    """The number that ``text`` is with this decimal mark, if any. Thousands may be grouped."""
    return float(text.translate(_TO_PLAIN[mark])) if _PATTERNS[mark].fullmatch(text) else None


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())
