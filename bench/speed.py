"""Speed against the textbook ADMM, as a ratio from one run."""

import robustmc
from common import heading, row, timed
from peers import textbook_admm
from robustmc.datasets import make_problem, subspace_distance

if __name__ == "__main__":
    problem = make_problem(1000, 1000, 10, observed=0.95)
    textbook, _ = timed(lambda: textbook_admm(problem.M), 1)
    ours, fit = timed(lambda: robustmc.recover(problem.M))
    heading("1000 x 1000, rank 10", "textbook, s", "recover, s", "ratio", "subspace error")
    row(textbook, ours, round(textbook / ours), subspace_distance(fit.subspace, problem.subspace))
