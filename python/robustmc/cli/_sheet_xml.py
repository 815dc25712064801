"""Changes to the XML of a sheet and of its tables. Every other byte stays as it is.

The elements are those of ECMA-376, part 1, sections 18.3 and 18.5.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

_START_TAG = re.compile(rb"""<([^\s/>]+)(?:[^>"']|"[^"]*"|'[^']*')*>""")
_CELL = re.compile(r"\$?([A-Z]+)\$?([0-9]+)")
# XML has no place for these, and reads a carriage return as a line feed.
_TO_ESCAPE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_ESCAPED = re.compile("_x([0-9A-Fa-f]{4})_")

Place = tuple[int, int]  # a row and a column, from 0
Edit = tuple[int, int, bytes]  # what takes the place of the bytes from one offset up to another


def escaped(text: str) -> str:
    return _TO_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def unescaped(text: str) -> str:
    plain = _ESCAPED.sub(lambda match: chr(int(match[1], 16)), text)
    return plain.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def place_of(name: str) -> Place:
    if not (match := _CELL.fullmatch(name.upper())):
        raise ValueError(f"{name!r} is no cell's name")
    column = 0
    for letter in match[1]:
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(match[2]) - 1, column - 1


def name_of(place: Place) -> str:
    letters, column = "", place[1] + 1
    while column:
        column, rest = divmod(column - 1, 26)
        letters = chr(ord("A") + rest) + letters
    return f"{letters}{place[0] + 1}"


class Area(NamedTuple):
    """With all four ends inside it."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def of(cls, reference: str) -> "Area":
        corners = reference.split(":")
        return cls(*place_of(corners[0]), *place_of(corners[-1]))

    def holds(self, i: int, j: int) -> bool:
        return self.top <= i <= self.bottom and self.left <= j <= self.right

    def __str__(self) -> str:
        return f"{name_of(self[:2])}:{name_of(self[2:])}"


@dataclass(slots=True)
class Element:
    """Where an element lies among the bytes."""

    name: str  # without its prefix
    parent: str
    attributes: dict[str, str]
    start: int
    inside: int  # where its start tag ends
    closing: int = 0  # where its end tag begins; `inside` if it has none
    end: int = 0


@dataclass
class Document:
    """An XML part, and the edits that are to be made in it."""

    data: bytes
    edits: list[Edit] = field(default_factory=list)

    def elements(self, *names: str) -> list[Element]:
        found: list[Element] = []
        open_ones: list[Element | str] = [""]
        parser = expat.ParserCreate()

        def start(tag: str, attributes: dict[str, str]) -> None:
            if (name := tag.rpartition(":")[2]) not in names:
                open_ones.append(name)
                return
            if not (match := _START_TAG.match(self.data, parser.CurrentByteIndex)):
                raise ValueError("a part of the workbook is not in UTF-8; save it anew")
            parent = open_ones[-1] if isinstance(open_ones[-1], str) else open_ones[-1].name
            found.append(Element(name, parent, attributes, *match.span()))
            open_ones.append(found[-1])

        def end(_: str) -> None:
            if isinstance(element := open_ones.pop(), str):
                return
            if self.data[element.inside - 2] == ord("/"):
                element.closing = element.end = element.inside
            else:
                element.closing = parser.CurrentByteIndex
                element.end = self.data.index(b">", element.closing) + 1

        def refuse(*_: Any) -> None:
            raise ValueError("a part of the workbook declares a document type, which none may")

        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.StartDoctypeDeclHandler = refuse
        try:
            parser.Parse(self.data, True)
        except expat.ExpatError as error:
            raise ValueError(f"a part of the workbook is damaged: {error}") from None
        return found

    def prefix(self, element: Element) -> str:
        tag = self.data[element.start + 1 : element.inside].split()[0].decode()
        return tag[: tag.find(":") + 1]

    def replace(self, start: int, end: int, text: str) -> None:
        self.edits.append((start, end, text.encode()))

    def set_attribute(self, element: Element, name: str, value: str) -> None:
        """One that it has."""
        pattern = re.compile(rf"""\s{name}\s*=\s*("[^"]*"|'[^']*')""".encode())
        if match := pattern.search(self.data, element.start, element.inside):
            self.replace(*match.span(1), quoteattr(value))

    def append(self, element: Element, text: str) -> None:
        if element.closing < element.end:
            self.replace(element.closing, element.closing, text)
        else:
            self.replace(
                element.end - 2, element.end, f">{text}</{self.prefix(element)}{element.name}>"
            )

    def widen(self, names: Iterable[str], applies: Callable[[Area], bool], right: int) -> None:
        """Moves the right end of the areas that these elements refer to."""
        for element in self.elements(*names):
            if applies(area := Area.of(element.attributes.get("ref", "A1"))) and area.right < right:
                self.set_attribute(element, "ref", str(area._replace(right=right)))

    def edited(self) -> bytes:
        pieces, done = [], 0
        for start, end, new in sorted(self.edits, key=lambda edit: edit[:2]):
            pieces += [self.data[done:start], new]
            done = end
        return b"".join([*pieces, self.data[done:]])


class NewCell(NamedTuple):
    value: float | str | None  # None empties it
    like: Place | None = None  # a cell whose style it takes, if it has none


def write_cells(sheet: Document, new: Mapping[Place, NewCell]) -> None:
    """Each must lie in a row that the sheet has."""
    rows: dict[int, Element] = {}
    cells: dict[int, dict[int, Element]] = {}
    i = j = -1
    for element in sheet.elements("row", "c"):
        if (element.name, element.parent) == ("row", "sheetData"):
            i, j = int(element.attributes.get("r", i + 2)) - 1, -1
            rows[i], cells[i] = element, {}
        elif (element.name, element.parent) == ("c", "row"):
            j = place_of(element.attributes["r"])[1] if "r" in element.attributes else j + 1
            cells[i][j] = element

    def style_of(place: Place | None) -> str:
        cell = place and cells[place[0]].get(place[1])
        return cell.attributes.get("s", "0") if cell else "0"

    appended: dict[int, list[tuple[int, str]]] = {}
    for (i, j), (value, like) in sorted(new.items()):
        style = own if (own := style_of((i, j))) != "0" else style_of(like)
        xml = _cell_xml(sheet.prefix(rows[i]), (i, j), value, style)
        if j in cells[i]:
            sheet.replace(cells[i][j].start, cells[i][j].end, xml)
        elif after := next((cell for k, cell in cells[i].items() if k > j), None):
            sheet.replace(after.start, after.start, xml)
        else:
            appended.setdefault(i, []).append((j, xml))
    for i, more in appended.items():
        if spans := re.findall("[0-9]+", rows[i].attributes.get("spans", "")):
            sheet.set_attribute(rows[i], "spans", f"1:{max(*map(int, spans), more[-1][0] + 1)}")
        text = "".join(xml for _, xml in more)
        if cells[i]:  # an extension may follow the cells
            end = max(cell.end for cell in cells[i].values())
            sheet.replace(end, end, text)
        else:
            sheet.append(rows[i], text)


def ask_for_calculation(sheet: Document) -> None:
    data, *settings = sheet.elements("sheetData", "sheetCalcPr")
    end = settings[0].end if settings else data.end
    sheet.replace(data.end, end, f'<{sheet.prefix(data)}sheetCalcPr fullCalcOnLoad="1"/>')


def add_table_columns(table: Document, titles: list[str], right: int) -> None:
    table.widen(("table", "autoFilter", "sortState"), lambda _: True, right)
    listing, *columns = table.elements("tableColumns", "tableColumn")
    table.set_attribute(listing, "count", str(len(columns) + len(titles)))
    first = max(int(column.attributes["id"]) for column in columns) + 1
    tag = f"{table.prefix(listing)}tableColumn"
    named = enumerate(map(escaped, titles), first)
    table.append(listing, "".join(f'<{tag} id="{k}" name={quoteattr(name)}/>' for k, name in named))


def _cell_xml(prefix: str, place: Place, value: float | str | None, style: str) -> str:
    def tagged(name: str, inside: str, attributes: str = "") -> str:
        return f"<{prefix}{name}{attributes}>{inside}</{prefix}{name}>"

    attributes = f' r="{name_of(place)}"' + f" s={quoteattr(style)}" * (style != "0")
    if isinstance(value, str):
        text = tagged("t", escape(escaped(value)), ' xml:space="preserve"')
        return tagged("c", tagged("is", text), f'{attributes} t="inlineStr"')
    if isinstance(value, bool):
        return tagged("c", tagged("v", str(int(value))), f'{attributes} t="b"')
    return tagged("c", "" if value is None else tagged("v", repr(value)), attributes)
