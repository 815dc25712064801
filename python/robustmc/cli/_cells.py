"""From the bytes of a text table to its cells, keeping all that is needed to write it back."""

import codecs
import re
from typing import NamedTuple

from .._extras import require

# The longer marks first: UTF-32's begins with UTF-16's.
_MARKED = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
BOM = "\ufeff"


class Row(NamedTuple):
    line: int
    cells: list[str]  # as they stand, with their quotes and spaces
    end: str


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, beginning with its byte-order mark if it has one, and its encoding."""
    encoding = next((e for e in _MARKED if data.startswith(BOM.encode(e))), encoding)
    if encoding is None and 4 * data.count(0) > len(
        data
    ):  # UTF-16, in which half of a digit's bytes are zero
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


def split(text: str, delimiter: str) -> list[Row]:
    """The rows of RFC 4180, which the csv module would strip of their quoting."""
    plain = f"[^{re.escape(delimiter)}\r\n]*"
    cell = re.compile(f'((?: *"[^"]*(?:""[^"]*)*")?{plain})({re.escape(delimiter)}|\r\n|\r|\n|\\Z)')
    rows: list[Row] = []
    cells: list[str] = []
    line = 1
    for raw, end in cell.findall(text):
        cells.append(raw)
        if end != delimiter:
            rows.append(Row(line, cells, end))
            line += 1 + "".join(cells).count("\n")
            cells = []
    return rows


def content(raw: str) -> str:
    """What a cell says, without its quotes and the spaces around it."""
    text = raw.strip()
    if len(text) > 1 and text[0] == text[-1] == '"':
        return text[1:-1].replace('""', '"').strip()
    return text
