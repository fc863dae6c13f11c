"""The covariance of the process: a constant, and some Matérn terms with their own ranges and anisotropies.

    K(x, x′) = level + Σ_k sill_k · Matérn_k(|M_k (x − x′)|),    and nugget / weight for an observation.

So an anisotropy between neighbouring sites is not carried across a gap, unless sites that far apart show it too.
"""

from dataclasses import dataclass

import numpy as np

from uhwt.domains.base import Domain
from uhwt.io.models.records import TINY, Record
from uhwt.kernels.process.conditionals import condition, differentiate

NO_FADING, _NO_MATRICES = np.empty((0, 0)), np.empty((0, 0, 0))


@dataclass(frozen=True)
class Covariance(Record):
    """A Matérn term of order n has the smoothness n + ½."""

    orders: np.ndarray
    sills: np.ndarray
    metrics: np.ndarray  # (terms, axes, axes), each symmetric
    level: float
    nugget: float

    @property
    def variance(self) -> float:
        """The variance of an observation about the constant."""
        return float(self.sills.sum()) + self.nugget

    def at(self, offsets: np.ndarray) -> np.ndarray:
        """Return the sum of the terms at some offsets. By their order they are e⁻ʳ times 1, 1 + r or 1 + r + r² / 3."""
        r, (sills, linear, square) = np.linalg.norm(offsets @ self.metrics, axis=2).T, self._terms.T
        return (np.exp(-r) * (1 + linear * r + square * r**2)) @ sills

    def conditionals(
        self,
        sources: np.ndarray,
        noise: np.ndarray,
        queries: np.ndarray,
        neighbours: np.ndarray,
        fading: np.ndarray = NO_FADING,
        added: np.ndarray = _NO_MATRICES,
        sides: np.ndarray = _NO_MATRICES,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the kriging weights and the variances of the noise-free field at the queries; see `condition`."""
        arrays = map(for_kernel, (sources, noise, queries, fading, added))
        return condition(self._terms, self.metrics, self.level, as_rows(neighbours), *arrays, sides)

    def regress(
        self,
        position: np.ndarray,
        members: np.ndarray,
        noise: np.ndarray | None = None,
        added: np.ndarray = _NO_MATRICES,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Regress the first of each row of `members` on the others. Return the coefficients and the variances left.

        A member of -1 is padding. `noise` has each position's noise variance, which is the nugget by default. `added`
        is (sets, members, members) and is added to each set's covariance. So S / ν gives the regression under ν K + S.
        """
        queries = position[members[:, 0]]
        own = self.nugget if noise is None else noise[members[:, 0]]
        noise = np.array([self.nugget]) if noise is None else noise
        weights, variances = self.conditionals(position, noise, queries, members[:, 1:], added=added)
        return weights, variances + own

    def derivatives(
        self, position: np.ndarray, members: np.ndarray, vectors: np.ndarray, tangents: np.ndarray
    ) -> np.ndarray:
        """Return the products of each set's vector with the derivatives of its covariance; see `differentiate`."""
        maps = np.concatenate([self.metrics[:, None], tangents], axis=1)
        return differentiate(self._terms, maps, as_rows(members), *map(for_kernel, (position, vectors)))

    @property
    def _terms(self) -> np.ndarray:
        return np.column_stack([self.sills, self.orders > 0, (self.orders > 1) / 3])

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        (count,) = self.expect("orders", (None,), 0, 2, np.int32)
        self.expect("sills", (max(count, 1),), least=TINY)
        self.expect("metrics", (count, n_axes, n_axes))
        self.expect("level", least=0)
        self.expect("nugget", least=0)


def for_kernel(array: np.ndarray) -> np.ndarray:
    return np.require(array, np.float64, ["C", "W"])


def as_rows(array: np.ndarray) -> np.ndarray:
    return np.require(array, np.int32, ["C", "W"])
