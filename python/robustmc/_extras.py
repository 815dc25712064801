"""Imports of optional dependencies."""

import importlib
from typing import Any


def require(module: str, package: str, purpose: str) -> Any:
    """Import ``module``, or say how to install the ``package`` that provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"{purpose} needs {package}: pip install {package}") from error
