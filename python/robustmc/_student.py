"""Quantiles of Student's t distribution, so that pooling needs no SciPy."""

import math
from statistics import NormalDist

# From here on, three terms of the expansion about the normal quantile are right to 1e-10.
_MANY_DOF = 2000
_MOST_TERMS, _HALVINGS = 1000, 60
_LOG_RANGE = 350  # the square of a quantile within exp(+-this) is a double


def upper_quantile(probability: float, dof: float) -> float:
    """The t that is exceeded with this probability, which is below a half."""
    if dof > _MANY_DOF:  # Abramowitz and Stegun, 26.7.5
        z = -NormalDist().inv_cdf(probability)
        terms = (z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96
        last = (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
        return z + (terms[0] + (terms[1] + last / dof) / dof) / dof
    if dof == 0 or _upper_tail(math.exp(_LOG_RANGE), dof) > probability:
        return math.inf
    low, high = -float(_LOG_RANGE), float(_LOG_RANGE)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if _upper_tail(math.exp(middle), dof) > probability else (low, middle)
        )
    return math.exp(high)


def _upper_tail(t: float, dof: float) -> float:
    x, rest = dof / (dof + t * t), t * t / (dof + t * t)
    if x < (dof + 2) / (dof + 5):
        return _incomplete_beta(x, rest, dof / 2, 0.5) / 2
    return (1 - _incomplete_beta(rest, x, 0.5, dof / 2)) / 2


def _incomplete_beta(x: float, rest: float, a: float, b: float) -> float:
    """I_x(a, b) for rest = 1 - x, by the continued fraction 8.17.22 of NIST's DLMF."""
    if x == 0:
        return 0
    fraction, upper, lower = 1.0, 1.0, 0.0
    for term in range(1, _MOST_TERMS):
        m = term // 2
        numerator = -(a + m) * (a + b + m) if term % 2 else m * (b - m)
        d = numerator * x / ((a + term - 1) * (a + term))
        upper, lower = 1 + d / upper, 1 / (1 + d * lower)
        fraction *= upper * lower
        if math.isclose(upper * lower, 1, rel_tol=1e-15):
            break
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return math.exp(a * math.log(x) + b * math.log(rest) - log_beta) / (a * fraction)
