"""Brings the model of a fit that an earlier release saved or pickled up to today's form."""

from typing import Any

import numpy as np


def upgraded(model: dict[str, Any]) -> dict[str, Any]:
    """A model of any format, with the same fills. The core reads what format 1 lacks as empty."""
    if "filler_fill_weights" in model or not len(model.get("filler_weights", ())):
        return model
    return model | _from_format_2(model)


def _from_format_2(model: dict[str, Any]) -> dict[str, Any]:
    """One set of weights and one calibration served every feature, and bounds were closed ends."""
    unit = model["feature_scale"]
    m = len(unit)
    low, high = (
        model[name] * unit if len(model[name]) else np.full(m, np.nan)
        for name in ("min_value", "max_value")
    )
    never_negative = np.isrealobj(model["subspace"]) & (model["filler_lowest"].real >= 0)
    weights = np.repeat(model["filler_weights"][:, None], m, axis=1)
    return {
        "filler_schema_lower": np.where(np.isnan(low), np.where(never_negative, 0, -np.inf), low),
        "filler_schema_upper": np.where(np.isnan(high), np.inf, high),
        **{
            f"filler_schema_{name}": np.zeros(m)
            for name in ("knee", "log_shift", "log_mean", "log_deviation")
        },
        "filler_fill_weights": weights,
        "filler_spread_weights": weights,
        "filler_feature_calibration_starts": np.zeros(m + 1, np.int64),
    }
