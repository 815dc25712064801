"""A workbook as the zip file of parts that it is (ECMA-376, part 2)."""

import copy
import posixpath
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO
from urllib.parse import unquote

from ._sheet_xml import Area, Document

# A workbook takes about twenty times its unpacked size in memory.
MOST_UNPACKED_BYTES = 200_000_000
MOST_CELLS = 10_000_000  # between the first and the last of a sheet, or within its merged ranges
_MERGED = re.compile(rb"mergeCell\s+ref=.([A-Z]+[0-9]+:[A-Z]+[0-9]+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")


class Package:
    """It refuses what would take too much memory, before any of it is parsed."""

    def __init__(self, path: Path) -> None:
        with zipfile.ZipFile(path) as archive:
            self._entries = archive.infolist()
            if (size := sum(entry.file_size for entry in self._entries)) > MOST_UNPACKED_BYTES:
                raise ValueError(
                    f"it unpacks to {size / 1e6:.0f} MB, above the limit of "
                    f"{MOST_UNPACKED_BYTES / 1e6:.0f} MB; save the sheet as CSV or Parquet"
                )
            self._parts = {entry.filename: archive.read(entry) for entry in self._entries}
        areas = (
            Area.of(found.decode())
            for data in self._parts.values()
            for found in _MERGED.findall(data)
        )
        merged = sum(abs((a.right - a.left + 1) * (a.bottom - a.top + 1)) for a in areas)
        if merged > MOST_CELLS:
            raise ValueError(f"it merges {merged:,} cells, above the limit of {MOST_CELLS:,}")

    def open(self, part: str) -> Document:
        return Document(self._parts[part])

    def related(self, part: str, kind: str) -> dict[str, str]:
        """The parts of this kind that a part refers to, by the ids of those relationships."""
        folder, name = posixpath.split(part)
        if (listing := posixpath.join(folder, "_rels", f"{name}.rels")) not in self._parts:
            return {}
        links = (element.attributes for element in self.open(listing).elements("Relationship"))
        return {
            link["Id"]: posixpath.normpath(
                posixpath.join("/", folder, unquote(link["Target"]))
            ).lstrip("/")
            for link in links
            if link["Type"].endswith(f"/{kind}")
        }

    def sheets(self) -> dict[str, str]:
        """The part of each sheet of cells, by its title."""
        book = next(iter(self.related("", "officeDocument").values()))
        parts = self.related(book, "worksheet")
        return {
            sheet.attributes["name"]: parts[value]
            for sheet in self.open(book).elements("sheet")
            for name, value in sheet.attributes.items()
            if name.endswith(":id") and value in parts
        }

    def has_formulas(self) -> bool:
        return any(_FORMULA.search(self._parts[part]) for part in self.sheets().values())

    def write(self, file: BinaryIO, changed: Mapping[str, Document]) -> None:
        with zipfile.ZipFile(file, "w") as archive:
            for entry in self._entries:
                name = entry.filename
                data = changed[name].edited() if name in changed else self._parts[name]
                archive.writestr(copy.copy(entry), data)
