"""Rubin's rules: one estimate and its uncertainty, from the analyses of several draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _options
from ._input import frames
from ._student import upper_quantile


@dataclass(frozen=True)
class Pooled:
    """Each attribute is a number, or has one for each parameter.

    Attributes
    ----------
    estimate, standard_error
    dof
        Of the Student t distribution that `low` and `high` come from.
    low, high
        The ends of the confidence interval.
    missing_information
        The fraction of the information on the parameter that the gaps have cost. Take about as
        many draws as it has per cent.
    """

    estimate: Any
    standard_error: Any
    dof: Any
    low: Any
    high: Any
    missing_information: Any


def pool(
    estimates: ArrayLike, variances: ArrayLike, level: float = 0.95, dof: float | None = None
) -> Pooled:
    """Combine the same analysis of k draws, by the rules of Rubin (1987, section 3.3).

    Parameters
    ----------
    estimates : array_like of shape (k,) or (k, parameters)
        A list of pandas Series, or a DataFrame, gives results with their labels.
    variances : array_like of the same shape
        The squares of the standard errors, each from its own completed table.
    level : float
        Of the confidence interval.
    dof : float, optional
        The degrees of freedom that the analysis would have with no gaps, such as the rows less the
        parameters. Give it for a small table: it brings in the correction of Barnard and Rubin
        (1999).

    Examples
    --------
    >>> import robustmc
    >>> pooled = robustmc.pool([1.0, 1.2, 1.1], [0.04, 0.05, 0.03])
    >>> round(pooled.estimate, 3), round(pooled.standard_error, 3)
    (1.1, 0.231)
    """
    labels = _labels(estimates)
    q, u = _by_draw("estimates", estimates, labels), _by_draw("variances", variances, labels)
    if q.shape != u.shape:
        raise ValueError(f"estimates has shape {q.shape}, but variances has shape {u.shape}")
    if (u < 0).any():
        raise ValueError("variances must not be negative")
    if not 0 < _options.number("level", level) < 1:
        raise ValueError(f"level must be between 0 and 1, not {level}")
    if dof is not None and not _options.number("dof", dof) > 0:
        raise ValueError(f"dof must be positive, not {dof}")

    k, estimate = len(q), q.mean(axis=0)
    between = (1 + 1 / k) * (q - q[0]).var(axis=0, ddof=1)  # so that equal ones give exactly 0
    total = u.mean(axis=0) + between
    share = between / np.where(total > 0, total, 1)
    with np.errstate(divide="ignore", over="ignore"):
        inverse = share**2 / (k - 1)
        if dof is not None and np.isfinite(dof):
            inverse = inverse + 1 / ((dof + 1) / (dof + 3) * dof * (1 - share))
        freedom = 1 / inverse
    quantile = np.vectorize(upper_quantile, [float])((1 - level) / 2, freedom)
    error = np.sqrt(total)
    lost = share + (1 - share) * 2 / (freedom + 3)
    found = estimate, error, freedom, estimate - quantile * error, estimate + quantile * error, lost
    if labels is not None:
        return Pooled(*(frames.series_of(values, labels) for values in found))
    return Pooled(*(map(float, found) if q.ndim == 1 else found))


def _labels(values: Any) -> Any:
    if frames.is_frame(values):
        return values.columns
    is_list = isinstance(values, list | tuple) and len(values) > 0
    return values[0].index if is_list and all(map(frames.is_series, values)) else None


def _by_draw(name: str, values: Any, labels: Any) -> NDArray[np.float64]:
    if labels is not None and _labels(values) is not None:
        rows = [row for _, row in values.iterrows()] if frames.is_frame(values) else values
        if any(set(row.index) != set(labels) for row in rows):
            raise ValueError(f"{name} must have the same parameters in every draw: {list(labels)}")
        values = [row if row.index.equals(labels) else row[labels] for row in rows]
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO":
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers, as many for each draw") from None
    if array.ndim == 0 or len(array) < 2:
        raise ValueError(f"{name} must come from at least 2 draws")
    if not np.isfinite(array).all():
        raise ValueError(
            f"{name} must be finite, but draw {np.argwhere(~np.isfinite(array))[0, 0]} is not"
        )
    return array
