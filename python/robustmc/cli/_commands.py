"""``robustmc complete`` and ``robustmc cluster``."""

import os
from argparse import Namespace
from contextlib import ExitStack
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import Fit, cluster
from .._files import replacing
from . import _changes, _check, _draws, _formats, _pictures, _report
from ._fills import Fills
from ._fitting import checking_fit, fitted, options_of, read
from ._order import FileOrder
from ._table import Added, Table

_PATHS = ("input", "apply", "output", "save_fit", "cells", "check", "plots", "report")
_MOST_NAMED, _SCORE_DIGITS = 8, 4


def complete_table(arguments: Namespace) -> None:
    _require_sound_flags(arguments)
    table, fit, order, along = fitted(arguments)
    checked = checking_fit(fit, arguments) if arguments.check else None
    suspects = _check.find(table, checked) if checked else []
    long_table = None
    if arguments.draws is not None:
        draws = fit.draw(arguments.draws, arguments.seed or 0, n_threads=arguments.threads)
        if along:
            draws[:, : len(table.columns)] = along.draw(arguments.draws, arguments.seed or 0)
        long_table = _draws.long_table(table, draws)
    fills = Fills(table, fit, along, arguments.threads)
    levels = _report.level_counts(table.categories, fills.codes, fills.filled_codes)
    with ExitStack() as files:  # each takes its place only once all are written

        def opened(name: str) -> Any:
            return files.enter_context(replacing(getattr(arguments, name)))

        if long_table is None and arguments.output is not None:
            added: Added = {
                "outlier": fit.outliers.astype(np.int8),
                "score": _rounded_scores(fit.scores),
            }
            if arguments.intervals is not None:
                added |= fills.intervals(arguments.intervals)
            _formats.write(
                opened("output"), table, (arguments.input, arguments.output), fills, added
            )
        else:
            fills(slice(None))
        if long_table is not None:
            _formats.write_records(opened("output"), long_table, arguments.output, "NA")
        if arguments.cells is not None:
            _changes.write(opened("cells"), fills.changes)
        if isinstance(arguments.check, Path):
            _check.write(opened("check"), suspects)
        if arguments.plots is not None:
            _pictures.four_plots(fit).savefig(
                opened("plots"), format=arguments.plots.suffix[1:] or "png"
            )
        if arguments.report is not None:
            run = _report.Run(
                arguments.input.name, table, fit, fills, arguments.notes, levels, suspects
            )
            opened("report").write(_report.page(run).encode("utf-8", "replace"))
        if arguments.save_fit is not None:
            fit.save(arguments.save_fit)
    _summarise(table, fit if arguments.output else checked or fit)
    if long_table is not None:
        drawn = fills.gaps.sum() - np.isnan(draws[0, : len(fills.gaps)]).sum()
        print(f"drew {drawn} of {fills.gaps.sum()} gaps, {arguments.draws} times")
    elif arguments.output is not None:
        print(f"filled {fills.gaps.sum() - fills.left.sum()} of {fills.gaps.sum()} gaps")
    if arguments.output is not None:
        _summarise_fills(table, along.series if along else fit, order, levels)
    if arguments.check:
        _check.summarise(suspects, isinstance(arguments.check, Path))
    elif arguments.cells is not None:
        print(f"replaced {len(fills.changes)} bad cells, which {arguments.cells} lists")
    elif fit._blames_cells:
        print("the residuals look like single bad cells: see --check, then try --cells LIST")


def cluster_table(arguments: Namespace) -> None:
    table, M = read(arguments)
    groups = cluster(M, arguments.clusters, **options_of(arguments))
    with replacing(arguments.output) as file:
        added: Added = {"cluster": groups.labels, "nearest": groups.nearest}
        paths = arguments.input, arguments.output
        _formats.write(file, table, paths, table.values.__getitem__, added)
    _summarise(table, groups.fit)
    print("cluster sizes:", *np.bincount(groups.labels[groups.labels >= 0]))


def _rounded_scores(scores: NDArray[Any]) -> NDArray[Any]:
    return np.fromiter(
        (float(f"{score:.{_SCORE_DIGITS}g}") for score in scores), float, len(scores)
    )


def _require_sound_flags(arguments: Namespace) -> None:
    if arguments.report is not None:
        _pictures.new_figure("--report")  # fails now, not after the work, if it is to
    if arguments.draws is not None and (arguments.draws < 1 or arguments.intervals is not None):
        raise ValueError("--draws takes a number of at least 1, and cannot go with --intervals")
    if arguments.check and (arguments.cells or arguments.draws):
        raise ValueError("--check changes nothing, so it cannot go with --cells or --draws")
    _require_distinct_files(arguments)


def _require_distinct_files(arguments: Namespace) -> None:
    paths = {name: path for name in _PATHS if isinstance(path := getattr(arguments, name), Path)}
    for (one, first), (other, second) in combinations(paths.items(), 2):
        in_place = (one, other) in (("input", "output"), ("apply", "save_fit"))
        is_device = first.exists() and not first.is_file()
        if not (in_place or is_device) and os.path.realpath(first) == os.path.realpath(second):
            raise ValueError(f"--{other.replace('_', '-')} would overwrite {first}")


def _summarise(table: Table, fit: Fit) -> None:
    print(f"{len(fit.scores)} samples (rows) of {table.values.shape[1]} features, rank {fit.rank}")
    if table.left_out:
        print(f"columns left as they are: {_listed([column.title for column in table.left_out])}")
    print(f"{fit.outliers.sum()} outliers, {fit.undetermined.sum()} with too few values to judge")


def _summarise_fills(
    table: Table, fit: Fit, order: FileOrder, levels: list[_report.Levels]
) -> None:
    if table.limits:
        censored = sum(np.count_nonzero(~np.isnan(limit)) for limit in table.limits.values())
        print(f"{censored} of the gaps lie beyond a limit, where no fill can be tested")
    if order.summary:
        print(f"the rows were taken {order.summary}")
    _summarise_categories(levels)
    print(_report.validation_of_fills(fit, levels))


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
