from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import NDArray

from .._input import AnySource, Source
from ..bases import Basis

_Array = NDArray[Any]
_Fields = Mapping[str, Any]

class Model:
    """A fitted model, which never changes. Each use of a member makes a copy."""

    is_complex: bool
    subspace: _Array
    center: _Array  # empty if there is none
    threshold: float
    is_exact: bool
    leverage_threshold: float
    categorical: list[int]
    min_value: _Array  # empty, or one for each feature
    max_value: _Array
    in_basis: bool  # it is of coefficients in a shared basis; False in a file before format 6
    in_time: bool
    in_groups: bool
    repairs_cells: bool
    is_sparse: bool  # priors on both sides judge and fill, in place of the subspace
    mark_deviation: float  # the unit of such a model's validation
    has_operator: bool
    n_seen: int  # the dimensions of the signals that its operator measured
    has_curves: bool  # its gaps are lost by their values
    is_pending: bool  # its filling is yet to be learnt
    has_real_estimates: bool  # for real samples, though it may be complex
    score_scale: _Array  # each feature's factor from the input's units to those of the scores
    is_positive: _Array  # for each feature: its support ends just above 0
    levels: tuple[_Array, _Array]  # where each feature's codes begin, and the codes
    validation: dict[str, Any]

    def in_input_units(self, deviations: _Array, /) -> _Array: ...
    def entries(self) -> dict[str, Any]: ...
    def without_filling(self) -> Model: ...
    def as_complex(self) -> Model: ...

class Solvers:
    """The functions of the C++ interface, for one scalar type."""

    def recover(self, source: AnySource, options: _Fields, /) -> dict[str, Any]: ...
    def cluster(self, source: AnySource, options: _Fields, /) -> dict[str, Any]: ...
    def filter(self, model: Model, source: AnySource, options: _Fields, /) -> dict[str, Any]: ...
    def check_cells(
        self, model: Model, source: Source, options: _Fields, /
    ) -> dict[str, _Array]: ...
    def anomaly(self, model: Model, verdicts: _Fields, options: _Fields, /) -> _Array: ...
    def anomaly_with_categories(
        self, model: Model, verdicts: _Fields, source: Source, options: _Fields, /
    ) -> _Array: ...
    def probabilities(self, model: Model, source: Source, options: _Fields, /) -> _Array: ...
    def complete(self, model: Model, source: Source, out: _Array, options: _Fields, /) -> None: ...
    def signals(self, model: Model, source: Source, options: _Fields, /) -> _Array: ...
    def estimate(
        self, model: Model, source: Source, rows: _Array, columns: _Array, options: _Fields, /
    ) -> _Array: ...
    def interval(
        self,
        model: Model,
        source: Source,
        level: float,
        low: _Array,
        high: _Array,
        options: _Fields,
        /,
    ) -> None: ...
    def draw(
        self, model: Model, source: Source, out: list[_Array], options: _Fields, /
    ) -> None: ...
    def learn_filling(self, model: Model, options: _Fields, /) -> Model: ...
    def feature_noise(self, model: Model, /) -> _Array: ...
    def answer(self, part: Source, first: int, request: _Array, options: _Fields, /) -> _Array: ...
    def diagnose(self, model: Model, source: Source, options: _Fields, /) -> list[float]: ...
    def change_basis(self, model: Model, old: Basis | None, new: Basis | None, /) -> Model: ...
    def named_basis(
        self, name: int, shape: tuple[int, ...], /
    ) -> Callable[[_Array, bool], _Array]: ...
    def blames_cells(self, model: Model, column: Source, /) -> bool: ...
    def solve_convex(self, source: Source, options: _Fields, /) -> dict[str, Any]: ...

class Ratings:
    """The functions of robustmc/ratings.hpp."""

    def fit(self, source: Source, options: _Fields, /) -> dict[str, Any]: ...
    def forecast(
        self,
        model: Model,
        source: Source,
        rows: _Array,
        columns: _Array,
        level: float,
        options: _Fields,
        /,
    ) -> list[_Array]: ...
    def recommend(
        self, model: Model, source: Source, columns: _Array, count: int, options: _Fields, /
    ) -> tuple[_Array, _Array]: ...
    def suspects(
        self, model: Model, source: Source, options: _Fields, /
    ) -> list[tuple[int, float, int, list[int], list[int]]]: ...

ratings: Ratings
real: Solvers
complex: Solvers

def reconstruct(
    kspace: Source, height: int, width: int, coils: _Array | None, options: _Fields, /
) -> tuple[_Array, _Array, _Array, float, float]: ...
def density_matrices(
    expectations: Source, shots: _Array | None, options: _Fields, /
) -> tuple[list[_Array], _Array, _Array]: ...
def fourier_with_coils(
    shape: tuple[int, ...], coils: _Array, /
) -> Callable[[_Array, bool], _Array]: ...
def require_memory(size: float, purpose: str, /) -> None: ...
def set_default_threads(count: int, /) -> None: ...
def read_model(entries: dict[str, Any], /) -> Model: ...
def tunables() -> dict[str, float]: ...
def tune(name: str, value: float) -> None: ...
def version() -> str: ...
def build_info() -> dict[str, Any]: ...
