"""Ratings as a long table: predictions, recommendations and false raters.

Examples
--------
>>> import robustmc
>>> model = robustmc.ratings.fit(robustmc.datasets.make_ratings(300, 200, 9000))
>>> model.predict([0, 0, "a newcomer"], [5, 6, 5]).shape
(3,)
"""

from ._fitting import fit
from ._model import Model, Validation, load

__all__ = ["Model", "Validation", "fit", "load"]
