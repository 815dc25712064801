"""From what a user passes to what the core reads."""

from dataclasses import replace
from typing import Any

from .. import bases
from . import chunked, frames
from .chunked import TASK_THREADS, ChunkedSource
from .source import Source, folds, is_complex, plain_source

__all__ = [
    "TASK_THREADS",
    "AnySource",
    "ChunkedSource",
    "Source",
    "as_source",
    "folds",
    "frames",
    "is_complex",
    "plain_source",
]

AnySource = Source | ChunkedSource


def as_source(M: Any, mask: Any, basis: bases.BasisLike | None = None) -> AnySource:
    source: AnySource
    if isinstance(M, Source):
        source = M
    elif chunked.is_dask_array(M):
        source = chunked.chunked_source(M, mask)
    elif not frames.is_frame(M):
        source = plain_source(M, mask)
    elif frames.is_frame(mask) and not all(map(lambda a, b: a.equals(b), M.axes, mask.axes)):
        raise ValueError("mask and M are DataFrames with different labels; reindex the mask")
    else:
        source = replace(plain_source(frames.values_of(M), mask), labels=(M.index, M.columns))
    if basis is None or isinstance(basis := bases.get(basis), bases.Standard):
        return source
    basis._check(*source.shape)
    return source.in_basis(basis)
