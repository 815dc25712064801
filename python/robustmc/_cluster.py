"""Subspace clustering."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _dense, _options
from ._fit import Fit
from ._input import as_source
from ._recover import check_options, solve
from .bases import BasisLike


@dataclass(frozen=True, eq=False, repr=False)
class Clusters:
    """The result of `cluster`.

    Attributes
    ----------
    labels : ndarray of int, shape (n,)
        From 0, in order of first appearance; -1 for outliers and undetermined samples.
    nearest : ndarray of int, shape (n,)
        The nearest cluster of every sample; -1 only for one with no observation.
    fit : Fit
        The recovery that the clusters rest on.
    """

    labels: NDArray[np.int64]
    nearest: NDArray[np.int64]
    fit: Fit

    @property
    def n_clusters(self) -> int:
        """The number of clusters found."""
        return int(self.nearest.max()) + 1

    def representation(self) -> NDArray[Any]:
        """Build the paper's representation matrix, ``pinv(L) @ L = V @ V^H``.

        ``L`` is ``fit.subspace @ fit.coefficients``, with zeros for the samples labelled -1.

        Returns
        -------
        ndarray of shape (n, n)
        """
        coefficients = np.where(self.labels < 0, 0, self.fit.coefficients)
        out = _dense.empty(
            (len(self.labels),) * 2, coefficients.dtype, "representation(), which is"
        )
        inverse = np.linalg.pinv(coefficients)
        return _dense.write(out, lambda columns: inverse @ coefficients[:, columns])

    def __repr__(self) -> str:
        sizes = np.bincount(self.labels[self.labels >= 0], minlength=self.n_clusters)
        return (
            f"<Clusters: {len(self.labels)} samples of {len(self.fit.subspace)} features, "
            f"sizes {sizes.tolist()}, {(self.labels < 0).sum()} in none>"
        )


def cluster(
    M: ArrayLike,
    n_clusters: int | None = None,
    mask: ArrayLike | None = None,
    *,
    basis: BasisLike | None = None,
    **options: Any,
) -> Clusters:
    """Group the samples by the linear or affine subspaces that they lie in.

    Parameters
    ----------
    M : array_like of shape (m, n)
        One sample per column. NaN or a masked array marks what is missing. In a sparse matrix the
        stored entries are the observed ones, explicit zeros included.
    n_clusters : int, optional
        Estimated by default, up to 24.
    mask, basis, **options
        As in `recover`. A ``rank`` is that of all the subspaces together.

    Returns
    -------
    Clusters

    Examples
    --------
    >>> import numpy as np, robustmc
    >>> parts = [robustmc.datasets.make_problem(40, 100, 2, random_state=s).M for s in (1, 2, 3)]
    >>> robustmc.cluster(np.hstack(parts)).n_clusters
    3
    """
    check_options("cluster", options)
    if any(options.get(name) is not None for name in ("time", "group")):
        raise ValueError("clusters do not go by time or group")
    count = None if n_clusters is None else _options.integer("n_clusters", n_clusters)
    fit, found = solve("cluster", as_source(M, mask, basis), options, n_clusters=count)
    return Clusters(found["labels"], found["nearest"], fit)
