"""What the commands need of a table, whatever its format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple, Protocol

from numpy.typing import NDArray

from .._tables.categories import Fills
from ._changes import Change
from ._limits import Limits

if TYPE_CHECKING:
    from ._categories import Categories

ValuesOf = Callable[[slice], NDArray[Any]]  # the features of a run of samples, one in each row
Added = dict[str, NDArray[Any]]  # further columns, by name
Records = tuple[list[str], list[list[Any]]]  # titles, and a column of plain values for each

AUTO, NONE = "auto", "none"


@dataclass(frozen=True)
class Choices:
    """What the user has said about a table. None leaves a matter to be detected."""

    exclude: Sequence[str] = ()
    include: Sequence[str] = ()
    missing: Sequence[str] = ()
    header: bool | None = None
    totals: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    censored: bool = False
    fitted: Sequence[str] | int | None = None  # the features of a saved fit, or their number
    categorical: Sequence[str] = (NONE,)  # AUTO, NONE or columns; with none, they only inform
    fitted_categories: Sequence[dict[str, Any]] = ()

    @property
    def fills_categories(self) -> bool:
        return bool(self.fitted_categories or {*self.categorical} - {NONE})


class LeftOut(NamedTuple):
    """A column that is not filled."""

    title: str
    gaps: int


class Table(Protocol):
    """A table with one sample per row."""

    values: NDArray[Any]  # the numbers, of shape (samples, features)
    categories: "Categories"
    names: list[str] | None  # None without a header
    columns: list[int]  # the place of each feature among all the columns
    limits: Limits  # of the censored cells
    fixed: NDArray[Any] | None  # like `values`: the cells that never change, such as formulas
    left_out: list[LeftOut]
    decimals: list[int] | None  # each feature's own; None if fills are never rounded

    def row_number(self, sample: int) -> int:
        """From 1, as a spreadsheet would number the rows."""

    def change(self, sample: int, feature: int, value: float) -> Change: ...

    def set_levels(self, fills: Fills) -> list[Change]:
        """Give categories new values for `write` and `records`. List the cells replaced."""

    def write(self, file: BinaryIO, values_of: ValuesOf, added: Added) -> None:
        """Write the table in its own format, with new values and further columns."""

    def records(self, values: NDArray[Any]) -> Records:
        """The table with new values, for another format."""


def unused(name: str, titles: Sequence[str]) -> str:
    return unused(name + "_", titles) if name in titles else name
