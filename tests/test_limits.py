"""Work that cannot fit is refused with its size, and the interpreter lives on."""

import sys

import numpy as np
import pytest

import robustmc
from processes import printed_by

linux = pytest.mark.skipif(sys.platform != "linux", reason="reads the limits of Linux")

UNDER_A_CAP = """
import resource, scipy.sparse, warnings
warnings.simplefilter("ignore")
n = 100_000
rows, columns = np.tile(np.arange(8), n), np.repeat(np.arange(n), 8)
sparse = scipy.sparse.csc_array(((rows + 1.0) * np.cos(columns), (rows, columns)), shape=(5000, n))
small, wide = make_problem(50, 200, 2).M, make_problem(8, 20_000, 2).M
square = np.broadcast_to(np.arange(8000.0), (8000, 8000))

used = dict(line.split(":") for line in open("/proc/self/status"))["{usage}"].split()[0]
resource.setrlimit(resource.{limit}, (1024 * int(used) + 500_000_000,) * 2)
fit = robustmc.recover(sparse, n_threads=1)
for work in (
    fit.completed,
    fit.low_rank,
    lambda: robustmc.solve_convex(sparse),
    lambda: robustmc.recover(square, method="admm", n_threads=1),
    lambda: robustmc.cluster(wide, 1, n_threads=1).representation(),
    lambda: robustmc.recover(square, rank=400, n_threads=1),
    lambda: robustmc.cluster(wide, 400, n_threads=1),
):
    try:
        work()
    except MemoryError as error:
        print(str(error).partition(" of memory is needed")[0])
print(fit.estimate(3, 0).round(9), robustmc.recover(small).rank)
"""


@linux
@pytest.mark.parametrize(("limit", "usage"), [("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")])
def test_under_a_cap_on_memory(limit, usage):
    *sizes, last = printed_by(UNDER_A_CAP.format(limit=limit, usage=usage)).splitlines()
    gigabytes = [float(size.removeprefix("about ").removesuffix(" GB")) for size in sizes]
    assert gigabytes[:5] == [4, 4, 16.8, 4.1, 3.2]
    assert len(gigabytes) == 7
    assert last == "4.0 2"


@pytest.mark.parametrize(
    ("shape", "cause"),
    [((3, 2**42), "4398046511104 samples"), ((2**42, 3), "4398046511104 features")],
)
def test_shapes_that_no_machine_holds(shape, cause):
    with pytest.raises(MemoryError, match=f"[TP]B of memory is needed.*{cause}"):
        robustmc.recover(np.broadcast_to(1.0, shape))


@linux
def test_offsets_beyond_32_bits(tmp_path):
    problem = robustmc.datasets.make_problem(8, 64, 1, observed=1, corrupted=0)
    # The file is nearly all holes, and takes no room.
    spread = np.memmap(tmp_path / "holes", np.float32, "w+", shape=(8, 2**30))[:, :: 2**24]
    spread[:] = problem.M
    np.testing.assert_allclose(robustmc.recover(spread).low_rank(), problem.clean, atol=1e-5)
