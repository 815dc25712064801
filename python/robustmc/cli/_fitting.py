"""From the command line's arguments to a table and its fit."""

import warnings
from argparse import Namespace
from dataclasses import fields, replace
from typing import Any

import numpy as np

from .. import Fit, load
from .._estimates import in_time, repairs_cells
from .._input.source import plain_source
from .._recover import solve
from .._tables.years import AlongYears
from . import _formats
from ._limits import feature_bounds
from ._order import FileOrder, named_for_order, order_of
from ._progress import progress_line
from ._table import NONE, Choices, Table

_FIT_OPTIONS = ("rank", "center", "scale", "false_alarm")


def read(arguments: Namespace, **settled: Any) -> tuple[Table, Any]:
    """The table, and its matrix with one sample per column."""
    given = {f.name: getattr(arguments, f.name) for f in fields(Choices) if f.name in arguments}
    table = _formats.read(
        arguments.input, arguments.output or arguments.input, Choices(**given | settled)
    )
    categories, n_numbers = table.categories, table.values.shape[1]
    blank = np.full((len(categories.found), len(table.values)), np.nan)
    limits: dict[str, Any] = {name: np.vstack([end.T, blank]) for name, end in table.limits.items()}
    if not categories.found:
        if not n_numbers:
            raise ValueError(f"{arguments.input}: no column of numbers or of categories is left")
        return table, replace(plain_source(table.values.T), names=table.names, **limits)
    dtype = np.result_type(table.values.dtype, np.float32)
    M = np.vstack([table.values.T, *categories.codes()]).astype(dtype)
    names = None if table.names is None else table.names + categories.names
    return table, replace(
        plain_source(M), names=names, categories=categories.saved(n_numbers), **limits
    )


def fitted(arguments: Namespace) -> tuple[Table, Fit, FileOrder, AlongYears | None]:
    if NONE in arguments.categorical and len(arguments.categorical) > 1:
        raise ValueError("--categorical none cannot go with another --categorical")
    exclude = arguments.exclude + named_for_order(arguments)
    if arguments.apply is not None:
        return *_apply(arguments, exclude), None
    # Unasked, a saved fit has the numbers alone, and with a given rank those alone fill.
    unasked = not (arguments.save_fit or arguments.rank is not None)
    categorical = arguments.categorical or ([] if unasked else [NONE])
    table, M = read(arguments, exclude=exclude, categorical=categorical)
    found = dict(enumerate(table.categories.found, table.values.shape[1]))
    order = order_of(table, arguments, unasked)
    options = options_of(arguments) | {
        "cells": arguments.cells is not None,
        "categorical": list(found),
        "ordered": [i for i, category in found.items() if category.ordered],
        "time": order.in_time,
        "season": arguments.season,
    }
    titles = [table.categories.titles[j] for j in table.columns]
    for end in ("min", "max"):
        if given := getattr(arguments, end):
            options[f"{end}_value"] = feature_bounds(f"--{end}", given, titles) + [np.nan] * len(
                found
            )
    with progress_line() as callback:
        fit = solve("recover", replace(M, order=order.order), options | {"callback": callback})[0]
        fit._learnt_model(arguments.threads, callback=callback)
        along = AlongYears.if_better(fit, options) if unasked and not arguments.time else None
    if along:
        order = replace(order, summary="as series along the years of the columns")
    return table, fit, order, along


def _apply(arguments: Namespace, exclude: list[str]) -> tuple[Table, Fit, FileOrder]:
    if (
        arguments.categorical
        or arguments.min
        or arguments.max
        or any(getattr(arguments, name) is not None for name in (*_FIT_OPTIONS, "season"))
    ):
        raise ValueError("--apply uses the saved fit as it is, and takes no options for fitting")
    saved = load(arguments.apply)
    if repairs_cells(saved._model) != (arguments.cells is not None):
        raise ValueError("--apply takes --cells if, and only if, the fit was saved with it")
    categories = saved._categories or ()
    count = len(saved.subspace) - len(categories)
    features = saved.feature_names[:count] if saved.feature_names else count
    table, M = read(
        arguments,
        exclude=exclude,
        fitted=features,
        categorical=[NONE],
        fitted_categories=categories,
    )
    order = order_of(table, arguments, False)
    in_groups = bool(saved._model.get("filler_sequence_in_groups"))
    if (order.in_time, bool(arguments.group)) != (in_time(saved._model), in_groups):
        raise ValueError(
            "--apply takes --time and --group if, and only if, the fit was saved with them"
        )
    return table, saved.filter(replace(M, order=order.order), n_threads=arguments.threads), order


def options_of(arguments: Namespace) -> dict[str, Any]:
    given = {
        name: value for name in _FIT_OPTIONS if (value := getattr(arguments, name)) is not None
    }
    return {
        "center": True,
        "scale": True,
        "n_threads": arguments.threads,
        "random_state": arguments.seed or 0,
    } | given


def checking_fit(fit: Fit, arguments: Namespace) -> Fit:
    """A fit of the same input that its bad cells have not shaped."""
    if repairs_cells(fit._model) or arguments.apply is not None:
        return fit
    ordered = {name: list(fit._model[name]) for name in ("categorical", "ordered")}
    options = {"cells": True, "time": in_time(fit._model), "season": arguments.season}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the first fit has given them
        return solve("recover", fit._input(), options_of(arguments) | ordered | options)[0]
