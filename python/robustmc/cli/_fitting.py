"""From the command line's arguments to a table, its samples and their fit."""

import warnings
from argparse import Namespace
from dataclasses import dataclass, fields, replace
from typing import Any

from .. import Fit, load
from .._tables import Completion, Samples
from .._tables.doubts import Remedies, warn_of_doubts
from . import _encodings, _formats, _knowledge
from ._choices import NONE, Choices
from ._limits import feature_bounds
from ._order import FileOrder, named_for_order, order_of
from ._progress import progress_line
from ._table import Table

FIT_OPTIONS = ("rank", "center", "scale", "false_alarm")
_REMEDIES = Remedies("pass --missing={}", "pass --circular {!r}", "pass --leave '{} if {}={}'")


@dataclass(frozen=True)
class Input:
    table: Table
    samples: Samples
    order: FileOrder
    bounds: dict[str, Any]  # for each column of numbers
    saved: Fit | None  # the one to apply


def read(arguments: Namespace) -> Input:
    given = {f.name: getattr(arguments, f.name) for f in fields(Choices) if f.name in arguments}
    choices, saved = Choices(**given, for_order=named_for_order(arguments)), None
    if arguments.apply is not None:
        choices = _as_fitted(choices, saved := load(arguments.apply), arguments)
    elif not (
        choices.categorical or _takes_all_unasked(arguments) or arguments.command == "stream"
    ):
        choices = replace(choices, categorical=[NONE])
    table = _formats.read(arguments.input, arguments.output or arguments.input, choices)
    order = order_of(table, arguments, _takes_all_unasked(arguments))
    numeric = [j for j, kind in enumerate(table.kinds) if kind == "number"]
    titles = [table.labels[j] for j in numeric if j not in table.roles.reserved]
    bounds = {
        f"{end}_value": feature_bounds(f"--{end}", flags, titles)
        for end in ("min", "max")
        if (flags := getattr(arguments, end))
    }
    encoding = _encodings.encoding_of(table, choices, order.columns, bounds)
    if arguments.save_fit:
        encoding = _encodings.for_saving(encoding)
    if arguments.circular:
        encoding = encoding.with_circles(
            table, _knowledge.periods(arguments.circular, table.labels)
        )
    samples = Samples.of(table, encoding, order.order, table.limits).leaving(
        _knowledge.cells_to_leave(arguments.leave, table) if arguments.leave else None,
        _knowledge.longest_gap(arguments.max_gap),
        order.in_time,
    )
    source = replace(samples.source, categories=_encodings.saved_categories(encoding))
    warn_of_doubts(samples, _REMEDIES)
    return Input(table, replace(samples, source=source), order, bounds, saved)


def fitted(given: Input, arguments: Namespace) -> Completion:
    samples, threads = given.samples, arguments.threads
    if given.saved is not None:
        source: Any = samples.source
        return Completion(samples, given.saved.filter(source, n_threads=threads), threads)
    options = options_of(arguments) | {
        "cells": arguments.cells is not None,
        "time": given.order.in_time,
        "season": arguments.season,
        "gaps": arguments.gaps or "random",
    }
    with progress_line() as callback:
        fit = samples.fit(options | given.bounds | {"callback": callback})
        fit._learnt_model(threads, callback=callback)
    return Completion(samples, fit, threads)


def _takes_all_unasked(arguments: Namespace) -> bool:
    """Categories and dates. A saved fit has the numbers alone, and with a rank those alone fill."""
    is_plain = arguments.save_fit or arguments.apply or arguments.rank is not None
    return arguments.command == "complete" and not is_plain


def _as_fitted(choices: Choices, saved: Fit, arguments: Namespace) -> Choices:
    if saved._model.native.repairs_cells != (arguments.cells is not None):
        raise ValueError("--apply takes --cells if, and only if, the fit was saved with it")
    asked = arguments.time not in ([], [NONE]), bool(arguments.group)
    if asked != (saved._model.native.in_time, saved._model.native.in_groups):
        raise ValueError(
            "--apply takes --time and --group if, and only if, the fit was saved with them"
        )
    categories = saved._categories or ()
    count = len(saved.subspace) - len(categories)
    features = saved.feature_names[:count] if saved.feature_names else count
    return replace(choices, fitted=features, categorical=[NONE], fitted_categories=categories)


def options_of(arguments: Namespace) -> dict[str, Any]:
    given = {name: value for name in FIT_OPTIONS if (value := getattr(arguments, name)) is not None}
    return {
        "center": True,
        "scale": True,
        "n_threads": arguments.threads,
        "random_state": arguments.seed or 0,
    } | given


def checking_fit(completion: Completion, arguments: Namespace) -> Fit:
    """A fit of the same input that its bad cells have not shaped."""
    if (fit := completion.fit)._model.native.repairs_cells or arguments.apply is not None:
        return fit
    options = {"cells": True, "time": fit._model.native.in_time, "season": arguments.season}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the first fit has given them
        return completion.samples.fit(options_of(arguments) | options)
