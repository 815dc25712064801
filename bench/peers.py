"""What one would write in NumPy from the paper, for comparison."""

import numpy as np


def textbook_admm(M, tol=1e-8, growth=1.1):
    """The low-rank part, by inexact ALM with a full SVD in each iteration."""
    missing, D = np.isnan(M), np.nan_to_num(M)
    lam, penalty = np.log(M.shape[1]) ** -0.5, 1.25 / np.linalg.norm(D, 2)
    L, S, Y = np.zeros((3, *D.shape))
    while True:
        U, values, Vt = np.linalg.svd(np.where(missing, L, D - S + Y / penalty), False)
        kept = values > 1 / penalty
        L = (U[:, kept] * (values[kept] - 1 / penalty)) @ Vt[kept]
        misfit = np.where(missing, 0, D - L)
        S = misfit + Y / penalty
        S *= 1 - lam / np.maximum(penalty * np.linalg.norm(S, axis=0), lam)
        if np.linalg.norm(misfit - S) <= tol * np.linalg.norm(D):
            return L
        Y += penalty * (misfit - S)
        penalty *= growth
