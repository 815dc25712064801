"""scikit-learn estimators. They take one sample per row, and centre and scale by default."""

from .._extras import require

require("sklearn", "scikit-learn", "robustmc.estimators")

from ._clustering import SubspaceClustering  # noqa: E402
from ._detector import RobustDetector  # noqa: E402
from ._imputer import RobustImputer  # noqa: E402
from ._pca import RobustPCA  # noqa: E402

__all__ = ["RobustDetector", "RobustImputer", "RobustPCA", "SubspaceClustering"]

# Pickles name a class by its module, and this name is the one that stays.
for _name in __all__:
    globals()[_name].__module__ = __name__
