"""The C++ core, which picks the kernels that suit this processor."""

from . import _core as core

ENVIRONMENT_VARIABLE = "ROBUSTMC_ISA"

try:
    core.build_info()
except ValueError as error:  # the variable names kernels that cannot run here
    raise ImportError(str(error)) from None


def usable_builds() -> list[str]:
    """The builds of the kernels that this processor can run, fastest first."""
    return list(core.build_info()["usable_instruction_sets"])


def solvers_for(is_complex: bool) -> "core.Solvers":
    """The core's functions for one scalar type."""
    return core.complex if is_complex else core.real


__all__ = ["ENVIRONMENT_VARIABLE", "core", "solvers_for", "usable_builds"]
