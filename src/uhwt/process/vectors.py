"""The process of a tangent vector, by Helmholtz's decomposition into a velocity potential χ and a stream function ψ:

    v = ∇χ + n × ∇ψ.

The two are independent, and each is a sum of Matérn terms in space. With d = |M (x − x′)|, and g(d) the Matérn
correlation of the velocity, the derivatives of a term along e at x and along e′ at x′ have the covariance

    H(e, e′) = g(d) · M e · M e′ + g′(d) / d · (M e · M (x − x′)) (M e′ · M (x − x′)),

over the square of M's mean scale. That of two components is (1 − ρ) H(e, e′) + ρ H(n × e, n × e′) times the sill, where
ρ is the term's rotational share. The constant of a scalar becomes the gradients of linear potentials: a uniform flow on
a plane, and on the sphere also a solid rotation. Nothing in this depends on the choice of the axes e.

A site's position is followed by its two tangent axes, of which the second lies anticlockwise from the first.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from uhwt.domains.base import Domain
from uhwt.kernels.process.conditionals import ABSENT
from uhwt.kernels.process.vectors import condition_vectors, cover_vectors
from uhwt.process.covariance import NO_FADING, Covariance, as_rows, for_kernel
from uhwt.process.likelihood import DIFFERENTIABLE, Evaluation, Fitted, Objective
from uhwt.process.sets import ConditionalSets

# This is the prior sd of the logit of a rotational share. It lets either part of the flow be a hundredth of the other.
_SHARE_SD = 2.5
# The residuals are Student's t with so many degrees of freedom. Gusts and fronts would otherwise set the covariance.
_DEGREES = 5


@dataclass(frozen=True)
class VectorCovariance(Covariance):
    """Its orders are those of the velocity, and are at least 1. The potentials are once more differentiable."""

    rotational: np.ndarray

    def vector_conditionals(
        self,
        sources: np.ndarray,
        noise: np.ndarray,
        queries: np.ndarray,
        neighbours: np.ndarray,
        fading: np.ndarray = NO_FADING,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the cokriging weights and the errors' covariances; see `condition_vectors`."""
        arrays = map(for_kernel, (sources, noise, queries, fading))
        return condition_vectors(*self._arguments, as_rows(neighbours), *arrays)

    def matrix(self, sites: np.ndarray) -> np.ndarray:
        """Return the covariances among some sites, as (sites, 2, sites, 2), without noise."""
        return cover_vectors(*self._arguments, for_kernel(sites), for_kernel(sites), np.empty((0, 2)))

    def product(self, queries: np.ndarray, sources: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """Multiply the covariances of the queries and the sources by a pair of numbers for each source."""
        return cover_vectors(*self._arguments, *map(for_kernel, (queries, sources, vector)))[:, :, 0, 0]

    @property
    def _arguments(self) -> tuple[np.ndarray, np.ndarray, float]:
        shapes = self.metrics / np.cbrt(np.linalg.det(self.metrics))[:, None, None]
        sills = self.sills * (1 - self.rotational), self.sills * self.rotational
        return (
            np.column_stack([*sills, self._terms[:, 1:]]),
            np.stack([self.metrics, shapes, shapes], axis=1),
            self.level,
        )

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        super().check(domain, 3, n_columns)
        self.expect("rotational", self.expect("orders", (None,), 1, 2, np.int32), 0, 1)


def noise_variances(nugget: float, weight: np.ndarray) -> np.ndarray:
    """A component that is missing has the weight 0."""
    return np.divide(nugget, weight, out=np.full(weight.shape, ABSENT), where=weight > 0)


def fit_vector_covariance(
    sets: ConditionalSets,
    axes: np.ndarray,
    values: np.ndarray,
    weight: np.ndarray,
    level: float,
    **about: Any,
) -> VectorCovariance:
    """Return the covariance of greatest posterior density. The arrays have a row for each of `sets.sites`.

    `about` has the spacing and the basis of `fit_covariance`, and any other of its keywords.
    """
    found = _VectorObjective(sets, axes, values, weight, level, **about).best(DIFFERENTIABLE).covariance
    assert isinstance(found, VectorCovariance)
    return found


class _VectorObjective(Objective):
    """Each set has two terms: its site's first component, and the second given that. The logits of ρ come last."""

    def __init__(
        self,
        sets: ConditionalSets,
        axes: np.ndarray,
        values: np.ndarray,
        weight: np.ndarray,
        level: float,
        **about: Any,
    ) -> None:
        super().__init__(sets, by_differences=True, degrees=_DEGREES, **about)
        self._sites, self._weight = np.hstack([sets.position, axes.reshape(-1, 6)]), weight
        self._values, self._level = values[sets.members], level
        self.share = (weight[sets.members[:, 0]] > 0).reshape(-1, 1).astype(float)
        self._n_terms = len(DIFFERENTIABLE[0])
        self.start = np.append(self.start, np.zeros(self._n_terms))
        self._precisions = np.append(self._precisions, np.full(self._n_terms, _SHARE_SD**-2))

    def __call__(self, vector: np.ndarray, orders: np.ndarray, is_exact: bool = False) -> Evaluation:
        scalar: dict[str, Any] = vars(self._covariance(vector[: -self._n_terms], orders, is_exact)) | {
            "level": self._level
        }
        covariance = VectorCovariance(**scalar, rotational=expit(vector[-self._n_terms :]))
        noise, (own, *_) = noise_variances(covariance.nugget, self._weight), self._sets.members.T
        weights, errors = covariance.vector_conditionals(
            self._sites, noise, self._sites[own], self._sets.members[:, 1:]
        )
        residual = self._values[:, 0] - np.einsum("nakb,nkb->na", weights, self._values[:, 1:])
        variance = np.einsum("naa->na", errors) + noise[own]
        # Rounding may leave the errors of a nearly exact prediction with a correlation beyond 1.
        limit = 0.999 * np.sqrt(variance.prod(axis=1))
        slope = errors[:, 0, 1].clip(-limit, limit) / variance[:, 0]
        residual[:, 1] -= slope * residual[:, 0]
        variance[:, 1] -= slope**2 * variance[:, 0]
        fitted = Fitted(covariance, np.empty(0))
        return self._scored(
            vector, is_exact, fitted, weights, residual.reshape(-1, 1), variance.reshape(-1, 1)
        )
