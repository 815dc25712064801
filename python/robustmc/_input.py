"""From what a user passes to what the core reads in place."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _frames, bases


@dataclass(frozen=True)
class Source:
    """A matrix with one sample per column. The bindings read these attributes."""

    values: NDArray[Any]
    mask: NDArray[np.bool_] | None = None
    mask_marks_missing: bool = False
    basis: bases.Basis | None = None
    # What the user passed, if `values` had to be derived from it.
    given: "Source | None" = None
    labels: tuple[Any, Any] | None = None  # a DataFrame's index and columns

    @property
    def feature_names(self) -> tuple[str, ...] | None:
        """A DataFrame's index, unless that merely counts the rows."""
        if self.labels is None or list(self.labels[0]) == list(range(len(self.values))):
            return None
        return tuple(map(str, self.labels[0]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    @property
    def is_complex(self) -> bool:
        return self.values.dtype.kind == "c" or (self.basis is not None and self.basis.is_complex)

    def with_nan(self, columns: slice | list[int] = slice(None)) -> NDArray[Any]:
        """The values of some columns, with NaN where they are missing."""
        values = self.values[:, columns]
        if self.mask is None:
            return values
        return np.where(self.mask[:, columns] == self.mask_marks_missing, np.nan, values)

    def as_given(self, filled: NDArray[Any]) -> Any:
        """A completion of `values`, in the form of what the user passed."""
        numbers = self._as_given_numbers(filled)
        return numbers if self.labels is None else _frames.with_labels(numbers, self.labels)

    def _as_given_numbers(self, filled: NDArray[Any]) -> NDArray[Any]:
        if self.given is not None and isinstance(self.basis, bases.Fourier):
            given = self.given.with_nan()
            return np.where(np.isnan(given), self.basis._unfold(filled), given)
        if isinstance(self.basis, bases.SharedBasis) and self.values.dtype.kind != "c":
            return filled.real if not np.nan_to_num(filled.imag).any() else filled
        return filled


def as_source(M: Any, mask: Any, basis: bases.BasisLike | None = None) -> Source:
    if not _frames.is_frame(M):
        source = _masked_source(M, mask)
    elif _frames.is_frame(mask) and not all(map(lambda a, b: a.equals(b), M.axes, mask.axes)):
        raise ValueError("mask and M are DataFrames with different labels; reindex the mask")
    else:
        source = replace(_masked_source(_frames.values_of(M), mask), labels=(M.index, M.columns))
    if basis is None or isinstance(basis := bases.get(basis), bases.Standard):
        return source
    basis._check(*source.shape)
    if isinstance(basis, bases.Fourier) and basis.real:
        return Source(
            basis._fold(source.with_nan()), basis=basis, given=source, labels=source.labels
        )
    return replace(source, basis=basis)


def _masked_source(M: Any, mask: ArrayLike | None) -> Source:
    values = _numbers(M)
    if values.ndim != 2:
        raise ValueError(
            f"M must be 2-D, with one sample per column, but it has {values.ndim} dimension(s) "
            f"and shape {values.shape}"
        )
    hidden = np.ma.getmask(M) if isinstance(M, np.ma.MaskedArray) else np.ma.nomask
    if mask is None:
        return Source(values, hidden, True) if isinstance(hidden, np.ndarray) else Source(values)
    observed = _observed(mask, values.shape)
    return Source(values, observed & ~hidden if isinstance(hidden, np.ndarray) else observed)


def _numbers(M: Any) -> NDArray[Any]:
    try:
        values = np.asarray(M)
    except ValueError as error:
        raise ValueError(f"M must be a rectangular 2-D array: {error}") from error
    if values.dtype.kind == "O":
        for dtype in (np.float64, np.complex128):
            try:
                return values.astype(dtype)
            except (TypeError, ValueError):
                continue
    if values.dtype.kind not in "biufc":
        raise TypeError(f"M must hold numbers, with NaN where one is missing, not {values.dtype}")
    widest = np.dtype(np.complex128 if values.dtype.kind == "c" else np.float64)
    return values.astype(widest) if values.dtype.itemsize > widest.itemsize else values


def _observed(mask: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    flags = np.asarray(mask)
    if flags.shape != shape:
        raise ValueError(f"mask has shape {flags.shape}, but M has shape {shape}")
    if flags.dtype.kind == "b":
        return flags
    if flags.dtype.kind not in "iuf" or not ((flags == 0) | (flags == 1)).all():
        raise ValueError("mask must hold only True or 1 (observed) and False or 0 (missing)")
    return flags.astype(bool)
