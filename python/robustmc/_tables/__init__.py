"""Tables with a sample per row, whose columns may be categories: in, as a matrix, and out again."""

from .categories import Category
from .encoding import Categorical, Encoding
from .frames import Frame, as_stored, is_table, open_table

__all__ = ["Categorical", "Category", "Encoding", "Frame", "as_stored", "is_table", "open_table"]
