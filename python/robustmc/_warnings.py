"""The package's warnings."""

import os
import sys
import warnings
from collections.abc import Sequence
from types import FrameType

import numpy as np
from numpy.typing import NDArray

_MOST_NAMED = 10


class RobustMCWarning(UserWarning):
    """The base of every warning that robustmc gives."""


class ConvergenceWarning(RobustMCWarning):
    """A solver reached ``max_iter``, or stalled, or its starts did not agree."""


class OrderNotice(UserWarning):
    """Dates were taken for the order of the rows, though no `time` was given."""


class CoverageWarning(RobustMCWarning):
    """Too little was observed to estimate some part of the matrix."""


class OutlierWarning(RobustMCWarning):
    """More than a tenth of the samples of noisy data are flagged."""


def warn(message: str, category: type[UserWarning]) -> None:
    """Warn at the line where the caller entered the package."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def named(chosen: NDArray[np.bool_], names: Sequence[str] | None) -> str:
    """The first few of the chosen features, by name or else by position."""
    places = np.flatnonzero(chosen)
    more = f" and {len(places) - _MOST_NAMED} more" if len(places) > _MOST_NAMED else ""
    return ", ".join(str(names[i] if names else i) for i in places[:_MOST_NAMED]) + more
