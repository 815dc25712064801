"""Fuzz the reader of text tables. Needs atheris.

python bench/fuzz_tables.py -max_total_time=600 [folder of samples]
"""

import io
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["robustmc.cli"]):
    from robustmc.cli._table import Choices
    from robustmc.cli._text_table import TextTable


def check(data, path):
    """A file is refused, or it is written back byte for byte; and its gaps can be filled."""
    path.write_bytes(data)
    try:
        table = TextTable(path, Choices())
    except ValueError:
        return
    assert not np.isinf(table.values).any()
    same = io.BytesIO()
    table.write(same, table.values.__getitem__, {})
    assert same.getvalue() == data or table._layout.ends_open
    filled = np.nan_to_num(table.values, nan=-1234.5)
    table.write(io.BytesIO(), filled.__getitem__, {"score": filled[:, 0]})


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as folder:
        atheris.Setup(sys.argv, lambda data: check(data, Path(folder, "table.csv")))
        atheris.Fuzz()
