"""``robustmc ratings``."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .. import ratings
from .._files import replacing_all
from .._tables.completion import NewCells
from . import _formats
from ._choices import Choices
from ._numbers import meaning
from ._progress import progress_line
from ._records import Records, objects
from ._refusals import paths_of, require_level, require_own_files
from ._table import Table, unused

_WRITTEN = ("output", "suspects", "save_fit")
_READING = ("missing", "header", "decimal", "encoding", "sheet")
# A prediction is written to this share of the range of the marks, or finer.
_STEP_PER_RANGE = 1e-3
_CHANCE_DECIMALS = 4
_INTEGER = re.compile("0|-?[1-9][0-9]{0,14}")  # that comes back as it was written, in Excel too


def run(arguments: Namespace) -> None:
    _require_sound(arguments)
    named = arguments.user, arguments.item, arguments.rating
    choices = Choices(
        **{name: getattr(arguments, name) for name in _READING}, totals=False, ratings=named
    )
    table = _formats.read(arguments.input, arguments.output or arguments.input, choices)
    user, item, rating = choices.rating_columns(table.labels)
    users, items, marks = _labels(table, user), _labels(table, item), table.numbers([rating])[:, 0]
    output = None
    if arguments.output is not None and arguments.top is None:
        n_added = 2 * (arguments.intervals is not None)
        output = _formats.Output(table, arguments.input, arguments.output, n_added)
    with progress_line() as callback:
        model = ratings.fit(
            {"user": users, "item": items, "rating": marks},
            false_alarm=arguments.false_alarm,
            n_threads=arguments.threads,
            random_state=arguments.seed,
            callback=callback,
        )
    threads, gaps = {"n_threads": arguments.threads}, np.flatnonzero(np.isnan(marks))
    suspects = model.suspects(**threads)
    decimals = max(0, -int(np.floor(np.log10(_STEP_PER_RANGE * np.ptp(marks[~np.isnan(marks)])))))
    titles = [table.labels[j] for j in (user, item, rating)] if table.has_labels else None
    titles = titles or ["user", "item", "rating"]

    def ends(who: Any, what: Any) -> dict[str, NDArray[Any]]:
        if arguments.intervals is None:
            return {}
        low, high = model.interval(who, what, arguments.intervals, **threads)
        return {f"{titles[2]}_low": low.round(decimals), f"{titles[2]}_high": high.round(decimals)}

    paths = paths_of(arguments, _WRITTEN)
    with replacing_all(list(paths.values())) as opened:
        files = dict(zip(paths, opened, strict=True))
        if output is not None:
            fills = model.predict(users[gaps], items[gaps], **threads).round(decimals)
            if (held := table.storage(rating)).decimals is not None and not held.is_written:
                fills = fills.round(held.decimals)
            added = {}
            for name, end in ends(users[gaps], items[gaps]).items():
                added[name] = marks.astype(float)
                added[name][gaps] = end
            new = table.allowed(NewCells(gaps, np.full(len(gaps), rating), fills, {}))
            output.write(files["output"], [(slice(0, len(table)), new)], added)
        elif "output" in files:
            best = model.recommend(k=arguments.top, **threads)
            best |= {"rating": best["rating"].round(decimals)} | ends(best["user"], best["item"])
            _write_list(files["output"], paths["output"], titles, best)
        if "suspects" in files:
            _write_list(files["suspects"], paths["suspects"], titles[:1], _flattened(suspects))
        if "save_fit" in files:
            model._write(files["save_fit"])

    print(
        f"{len(marks) - len(gaps):,} ratings from {np.nanmin(marks):g} to {np.nanmax(marks):g} "
        f"(column {table.labels[rating]}) of {len(model.items):,} items (column "
        f"{table.labels[item]}) by {len(model.users):,} users (column {table.labels[user]})"
    )
    _summarise_suspects(suspects, "suspects" in paths)
    if output is not None:
        hint = "; --top K lists the best items for each user" * (len(gaps) == 0)
        print(f"filled {len(new.rows):,} of {len(gaps):,} empty ratings{hint}")
    print(model.validation)


def _require_sound(arguments: Namespace) -> None:
    require_level(arguments.intervals)
    if arguments.top is not None and arguments.top < 1:
        raise ValueError(f"--top takes a number of at least 1, not {arguments.top}")
    if arguments.output is None and (arguments.top, arguments.intervals) != (None, None):
        raise ValueError("--top and --intervals need -o")
    if any(p.suffix.lower() == ".npy" for p in paths_of(arguments, ("input", "output")).values()):
        raise ValueError("ratings are read from and written to text, .xlsx or .parquet, not .npy")
    if arguments.top is not None:
        _formats.require_listable(arguments.output)
    elif arguments.output is not None:
        _formats.require_formats(arguments.input, arguments.output, False)
    if arguments.suspects is not None:
        _formats.require_listable(arguments.suspects)
    require_own_files(arguments, _WRITTEN, in_place=arguments.top is None)


def _labels(table: Table, j: int) -> NDArray[Any]:
    if None in (values := table.values(j)):
        row = table.row_number(values.index(None))
        raise ValueError(f"row {row} has no label in column {table.labels[j]}")
    plain = {x: meaning(x) if isinstance(x, str) else "" for x in {*values}}
    if all(map(_INTEGER.fullmatch, plain.values())):  # as a frame of the same file has them
        return np.array([int(plain[x]) for x in values])
    return objects(values)


def _flattened(suspects: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    lists = {
        name: objects(["; ".join(map(str, some)) or None for some in suspects[name]])
        for name in ("pushed", "buried")
    }
    return suspects | lists | {"chance": suspects["chance"].round(_CHANCE_DECIMALS)}


def _write_list(
    file: BinaryIO, path: Path, first_titles: list[str], columns: dict[str, NDArray[Any]]
) -> None:
    titles = list(first_titles)
    for name in list(columns)[len(titles) :]:
        titles.append(unused(name, titles))
    _formats.write_list(file, path, Records(titles, list(columns.values())))


def _summarise_suspects(suspects: dict[str, NDArray[Any]], are_listed: bool) -> None:
    count, groups = len(suspects["group"]), {*suspects["group"].tolist()} - {-1}
    together = f", in part in {len(groups)} group(s) with common targets" * bool(groups)
    hint = "; --suspects LIST names them" * (count > 0 and not are_listed)
    print(f"{count:,} rater(s) flagged as false, and left out of the fit{together}{hint}")
