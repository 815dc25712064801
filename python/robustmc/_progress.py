"""Callbacks and the progress bar."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from ._extras import require


class Progress(NamedTuple):
    """One step of a running call, as passed to ``callback``.

    Attributes
    ----------
    phase : {"admm", "refine", "filter"}
        The first is that of the start, also where the spectrum gives it.
    iteration : int
        Iterations so far; while filtering, the columns done.
    rank : int
        Of the current estimate.
    residual : float
        Its relative misfit; NaN while filtering.
    """

    phase: str
    iteration: int
    rank: int
    residual: float


Callback = Callable[[Progress], object]
Hook = Callable[[str, int, int, float], bool]


def bar_over(steps: Iterable[int] | None) -> Any:
    return require("tqdm.auto", "tqdm", "progress=True").tqdm(steps, unit="step")


@contextmanager
def reporting(callback: Callback | None, progress: bool) -> Iterator[Hook | None]:
    """Yield the hook for the core, which feeds the callback and the bar."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable or None, not {callback!r}")
    bar = bar_over(None) if progress else None

    def hook(phase: str, iteration: int, rank: int, residual: float) -> bool:
        if bar is not None:
            counts = {"filter": f"{iteration} samples", "filling": f"{iteration} cells tested"}
            detail = counts.get(phase, f"residual {residual:.1e}")
            bar.set_description(f"{phase}, rank {rank}, {detail}", refresh=False)
            bar.update()
        return callback is not None and bool(callback(Progress(phase, iteration, rank, residual)))

    try:
        yield hook if progress or callback is not None else None
    finally:
        if bar is not None:
            bar.close()
