"""How well a fit fills."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._model import Model
from ._warnings import CoverageWarning, named, warn

# A few gaps at the edge of the data do not change a feature's error; this share of them may.
MUCH_EXTRAPOLATED = 0.2
# Tracks that leave the picture on one side stay below this, and lost proteins lie above it.
_MUCH_TILTED = 0.4


def _for_each_feature() -> Any:
    return field(default_factory=lambda: np.empty(0), compare=False, repr=False)


@dataclass(frozen=True)
class Validation:
    """How well observed cells came back when they were hidden in the patterns of the real gaps.

    Errors are root mean squares in the features' standard deviations, over samples that are not
    corrupt, and come from cells that had no part in choosing the weights. They are NaN where
    nothing was measured: in a fit of format 1, for exact data with an operator, or in a feature
    that is constant or had no cell tested. Under an operator the unit is the deviation of all the
    measurements, and no feature has figures of its own.

    Attributes
    ----------
    error : float
        Of the fills, with each feature counted as often as it has gaps.
    baseline : float
        Of the features' medians, likewise.
    n_cells : int
        The cells that were tested.
    centers_only : bool
        Nothing did better than the features' means or medians, so those are the fills.
    errors, baselines : ndarray of shape (m,)
        The same for each feature.
    coverages : ndarray of shape (m,)
        The share of each feature's tested cells that 90% intervals held, drawn towards that of all
        features as far as they differ only by chance.
    extrapolated : ndarray of shape (m,)
        The share of each feature's gaps that lie outside the range of the samples that have it,
        or in a pattern that no other sample can be given. They cannot be rehearsed, and the errors
        do not cover them.
    share_wrong, commonest_share_wrong : float
        Of the categories' fills, and of their commonest levels. A category has its own share among
        `errors` and `baselines`, and no part in `error` and `baseline`.
    line : float
        As `baseline`, of straight lines across the gaps; NaN without time order.
    error_of_new : float
        As `error`, for samples that the fit has not seen. NaN unless its own have gained from each
        other, which new ones cannot.
    tilt : float
        The correlation of the gaps with the values around them, or 0 if that may be chance. It is
        negative where low values seem to be lost, which the errors do not cover.
    of_offsets : bool
        The fit is `Fit.sparse`. Both errors are then for cells like the observed ones, in the
        features' pooled deviation, and `baseline` is that of an offset for each feature and sample.
        No feature has figures of its own.
    """

    error: float = math.nan
    baseline: float = math.nan
    n_cells: int = 0
    centers_only: bool = False
    errors: NDArray[np.float64] = _for_each_feature()  # noqa: RUF009
    baselines: NDArray[np.float64] = _for_each_feature()  # noqa: RUF009
    coverages: NDArray[np.float64] = _for_each_feature()  # noqa: RUF009
    extrapolated: NDArray[np.float64] = _for_each_feature()  # noqa: RUF009
    share_wrong: float = field(default=math.nan, compare=False)
    commonest_share_wrong: float = field(default=math.nan, compare=False)
    line: float = field(default=math.nan, compare=False)
    of_offsets: bool = field(default=False, compare=False)
    error_of_new: float = field(default=math.nan, compare=False)
    tilt: float = field(default=0.0, compare=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Validation()) | state)  # an earlier release pickled fewer fields

    def __str__(self) -> str:
        if not self.n_cells:
            return "the fills were not tested"
        if math.isnan(self.share_wrong):
            return self._of_numbers()
        categories = (
            f"{self.share_wrong:.0%} of the categories' fills are wrong; "
            f"the commonest level would be {self.commonest_share_wrong:.0%}"
        )
        return categories if math.isnan(self.error) else f"{self._of_numbers()}; {categories}"

    def _of_numbers(self) -> str:
        if self.centers_only:
            return "the model explains nothing, so the fills are the features' means or medians"
        if self.of_offsets:
            return (
                f"entries like the observed ones are off by about {self.error:.2g} standard "
                f"deviations, and those of rare features by more; offsets alone would be "
                f"{self.baseline:.2g}"
            )
        line = "" if math.isnan(self.line) else f", and straight lines {self.line:.2g}"
        is_own = self.error_of_new > 1.05 * self.error
        new = f", and those of new samples by {self.error_of_new:.2g}" if is_own else ""
        count = np.sum(self.extrapolated >= MUCH_EXTRAPOLATED)
        return (
            f"fills are off by about {self.error:.2g} standard deviations{new}; "
            f"the median would be {self.baseline:.2g}{line}"
        ) + (f"; {count} feature(s) have gaps that this does not cover" if count else "")


def validation_of(model: Model) -> Validation:
    return Validation(**model.native.validation, of_offsets=model.native.is_sparse)


def warn_of_unrehearsed(
    validation: Validation, names: Sequence[str] | None, left_shares: NDArray[Any] | None
) -> None:
    """`left_shares` of each feature's gaps stay empty. They are taken to be the ones outside."""
    left = 0 if left_shares is None else left_shares
    if abs(validation.tilt) >= _MUCH_TILTED and not np.any(left):
        side = "low" if validation.tilt < 0 else "high"
        warn(
            f"the gaps go with {side} values (a correlation of {validation.tilt:.2f}); if values "
            f"are missing because they are {side}, the fills and the stated error are wrong: "
            f"pass gaps='{side}', or --gaps {side}",
            CoverageWarning,
        )
    outside = (validation.extrapolated - left >= MUCH_EXTRAPOLATED * (1 - left)) & (left < 1)
    if outside.any():
        warn(
            f"gaps in feature(s) {named(outside, names)} lie outside what was observed: their "
            "fills are extrapolated, and the stated error and the intervals do not cover them "
            "(see validation.extrapolated)",
            CoverageWarning,
        )


def warn_if_centers_only(validation: Validation) -> None:
    """For a caller who gets the fills, but not the fit."""
    if validation.centers_only:
        warn(
            "no column predicts another, so the gaps get their columns' means or medians",
            CoverageWarning,
        )
