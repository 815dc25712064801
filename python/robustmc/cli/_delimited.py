"""From the bytes of a text table to its cells, keeping all that is needed to write it back."""

import codecs
import re
from functools import cache

import numpy as np
from numpy.typing import NDArray

from .._extras import require
from ._cells import Cells, Places
from ._numbers import is_number

# The longer marks first: UTF-32's begins with UTF-16's.
_MARKED = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
BOM = "\ufeff"
_COLONS = "::"  # as in MovieLens
_DELIMITERS = (",", ";", "\t", "|", " ", _COLONS)
_SNIFFED_CHARACTERS = 200_000
_RETURN, _FEED, _SPACE = b"\r\n "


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


def cells_of(text: str) -> tuple[Cells, str]:
    """With the delimiter that finds the most numbers in rows of one width."""
    first, data = text[:_SNIFFED_CHARACTERS].encode(), text.encode()
    delimiter = max(_DELIMITERS, key=lambda d: _fitness(_split(first, d, one_line=True)))
    cells = _split(data, delimiter)
    if line_of(cells, len(cells.widths) - 1) == len(cells.widths):
        return cells, delimiter
    # A lone quote, such as an inch mark, would swallow the rows up to the next.
    return max(cells, _split(data, delimiter, one_line=True), key=_evenness), delimiter


def split_line(text: str, delimiter: str) -> Cells:
    return _split(text.encode(), delimiter, one_line=True)


def line_of(cells: Cells, row: int) -> int:
    end = int(cells.starts[cells.firsts[row]])
    feeds, returns, pairs = (cells.data.count(mark, 0, end) for mark in (b"\n", b"\r", b"\r\n"))
    return 1 + feeds + returns - pairs


def quoted(texts: list[str], delimiter: str, blank: str = "") -> list[str]:
    """As cells. `blank` stands for an empty one."""
    needs_quotes = re.compile(f'[{re.escape(delimiter)}"\r\n]').search
    if needs_quotes("".join(texts)):
        texts = ['"' + t.replace('"', '""') + '"' if needs_quotes(t) else t for t in texts]
    return [text or blank for text in texts] if blank else texts


def _fitness(cells: Cells) -> tuple[int, int]:
    """How many numbers there are in rows of one width, and how long they are."""
    sizes = np.array([len(s) * (is_number(s) and not s.endswith(",")) for s in cells.shapes])
    by_cell = sizes[cells.shape_of]
    counts, lengths = (np.bincount(cells.widths, cells.in_rows(x)) for x in (by_cell > 0, by_cell))
    return max(zip(counts.tolist(), lengths.tolist(), strict=True))


def _evenness(cells: Cells) -> int:
    """The rows of the commonest width that hold a number, less all rows of other widths."""
    counts = np.bincount(cells.widths[cells.in_rows(cells.is_number) > 0], minlength=1)
    is_other = (cells.widths != counts.argmax()) & (cells.in_rows(cells.is_filled) > 0)
    return int(counts.max() - is_other.sum())


def _split(data: bytes, delimiter: str, one_line: bool = False) -> Cells:
    """The cells of RFC 4180, which the csv module would strip of their quoting."""
    codes = np.frombuffer(data + b"\n", np.uint8)  # so that the last cell has an end too
    is_break = (codes == _FEED) | (codes == _RETURN)
    is_pair = np.r_[(codes[:-2] == _RETURN) & (codes[1:-1] == _FEED), False, False][: len(codes)]
    if delimiter == _COLONS:
        is_end = np.zeros(len(codes), bool)
        is_end[[match.start() for match in re.finditer(b"::", data)]] = True
        is_pair |= is_end
    else:
        is_end = _first_spaces(codes, is_break) if delimiter == " " else codes == ord(delimiter)
    is_end |= is_break
    is_end[1:] &= ~is_pair[:-1]
    ends: Places = np.flatnonzero(is_end).astype(np.int32 if len(codes) < 2**31 - 2 else np.int64)
    if b'"' in data:
        found = _quotation(delimiter, one_line).finditer(data)
        edges = np.fromiter((edge for match in found for edge in match.span()), np.int64)
        ends = ends[np.searchsorted(edges, ends, "right") % 2 == 0]
    starts = np.r_[ends[:1] * 0, (ends + 1 + is_pair[ends])[:-1]]
    return Cells(data, starts, ends, np.r_[0, np.flatnonzero(is_break[ends]) + 1], _content)


def _first_spaces(codes: Places, is_break: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Of each run of them that lies between two cells of a line."""
    firsts, afters = np.flatnonzero(np.diff(codes == _SPACE, prepend=False)).reshape(-1, 2).T
    is_first = np.zeros(len(codes), bool)
    is_first[firsts[~is_break[firsts - 1] & ~is_break[afters]]] = True
    return is_first


@cache
def _quotation(delimiter: str, one_line: bool) -> re.Pattern[bytes]:
    """At the start of a cell."""
    inside, spaces = '[^"\r\n]*' if one_line else '[^"]*', " *" * (delimiter != " ")
    start = f"(?<![^{re.escape(delimiter)}\r\n])"
    return re.compile(f'{start}{spaces}"{inside}(?:""{inside})*"'.encode())


def _content(raw: bytes) -> str:
    """What a cell says, without its quotes and the spaces around it."""
    text = raw.decode().strip()
    if len(text) > 1 and text[0] == text[-1] == '"':
        return text[1:-1].replace('""', '"').strip()
    return text
