"""Loads the build of the C++ core that suits this processor."""

import importlib
import os
from typing import TYPE_CHECKING

from . import _cpu

ENVIRONMENT_VARIABLE = "ROBUSTMC_ISA"


def _is_installed(name: str) -> bool:
    return any(os.path.isdir(os.path.join(folder, name)) for folder in __path__)


def usable_builds() -> list[str]:
    """The installed builds that this processor can run, fastest first."""
    runnable = ["avx2"] * _cpu.avx2 + ["baseline", "portable"]
    return [name for name in runnable if _is_installed(name)]


def _choose_build() -> str:
    usable = usable_builds()
    if not usable:
        raise ImportError("robustmc has no compiled core for this processor; reinstall it")
    chosen = os.environ.get(ENVIRONMENT_VARIABLE) or usable[0]
    if chosen not in usable:
        raise ImportError(
            f"{ENVIRONMENT_VARIABLE}={chosen} is not usable here; choose from {', '.join(usable)}"
        )
    return chosen


if TYPE_CHECKING:
    from . import _core as core
else:
    core = importlib.import_module(f"{__name__}.{_choose_build()}._core")


def solvers_for(is_complex: bool) -> "core.Solvers":
    """The core's functions for one scalar type."""
    return core.complex if is_complex else core.real


__all__ = ["ENVIRONMENT_VARIABLE", "core", "solvers_for", "usable_builds"]
