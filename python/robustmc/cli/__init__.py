"""The ``robustmc`` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from .. import __version__
from . import _commands, _demo, _ratings, _stream

_INTERRUPTED = 130  # as a shell reports SIGINT


def _file_options() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(add_help=False)
    add, switch = parser.add_argument, argparse.BooleanOptionalAction
    add("-o", "--output", type=Path, metavar="OUT", help="in the format of its name")
    purpose = "a value that stands for a gap, as in --missing=-999; may be repeated"
    add("--missing", action="append", default=[], metavar="CODE", help=purpose)
    add("--sheet", help="of a workbook, by name or by number from 1; the first by default")
    add("--false-alarm", type=float, metavar="RATE", help="for clean samples; 0.0001 by default")
    add("--threads", type=int, help="all cores by default")
    add("--seed", type=int, help="of the random numbers; 0 by default")
    add("--header", action=switch, help="whether there is a header; detected by default")
    add("--decimal", choices=".,", metavar="MARK", help="'.' or ','; detected by default")
    add("--encoding", help="detected by default")
    return parser


def _table_options() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(add_help=False, parents=[_file_options()])
    add, switch = parser.add_argument, argparse.BooleanOptionalAction
    add("input", type=Path, metavar="IN", help="text, .xlsx, .parquet or .npy; a sample per row")
    for flag, value, purpose in (
        ("--exclude", "COLUMN", "leave a column out, by name or by number from 1"),
        ("--include", "COLUMN", "make a feature of a column that would be left out"),
        ("--only", "PATTERN", "fill just these columns, such as 'LFQ*', from all"),
    ):
        add(flag, action="append", default=[], metavar=value, help=f"{purpose}; may be repeated")
    add("--rank", type=int, help="chosen from the data by default")
    add("--center", action=switch, help="fit a centre (on by default)")
    add("--scale", action=switch, help="put the features on one scale (on by default)")
    add("--totals", action=switch, help="whether the last row holds totals; detected by default")
    # Abbreviations that named one option in an earlier release, and must go on doing so.
    add("--o", dest="output", type=Path, help=argparse.SUPPRESS)
    add("--r", dest="rank", type=int, help=argparse.SUPPRESS)
    add("--ce", "--cen", dest="center", action="store_const", const=True, help=argparse.SUPPRESS)
    add("--m", "--mi", dest="missing", action="append", help=argparse.SUPPRESS)
    add("--d", dest="decimal", choices=".,", help=argparse.SUPPRESS)
    add("--t", dest="threads", type=int, help=argparse.SUPPRESS)
    return parser


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="robustmc", description="Fill gaps and find corrupt samples in low-rank data."
    )
    parser.add_argument("--version", action="version", version=f"robustmc {__version__}")
    command, shared = (
        parser.add_subparsers(dest="command", required=True).add_parser,
        [_table_options()],
    )

    demo = command("demo", help="recover a 1000 x 1000 problem with a known answer")
    demo.set_defaults(run=lambda _: _demo.run())

    complete = command("complete", parents=shared, help="fill a table's gaps and flag its outliers")
    complete.add_argument("--save-fit", type=Path, metavar="FIT", help="save the fit as .npz")
    complete.add_argument("--apply", type=Path, metavar="FIT", help="use a saved fit")
    complete.add_argument("--plots", type=Path, metavar="IMAGE", help="write four plots of the fit")
    complete.add_argument("--report", type=Path, metavar="PAGE", help="describe the run in HTML")
    complete.add_argument(
        "--intervals",
        type=float,
        metavar="LEVEL",
        help="add a low and a high column for each feature, such as 0.9",
    )
    complete.add_argument(
        "--cells",
        type=Path,
        metavar="CHANGES",
        help="also replace single bad cells, and list each change in this CSV file",
    )
    complete.add_argument(
        "--check",
        nargs="?",
        const=True,
        type=Path,
        metavar="LIST",
        help="list suspect cells and rows, here or in this CSV file, and replace none; needs no -o",
    )
    complete.add_argument(
        "--categorical",
        action="append",
        default=[],
        metavar="COLUMN",
        help="fill this column as a category; may be repeated. 'auto' fills all that hold text or "
        "booleans, and 'none' ignores them. By default they only inform the fills",
    )
    for flag, purpose in (
        (
            "--time",
            "the rows' times; give a date and a time of day as two. 'rows' takes the rows as "
            "they come, and 'none' ignores order. By default, the only column of dates",
        ),
        ("--group", "rows that agree in it are one subject, site or series; may be repeated"),
    ):
        complete.add_argument(flag, action="append", default=[], metavar="COLUMN", help=purpose)
    complete.add_argument(
        "--season",
        action="append",
        type=int,
        metavar="STEPS",
        help="found from the data by default",
    )
    complete.add_argument(
        "--dayfirst",
        action=argparse.BooleanOptionalAction,
        help="whether 01/02/2024 is in February; detected by default",
    )
    complete.add_argument(
        "--draws",
        type=int,
        metavar="K",
        help="write the table and K random completions of it, one below the other, as R's "
        "mice::as.mids reads them",
    )
    complete.add_argument(
        "--censored",
        action="store_true",
        help="read cells such as <0.25 and >100 as bounds on a gap",
    )
    for flag, end in (("--min", "least"), ("--max", "greatest")):
        purpose = f"the {end} fill of all features, or of one; may be repeated"
        complete.add_argument(
            flag, action="append", default=[], metavar="[COLUMN=]VALUE", help=purpose
        )
    add = complete.add_argument
    purpose = "which values are likelier to be missing; random by default"
    add("--gaps", choices=("random", "low", "high"), help=purpose)
    purpose = "keep these gaps empty, as in 'amount if smokes=no', or with !=; may be repeated"
    add("--leave", action="append", default=[], metavar="'COLUMN if OTHER=VALUE'", help=purpose)
    add("--max-gap", metavar="LENGTH", help="keep longer runs empty: in rows, or such as 6h or 2d")
    purpose = "a column that wraps around, at 360 by default; may be repeated"
    add("--circular", action="append", default=[], metavar="COLUMN[=PERIOD]", help=purpose)
    # As the abbreviations above.
    add("--g", dest="group", action="append", help=argparse.SUPPRESS)
    add("--ma", dest="max", action="append", help=argparse.SUPPRESS)
    complete.set_defaults(run=_commands.complete_table)

    cluster = command("cluster", parents=shared, help="group a table's rows by subspace")
    cluster.add_argument("-k", "--clusters", type=int, metavar="K", help="estimated by default")
    # It reads and writes a table as `complete` does without any of that one's own flags.
    cluster.set_defaults(**vars(complete.parse_args(["IN"])) | {"run": _commands.cluster_table})

    stream = command("stream", help="fill and flag each line of standard input as it arrives")
    add, switch = stream.add_argument, argparse.BooleanOptionalAction
    add("input", type=Path, metavar="HISTORY", help="a text file of earlier rows")
    add("--state", type=Path, metavar="FILE", help="go on from this file if it exists, and keep it")
    add("--half-life", type=float, metavar="ROWS", help="chosen from the data by default")
    add("--intervals", type=float, metavar="LEVEL", help="add a low and a high column, such as 0.9")
    add("--repair", action="store_true", help="replace single bad cells too")
    for flag in ("time", "group", "categorical", "missing", "exclude", "include", "min", "max"):
        add(f"--{flag}", action="append", default=[], help="as in complete")
    add("--season", action="append", type=int, help="as in complete")
    for flag, kind in (("rank", int), ("false-alarm", float), ("seed", int), ("encoding", str)):
        add(f"--{flag}", type=kind, help="as in complete")
    for flag in ("center", "scale", "header"):
        add(f"--{flag}", action=switch, help="as in complete")
    add("--decimal", choices=".,", metavar="MARK", help="as in complete")
    stream.set_defaults(**vars(complete.parse_args(["IN"])) | {"run": _stream.run})

    ratings = command(
        "ratings", parents=[_file_options()], help="predict ratings, and find false raters"
    )
    add = ratings.add_argument
    add("input", type=Path, metavar="IN", help="text, .xlsx or .parquet; a rating per row")
    for role in ("user", "item", "rating"):
        purpose = "by name or by number from 1; by default its usual title, or its usual place"
        add(f"--{role}", metavar="COLUMN", help=purpose)
    add("--top", type=int, metavar="K", help="write each user's K best new items, not the table")
    add("--intervals", type=float, metavar="LEVEL", help="add a low and a high end, such as 0.9")
    add("--suspects", type=Path, metavar="LIST", help="list the false raters and their targets")
    add("--save-fit", type=Path, metavar="MODEL", help="save it for robustmc.ratings.load")
    ratings.set_defaults(run=_ratings.run, false_alarm=1e-4, seed=0)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    parser = _parser()
    arguments = parser.parse_args(argv)
    if arguments.command in ("complete", "cluster") and not (arguments.output or arguments.check):
        parser.error("the following arguments are required: -o/--output")
    arguments.notes = []

    def note(message: Warning | str, *_: object, **__: object) -> None:
        arguments.notes.append(str(message))
        _tell(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = note
        try:
            arguments.run(arguments)
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            _tell(f"error: {error}")
            return 1
        except KeyboardInterrupt:
            _tell("interrupted")
            return _INTERRUPTED
    return 0


def _tell(message: str) -> None:
    print(f"robustmc: {message}", file=sys.stderr)
