"""SciPy sparse input, whose stored entries are the observed ones. SciPy is never imported."""

import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._warnings import RobustMCWarning, warn


@dataclass(frozen=True)
class Compressed:
    """The arrays of compressed columns, as the core's Pattern describes them."""

    data: NDArray[Any]
    rows: NDArray[Any]
    starts: NDArray[Any]
    n_rows: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_rows, len(self.starts) - 1

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.data.dtype

    def columns(self, first: int, stop: int) -> "Compressed":
        stored = slice(self.starts[first], self.starts[stop])
        starts = self.starts[first : stop + 1] - stored.start
        return replace(self, data=self.data[stored], rows=self.rows[stored], starts=starts)

    def with_nan(self) -> NDArray[Any]:
        dense = np.full(self.shape, np.nan, np.result_type(self.dtype, np.float64))
        columns = np.repeat(np.arange(self.shape[1]), np.diff(self.starts))
        dense[self.rows[: len(columns)], columns] = self.data[: len(columns)]
        return dense


def is_sparse(M: Any) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(M))


def compressed(M: Any) -> Compressed:
    """In place for CSC with sorted indices, otherwise a copy. Duplicates add up, as in SciPy."""
    if M.format == "dia":
        # Its own conversion drops stored zeros, so convert their places instead.
        places = np.arange(1, M.data.size + 1).reshape(M.data.shape)
        csc = type(M)((places, M.offsets), shape=M.shape).tocsc()
        csc.data = M.data.ravel()[csc.data - 1]
    else:
        csc = M.tocsc()
    padded = M.format == "dia" or (M.format == "bsr" and M.blocksize != (1, 1))
    if padded and not csc.data.all():
        _advise(M, "its stored zeros count as observed, though they may be padding")
    if M.format in ("lil", "dok"):
        _advise(M, "it drops a zero that is assigned to it, which then counts as missing")
    if not csc.has_canonical_format:
        csc = csc.copy() if csc is M else csc
        csc.sum_duplicates()
    if M.format in ("coo", "csr", "csc") and (repeats := M.nnz - csc.nnz):
        warn(
            f"M has {repeats:,} duplicate entries, which are added up, as in SciPy; "
            "robustmc.ratings.fit takes the later of two ratings instead",
            RobustMCWarning,
        )
    index = np.result_type(csc.indices, csc.indptr, np.int32)
    rows, starts = (np.require(array, index, ["C", "A"]) for array in (csc.indices, csc.indptr))
    return Compressed(csc.data, rows, starts, M.shape[0])


def _advise(M: Any, doubt: str) -> None:
    message = f"M is in {M.format.upper()} format: {doubt}; list the observed entries in COO or CSC"
    warn(message, RobustMCWarning)
