"""``robustmc complete`` and ``robustmc cluster``."""

import os
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import fields, replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import Fit, cluster, load
from .._estimates import in_time, repairs_cells
from .._files import replacing
from .._input.source import plain_source
from .._recover import solve
from . import _changes, _draws, _formats, _report
from ._limits import feature_bounds
from ._order import FileOrder, named_for_order, order_of
from ._table import NONE, Added, Choices, Table

_FIT_OPTIONS = ("rank", "center", "scale", "false_alarm")
_PATHS = ("input", "apply", "output", "save_fit", "cells", "plots", "report")
_MOST_NAMED = 8
# A fill is rounded to a step of at most this share of its feature's noise.
_STEP_PER_NOISE = 0.5
_MOST_DECIMALS = 100


def complete_table(arguments: Namespace) -> None:
    _require_distinct_files(arguments)
    if arguments.report is not None:
        _report.new_figure("--report")  # fails now, not after the work, if it is to
    if arguments.draws is not None and (arguments.draws < 1 or arguments.intervals is not None):
        raise ValueError("--draws takes a number of at least 1, and cannot go with --intervals")
    table, fit, order = _fit(arguments)
    decimals, positive = _decimals(table, fit), _is_positive(table, fit, arguments.threads)
    changes: list[_changes.Change] = []
    n_numbers = table.values.shape[1]
    gaps, left = np.zeros((2, n_numbers), int)
    completed, codes = None, np.array(table.categories.codes())
    long_table = None
    if arguments.draws is not None:
        draws = fit.draw(arguments.draws, arguments.seed or 0, n_threads=arguments.threads)
        long_table = _draws.long_table(table, codes, draws)
    if len(codes) or not order.order.is_sorted:  # such a table is held in memory anyway
        completed = fit.completed(n_threads=arguments.threads)
        changes += table.set_levels(table.categories.fills(codes, completed[n_numbers:]))
    levels = _report.level_counts(
        table.categories, codes, None if completed is None else completed[n_numbers:]
    )

    def filled(samples: slice) -> NDArray[Any]:
        given = table.values[samples]
        if completed is None:
            values = fit._completed_run(samples, arguments.threads).T
        else:
            values = completed[:n_numbers, samples].T
        values = _inside(
            fit, samples, _rounded(values, given, decimals, positive, np.round), values
        )
        gaps[:] += np.isnan(given).sum(axis=0)
        left[:] += np.isnan(values).sum(axis=0)
        for s, feature in np.argwhere((values != given) & ~np.isnan(given)):
            changes.append(table.change((samples.start or 0) + s, feature, values[s, feature]))
        return values

    added: Added = {"outlier": fit.outliers.astype(np.int8), "score": fit.scores}
    if arguments.intervals is not None:
        added |= _interval_columns(table, fit, decimals, arguments)
    with ExitStack() as files:  # each takes its place only once all are written

        def opened(name: str) -> Any:
            return files.enter_context(replacing(getattr(arguments, name)))

        if long_table is None:
            _formats.write(
                opened("output"), table, (arguments.input, arguments.output), filled, added
            )
        else:
            _formats.write_records(opened("output"), long_table, arguments.output, "NA")
            filled(slice(None))
        if arguments.cells is not None:
            _changes.write(opened("cells"), changes)
        if arguments.plots is not None:
            _report.plot(fit).savefig(opened("plots"), format=arguments.plots.suffix[1:] or "png")
        if arguments.report is not None:
            run = _report.Run(
                arguments.input.name, table, fit, gaps, left, changes, arguments.notes, levels
            )
            opened("report").write(_report.page(run).encode("utf-8", "replace"))
        if arguments.save_fit is not None:
            fit.save(arguments.save_fit)
    _summarise(table, fit)
    if long_table is None:
        print(f"filled {gaps.sum() - left.sum()} of {gaps.sum()} gaps")
    else:
        drawn = gaps.sum() - np.isnan(draws[0, :n_numbers]).sum()
        print(f"drew {drawn} of {gaps.sum()} gaps, {arguments.draws} times")
    if table.limits:
        censored = sum(np.count_nonzero(~np.isnan(limit)) for limit in table.limits.values())
        print(f"{censored} of the gaps lie beyond a limit, where no fill can be tested")
    if order.summary:
        print(f"the rows were taken {order.summary}")
    _summarise_categories(levels)
    print(_report.validation_of_fills(fit, levels))
    if arguments.cells is not None:
        print(f"replaced {len(changes)} bad cells, which {arguments.cells} lists")
    elif fit._blames_cells:
        print("the residuals look like single bad cells: try --cells changes.csv")


def cluster_table(arguments: Namespace) -> None:
    table, M = _read(arguments)
    groups = cluster(M, arguments.clusters, **_options(arguments))
    with replacing(arguments.output) as file:
        added: Added = {"cluster": groups.labels, "nearest": groups.nearest}
        paths = arguments.input, arguments.output
        _formats.write(file, table, paths, table.values.__getitem__, added)
    _summarise(table, groups.fit)
    print("cluster sizes:", *np.bincount(groups.labels[groups.labels >= 0]))


def _require_distinct_files(arguments: Namespace) -> None:
    paths = {name: path for name in _PATHS if (path := getattr(arguments, name)) is not None}
    for (one, first), (other, second) in combinations(paths.items(), 2):
        in_place = (one, other) in (("input", "output"), ("apply", "save_fit"))
        is_device = first.exists() and not first.is_file()
        if not (in_place or is_device) and os.path.realpath(first) == os.path.realpath(second):
            raise ValueError(f"--{other.replace('_', '-')} would overwrite {first}")


def _read(arguments: Namespace, **settled: Any) -> tuple[Table, Any]:
    """The table, and its matrix with one sample per column."""
    given = {f.name: getattr(arguments, f.name) for f in fields(Choices) if f.name in arguments}
    table = _formats.read(arguments.input, arguments.output, Choices(**given | settled))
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


def _fit(arguments: Namespace) -> tuple[Table, Fit, FileOrder]:
    if NONE in arguments.categorical and len(arguments.categorical) > 1:
        raise ValueError("--categorical none cannot go with another --categorical")
    exclude = arguments.exclude + named_for_order(arguments)
    if arguments.apply is not None:
        return _apply(arguments, exclude)
    # Unasked, a saved fit has the numbers alone, and with a given rank those alone fill.
    unasked = not (arguments.save_fit or arguments.rank is not None)
    categorical = arguments.categorical or ([] if unasked else [NONE])
    table, M = _read(arguments, exclude=exclude, categorical=categorical)
    found = dict(enumerate(table.categories.found, table.values.shape[1]))
    order = order_of(table, arguments, unasked)
    options = _options(arguments) | {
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
    return table, solve("recover", replace(M, order=order.order), options)[0], order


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
    fitted = saved.feature_names[:count] if saved.feature_names else count
    table, M = _read(
        arguments, exclude=exclude, fitted=fitted, categorical=[NONE], fitted_categories=categories
    )
    order = order_of(table, arguments, False)
    in_groups = bool(saved._model.get("filler_sequence_in_groups"))
    if (order.in_time, bool(arguments.group)) != (in_time(saved._model), in_groups):
        raise ValueError(
            "--apply takes --time and --group if, and only if, the fit was saved with them"
        )
    return table, saved.filter(replace(M, order=order.order), n_threads=arguments.threads), order


def _decimals(table: Table, fit: Fit) -> NDArray[Any]:
    """For each feature's fills: its own, or as many as its noise supports. Infinite keeps all."""
    count = table.values.shape[1]
    if table.decimals is None:
        return np.full(count, np.inf)
    with np.errstate(divide="ignore"):
        return np.maximum(table.decimals, np.ceil(-np.log10(_STEP_PER_NOISE * fit.noise[:count])))


def _is_positive(table: Table, fit: Fit, n_threads: int | None = None) -> Any:
    knees = fit._learnt_model(n_threads).get("filler_schema_knee", ())
    return knees[: table.values.shape[1]] > 0 if len(knees) else False


def _rounded(
    values: NDArray[Any], given: NDArray[Any], decimals: NDArray[Any], positive: Any, how: Any
) -> Any:
    """A fill of a `positive` feature is never rounded to 0."""
    if not (wanted := decimals < _MOST_DECIMALS).any():
        return values
    scale = 10 ** np.where(wanted, decimals, 0)
    with np.errstate(over="ignore"):
        rounded = how(values * scale) / scale + 0.0  # never -0
    rounded = np.where(positive & (values > 0) & (rounded == 0), 1 / scale, rounded)
    return np.where(wanted & (values != given) & np.isfinite(rounded), rounded, values)


def _inside(fit: Fit, samples: slice, rounded: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    """The rounded values, except where rounding took one onto or past a bound."""
    count = values.shape[1]
    for name, side in (("min_value", 1), ("max_value", -1)):
        if len(of_feature := fit._model.get(name, ())):
            rounded = np.where(side * (rounded - of_feature[:count]) < 0, values, rounded)
        if (of_cell := getattr(fit._input(), name, None)) is not None:
            rounded = np.where(side * (rounded - of_cell[:count, samples].T) <= 0, values, rounded)
    return rounded


def _interval_columns(
    table: Table, fit: Fit, decimals: NDArray[Any], arguments: Namespace
) -> Added:
    ends = fit.interval(arguments.intervals, n_threads=arguments.threads)
    low, high = (
        _rounded(end[: len(decimals)].T, table.values, decimals, _is_positive(table, fit), outward)
        for end, outward in zip(ends, (np.floor, np.ceil), strict=True)
    )
    columns: Added = {}
    for i, name in enumerate(table.names or map(str, range(1, len(decimals) + 1))):
        while f"{name}_low" in columns:  # two features may have one name
            name += "_"
        columns |= {f"{name}_low": low[:, i], f"{name}_high": high[:, i]}
    return columns


def _options(arguments: Namespace) -> dict[str, Any]:
    given = {
        name: value for name in _FIT_OPTIONS if (value := getattr(arguments, name)) is not None
    }
    return {
        "center": True,
        "scale": True,
        "n_threads": arguments.threads,
        "random_state": arguments.seed or 0,
    } | given


def _summarise(table: Table, fit: Fit) -> None:
    print(f"{len(fit.scores)} samples (rows) of {table.values.shape[1]} features, rank {fit.rank}")
    if table.left_out:
        print(f"columns left as they are: {_listed(table.left_out)}")
    print(f"{fit.outliers.sum()} outliers, {fit.undetermined.sum()} with too few values to judge")


def _summarise_categories(levels: list[_report.Levels]) -> None:
    if filled := [category for category in levels if category.is_filled]:
        gaps, left = sum(c.gaps for c in filled), sum(c.left for c in filled)
        names = _listed([category.name for category in filled])
        print(f"filled {gaps - left} of {gaps} gaps in the categories {names}")
    if others := [category for category in levels if not category.is_filled]:
        gaps = sum(category.gaps for category in others)
        hint = f"; they have {gaps} gaps, which --categorical auto fills" if gaps else ""
        print(f"categories that informed the fills: {_listed([c.name for c in others])}{hint}")


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + (", ..." if len(names) > _MOST_NAMED else "")
