"""How well a fit fills."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Validation:
    """How well observed cells came back when they were hidden from the fit.

    Both errors are root mean squares in the features' standard deviations, over samples that are
    not corrupt. They are NaN where nothing was measured: in a fit of format 1, with a basis for
    each column, or if no feature varies.

    Attributes
    ----------
    error : float
        Of the fills.
    baseline : float
        Of the features' medians.
    n_cells : int
        The cells that were hidden.
    centers_only : bool
        Nothing did better than the features' means, so those are the fills.
    """

    error: float = math.nan
    baseline: float = math.nan
    n_cells: int = 0
    centers_only: bool = False

    def __str__(self) -> str:
        if not self.n_cells:
            return "the fills were not tested"
        if self.centers_only:
            return "the model explains nothing, so the fills are the features' means"
        return (
            f"fills are off by about {self.error:.2g} standard deviations; "
            f"the median would be {self.baseline:.2g}"
        )
