"""From the bytes of a text table to its cells, keeping all that is needed to write it back."""

import codecs
import re
from collections import Counter
from typing import NamedTuple

from .._extras import require
from ._numbers import is_number

# The longer marks first: UTF-32's begins with UTF-16's.
_MARKED = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
BOM = "\ufeff"
_DELIMITERS = (",", ";", "\t", "|", " ")
_SNIFFED_CHARACTERS = 200_000
_BREAK = re.compile("[\r\n]")


class Row(NamedTuple):
    line: int
    cells: list[str]  # as they stand, with their quotes and spaces
    end: str


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, beginning with its byte-order mark if it has one, and its encoding."""
    encoding = next((e for e in _MARKED if data.startswith(BOM.encode(e))), encoding)
    # In UTF-16, half of a digit's bytes are zero.
    if encoding is None and 4 * data.count(0) > len(data):
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), codecs.lookup(encoding or "utf-8").name
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(f"this is not text in {encoding}: {error.reason}") from None
    # A wrong guess among code pages changes no number, and writing back restores the same bytes.
    detector = require("charset_normalizer", "charset-normalizer", "reading a legacy encoding")
    words = b" ".join(dict.fromkeys(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", data)))
    guesses = [e for match in detector.from_bytes(words) for e in match.could_be_from_charset]
    for guess in sorted(
        [*guesses, "cp1252", "latin-1"], key=lambda e: e != "cp1252" or e not in guesses
    ):
        try:
            if "0,;\n".encode(guess) == b"0,;\n" and data.decode(guess).encode(guess) == data:
                return data.decode(guess), guess
        except UnicodeError:
            continue
    raise AssertionError("latin-1 decodes every byte")


def rows_of(text: str) -> tuple[list[Row], str]:
    """The rows, and the delimiter that finds the most numbers in rows of one width."""
    delimiter = max(_DELIMITERS, key=lambda d: _fitness(text[:_SNIFFED_CHARACTERS], d))
    rows = _split(text, delimiter)
    if not any(_BREAK.search(cell) for row in rows for cell in row.cells):
        return rows, delimiter
    # A lone quote, such as an inch mark, would swallow the rows up to the next.
    return max(rows, _split(text, delimiter, one_line=True), key=_evenness), delimiter


def _fitness(text: str, delimiter: str) -> tuple[int, int]:
    """How many numbers this delimiter finds in rows of one width, and how long they are."""
    by_width: dict[int, list[str]] = {}
    for row in _split(text, delimiter, one_line=True):
        found = (t for t in map(content, row.cells) if is_number(t) and not t.endswith(","))
        by_width.setdefault(len(row.cells), []).extend(found)
    return max((len(found), sum(map(len, found))) for found in by_width.values())


def _evenness(rows: list[Row]) -> int:
    """The rows of the commonest width that hold a number, less all rows of other widths."""
    said = [cells for row in rows if any(cells := list(map(content, row.cells)))]
    widths = Counter(len(cells) for cells in said if any(map(is_number, cells)))
    width, count = max(widths.items(), key=lambda item: item[1], default=(0, 0))
    return count - sum(len(cells) != width for cells in said)


def _split(text: str, delimiter: str, one_line: bool = False) -> list[Row]:
    """The rows of RFC 4180, which the csv module would strip of their quoting."""
    mark, inside = re.escape(delimiter), '[^"\r\n]*' if one_line else '[^"]*'
    quoted, plain = f'"{inside}(?:""{inside})*"', f"[^{mark}\r\n]*"
    if delimiter == " ":  # any number of them
        pattern = f"((?: *(?=[^ \r\n])(?:{quoted})?{plain})?)( *(?:\r\n|\r|\n|\\Z)| )"
    else:
        pattern = f"((?: *{quoted})?{plain})({mark}|\r\n|\r|\n|\\Z)"
    rows: list[Row] = []
    cells: list[str] = []
    line = 1
    for match in re.finditer(pattern, text):
        cells.append(match[1])
        if match[2] != delimiter or (delimiter == " " and match.end() == len(text)):
            rows.append(Row(line, cells, match[2]))
            line += 1 + "".join(cells).count("\n")
            cells = []
    return rows


def content(raw: str) -> str:
    """What a cell says, without its quotes and the spaces around it."""
    text = raw.strip()
    if len(text) > 1 and text[0] == text[-1] == '"':
        return text[1:-1].replace('""', '"').strip()
    return text
