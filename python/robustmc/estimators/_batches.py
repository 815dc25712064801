"""The rows that `partial_fit` keeps of its batches."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._input.order import Order
from .._tables import Samples

# A fit's predictors learn from fewer rows than this. Wide tables get so many entries.
_MOST_ROWS, _LEAST_ROWS, _MOST_ENTRIES = 5000, 500, 4_000_000


@dataclass(frozen=True)
class Kept:
    """A uniform sample of all the rows so far, or with an order the latest ones."""

    rows: NDArray[Any]
    order: Order
    keys: NDArray[np.float64]  # the least are kept
    count: int  # of all the rows so far

    @classmethod
    def of(cls, before: "Kept | None", batch: Samples, is_ordered: bool, seed: int) -> "Kept":
        n, order, first = len(batch.rows), batch.source.order, before.count if before else 0
        random = np.random.default_rng([seed, first]).random(n)
        keys, rows = -np.arange(first, first + n, 1.0) if is_ordered else random, batch.rows
        if order.group is not None:  # each batch numbers its own groups
            order = replace(order, group=order.group + first)
        if before:
            keys, rows = np.r_[before.keys, keys], np.vstack([before.rows, rows])
            pairs = (before.order.time, order.time), (before.order.group, order.group)
            time, group = (None if new is None else np.r_[old, new] for old, new in pairs)
            order = replace(order, time=time, group=group)
        most = np.clip(_MOST_ENTRIES // rows.shape[1], _LEAST_ROWS, _MOST_ROWS)
        chosen = np.sort(np.argsort(keys)[:most])
        return cls(rows[chosen], order[chosen], keys[chosen], first + n)

    def like(self, batch: Samples) -> Samples:
        """As the samples of a table with the batch's columns."""
        source = replace(batch.source, values=batch.encoding.matrix(self.rows), order=self.order)
        return replace(batch, rows=self.rows, source=replace(source, left_shares=None), left=None)
