"""The pieces of a page that needs no other file, and runs no script. A user's text stays text."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

MOST_ROWS = 100
_HEAD = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 56em;
       margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; width: 100% }
th, td { padding: .2em .8em .2em 0; text-align: left; vertical-align: middle; max-width: 24em }
tr + tr { border-top: 1px solid #e4e4e4 }
img { max-width: 100%; display: block }
.warnings { color: #8a4b00 }
</style>"""


class Markup(str):
    """What is HTML already."""


def page(title: str, parts: Iterable[str]) -> str:
    title = escape(title)
    return "\n".join([f"{_HEAD}<title>{title}</title><h1>{title}</h1>", *parts, "</html>\n"])


def text(words: str) -> str:
    return f"<p>{escape(words)}</p>"


def items(lines: Sequence[str], kind: str = "findings") -> str:
    listed = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f'<ul class="{kind}">{listed}</ul>' * bool(lines)


def table(titles: Iterable[str], rows: Sequence[Iterable[Any]], count: int = 0) -> str:
    """`count` is that of all the rows, if only the first are given."""

    def line(tag: str, cells: Iterable[Any]) -> str:
        shown = (cell if isinstance(cell, Markup) else escape(str(cell)) for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in shown) + "</tr>"

    lines = [line("th", titles), *(line("td", row) for row in rows[:MOST_ROWS])]
    more = max(count, len(rows)) - MOST_ROWS
    return "<table>" + "\n".join(lines) + "</table>" + text(f"And {more:,} more.") * (more > 0)


def image(figure: Any, description: str) -> Markup:
    png = io.BytesIO()
    figure.savefig(png, format="png")
    data = base64.b64encode(png.getvalue()).decode()
    return Markup(f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">')
