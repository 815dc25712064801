"""What was built, and which build is in use."""

import platform

import numpy as np

from ._native import ENVIRONMENT_VARIABLE, core, usable_builds


def show_config() -> None:
    """Print the version, the instruction set in use and the default number of threads."""
    info = core.build_info()
    print(f"robustmc {core.version()}")
    print(f"instruction set: {info['instruction_set']}")
    print(f"{ENVIRONMENT_VARIABLE} may be: {', '.join(usable_builds())}")
    print(f"default threads: {info['default_threads']}")
    print(f"Eigen {info['eigen']}, compiler {info['compiler']}")
    print(f"Python {platform.python_version()}, NumPy {np.__version__}")
