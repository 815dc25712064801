"""The ``robustmc`` command."""

import argparse
from collections.abc import Sequence

from .. import __version__
from . import _demo


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="robustmc", description="Fill gaps and find corrupt samples in low-rank data."
    )
    parser.add_argument("--version", action="version", version=f"robustmc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="recover a 1000 x 1000 problem with a known answer")
    parser.parse_args(argv)
    _demo.run()
    return 0
