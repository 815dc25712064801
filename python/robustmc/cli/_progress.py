"""One line on a terminal that says what a long run is doing."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from .._progress import Callback, Progress

_QUIET_SECONDS, _SECONDS_BETWEEN, _WIDTH = 2.0, 0.2, 60
_DOING = {
    "filter": "judging rows: {0.iteration:,} done",
    "filling": "testing fills: {0.iteration:,} cells",
}


@contextmanager
def progress_line() -> Iterator[Callback | None]:
    """Yields None unless standard error is a terminal."""
    start = time.monotonic()
    due = first = start + _QUIET_SECONDS

    def show(step: Progress) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + _SECONDS_BETWEEN
            doing = _DOING.get(step.phase, "fitting: rank {0.rank}, step {0.iteration}").format(
                step
            )
            print(
                f"{now - start:4.0f} s  {doing}".ljust(_WIDTH),
                end="\r",
                file=sys.stderr,
                flush=True,
            )

    try:
        yield show if sys.stderr.isatty() else None
    finally:
        if due > first:
            print(" " * _WIDTH, end="\r", file=sys.stderr, flush=True)
