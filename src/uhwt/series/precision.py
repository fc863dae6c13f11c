"""The precision of a series, and conditioning on its observations.

With e = L x the innovations of all sites at all times, the log density is −½ Σ eᵢᵀ (R + F cov(β) Fᵀ)⁻¹ eᵢ / dᵢ. The
inverse R⁻¹ of the persistence's correlation is tridiagonal, and by Woodbury's identity the climate takes a term UᵀU of
low rank from it. So a product with the precision Q costs a few dozen operations for each site and time.
"""

import numpy as np

from uhwt.io.models.records import TINY
from uhwt.kernels.series.products import InTime
from uhwt.series.solver import System, padded
from uhwt.series.space import Regressions
from uhwt.series.time import Dynamics, Times

# Tolerances in posterior standard deviations: while the series is learned, and for a result.
ROUGH, FINE = 0.03, 0.01


class Precision:
    """Q for some times. Arrays are float32 (sites, times).

    `group` gives each site its row of the dynamics. The climate of a site that `is_known` is 0.
    """

    def __init__(
        self,
        space: Regressions,
        dynamics: Dynamics,
        group: np.ndarray,
        times: Times,
        F: np.ndarray,
        n_jobs: int | None = 1,
        is_known: np.ndarray | bool = False,
    ) -> None:
        self._space, self._group, self._F, self._roots = space, group, F, dynamics.roots
        self._n_jobs, self._carried = n_jobs, dynamics.persistence[:, None] ** times.steps
        carried = np.pad(self._carried, ((0, 0), (1, 1)))
        gain = 1 / (1 - carried**2)
        diagonal, beside = gain[:, :-1] + (carried**2 * gain)[:, 1:], -carried * gain
        basis = np.pad(F.T, ((0, 0), (1, 1)))
        projected = diagonal[:, None] * F.T + beside[:, None, :-1] * basis[:, :-2]
        projected += beside[:, None, 1:] * basis[:, 2:]
        information = projected @ F + np.linalg.inv(self._roots @ self._roots.transpose(0, 2, 1))
        self._to_climate = np.linalg.solve(information, projected)
        low_rank = np.linalg.solve(np.linalg.cholesky(information), projected)
        self._time = InTime(
            group,
            (1 / space.variance).astype(np.float32),
            padded(diagonal),
            np.pad(padded(beside[:, :-1]), ((0, 0), (0, 1))),
            padded(low_rank),
            np.where(np.broadcast_to(is_known, len(group)), 0, F.shape[1]),
        )

    def climate(self, x: np.ndarray, offset: np.ndarray | None = None) -> np.ndarray:
        """Return each site's coefficients of F, as expected given a complete x. `offset` is taken from L x first."""
        e = self._space.triangle.multiply(x, self._n_jobs)
        if offset is not None:
            e -= offset
        coefficients = np.empty((len(x), self._F.shape[1]), np.float32)
        for number, matrix in enumerate(self._to_climate.astype(np.float32)):
            coefficients[self._group == number] = np.einsum("nt,kt->nk", e[self._group == number], matrix)
        return self._space.triangle.solve(coefficients)

    def without_noise(self, x: np.ndarray, is_observed: np.ndarray, nuggets: np.ndarray) -> np.ndarray:
        """Take out the noise's expectation, nugget · Q x; but no more than the neighbours leave unexplained."""
        time, system = self._time, self._system(np.where(is_observed, np.float32(0), np.float32(np.inf)))
        noise, own = system.gradient(x), time.weight[:, None] * time.diagonal[self._group, : x.shape[1]]
        diagonal = self._space.triangle.with_children(own, self._n_jobs)
        noise /= np.maximum(diagonal, 1 / nuggets.astype(np.float32)[:, None], out=diagonal)
        return x - noise

    def condition(self, x: np.ndarray, firmness: np.ndarray, tolerance: float) -> np.ndarray:
        """Return the expected field. x holds the observations, and a first guess elsewhere.

        `firmness` is the precision with which a value is observed: 0 in gaps, and infinite if it is exact. The
        `tolerance` is in posterior standard deviations.
        """
        system = self._system(firmness)
        del firmness  # the solver needs the room
        return system.condition(x, tolerance)

    def draw(
        self,
        x: np.ndarray,
        firmness: np.ndarray,
        tolerance: float,
        rng: np.random.Generator,
        n_steps: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the field and its climate's coefficients from the posterior, by conditioning perturbed data."""
        sd = np.sqrt(self._space.variance)[:, None]
        noise = rng.standard_normal(x.shape[::-1], np.float32)
        for t, carried in enumerate(self._carried.T.astype(np.float32), 1):
            noise[t] = carried[self._group] * noise[t - 1] + np.sqrt(1 - carried**2)[self._group] * noise[t]
        climate = rng.standard_normal((len(x), self._F.shape[1])) * sd
        for number, root in enumerate(self._roots):
            climate[self._group == number] = np.einsum("nj,kj->nk", climate[self._group == number], root)
        offset = evaluate(climate, self._F)
        offset += noise.T * sd.astype(np.float32)
        del noise
        if len(soft := np.flatnonzero(np.isfinite(firmness) & (firmness > 0))):
            x = x.copy()
            x.flat[soft] += rng.standard_normal(len(soft)) / np.sqrt(firmness.flat[soft])
        system = self._system(firmness)
        del firmness
        x = system.condition(x, tolerance, offset, n_steps)
        return x, self.climate(x, offset) + self._space.triangle.solve(climate)

    def _system(self, firmness: np.ndarray) -> System:
        return System(self._space.triangle, self._time, firmness, self._n_jobs)


def krige_slices(
    space: Regressions, x: np.ndarray, is_observed: np.ndarray, n_jobs: int | None
) -> np.ndarray:
    """Fill the gaps of each slice from its own observed anomalies alone."""
    return independent_slices(space, is_observed, n_jobs).condition(x * is_observed, FINE)


def sum_variances(space: Regressions, weights: np.ndarray, is_observed: np.ndarray) -> np.ndarray:
    """Return the variance of each slice's weighted sum, given its own observations alone.

    With c the weights of the gaps, it is cᵀ Q⁻¹ c. Conjugate gradients approach that from below.
    """
    unit = np.abs(weights).max(axis=0) + TINY
    return independent_slices(space, is_observed, 1).inverse_forms(weights / unit, FINE) * unit**2


def independent_slices(space: Regressions, is_observed: np.ndarray, n_jobs: int | None) -> System:
    """Return the system of slices that are independent, and have no climate."""
    first, ones = np.zeros(len(is_observed), np.int64), padded(np.ones((1, is_observed.shape[1])))
    beside, weight = np.zeros((1, ones.size + 1), np.float32), (1 / space.variance).astype(np.float32)
    firmness = np.where(is_observed, np.float32(np.inf), np.float32(0))
    return System(space.triangle, InTime(first, weight, ones, beside, ones[None], first), firmness, n_jobs)


def evaluate(coefficients: np.ndarray, F: np.ndarray) -> np.ndarray:
    """Return the climate of each site at each time. Unlike a matrix product's, its bits do not depend on threads."""
    return np.einsum("nk,kt->nt", coefficients.astype(np.float32), np.ascontiguousarray(F.T, np.float32))
