"""Matérn kriging on chord distances, with every setting chosen by maximum likelihood: the peer to beat."""

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

SMOOTHNESSES = (0.5, 1.5, 2.5)


def matern(distance, length, smoothness):
    scaled = distance * (np.sqrt(2 * smoothness) / length)
    decay = np.exp(-scaled)
    if smoothness == 0.5:
        return decay
    return decay * (1 + scaled if smoothness == 1.5 else 1 + scaled * (1 + scaled / 3))


class Kriging:
    """The first three columns are x, y and z. Further ones enter as a linear drift."""

    def fit(self, X, y):
        self._take(X, y)
        searches = {smoothness: self._search(smoothness) for smoothness in SMOOTHNESSES}
        self.smoothness = min(searches, key=lambda smoothness: searches[smoothness].fun)
        self._deviance(searches[self.smoothness].x, self.smoothness)
        return self

    def condition(self, X, y):
        """Keep the covariance, and krige from other data."""
        self._take(X, y)
        self._deviance(np.log([self.length, self.nugget]), self.smoothness)
        return self

    def _take(self, X, y):
        self.points, self.y, self.drift = X[:, :3], y, self._drift(X)
        self.distance = cdist(self.points, self.points)

    def predict(self, X, return_std=False):
        cross = matern(cdist(X[:, :3], self.points), self.length, self.smoothness)
        mean = self._drift(X) @ self.slopes + cross @ self.dual
        if not return_std:
            return mean
        explained = np.sum(solve_triangular(self.factor, cross.T, lower=True) ** 2, axis=0)
        return mean, np.sqrt(self.variance * np.maximum(1 + self.nugget - explained, 0))

    @staticmethod
    def _drift(X):
        return np.column_stack([np.ones(len(X)), X[:, 3:]])

    def _search(self, smoothness):
        extent = np.log(self.distance.max())
        start = np.array([extent - 2, np.log(0.01)])
        return minimize(
            self._deviance,
            start,
            args=(smoothness,),
            method="Nelder-Mead",
            bounds=[(extent - 8, extent + 4), (np.log(1e-8), np.log(100))],
            options={
                "xatol": 0.05,
                "fatol": 0.1,
                "initial_simplex": start + np.array([[0, 0], [1, 0], [0, 2]]),
            },
        )

    def _deviance(self, logs, smoothness):
        """Minus twice the log-likelihood, with the drift and the variance at their best values."""
        self.length, self.nugget = np.exp(logs)
        covariance = matern(self.distance, self.length, smoothness)
        covariance[np.diag_indices_from(covariance)] += self.nugget
        try:
            self.factor = cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            return np.inf
        weighted = cho_solve((self.factor, True), self.drift, check_finite=False)
        self.slopes = np.linalg.lstsq(weighted.T @ self.drift, weighted.T @ self.y, rcond=None)[0]
        residual = self.y - self.drift @ self.slopes
        self.dual = cho_solve((self.factor, True), residual, check_finite=False)
        self.variance = residual @ self.dual / len(residual)
        return len(residual) * np.log(self.variance) + 2 * np.log(np.diag(self.factor)).sum()
