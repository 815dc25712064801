"""What can be refused before the input is read."""

import os
from argparse import Namespace
from itertools import combinations
from pathlib import Path

from .._files import is_stream, require_writable
from . import _formats, _pictures
from ._choices import NONE
from ._fitting import FIT_OPTIONS
from ._knowledge import parsed_condition
from ._limits import parsed_bound
from ._order import ROWS

WRITTEN = ("output", "save_fit", "cells", "check", "plots", "report")


def require_sound(arguments: Namespace) -> None:
    _require_sound_flags(arguments)
    if arguments.output is not None:
        _formats.require_formats(arguments.input, arguments.output, arguments.draws is not None)
    require_own_files(arguments, WRITTEN)
    if arguments.report is not None:
        _pictures.new_figure("--report")
    if arguments.plots is not None:
        _pictures.format_of(arguments.plots)


def paths_of(arguments: Namespace, names: tuple[str, ...]) -> dict[str, Path]:
    return {name: path for name in names if isinstance(path := vars(arguments).get(name), Path)}


def require_level(level: float | None) -> None:
    if level is not None and not 0 < level < 1:
        raise ValueError(f"--intervals takes a level between 0 and 1, such as 0.9, not {level:g}")


def _require_sound_flags(arguments: Namespace) -> None:
    require_level(arguments.intervals)
    if arguments.draws is not None and (arguments.draws < 1 or arguments.intervals is not None):
        raise ValueError("--draws takes a number of at least 1, and cannot go with --intervals")
    if arguments.check and (arguments.cells or arguments.draws):
        raise ValueError("--check changes nothing, so it cannot go with --cells or --draws")
    if NONE in arguments.categorical and len(arguments.categorical) > 1:
        raise ValueError("--categorical none cannot go with another --categorical")
    if {ROWS, NONE} & {*arguments.time} and len(arguments.time) > 1:
        raise ValueError(f"--time {ROWS} and --time {NONE} cannot go with another --time")
    for end in ("min", "max"):
        for text in getattr(arguments, end):
            parsed_bound(f"--{end}", text)
    for text in arguments.leave:
        parsed_condition(text)
    if arguments.circular and (arguments.check or arguments.save_fit or arguments.apply):
        raise ValueError("--circular cannot go with --check, --save-fit or --apply")
    names = *FIT_OPTIONS, "season", "categorical", "min", "max", "gaps"
    fitting = (getattr(arguments, name) for name in names)
    if arguments.apply is not None and any(value not in (None, []) for value in fitting):
        raise ValueError("--apply uses the saved fit as it is, and takes no options for fitting")


def require_own_files(arguments: Namespace, names: tuple[str, ...], in_place: bool = True) -> None:
    """Of the files that these options write. The output may replace the input if `in_place`."""
    for path in (written := paths_of(arguments, names)).values():
        if (
            arguments.input.resolve() in (path.resolve(), *path.resolve().parents)
            and arguments.input.is_dir()
        ):
            raise ValueError(f"{path}: an output must be a file, and not inside the input's folder")
        require_writable(path)
    paths = paths_of(arguments, ("input", "apply")) | written
    for (one, first), (other, second) in combinations(paths.items(), 2):
        may_replace = in_place and (one, other) in (("input", "output"), ("apply", "save_fit"))
        is_same = os.path.realpath(first) == os.path.realpath(second) or (
            first.exists() and second.exists() and first.samefile(second)
        )
        if is_same and not (may_replace or is_stream(first)):
            raise ValueError(f"--{other.replace('_', '-')} would overwrite {first}")
