"""The derivatives of a fit, by central differences of a differentiable process. They are never saved.

With e₁ and e₂ the tangent axes, and ∂ₐ the derivative along eₐ of the vector in space,

    divergence = e₁ · ∂₁v + e₂ · ∂₂v,    vorticity = e₂ · ∂₁v − e₁ · ∂₂v.

These hold on any surface, and at the poles. They need no terms for the curvature of the axes.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.domains.geography import east_and_north
from uhwt.domains.samples import locate_positions
from uhwt.learners.flow.scalars import Potential, Potentials
from uhwt.learners.flow.vectors import Flow
from uhwt.models.base import SliceModel

# A step is this share of the sites' spacing. It misses 0.05% of the shortest wave that they resolve, and leaves the
# differences far above the rounding errors of a nearly singular solve.
_STEP = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class Derivative(SliceModel):
    """A located point's unit of length is `unit` of the result's."""

    space: Domain
    field: Flow | Potential | Potentials
    unit: float
    n_jobs: int | None

    def _along(self, points: Points, directions: np.ndarray) -> np.ndarray:
        """Differentiate along (points, directions, 3). The result has the directions first."""
        steps = (step := _STEP * self.field.sites.spacing) * directions.transpose(1, 0, 2)
        ahead, behind = np.split(self.field.predict(self.space, points, self.n_jobs, [*steps, *-steps]), 2)
        return (ahead - behind) / (2 * step * self.unit)


@dataclass(frozen=True, eq=False, repr=False)
class OfFlow(Derivative):
    """The vorticity from one axis towards another, or with none the divergence. In a solid the axes are x, y and z."""

    turn: tuple[int, int] | None

    def mean(self, X: Any) -> np.ndarray:
        points = locate_positions(self.space, X, self.n_jobs)
        axes = self.space.tangent_axes(points) if self.space.has_tangents else _in_space(X)
        axes = axes if self.turn is None else axes[:, self.turn]
        jacobian = np.einsum("ani,nbi->abn", self._along(points, axes), axes)
        return np.trace(jacobian) if self.turn is None else jacobian[0, 1] - jacobian[1, 0]


@dataclass(frozen=True, eq=False, repr=False)
class Slope(Derivative):
    """One component of a gradient: east or north on the globe, and else x, y or z."""

    has_bearing: ClassVar = True

    axis: int
    is_on_globe: bool

    def mean(self, X: Any) -> np.ndarray:
        points = locate_positions(self.space, X, self.n_jobs)
        axes = east_and_north(*X[:, :2].T) if self.is_on_globe else _in_space(X)
        direction = axes[:, self.axis]
        if self.space.has_tangents:
            tangents = self.space.tangent_axes(points)
            direction = np.einsum("nai,naj,nj->ni", tangents, tangents, direction)
        return self._along(points, direction[:, None])[0]


def _in_space(X: np.ndarray) -> np.ndarray:
    return np.broadcast_to(np.eye(3), (len(X), 3, 3))
