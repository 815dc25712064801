from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from .._input import Source
from ..bases import Basis

_Fields = Mapping[str, Any]

class Solvers:
    """The functions of the C++ interface, for one scalar type."""

    def recover(self, source: Source, options: _Fields, /) -> dict[str, Any]: ...
    def cluster(self, source: Source, options: _Fields, /) -> dict[str, Any]: ...
    def filter(self, model: _Fields, source: Source, options: _Fields, /) -> dict[str, Any]: ...
    def complete(
        self, model: _Fields, source: Source, out: NDArray[Any], options: _Fields, /
    ) -> None: ...
    def diagnose(self, model: _Fields, source: Source, options: _Fields, /) -> list[float]: ...
    def change_basis(
        self, model: _Fields, old: Basis | None, new: Basis | None, /
    ) -> dict[str, Any]: ...
    def solve_convex(self, source: Source, options: _Fields, /) -> dict[str, Any]: ...

real: Solvers
complex: Solvers

def version() -> str: ...
def build_info() -> dict[str, Any]: ...
