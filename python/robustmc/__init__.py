"""Low-rank recovery from a matrix with missing entries and wholly corrupted samples.

Functions take one sample per column. Start with `recover`.
"""

from . import bases, datasets, plots
from ._cluster import Clusters, cluster
from ._config import show_config
from ._convex import ConvexSolution, solve_convex
from ._diagnose import Diagnosis, diagnose
from ._explain import Cell
from ._fit import Fit, load
from ._native import core as _core
from ._progress import Progress
from ._recover import recover
from ._validation import Validation
from ._warnings import ConvergenceWarning, CoverageWarning, RobustMCWarning

__version__ = _core.version()

__all__ = [
    "Cell",
    "Clusters",
    "ConvergenceWarning",
    "ConvexSolution",
    "CoverageWarning",
    "Diagnosis",
    "Fit",
    "Progress",
    "RobustMCWarning",
    "Validation",
    "__version__",
    "bases",
    "cluster",
    "datasets",
    "diagnose",
    "load",
    "plots",
    "recover",
    "show_config",
    "solve_convex",
]
