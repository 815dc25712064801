"""Low-rank recovery from a matrix with missing entries and wholly corrupted samples.

Start with `impute` for a table with one sample per row. All other functions, `recover` first among
them, take one sample per column.
"""

import importlib
from typing import Any

from . import _threadpool, bases, datasets, imaging, operators, plots, quantum, ratings
from ._cluster import Clusters, cluster
from ._config import show_config
from ._convex import ConvexSolution, solve_convex
from ._diagnose import Diagnosis, diagnose
from ._explain import Cell
from ._fit import Fit, load
from ._impute import impute
from ._native import core as _core
from ._pool import Pooled, pool
from ._progress import Progress
from ._recover import recover
from ._stream import Stream, Update
from ._validation import Validation
from ._warnings import (
    ConvergenceWarning,
    CoverageWarning,
    OrderNotice,
    OutlierWarning,
    RobustMCWarning,
)

__version__ = _core.version()
_threadpool.register()

__all__ = [
    "Cell",
    "Clusters",
    "ConvergenceWarning",
    "ConvexSolution",
    "CoverageWarning",
    "Diagnosis",
    "Fit",
    "OrderNotice",
    "OutlierWarning",
    "Pooled",
    "Progress",
    "RobustMCWarning",
    "Stream",
    "Update",
    "Validation",
    "__version__",
    "bases",
    "cluster",
    "datasets",
    "diagnose",
    "imaging",
    "impute",
    "load",
    "operators",
    "plots",
    "pool",
    "quantum",
    "ratings",
    "recover",
    "show_config",
    "solve_convex",
]


def __getattr__(name: str) -> Any:
    if name == "estimators":  # on first use, since it needs scikit-learn
        return importlib.import_module(".estimators", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
