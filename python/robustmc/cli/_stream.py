"""``robustmc stream``: each line of standard input is written back at once."""

import io
import os
import signal
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .. import Stream, Update
from .._files import require_writable
from .._tables import Samples
from .._tables.completion import Changes
from .._tables.order import OrderNames
from .._tables.rounding import NEAREST, settled
from ._choices import NONE, chosen_columns
from ._commands import rounded_scores
from ._delimited import BOM
from ._fitting import Input, options_of, read
from ._lines import Line
from ._numbers import Style, inert
from ._order import ROWS
from ._refusals import require_level, require_own_files
from ._table import unused
from ._text_table import TextTable

_SECONDS_BETWEEN_SAVES = 5
_NORMAL_WIDTH = 3.3  # of an interval of 90%, in deviations


def run(arguments: Namespace) -> None:
    require_level(arguments.intervals)
    require_own_files(arguments, ("state",), in_place=False)
    if arguments.state is not None:
        require_writable(arguments.state)
    if len(arguments.time) > 1:
        raise ValueError("a stream takes its times from one column")
    given = read(arguments)
    if not isinstance(history := given.table, TextTable):
        raise ValueError("the history of a stream must be a text file, in the style of its lines")
    feed = Feed(_stream_of(given, arguments), history, arguments)
    try:
        feed.follow()
    finally:
        feed.save()


def _stream_of(given: Input, arguments: Namespace) -> Stream:
    titles = given.table.labels
    if arguments.state is not None and arguments.state.exists():
        stream = Stream.load(arguments.state)
        if stream._encoding.labels != titles:
            raise ValueError(f"{arguments.state} is of other columns than {arguments.input}")
        entries = stream._native.entries()
        level, repairs = float(entries["stream.blend_level"]), bool(entries["stream.repairs"])
        if repairs != arguments.repair or arguments.intervals not in (None, level):
            raise ValueError(
                f"{arguments.state} was made with{'' if repairs else 'out'} --repair, and for "
                f"--intervals {level:g}; give the same, or remove it"
            )
        return stream
    named = [name for name in arguments.time if name not in (ROWS, NONE)]
    times = [titles[j] for j in chosen_columns(named, titles)]
    groups = [titles[j] for j in sorted(chosen_columns(arguments.group, titles))]
    names = OrderNames(times[0] if times else given.order.in_time, groups or None)
    options = {"cells": arguments.repair, "time": given.order.in_time, "season": arguments.season}
    options |= {"half_life": arguments.half_life, "level": arguments.intervals or 0.9}
    stream = Stream.__new__(Stream)
    stream._start(given.samples, names, options_of(arguments) | given.bounds | options)
    return stream


class Feed:
    def __init__(self, stream: Stream, history: TextTable, arguments: Namespace) -> None:
        self._stream, self._history, self._arguments = stream, history, arguments
        self._fillable = [
            j for j in stream._encoding.numbers.values() if j in history.roles.fillable
        ]
        self._bounded = self._fillable if arguments.intervals is not None else []
        self._saved_at = time.monotonic()

    def follow(self) -> None:
        history, titles = self._history, self._history.labels
        style = {"encoding": history.encoding, "errors": "surrogateescape", "newline": ""}
        lines, out = (io.TextIOWrapper(s.buffer, **style) for s in (sys.stdin, sys.stdout))  # type: ignore[arg-type]
        added = [
            "outlier",
            "score",
            *(f"{titles[j]}_{end}" for j in self._bounded for end in ("low", "high")),
        ]
        try:
            if history.has_labels:
                header = history.quoted(inert([*titles, *(unused(name, titles) for name in added)]))
                print(history.delimiter.join(header), end=history.line_end, file=out, flush=True)
            with _ending_on_sigterm():
                for number, line in enumerate(lines, 1):
                    text = line.rstrip("\r\n")
                    if (answer := self._answer(text.removeprefix(BOM), number)) is not None:
                        print(answer, end=line[len(text) :] or "\n", file=out, flush=True)
                    if time.monotonic() > self._saved_at + _SECONDS_BETWEEN_SAVES:
                        self.save()
        except BrokenPipeError:  # the reader has had enough, and what is left to flush goes nowhere
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        finally:
            lines.detach()
            out.detach()

    def save(self) -> None:
        if self._arguments.state is not None:
            self._stream.save(self._arguments.state)
        self._saved_at = time.monotonic()

    def _answer(self, text: str, number: int) -> str | None:
        """None for the feed's own header."""
        if not text.strip() and len(self._history.labels) > 1:
            return text
        try:
            line = Line(text, self._history, self._arguments.missing)
            if line._texts == self._history.labels and self._history.has_labels:
                return None
            samples = self._stream._in_order(Samples.of(line, self._stream._encoding))
            update = self._stream._answers(samples)
        except ValueError as error:
            _say(f"warning: line {number} is passed through: {error}")
            return text
        if update.changes[0]:
            _say(f"line {number}: the feed has changed, and the stream has followed it")
        new = self._history.allowed(Changes(samples).new_cells(update.filled))
        numbers = {j: self._rounded(values[0], j, update) for j, (_, values) in new.numbers.items()}
        levels = {j: values[0] for j, (rows, values) in new.levels.items() if len(rows)}
        added = [
            str(int(update.outliers[0])),
            *Style(self._history.mark).write(rounded_scores(update.scores)),
        ]
        for j in self._bounded:
            ends = (self._rounded(end[0, j], j, update) for end in (update.low, update.high))
            added += Style(self._history.mark).write(np.fromiter(ends, float))
        return line.written(numbers, levels, added)

    def _rounded(self, value: float, j: int, update: Update) -> float:
        """To the column's decimals, or as many as its interval calls for."""
        low, high = update.low[:, j], update.high[:, j]
        if low == high:
            return value
        storage = self._history.storage(j)
        ends = np.array([-np.inf]), np.array([np.inf])
        return float(
            settled(np.array([value]), storage, ends, NEAREST, (high - low) / _NORMAL_WIDTH)[0]
        )


def _say(message: str) -> None:
    """Not as a warning, each of which would be remembered for as long as the feed runs."""
    print(f"robustmc: {message}", file=sys.stderr, flush=True)


@contextmanager
def _ending_on_sigterm() -> Iterator[None]:
    """So that a service that is stopped saves its state."""

    def interrupt(*_: Any) -> None:
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
