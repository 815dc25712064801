"""``robustmc complete`` and ``robustmc cluster``."""

from argparse import Namespace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .. import Fit, cluster
from .._files import replacing, replacing_all
from .._tables.completion import NO_CELLS
from . import _changes, _check, _pictures, _report
from ._fills import Fills, Levels
from ._fitting import Input, checking_fit, fitted, options_of, read
from ._formats import Output
from ._refusals import WRITTEN, paths_of, require_sound
from ._table import Added

_MOST_NAMED, _SCORE_DIGITS = 8, 4


def complete_table(arguments: Namespace) -> None:
    require_sound(arguments)
    given, output = read(arguments), None
    if arguments.output is not None:
        n_added = 2 + 2 * len(given.samples.encoding.numbers) * (arguments.intervals is not None)
        output = Output(given.table, arguments.input, arguments.output, n_added, arguments.draws)
    completion = fitted(given, arguments)
    fit, fills = completion.fit, Fills(given.table, completion)
    checked = checking_fit(completion, arguments) if arguments.check else None
    suspects = _check.find(given.table, given.samples.encoding, checked) if checked else []
    paths = paths_of(arguments, WRITTEN)
    with replacing_all(list(paths.values())) as opened:
        files = dict(zip(paths, opened, strict=True))
        if output is not None:
            _write_table(files["output"], output, fills, arguments)
        elif "report" in files:
            list(fills.runs())
        if "cells" in files:
            _changes.write(files["cells"], _changes.Change._fields, fills.changes)
        if "check" in files:
            _changes.write(files["check"], _check.Suspect._fields, suspects)
        if "plots" in files:
            image = _pictures.format_of(arguments.plots)
            _pictures.four_plots(fit).savefig(files["plots"], format=image)
        if "report" in files:
            run = _report.Run(arguments.input.name, fills, arguments.notes, suspects)
            files["report"].write(_report.page(run).encode("utf-8", "replace"))
        if "save_fit" in files:
            fit._write(files["save_fit"])
    _summarise(given, fit if arguments.output else checked or fit)
    if output is not None:
        _summarise_fills(given, fills, arguments.draws)
    if arguments.check:
        _check.summarise(suspects, isinstance(arguments.check, Path))
    elif arguments.cells is not None:
        print(f"replaced {len(fills.changes)} bad cells, which {arguments.cells} lists")
    elif fit._blames_cells:
        print("the residuals look like single bad cells: see --check, then try --cells LIST")


def cluster_table(arguments: Namespace) -> None:
    require_sound(arguments)
    given = read(arguments)
    output = Output(given.table, arguments.input, arguments.output, 2)
    source: Any = given.samples.source
    groups = cluster(source, arguments.clusters, **options_of(arguments))
    with replacing(arguments.output) as file:
        runs = ((run, NO_CELLS) for run in groups.fit._runs())
        output.write(file, runs, {"cluster": groups.labels, "nearest": groups.nearest})
    _summarise(given, groups.fit)
    print("cluster sizes:", *np.bincount(groups.labels[groups.labels >= 0]))


def _write_table(file: BinaryIO, output: Output, fills: Fills, arguments: Namespace) -> None:
    if arguments.draws is not None:
        output.write_draws(file, fills.draws(arguments.draws, arguments.seed or 0))
        return
    fit = fills.completion.fit
    added: Added = {"outlier": fit.outliers.astype(np.int8), "score": rounded_scores(fit.scores)}
    if arguments.intervals is not None:
        added |= fills.intervals(arguments.intervals)
    output.write(file, fills.runs(), added)


@np.errstate(all="ignore")
def rounded_scores(scores: NDArray[Any]) -> NDArray[Any]:
    decimals = _SCORE_DIGITS - 1 - np.floor(np.log10(scores))
    up, down = 10 ** np.maximum(decimals, 0), 10 ** np.maximum(-decimals, 0)  # both are exact
    rounded = np.round(scores * up / down) * down / up
    return np.where(np.isfinite(rounded), rounded, scores)


def _summarise(given: Input, fit: Fit) -> None:
    encoding = given.samples.encoding
    print(f"{len(fit.scores)} samples (rows) of {len(encoding.numbers)} features, rank {fit.rank}")
    if left_out := given.table.left_out(encoding):
        print(f"columns left as they are: {_listed([given.table.labels[j] for j in left_out])}")
    print(f"{fit.outliers.sum()} outliers, {fit.undetermined.sum()} with too few values to judge")


def _summarise_fills(given: Input, fills: Fills, n_draws: int | None) -> None:
    gaps, left = (counts[fills.numbers].sum() for counts in (fills.gaps, fills.left))
    done = f"{gaps - left} of {gaps} gaps"
    print(f"filled {done}" if n_draws is None else f"drew {done}, {n_draws} times")
    if given.samples.left is not None:
        print(f"{given.samples.left.sum()} more stay empty, as was asked")
    if limits := given.table.limits:
        censored = sum(np.count_nonzero(~np.isnan(limit)) for limit in limits.values())
        print(f"{censored} of the gaps lie beyond a limit, where no fill can be tested")
    if fills.completion.fit._model.native.has_curves:
        print("the gaps are taken for lost values, whose fills are less sure than the test below")
    if summary := given.order.summary:
        print(f"the rows were taken {summary}")
    _summarise_categories(fills.levels)
    print(_report.validation_of_fills(fills.completion.fit, fills.levels))


def _summarise_categories(levels: list[Levels]) -> None:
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
