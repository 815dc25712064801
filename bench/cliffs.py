"""Finds the calls that take far longer than others of their size.

python bench/cliffs.py [--calls 300] [--seed 0] [--only NUMBER ...]

It times `recover` on random problems, fits a model of the cost to those times, and lists the calls
that take over ten times their prediction. The model knows the size, the rank, whether there is
noise, whether that is under priors on both sides, and whether cells are judged. It does not know
the pattern of the gaps or the other options, so a call that these make slow stands out.
"""

import argparse
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

import robustmc
from common import heading, row
from masks import blocks, dropouts, windows
from robustmc.datasets import make_problem

CLIFF = 10
LONGEST = 10  # seconds, after which a call is asked to stop
MOST_ENTRIES = 1_000_000


def scattered(m: int, n: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    return rng.random((m, n)) < rng.choice([0.3, 0.5, 0.8, 0.95, 1])


def sparse(m: int, n: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    return rng.random((m, n)) < rng.uniform(0.08, 0.2)


def long_tailed(m: int, n: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """A few features and samples have most of the entries, as in ratings."""
    return rng.random((m, n)) < 0.1 * np.outer(rng.lognormal(size=m), rng.lognormal(size=n))


PATTERNS = [scattered] * 5 + [sparse, long_tailed, windows, blocks, dropouts]
OPTIONS = [(), (), ("center",), ("center", "scale"), ("rank",), ("center", "cells")]


@dataclass
class Call:
    number: int
    M: NDArray[np.float64]
    rank: int
    noise: float
    pattern: str
    options: dict[str, Any]

    @classmethod
    def drawn(cls, seed: int, number: int) -> "Call":
        rng = np.random.default_rng([seed, number])

        def spread(low: float, high: float) -> int:
            return round(np.exp(rng.uniform(np.log(low), np.log(max(low, high)))))

        m = spread(20, 3000)
        n = spread(100, min(20_000, MOST_ENTRIES / m))
        pattern = PATTERNS[rng.integers(len(PATTERNS))]
        seen = pattern(m, n, rng)
        rank = spread(1, min(60, seen.mean() * min(m, n) / 5))  # one that the entries determine
        noise = float(rng.choice([0, 0, 0.01, 0.3]))
        settings = {"observed": 1, "corrupted": rng.choice([0, 0.1]), "magnitude": 3}
        problem = make_problem(m, n, rank, **settings, noise=noise, random_state=rng)
        names = OPTIONS[rng.integers(len(OPTIONS))]
        options = {name: rank if name == "rank" else True for name in names}
        return cls(
            number, np.where(seen, problem.M, np.nan), rank, noise, pattern.__name__, options
        )

    def seconds(self) -> float:
        def once() -> float:
            start = time.perf_counter()
            robustmc.recover(
                self.M, **self.options, callback=lambda _: time.perf_counter() > start + LONGEST
            )
            return time.perf_counter() - start

        first = once()
        return min(first, once()) if first < 0.1 else first

    def terms(self) -> list[float]:
        """What the work grows with: reading, sweeps over the drawn columns, and their systems."""
        (m, n), observed = self.M.shape, np.count_nonzero(~np.isnan(self.M))
        drawn = min(1, max(1000 if self.noise else 200, 8 * self.rank) * m / observed)
        swept = drawn * observed * self.rank
        return [1, m * n, observed * self.rank, swept, drawn * (m + n) * self.rank**2]

    def kinds(self) -> list[bool]:
        has_priors = self.noise > 0 and np.mean(~np.isnan(self.M)) < 0.2
        return [self.noise > 0, bool(has_priors), "cells" in self.options]

    def describe(self) -> list[object]:
        observed = float(np.mean(~np.isnan(self.M)))
        shape = "{} x {}".format(*self.M.shape)
        options = " ".join(self.options)
        return [self.number, shape, self.rank, self.pattern, observed, self.noise, options]


def predictions(terms: NDArray[Any], kinds: NDArray[Any], seconds: NDArray[Any]) -> NDArray[Any]:
    """A positive sum of the terms, times a factor for each kind. The cliffs hardly pull on it."""
    terms = terms / np.median(terms, axis=0)
    count = terms.shape[1]

    def logarithms(parameters: NDArray[Any]) -> NDArray[Any]:
        return np.log(terms @ np.exp(parameters[:count])) + kinds @ parameters[count:]

    start = np.r_[np.full(count, np.log(np.median(seconds) / count)), np.zeros(kinds.shape[1])]
    best = least_squares(lambda p: logarithms(p) - np.log(seconds), start, loss="cauchy")
    return np.exp(logarithms(best.x))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", type=int, nargs="+", help="time these calls, with no model")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    titles = "call", "shape", "rank", "gaps", "observed", "noise", "options", "seconds"
    if arguments.only:
        heading("Some calls", *titles)
        for number in arguments.only:
            call = Call.drawn(arguments.seed, number)
            row(*call.describe(), call.seconds())
        return

    calls = (Call.drawn(arguments.seed, number) for number in range(arguments.calls))
    records = [(call.describe(), call.terms(), call.kinds(), call.seconds()) for call in calls]
    descriptions, terms, kinds, seconds = zip(*records, strict=True)
    ratios = seconds / predictions(np.array(terms), np.array(kinds), np.array(seconds))
    heading(f"Calls over {CLIFF} times their prediction", *titles, "times")
    for place in np.argsort(-ratios)[: np.count_nonzero(ratios > CLIFF)]:
        row(*descriptions[place], seconds[place], round(ratios[place]))
    near = np.mean(np.abs(np.log(ratios)) < np.log(3))
    print(f"\n{np.sum(ratios > CLIFF)} of {len(ratios)} calls. All took {sum(seconds):.0f} s.")
    print(f"{near:.0%} are within a factor of 3 of their prediction.")


if __name__ == "__main__":
    main()
