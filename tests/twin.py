"""The factor model with priors on both sides, in plain NumPy: the oracle for the core's sums.

It forms each sample's regression entry by entry, where the core adds up packed moments.
"""

import numpy as np

TERMS_DOF, ROUNDS = 16, 2


class Twin:
    """From the arrays of a saved sparse fit, in standardised units."""

    def __init__(self, path):
        saved = np.load(path)
        prefix = "model.sparse."
        self.arrays = {name[len(prefix) :]: saved[name] for name in saved if prefix in name}
        packed = self.arrays["moments"].T
        size = len(self.arrays["typical"]) + 1
        upper = np.zeros((len(packed), size, size))
        upper[(slice(None), *np.triu_indices(size))] = packed
        self.precisions = packed[:, 0]
        moments = (upper + np.triu(upper, 1).transpose(0, 2, 1)) / packed[:, :1, None]
        self.means = moments[:, 0]  # (1, factors, offset)
        self.covariances = moments - self.means[:, :, None] * self.means[:, None]

    def standard(self, values):
        return (values - self.arrays["center"]) / self.arrays["unit"]

    def sample(self, rows, values):
        """The posterior mean and covariance of (offset, factors), and the noise's precision."""
        x, count = self.standard(values), len(rows)
        tastes = self.arrays["embedding"][:, rows].sum(axis=1) / (count + 1)
        prior_mean = self.arrays["samples_regression"] @ np.r_[1, np.log1p(count), tastes]
        prior, dof = self.arrays["samples_precision"], self.arrays["samples_noise_dof"]
        p, g, C = self.precisions[rows], self.means[rows], self.covariances[rows]
        z, y = g[:, :-1], x - g[:, -1]
        gram = np.einsum("n,ni,nj->ij", p, z, z) + np.einsum("n,nij->ij", p, C[:, :-1, :-1])
        target = (p * y) @ z - p @ C[:, :-1, -1]
        precision = tightness = 1.0
        for _ in range(ROUNDS):
            covariance = np.linalg.inv(precision * gram + tightness * prior)
            mean = covariance @ (precision * target + tightness * prior @ prior_mean)
            squares = p @ ((y - z @ mean) ** 2 + self.uncertainty(rows, mean, covariance))
            precision = (dof + count) / (dof + squares)
            apart = mean - prior_mean
            distance = apart @ prior @ apart + np.sum(prior * covariance)
            tightness = (TERMS_DOF + len(mean)) / (TERMS_DOF + distance)
        return mean, covariance, precision

    def uncertainty(self, rows, mean, covariance):
        """The variance of a product of two independent normal vectors."""
        z, C, weights = self.means[rows, :-1], self.covariances[rows], np.r_[mean, 1]
        return (
            np.einsum("ni,ij,nj->n", z, covariance, z)
            + np.einsum("i,nij,j->n", weights, C, weights)
            + np.einsum("nij,ij->n", C[:, :-1, :-1], covariance)
        )

    def forecasts(self, rows, values):
        """The mean and the deviation of each feature of a sample, in the input's units."""
        mean, covariance, precision = self.sample(rows, values)
        variance = self.arrays["noise"] / precision + self.uncertainty(
            slice(None), mean, covariance
        )
        center, unit = self.arrays["center"], self.arrays["unit"]
        return center + unit * self.means @ np.r_[mean, 1], unit * np.sqrt(variance)
