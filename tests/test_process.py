"""The core as a guest in someone's process: signals, threads, forks and memory."""

import ctypes
import gc
import multiprocessing
import os
import pickle
import platform
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import robustmc
from planted import assert_exact
from processes import printed_by
from robustmc.datasets import make_problem

PROBLEM = make_problem(30, 400, 2)
linux = pytest.mark.skipif(sys.platform != "linux", reason="reads the process's state in Linux")

# Each would take many minutes, so returning at all shows that it was stopped.
ENDLESS = {
    "recover": "robustmc.recover(huge)",
    "cluster": "robustmc.cluster(huge)",
    "filter": "fit.filter(huge)",
    "solve_convex": "robustmc.solve_convex(noise, tol=1e-300, max_iter=10**9)",
}


@linux
@pytest.mark.parametrize("call", ENDLESS)
def test_ctrl_c_stops_a_call_and_the_next_one_works(call):
    code = f"""
        import os, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        huge = np.broadcast_to(np.arange(1.0, 200_001)[:, None], (200_000, 5_000_000))
        noise = np.random.default_rng(0).standard_normal((300, 300))
        fit = robustmc.recover(huge[:, :8])
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            {ENDLESS[call]}
        except KeyboardInterrupt:
            print("stopped", robustmc.recover(make_problem(50, 200, 3).M).rank)
    """
    assert printed_by(code) == "stopped 3"


@pytest.mark.parametrize("callback", ["None", "lambda step: None"])
def test_exit_while_daemon_threads_are_in_calls(callback):
    code = f"""
        import threading, time
        M = make_problem(30, 300, 2).M
        def work():
            while True:
                robustmc.recover(M, callback={callback})
        for _ in range(3):
            threading.Thread(target=work, daemon=True).start()
        time.sleep(0.2)
        print("done")
    """
    assert printed_by(code) == "done"


class OwnError(Exception):
    pass


def fail(*_):
    raise OwnError


@pytest.mark.parametrize("function", [robustmc.recover, robustmc.cluster, robustmc.solve_convex])
def test_an_exception_in_a_callback_reaches_the_caller(function):
    with pytest.raises(OwnError):
        function(PROBLEM.M, callback=fail, n_threads=3)


def test_an_exception_in_a_basis_on_another_thread_reaches_the_caller():
    def basis(j):
        return np.eye(30) if threading.current_thread() is threading.main_thread() else fail()

    with pytest.raises(OwnError):
        robustmc.recover(np.tile(PROBLEM.M, 20), basis=basis, n_threads=4)


def test_an_exception_in_a_shared_basis_reaches_the_caller():
    class Failing(robustmc.bases.DCT):
        _inverse = fail

    with pytest.raises(OwnError):
        robustmc.recover(PROBLEM.M, basis=Failing())


def test_a_callback_may_call_the_library():
    ranks = set()
    fit = robustmc.recover(
        PROBLEM.M, callback=lambda _: ranks.add(robustmc.recover(PROBLEM.M).rank)
    )
    assert_exact(fit, PROBLEM)
    assert ranks == {2}


def test_python_threads_at_once_get_the_same_bits():
    def work(seed):
        M = make_problem(40, 1500, 3, noise=0.1, random_state=seed % 4).M
        return robustmc.recover(M, n_threads=2).completed(), shared.filter(M).scores

    shared = robustmc.recover(make_problem(40, 500, 3).M)
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(work, range(12)))
    np.testing.assert_equal(together, [work(seed) for seed in range(4)] * 3)


@linux
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_in_the_middle_of_a_call_can_make_its_own():
    fits = []

    def fork(_):
        if not fits:
            with multiprocessing.get_context("fork").Pool(1) as pool:
                fits.append(
                    pool.apply_async(robustmc.recover, [PROBLEM.M], {"n_threads": 2}).get(60)
                )

    fits.append(robustmc.recover(PROBLEM.M, n_threads=2, callback=fork))
    for fit in fits:
        assert_exact(pickle.loads(pickle.dumps(fit)).filter(PROBLEM.M), PROBLEM)
    assert len(fits) == 2


EXTRA_THREADS = """
    import os
    {before}
    M, count, counts = make_problem(50, 2000, 2).M, lambda: len(os.listdir("/proc/self/task")), []
    idle = count()
    robustmc.recover(M, n_threads={n_threads}, callback=lambda _: counts.append(count()))
    print(max(counts) - idle)
"""
ONE_CORE = "os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})"


@linux
@pytest.mark.parametrize(
    ("before", "cap", "n_threads", "expected"),
    [
        ("", "", 1, 0),
        ("", "1", None, 0),
        (ONE_CORE, "", None, 0),
        ("", "1", 3, 2),
        ("", "2,1", None, 1),
    ],
)
def test_how_many_threads_are_started(before, cap, n_threads, expected):
    if n_threads is None:
        expected = min(expected, len(os.sched_getaffinity(0)) - 1)
    code = EXTRA_THREADS.format(before=before, n_threads=n_threads)
    assert int(printed_by(code, OMP_NUM_THREADS=cap)) == expected


@pytest.mark.parametrize("random_state", [5, np.int64(5), np.random.default_rng(5), None])
def test_numpys_global_state_is_left_alone(random_state):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    assert_exact(robustmc.recover(PROBLEM.M, random_state=random_state), PROBLEM)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


class MallocInfo(ctypes.Structure):
    _fields_ = (
        ("others", ctypes.c_size_t * 7),
        ("in_use", ctypes.c_size_t),
        ("rest", ctypes.c_size_t * 2),
    )


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="counts the bytes in glibc's heap")
def test_ten_thousand_calls_leak_nothing():
    M, mallinfo = make_problem(6, 12, 1, observed=1).M, ctypes.CDLL(None).mallinfo2
    mallinfo.restype = MallocInfo

    def ten_calls():
        fit = robustmc.recover(M, basis="dct", callback=lambda _: None, n_threads=1)
        fit.completed(), fit.estimate(0, 1), fit.filter(M), robustmc.diagnose(fit)
        robustmc.solve_convex(M, tol=0.5), robustmc.cluster(M, 1, n_threads=1)
        for options in ({"rank": 99}, {"callback": fail}, {"basis": lambda j: np.ones((6, 6))}):
            with pytest.raises((ValueError, OwnError)):
                robustmc.recover(M, **options)

    def held_after(rounds):
        for _ in range(rounds):
            ten_calls()
        gc.collect()
        # The interpreter's cache of attribute names holds thousands of strings from the bindings.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        counts = mallinfo().in_use, sys.getallocatedblocks(), sys.getrefcount(M)
        return np.array([*counts, len(os.listdir("/proc/self/task"))])

    before = held_after(100)
    size, objects, references, threads = held_after(1000) - before
    # One leak in each round would be 1000 objects, or at least 32,000 bytes.
    assert size < 16_000
    assert objects < 500
    assert references == 0
    assert threads <= 0
