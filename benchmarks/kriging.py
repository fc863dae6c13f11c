"""Matérn kriging on chord distances, with every setting chosen by maximum likelihood: the peer to beat."""

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.spatial import KDTree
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


class NeighbourKriging:
    """The same model for a sample of any size: fitted by Vecchia's likelihood, and kriged from 40 neighbours."""

    def fit(self, X, y):
        order = np.random.default_rng(0).permutation(len(y))
        self.points, self.centre = X[order, :3], X[:, 3:].mean(axis=0)
        self.table = np.column_stack([y, self._drift(X)])[order]
        # Each of up to 1500 rows is conditioned on the 20 nearest of those before it.
        self.rows = np.unique(np.linspace(20, len(y) - 1, 1500).astype(int))
        before = (cdist(self.points[row, None], self.points[:row])[0] for row in self.rows)
        self.near = np.array([np.argpartition(each, 19)[:20] for each in before])
        self.distances = self._distances(self.near, self.points[self.rows])
        simplex = np.log(2 * np.median(self.distances[1])) * np.array([1, 0]) + [[0, -3], [1, -3], [0, -6]]
        options = {"maxfev": 50, "xatol": 0.1, "fatol": 0.5, "initial_simplex": simplex}
        searches = {
            each: minimize(self._deviance, simplex[0], (each,), "Nelder-Mead", options=options)
            for each in SMOOTHNESSES
        }
        smoothness = min(searches, key=lambda each: searches[each].fun)
        self._deviance(searches[smoothness].x, smoothness)
        return self

    def predict(self, X):
        residual, tree = self.table[:, 0] - self.table[:, 1:] @ self.slopes, KDTree(self.points)
        found = self._drift(X) @ self.slopes
        for rows in np.array_split(np.arange(len(X)), 1 + len(X) // 1000):
            near = tree.query(X[rows, :3], 40)[1]
            found[rows] += (self._weights(*self._distances(near, X[rows, :3]))[0] * residual[near]).sum(
                axis=1
            )
        return found

    def _drift(self, X):
        return np.column_stack([np.ones(len(X)), X[:, 3:] - self.centre])

    def _distances(self, near, points):
        around = self.points[near]
        among = np.linalg.norm(around[:, :, None] - around[:, None], axis=3)
        return among, np.linalg.norm(around - points[:, None], axis=2)

    def _weights(self, among, to):
        """Return the kriging weights and variances."""
        system, cross = (matern(each, self.length, self.smoothness) for each in (among, to))
        weights = np.linalg.solve(system + self.nugget * np.eye(to.shape[1]), cross[..., None])[..., 0]
        return weights, np.maximum(1 + self.nugget - (weights * cross).sum(axis=1), 1e-12)

    def _deviance(self, logs, smoothness):
        self.length, self.smoothness = np.exp(logs[0]) * np.sqrt(2 * smoothness), smoothness
        self.nugget = np.exp(logs[1]) + 1e-9
        weights, variance = self._weights(*self.distances)
        white = self.table[self.rows] - np.einsum("nk,nkj->nj", weights, self.table[self.near])
        white /= np.sqrt(variance)[:, None]
        self.slopes = np.linalg.lstsq(white[:, 1:], white[:, 0])[0]
        squares = (white[:, 0] - white[:, 1:] @ self.slopes) ** 2
        return len(squares) * np.log(squares.mean()) + np.log(variance).sum()
