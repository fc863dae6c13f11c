"""Kriging with an external drift, for covariates that nearly are the field, as radar is for rain gauges.

    y(x) = d(x) + s(x) · r(x),    d = β · z,    s² = a + b · d.

The residual r is kriged from the positions alone. The scale s lets it grow with the drift, as the error of an amount
does. With b = 0 the covariates are a plain drift.

Both regressions are on each row's departure from the mean of its neighbours. That filters out the field's own large
scales, as generalised least squares would.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import nnls

from uhwt.domains.base import Domain, Points
from uhwt.domains.samples import Sample
from uhwt.io.models.records import TINY, Record
from uhwt.learners.base import BlockHoldOut, Candidate, HoldOut, Model, Moments
from uhwt.learners.kriging.learner import KrigingCandidate, fit_patches
from uhwt.learners.kriging.model import KrigingModel
from uhwt.learners.stacking import Stack
from uhwt.learners.units import Units

_N_NEIGHBOURS = 6  # as many as a point has in a Delaunay triangulation
_MOST_ROWS = 2**13  # so many departures give the slopes to about 1% of the residual's sd
# Covariates that explain less of the departures' variance are no drift, and not worth a second kriging.
_LEAST_EXPLAINED = 0.02
# The least variance, as a share of the mean one. Without it, a value where the drift is least would be taken as exact.
_LEAST_VARIANCE = 0.25


@dataclass(frozen=True)
class Drift(Record):
    """The slopes of the standardised covariates, and the law of the scale. Both are constant beyond `limits`."""

    units: Units
    slopes: np.ndarray
    limits: np.ndarray  # of the drift: as far below and above the sample's range as that is wide
    variances: np.ndarray  # s² at the least and the greatest drift of the sample

    @classmethod
    def of(cls, sample: Sample) -> Self | None:
        """Fit the drift, or return None if the covariates explain too little."""
        units = Units.of(sample.domain, sample.points, sample.y)
        points, rows = units.standardise(sample.points), slice(None, None, 1 + len(sample) // _MOST_ROWS)
        distances, near = sample.domain.search(points)(points[rows], 1 + _N_NEIGHBOURS)
        table, is_near = np.column_stack([points.covariates, sample.y / units.y_scale]), distances < np.inf
        departures = table[rows] - np.einsum("nk,nkj->nj", is_near / is_near.sum(1)[:, None], table[near])
        departures *= np.sqrt(sample.weight[rows] / sample.weight.mean())[:, None]
        z, y = departures[:, :-1], departures[:, -1]
        # A ridge, by which a slope of one sd of the values for one of a covariate is usual a priori.
        slopes = np.linalg.solve(z.T @ z + (np.mean(y**2) + TINY) * np.eye(z.shape[1]), z.T @ y)
        squares = (y - z @ slopes) ** 2
        if not squares.sum() < (1 - _LEAST_EXPLAINED) * (y @ y):
            return None
        drift = np.einsum("ni,i->n", points.covariates, units.y_scale * slopes)
        low, span = drift.min(), np.ptp(drift)
        design = np.column_stack([low + span - drift[rows], drift[rows] - low]) / span
        variances = np.maximum(nnls(design, squares / (squares.mean() or 1.0))[0], _LEAST_VARIANCE)
        return cls(units, units.y_scale * slopes, low + span * np.array([-1.0, 2.0]), variances)

    def at(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Return the drift and the scale."""
        covariates = self.units.standardise(points).covariates
        drift = np.einsum("ni,i->n", covariates, self.slopes).clip(*self.limits)
        return drift, np.sqrt(
            np.interp(drift, np.linspace(self.limits[0], self.limits[1], 4)[1:3], self.variances)
        )

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        super().check(domain, n_axes, n_columns)
        self.expect("slopes", (len(self.units.scale) - n_axes,))
        self.expect("limits", (2,))
        self.expect("variances", (2,), least=TINY)


@dataclass(frozen=True)
class DriftModel(Model):
    """The drift plus `level`, and the scale times the kriging of the rest."""

    name = "drift"

    drift: Drift
    level: float
    residual: KrigingModel

    def predict(self, domain: Domain, points: Points, n_jobs: int | None, with_sd: bool = False) -> Moments:
        drift, scale = self.drift.at(points)
        mean, sd = self.residual.predict(domain, points.without_covariates(), n_jobs, with_sd)
        return Moments(self.level + drift + scale * mean, None if sd is None else scale * sd)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.expect("level")
        self.drift.check(domain, n_axes, n_columns)
        self.residual.check(domain, n_axes, n_axes)


@dataclass(frozen=True)
class DriftCandidate(Candidate):
    """A drift, the `scale` of each row, and the kriging of the scaled residuals."""

    drift: Drift
    level: float
    scale: np.ndarray
    residual: KrigingCandidate

    def hold_out(self, rows: np.ndarray) -> HoldOut:
        """Leave one out. The slopes stay, since one row hardly moves them."""
        _, residual, sd = self.residual.hold_out(rows)
        return HoldOut(rows, self.scale[rows] * residual, None if sd is None else self.scale[rows] * sd)

    def hold_out_blocks(self) -> BlockHoldOut | None:
        """The scale is about 1 on average, so the residuals' blocks stand for the field's."""
        return self.residual.hold_out_blocks()

    def model(self) -> DriftModel:
        return DriftModel(self.drift, self.level, self.residual.model().finished())


def has_no_drift(stack: Stack) -> bool:
    return not stack.task.sample.points.covariates.size or Drift.of(stack.task.sample) is None


def fit_drift(stack: Stack) -> list[DriftCandidate]:
    """Krige the residuals of a drift, if the stack has kriging and the covariates follow the field."""
    task, sample = stack.task, stack.task.sample
    if not (stack.members and sample.points.covariates.size and (drift := Drift.of(sample))):
        return []
    trend, scale = drift.at(sample.points)
    level = float(np.average(sample.y - trend, weights=sample.weight / scale**2))
    rest = sample.at_positions((sample.y - trend - level) / scale)
    return [DriftCandidate(drift, level, scale, fit_patches(replace(task, sample=rest)))]
