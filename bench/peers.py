"""For comparison: what one would write in NumPy from the paper, and a fast library."""

import numpy as np
import scipy.sparse


def cmfrec_als(M, rank):
    """The subspace by alternating least squares, with nearly no ridge and its default 10 sweeps."""
    from cmfrec import CMF

    seen = np.nonzero(~np.isnan(M))
    plain = {"user_bias": False, "item_bias": False, "center": False, "use_float": False}
    model = CMF(k=rank, lambda_=1e-9, verbose=False, precompute_for_predictions=False, **plain)
    return np.linalg.qr(model.fit(scipy.sparse.coo_matrix((M[seen], seen), M.shape)).A_)[0]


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


def numpy_filtering(M, rank, sweeps=12):
    """l2,1 filtering with the rank given, in batched products: the subspace and the outliers."""

    def solve_each(A, X, weights):
        """For each column of X, weighted least squares against the rows of A."""
        products = (A[:, :, None] * A[:, None, :]).reshape(len(A), -1)
        grams = (weights.T @ products).reshape(-1, rank, rank)
        return np.linalg.solve(grams, ((weights * X).T @ A)[..., None])[..., 0]

    def residuals(U, X, seen):
        C = solve_each(U, X, seen)
        return C, np.linalg.norm(seen * (X - U @ C.T), axis=0)

    seen, X = (~np.isnan(M)).astype(float), np.nan_to_num(M)
    chosen = np.random.default_rng(0).permutation(M.shape[1])[: int(8 * max(rank, 4) / seen.mean())]
    seed = M[:, chosen] / np.linalg.norm(X[:, chosen], axis=0)
    U = np.linalg.svd(textbook_admm(seed, 1e-3, 1.5), False)[0][:, :rank]
    seed, seed_seen = np.nan_to_num(seed), seen[:, chosen]
    for _ in range(sweeps):
        C, misfit = residuals(U, seed, seed_seen)
        weights = np.maximum(misfit, np.quantile(misfit, 0.25) + 1e-15) ** -2
        U = np.linalg.qr(solve_each(C, seed.T, (seed_seen * weights).T))[0]
    return U, residuals(U, X, seen)[1] > 1e-8 * np.linalg.norm(X, axis=0)
