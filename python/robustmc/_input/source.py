"""A matrix that the core reads in place: in memory or mapped, dense or sparse."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _dense, bases
from . import frames, sparse
from .measuring import Measuring
from .order import NO_ORDER, Order
from .sparse import Compressed


@dataclass(frozen=True)
class Source:
    """A matrix with one sample per column. The bindings read these attributes."""

    values: NDArray[Any] | Compressed
    mask: NDArray[np.bool_] | None = None
    mask_marks_missing: bool = False
    basis: bases.Basis | None = None
    given: "Source | None" = None  # what the user passed, if `values` had to be folded from it
    labels: tuple[Any, Any] | None = None  # a DataFrame's index and columns
    names: Sequence[str] | None = None  # of the features, where there is no frame
    categories: list[dict[str, Any]] | None = None  # what their codes stand for, as a Fit keeps it
    order: Order = NO_ORDER
    min_value: NDArray[np.float64] | None = None  # the bounds of each cell, aligned
    max_value: NDArray[np.float64] | None = None
    sigma: NDArray[np.float64] | None = None
    operator: Measuring | None = None
    left_shares: NDArray[np.float64] | None = None  # of each feature's gaps, which stay empty

    @property
    def feature_names(self) -> tuple[str, ...] | None:
        """The names, or a DataFrame's index unless that merely counts the rows."""
        if self.operator is not None:  # its rows are no features
            return None
        if self.labels is None:
            return None if self.names is None else tuple(self.names)
        names = tuple(map(str, self.labels[0]))
        return None if names == tuple(map(str, range(self.shape[0]))) else names

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    @property
    def stored_dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    @property
    def dense_arrays(self) -> list[NDArray[Any]]:
        """The caller's arrays of this shape that are read."""
        read = (self.given or self).values, (self.given or self).mask
        return [array for array in read if isinstance(array, np.ndarray)]

    def in_basis(self, basis: bases.Basis | None) -> "Source":
        if not folds(basis):
            return replace(self, basis=basis)
        if isinstance(self.values, Compressed):
            raise TypeError(
                'Fourier(real=True) takes dense input; basis="fourier" takes sparse too'
            )

        def fold(columns: slice) -> NDArray[Any]:
            return basis._fold(self.columns(columns).with_nan())

        folded = _dense.empty(self.shape, fold(slice(0)).dtype, "Fourier(real=True) on")
        return Source(_dense.write(folded, fold), basis=basis, given=self, labels=self.labels)

    def in_memory(self) -> "Source":
        return self

    def columns(self, run: slice) -> "Source":
        """A run of adjacent columns, without a copy and without labels."""
        first, stop, _ = run.indices(self.shape[1])
        values, basis = self.values, self.basis
        return Source(
            values.columns(first, stop) if isinstance(values, Compressed) else values[:, run],
            None if self.mask is None else self.mask[:, run],
            self.mask_marks_missing,
            basis._columns(first, stop) if isinstance(basis, bases.PerColumn) else basis,
            self.given and self.given.columns(run),
            order=self.order[run],
            operator=self.operator and self.operator.columns(run),
            **self._by_cell(run),
        )

    def _by_cell(self, columns: Any) -> dict[str, Any]:
        bounds = {"min_value": self.min_value, "max_value": self.max_value, "sigma": self.sigma}
        return {name: bound[:, columns] for name, bound in bounds.items() if bound is not None}

    def around(self, run: slice) -> tuple["Source", Any]:
        """A run of columns with their neighbours in the order, and where its own lie among them."""
        near, own = self.order.around(run, self.shape[1])
        if isinstance(near, slice):
            return self.columns(near), own
        return Source(self.with_nan()[:, near], order=self.order[near], **self._by_cell(near)), own

    def with_nan(self) -> NDArray[Any]:
        """The values as they were given, with NaN where they are missing."""
        if self.given is not None:
            return self.given.with_nan()
        if isinstance(self.values, Compressed):
            return self.values.with_nan()
        if self.mask is None:
            return self.values
        return np.where(self.mask == self.mask_marks_missing, np.nan, self.values)


class _Stored(Protocol):
    @property
    def stored_dtype(self) -> np.dtype[Any]: ...
    @property
    def basis(self) -> bases.Basis | None: ...


def is_complex(source: _Stored) -> bool:
    """Whether the core has to compute in complex numbers."""
    forms = source.basis, getattr(source, "operator", None)
    return source.stored_dtype.kind == "c" or any(form and form.is_complex for form in forms)


def folds(basis: bases.Basis | None) -> TypeGuard[bases.Fourier]:
    """Whether the core works on other numbers than the coefficients in this basis."""
    return isinstance(basis, bases.Fourier) and basis.real


def plain_source(M: Any, mask: ArrayLike | None = None) -> Source:
    """Of a sparse matrix, or of anything that NumPy takes for an array."""
    if sparse.is_sparse(M):
        require_matrix(M.shape)
        if mask is not None:
            raise ValueError("a sparse M takes no mask: its stored entries are the observed ones")
        return Source(sparse.compressed(M))
    if isinstance(M, list | tuple) and any(isinstance(row, np.ma.MaskedArray) for row in M):
        M = np.ma.stack(M)  # asarray would drop their masks
    values = _numbers(M)
    require_matrix(values.shape)
    hidden = np.ma.getmask(M) if isinstance(M, np.ma.MaskedArray) else np.ma.nomask
    if mask is None:
        return Source(values, hidden, True) if isinstance(hidden, np.ndarray) else Source(values)
    observed = _observed(mask, values.shape)
    return Source(values, observed & ~hidden if isinstance(hidden, np.ndarray) else observed)


def require_matrix(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"M must be 2-D, with one sample per column, but it has {len(shape)} dimension(s) "
            f"and shape {shape}"
        )


def require_mask(mask: Any, shape: tuple[int, ...]) -> None:
    if sparse.is_sparse(mask):
        raise TypeError("mask must be dense; to list the observed entries, pass a sparse M instead")
    if (mask_shape := tuple(mask.shape) if hasattr(mask, "shape") else np.shape(mask)) != shape:
        raise ValueError(f"mask has shape {mask_shape}, but M has shape {shape}")


def _numbers(M: Any) -> NDArray[Any]:
    try:
        values = frames.without_na(np.asarray(M))
    except ValueError as error:
        raise ValueError(f"M must be a rectangular 2-D array: {error}") from error
    if values.dtype.kind == "O":
        # NumPy's own complex numbers would become floats, and lose their imaginary parts.
        has_complex = any(
            issubclass(kind, np.complexfloating) for kind in set(map(type, values.flat))
        )
        for dtype in (np.float64, np.complex128)[has_complex:]:
            try:
                return values.astype(dtype)
            except (TypeError, ValueError):
                continue
    if values.dtype.kind not in "biufc":
        raise TypeError(f"M must hold numbers, with NaN where one is missing, not {values.dtype}")
    return values


def _observed(mask: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    require_mask(mask, shape)
    # A flag that is itself masked vouches for nothing.
    flags = np.asarray(np.ma.filled(frames.mask_of(mask), 0))
    if flags.dtype.kind == "b":
        return flags

    def checked(columns: slice) -> NDArray[Any]:
        some = flags[:, columns]
        if flags.dtype.kind not in "iuf" or not ((some == 0) | (some == 1)).all():
            raise ValueError("mask must hold only True or 1 (observed) and False or 0 (missing)")
        return some

    return _dense.write(_dense.empty(shape, bool, "a boolean copy of the mask of"), checked)
