"""The covariance of the process: a constant, and three Matérn terms with their own ranges and anisotropies.

    K(x, x′) = level + Σ_k sill_k · Matérn_k(|M_k (x − x′)|),    and nugget / weight for an observation.

So an anisotropy between neighbouring sites is not carried across a gap, unless sites that far apart show it too.
"""

from dataclasses import dataclass

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.io.models.records import TINY, Record
from uhwt.kernels.process.conditionals import condition

_NO_FADING = np.empty((0, 0))


@dataclass(frozen=True)
class Covariance(Record):
    """The covariance and the linear drift of the process. A Matérn term of order n has the smoothness n + ½."""

    orders: np.ndarray
    sills: np.ndarray
    metrics: np.ndarray  # (terms, axes, axes), each symmetric
    level: float
    nugget: float
    slopes: np.ndarray  # of the drift, on each standardised column
    centre: np.ndarray
    reach: np.ndarray  # for each column, the distance from `centre` beyond which the drift is constant

    def drift(self, points: Points) -> np.ndarray:
        """Return the mean of the process at standardised points."""
        return np.einsum("ni,i->n", (points.columns - self.centre).clip(-self.reach, self.reach), self.slopes)

    def drift_variance(self, points: Points) -> np.ndarray:
        """Return the variance that allows for the drift going on past its `reach`. It is at most the data's."""
        excess = np.maximum(np.abs(points.columns - self.centre) - self.reach, 0)
        return np.minimum(np.einsum("ni,i->n", excess, np.abs(self.slopes)), 1) ** 2

    def embed(self, position: np.ndarray) -> np.ndarray:
        """Return each point's coordinates in each term's metric."""
        # Unlike a matrix product, einsum rounds a row in the same way however many rows there are.
        return np.einsum("nj,kij->nki", position, self.metrics, order="C")

    def conditionals(
        self,
        sources: np.ndarray,
        noise: np.ndarray,
        queries: np.ndarray,
        neighbours: np.ndarray,
        fading: np.ndarray = _NO_FADING,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the kriging weights and variances of embedded queries; see `condition`."""
        terms = np.column_stack([self.sills, self.orders > 0, (self.orders > 1) / 3])
        return condition(terms, self.level, sources, noise, queries, neighbours, fading)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        (count,) = self.expect("orders", (None,), 0, 2, np.int32)
        self.expect("sills", (max(count, 1),), least=TINY)
        self.expect("metrics", (count, n_axes, n_axes))
        self.expect("slopes", (n_columns,))
        self.expect("centre", (n_columns,))
        self.expect("reach", (n_columns,), least=0)
        self.expect("level", least=0)
        self.expect("nugget", least=0)
