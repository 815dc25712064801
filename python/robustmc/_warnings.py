"""The package's warnings."""

import os
import sys
import warnings
from types import FrameType


class RobustMCWarning(UserWarning):
    """The base of every warning that robustmc gives."""


class ConvergenceWarning(RobustMCWarning):
    """A solver reached ``max_iter``, or stalled, or its starts did not agree."""


class CoverageWarning(RobustMCWarning):
    """Too little was observed to estimate some part of the matrix."""


def warn(message: str, category: type[RobustMCWarning]) -> None:
    """Warn at the line where the caller entered the package."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
