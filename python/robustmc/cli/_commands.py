"""``robustmc complete`` and ``robustmc cluster``."""

from argparse import Namespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import Fit, cluster, load, plots, recover
from .._estimates import repairs_cells
from .._extras import require
from .._files import replacing
from . import _changes
from ._array_table import ArrayTable
from ._text_table import TextTable

Table = ArrayTable | TextTable
_FIT_OPTIONS = ("rank", "center", "scale", "false_alarm")
_MOST_NAMED = 8


def complete_table(arguments: Namespace) -> None:
    table, M = _read(arguments)
    if arguments.apply is None:
        fit = recover(M, cells=arguments.cells is not None, **_options(arguments))
    elif any(getattr(arguments, name) is not None for name in _FIT_OPTIONS):
        raise ValueError("--apply uses the saved fit as it is, and takes no options for fitting")
    else:
        fit = load(arguments.apply).filter(M, n_threads=arguments.threads)
        if repairs_cells(fit._model) != (arguments.cells is not None):
            raise ValueError("--apply takes --cells if, and only if, the fit was saved with it")
    changes: list[_changes.Change] = []
    counts = {"gaps": 0, "left": 0}

    def filled(samples: slice) -> NDArray[Any]:
        values = fit._completed_run(samples, arguments.threads).T
        counts["gaps"] += int(np.isnan(table.values[samples]).sum())
        counts["left"] += int(np.isnan(values).sum())
        given = table.values[samples]
        for s, feature in np.argwhere((values != given) & ~np.isnan(given)):
            changes.append(table.change((samples.start or 0) + s, feature, values[s, feature]))
        return values

    added: dict[str, NDArray[Any]] = {"outlier": fit.outliers.astype(np.int8), "score": fit.scores}
    if arguments.intervals is not None:
        added |= _interval_columns(table, fit, arguments)
    with replacing(arguments.output) as file:  # in place last, once everything else has succeeded
        table.write(file, filled, added)
        if arguments.cells is not None:
            with replacing(arguments.cells) as listing:
                _changes.write(listing, changes)
        if arguments.plots is not None:
            _plot(fit, arguments)
        if arguments.save_fit is not None:
            fit.save(arguments.save_fit)
    _summarise(table, fit)
    print(f"filled {counts['gaps'] - counts['left']} of {counts['gaps']} gaps")
    print(fit.validation)
    if arguments.cells is not None:
        print(f"replaced {len(changes)} bad cells, which {arguments.cells} lists")
    elif fit._blames_cells:
        print("the residuals look like single bad cells: try --cells changes.csv")


def cluster_table(arguments: Namespace) -> None:
    table, M = _read(arguments)
    groups = cluster(M, arguments.clusters, **_options(arguments))
    with replacing(arguments.output) as file:
        added = {"cluster": groups.labels, "nearest": groups.nearest}
        table.write(file, table.values.__getitem__, added)
    _summarise(table, groups.fit)
    print("cluster sizes:", *np.bincount(groups.labels[groups.labels >= 0]))


def _read(arguments: Namespace) -> tuple[Table, Any]:
    """The table, and its matrix with one sample per column."""
    path, is_array = arguments.input, arguments.input.suffix.lower() == ".npy"
    if is_array != (arguments.output.suffix.lower() == ".npy"):
        raise ValueError("the output has the input's format, so both or neither must be .npy")
    table: Table
    try:
        if is_array:
            table = ArrayTable(path, arguments.exclude, arguments.output.parent)
        else:
            style = arguments.header, arguments.decimal, arguments.encoding
            table = TextTable(path, arguments.exclude, *style)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    if table.names is None:
        return table, table.values.T
    pandas = require("pandas", "pandas", "a table with a header")
    return table, pandas.DataFrame(table.values.T, index=table.names, copy=False)


def _interval_columns(table: Table, fit: Fit, arguments: Namespace) -> dict[str, NDArray[Any]]:
    ends = [
        np.asarray(end) for end in fit.interval(arguments.intervals, n_threads=arguments.threads)
    ]
    columns: dict[str, NDArray[Any]] = {}
    for i, name in enumerate(table.names or map(str, range(1, len(fit.subspace) + 1))):
        while f"{name}_low" in columns:  # two features may have one name
            name += "_"
        columns |= {f"{name}_low": ends[0][i], f"{name}_high": ends[1][i]}
    return columns


def _options(arguments: Namespace) -> dict[str, Any]:
    given = {
        name: value for name in _FIT_OPTIONS if (value := getattr(arguments, name)) is not None
    }
    return {"center": True, "scale": True, "n_threads": arguments.threads} | given


def _summarise(table: Table, fit: Fit) -> None:
    print(f"{len(fit.scores)} samples (rows) of {len(fit.subspace)} features, rank {fit.rank}")
    if table.left_out:
        more = ", ..." if len(table.left_out) > _MOST_NAMED else ""
        print(f"columns left as they are: {', '.join(table.left_out[:_MOST_NAMED])}{more}")
    print(f"{fit.outliers.sum()} outliers, {fit.undetermined.sum()} with too few values to judge")


def _plot(fit: Fit, arguments: Namespace) -> None:
    figure = require("matplotlib.figure", "matplotlib", "--plots").Figure(
        (11, 8), layout="constrained"
    )
    axes = figure.subplots(2, 2).ravel()
    for draw, ax in zip((plots.outlier_map, plots.spectrum, plots.convergence), axes, strict=False):
        draw(fit, ax)
    plots.contributions(fit, int(np.nan_to_num(fit.scores).argmax()), axes[3])
    with replacing(arguments.plots) as file:
        figure.savefig(file, format=arguments.plots.suffix[1:] or "png")
