"""The longest that Ctrl-C would have to wait in each kind of call. Unix only."""

import signal
import time
import warnings

import numpy as np
import scipy.sparse

import robustmc
from common import heading, row
from instruments import pauli_readings
from robustmc.datasets import make_problem

# A call is cut short once it has shown this much of itself.
MOST_SECONDS = 10


def longest_deaf_spell(work):
    """The seconds that the work ran, and the longest stretch in which no signal was handled."""
    heard = [time.perf_counter()]

    def hear(*_):
        heard.append(time.perf_counter())
        if heard[-1] - heard[0] > MOST_SECONDS:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    signal.signal(signal.SIGALRM, hear)
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
    try:
        work()
    except KeyboardInterrupt:
        pass
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    heard.append(time.perf_counter())
    return heard[-1] - heard[0], float(np.diff(heard).max())


def calls():
    wide = np.tile(make_problem(20, 100_000, 3, noise=0.01).M.astype("f4"), 200)
    yield "recover, 20 x 20,000,000", lambda: robustmc.recover(wide, center=True, scale=True)
    fit = robustmc.recover(wide[:, :5_000_000])
    yield "completed, 20 x 5,000,000", fit.completed
    yield "low_rank", fit.low_rank
    columns = np.random.default_rng(0).integers(5_000_000, size=10**7)
    yield "estimate, 10,000,000 entries", lambda: fit.estimate(0, columns)
    yield "diagnose", lambda: robustmc.diagnose(fit)
    yield "cluster", lambda: robustmc.cluster(wide[:, :5_000_000], 2)
    wide = None

    table = robustmc.recover(np.tanh(make_problem(40, 200_000, 4, noise=0.1).M), center=True)
    yield "interval, with the learning", table.interval
    yield "draw", lambda: table.draw(3)
    yield "anomaly", lambda: table.anomaly
    spoilt = make_problem(200, 20_000, 5, noise=0.1).M
    yield "recover, cells=True", lambda: robustmc.recover(spoilt, cells=True).bad_cells()
    tracks = make_problem(400, 2000, 5, observed=1, noise=0.01).M
    tracks[abs(np.arange(400)[:, None] - np.arange(2000) / 5) > 40] = np.nan
    yield "recover, in windows", lambda: robustmc.recover(tracks)

    tall = make_problem(200_000, 300, 10, noise=0.01).M
    yield "recover, 200,000 x 300", lambda: robustmc.recover(tall, center=True, scale=True)
    deep = make_problem(2000, 2000, 200).M
    yield "recover, rank 200", lambda: robustmc.recover(deep)
    yield "cluster, 60 clusters", lambda: robustmc.cluster(np.tile(deep[:100], 2), 60, rank=20)
    square = make_problem(4000, 4000, 5).M
    yield "solve_convex, 4000 x 4000", lambda: robustmc.solve_convex(square, tol=1e-3)
    small = make_problem(300, 300, 2).M
    yield "a basis for each column", lambda: robustmc.recover(small, basis=lambda j: np.eye(300))
    bars = make_problem(1000, 3000, 20, noise=0.1).M
    yield "recover, with sigma", lambda: robustmc.recover(bars, sigma=0.1)
    scan = robustmc.datasets.make_scan(60, (192, 192), n_coils=8)
    yield "imaging.reconstruct, 8 coils", lambda: robustmc.imaging.reconstruct(*scan[:3])
    readings = pauli_readings(10, 2, 0.03, 0, np.random.default_rng(0))[1]
    yield "density_matrix, 10 qubits", lambda: robustmc.quantum.density_matrix(readings)
    thin = scipy.sparse.random_array((500_000, 2_000_000), density=1e-5, format="csc", rng=0)
    yield "recover, sparse 500,000 x 2,000,000", lambda: robustmc.recover(thin, rank=2)
    stars = robustmc.datasets.make_ratings(100_000, 10_000, 12_000_000)
    yield "ratings.fit, 10 million", lambda: robustmc.ratings.fit(stars)


if __name__ == "__main__":
    warnings.simplefilter("ignore", robustmc.RobustMCWarning)
    heading("Waiting for Ctrl-C", "call", "seconds", "longest wait")
    for name, work in calls():
        row(name, *longest_deaf_spell(work))
