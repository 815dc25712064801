"""Running code in a fresh interpreter."""

import os
import subprocess
import sys
import textwrap

PRELUDE = "import numpy as np, robustmc\nfrom robustmc.datasets import make_problem\n"


def run(*arguments, **environment):
    command, environment = [sys.executable, *arguments], os.environ | environment
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)


def printed_by(code, **environment):
    """What the code prints. It has np, robustmc and make_problem, and must exit cleanly."""
    finished = run("-c", PRELUDE + textwrap.dedent(code), **environment)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout.strip()
