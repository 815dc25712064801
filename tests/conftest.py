import os
from pathlib import Path

import numpy as np
import pytest

os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(scope="session")
def data():
    if not (folder := os.environ.get("ROBUSTMC_DATA")):
        pytest.skip("ROBUSTMC_DATA does not name the folder of real data")
    return Path(folder)
