"""The fitted model of the default estimator: the stack amid the data, and the Gaussian process in wide gaps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from uhwt.domains.base import Domain, Points
from uhwt.estimators.levels import PieceLevels
from uhwt.io.models.records import TINY, Deferred, Record
from uhwt.learners.base import Candidate, HoldOut, Task
from uhwt.learners.gaps.holes import has_wide_gaps, hold_out_holes
from uhwt.learners.gaps.model import Process
from uhwt.learners.gaps.posterior import ConditionedProcess, left_out_variance
from uhwt.learners.gaps.shares import GapShares, choose_shares
from uhwt.learners.gaps.sites import ProcessSites
from uhwt.learners.gaps.space import Space
from uhwt.learners.registry import StackedModel
from uhwt.learners.stacking import Stack
from uhwt.learners.trees.model import BoostedTrees
from uhwt.process.covariance import Covariance
from uhwt.uncertainty.calibration import Calibration, calibrate, margin_in_gaps
from uhwt.uncertainty.conformal import raise_too_few_scores
from uhwt.uncertainty.gaps import GapCalibration, calibrate_gaps
from uhwt.uncertainty.noise import Against, Noise

_N_STAND_INS = 16  # so many sites' covariates give the variance that a missing one leaves, to about a third


class InGaps(NamedTuple):
    """The rows in gaps, their distances from the data, and the process's share, mean and sd there."""

    rows: np.ndarray
    distance: np.ndarray
    share: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    def blend(self, stacked: np.ndarray) -> np.ndarray:
        blended = stacked.copy()
        blended[self.rows] += self.share * (self.mean - stacked[self.rows])
        return blended


_NO_GAPS = InGaps(np.empty(0, int), *np.empty((4, 0)))


@dataclass(frozen=True)
class WideGaps(Record):
    """What held-out holes have chosen."""

    shares: GapShares
    calibration: GapCalibration


@dataclass(frozen=True)
class BoostedModel(Record):
    """The learners' models with their shares, and the calibration of their joint error.

    A model of format 1 has no `process`, and one without wide gaps has no `gaps`. With `levels`, the rest is the
    model of the values less those.

    A stack that held out only a pilot is calibrated when that is first needed. It has an `sd_ratio`: the root mean
    square of the pilot's errors over that of their sds.
    """

    stack: StackedModel
    calibration: Calibration | Deferred[Calibration] | None
    process: Process | None
    gaps: WideGaps | None
    levels: PieceLevels | None = None
    sd_ratio: float | None = None
    noise: Noise = Noise()  # noqa: RUF009 (frozen)

    @classmethod
    def of(
        cls, stack: Stack, completed: Deferred[Stack], candidates: Sequence[Candidate], nugget: float | None
    ) -> Self:
        """Finish a stack, after trying these candidates. With a `nugget`, 1 / weight is that plus a known variance."""
        task, sample = stack.task, stack.task.sample
        noise, hold_out = _at_mean_weight(task, nugget, stack.hold_out())
        deferred = (
            Deferred(partial(_calibrate, task, nugget, completed, n_jobs=task.n_jobs))
            if len(hold_out.rows)
            else None
        )
        calibration = deferred.finished() if deferred and not stack.pilot else deferred
        sd_ratio = hold_out.sd_ratio(stack.pilot.weight) if stack.pilot and hold_out.sd is not None else None
        sites, site = ProcessSites.of(sample, task.site)
        if nugget is not None:
            sites = replace(sites, scatter=max(sites.scatter, float(sample.weight.mean() ** -0.5)))
        process, gaps = Process(sites), None
        if has_wide_gaps(space := Space(sample.domain, sites), sample):
            process = Process.fitted(space)
            errors = hold_out_holes(task, site, process.conditioned(sample.domain), candidates)
            shares = choose_shares(errors, stack.settings["smooth_share"])
            own = (HoldOut(errors.rows, each, errors.sd[1]) for each in errors.residual)
            errors = errors._replace(
                residual=np.array([_at_mean_weight(task, nugget, each)[1].residual for each in own])
            )
            polarity = sample.domain.polarity(sample.points[errors.rows])
            gaps = WideGaps(shares, calibrate_gaps(errors, shares, polarity, hold_out.sd is not None))
        return cls(StackedModel.of(stack), calibration, process, gaps, sd_ratio=sd_ratio, noise=noise)

    def calibrated(self, n_jobs: int | None) -> Calibration | None:
        if isinstance(self.calibration, Deferred):
            return self.calibration.finished(n_jobs=n_jobs)
        return self.calibration

    @property
    def settings(self) -> dict[str, float]:
        """The process's share deep in gaps, if it has a share anywhere."""
        if self.gaps and self.gaps.shares.shares.any():
            return {"gap_share": round(float(self.gaps.shares.shares[-1]), 2)}
        return {}

    def predict(self, domain: Domain, points: Points, n_jobs: int | None) -> np.ndarray:
        stacked = self.stack.predict(domain, points, n_jobs).mean
        found = self._in_gaps(domain, points, n_jobs) if self.settings else _NO_GAPS
        return found.blend(stacked) + self.level_at(domain, points)

    def stages(self, domain: Domain, points: Points, n_jobs: int | None) -> Iterator[np.ndarray]:
        """Yield the prediction after each tree, or once if there are none."""
        total, level = np.zeros(len(points)), self.level_at(domain, points)
        blend = self._in_gaps(domain, points, n_jobs).blend
        for model, share in zip(self.stack.models.values(), self.stack.shares, strict=True):
            if isinstance(model, BoostedTrees):  # they are the last
                yield from (
                    blend(stage) + level for stage in model.add_in_stages(total, share, domain, points)
                )
                return
            total += share * model.predict(domain, points, n_jobs).mean
        yield blend(total) + level

    def level_at(self, domain: Domain, points: Points) -> np.ndarray | float:
        return 0.0 if self.levels is None else self.levels.at(domain, points)

    def _in_gaps(self, domain: Domain, points: Points, n_jobs: int | None) -> InGaps:
        if not (self.gaps and self.process):
            return _NO_GAPS
        process = self.process.conditioned(domain)
        points = process.space.standardise(points)
        distance = process.space.distance_from_data(process.space.place(points), n_jobs)
        rows = np.flatnonzero(distance > self.gaps.shares.distances[0])
        mean, sd = process.predict(points[rows], n_jobs)
        return InGaps(rows, distance[rows], self.gaps.shares.at(distance[rows]), mean, sd)

    def spread(
        self,
        domain: Domain,
        points: Points,
        quantiles: np.ndarray | None,
        n_jobs: int | None,
        against: Against | None = None,
        on_average: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the prediction, and each quantile's offset from it. With none, the root mean squared error.

        By default they are those of an observation of the mean weight. Offsets that need only be right `on_average`
        over many places take no calibration, if there is an `sd_ratio`.
        """
        mean, offsets = self._calibrated(domain, points, quantiles, n_jobs, on_average)
        added, shares = self._stand_in_variance(domain, points, mean, n_jobs), np.ones(len(points))
        if against is False:
            process = self.conditioned(domain)
            sd = process.predict(process.space.standardise(points), n_jobs)[1] / process.space.units.y_scale
            variance = np.maximum(sd**2 - process.covariance.nugget, 0)
            shares = self.noise.field_share(variance, self.nugget(process.space, process.covariance))
        is_weighted = against is not None and self.noise.matters(against)
        if is_weighted or added.any():
            rmse = (
                offsets
                if quantiles is None
                else self._calibrated(domain, points, None, n_jobs, on_average)[1]
            )[:, 0]
            added += self.noise.extra(against, rmse) if against is not None and is_weighted else 0
            shares += added / np.maximum(rmse**2, TINY)
        return mean, offsets * np.sqrt(shares.clip(0))[:, None]

    def nugget(self, space: Space, covariance: Covariance) -> float:
        """Return the nugget by which the calibrated error is divided between the field and the noise."""
        if not (self.noise.slope and covariance.nugget):
            return covariance.nugget
        squared, variance = space.units.y_scale**2, left_out_variance(space, covariance)
        return covariance.nugget * self.noise.nugget_factor(squared * variance, squared * covariance.nugget)

    def conditioned(self, domain: Domain) -> ConditionedProcess:
        return self.required_process.conditioned(domain)

    @property
    def required_process(self) -> Process:
        if self.process is None:
            raise ValueError(
                "This model was saved by an earlier release, and lacks what draws need. Fit it again."
            )
        return self.process

    def _stand_in_variance(
        self, domain: Domain, points: Points, mean: np.ndarray, n_jobs: int | None
    ) -> np.ndarray:
        """Return how much the prediction would vary with the covariates that are missing, and never were in the fit."""
        variance, is_missing = np.zeros(len(points)), np.isnan(points.columns)
        if self.process and is_missing.any():
            seen = self.process.sites.columns
            is_missing &= ~np.isnan(seen).any(axis=0)
            if len(rows := np.flatnonzero(is_missing.any(axis=1))):
                order = np.argsort(seen[:, is_missing.any(axis=0).argmax()], kind="stable")
                for other in seen[order[(2 * np.arange(_N_STAND_INS) + 1) * len(seen) // (2 * _N_STAND_INS)]]:
                    filled = Points(
                        np.where(is_missing[rows], other, points.columns[rows]),
                        points.n_axes,
                        points[rows].face,
                    )
                    variance[rows] += (self.predict(domain, filled, n_jobs) - mean[rows]) ** 2 / _N_STAND_INS
        return variance

    def _calibrated(
        self,
        domain: Domain,
        points: Points,
        quantiles: np.ndarray | None,
        n_jobs: int | None,
        on_average: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        mean, sd = self.stack.predict(domain, points, n_jobs, with_sd=True)
        if on_average and self.sd_ratio is not None and sd is not None and self.process:
            margin = margin_in_gaps(domain, self.process.sites.points, points)
            offsets = np.outer(self.sd_ratio * margin * sd, 1.0 if quantiles is None else ndtri(quantiles))
        elif calibration := self.calibrated(n_jobs):
            offsets = calibration.offsets(domain, points, sd, quantiles, n_jobs)
        else:
            raise_too_few_scores(np.array([0.5]) if quantiles is None else quantiles, 0)
        found = self._in_gaps(domain, points, n_jobs)
        if self.gaps:
            wide, rows, local_sd = self.gaps.calibration, found.rows, None if sd is None else sd[found.rows]
            own = wide.offsets(found.sd, local_sd, domain.polarity(points[rows]), quantiles)
            offsets[rows] += wide.ramp.at(found.distance)[:, None] * (own - offsets[rows])
        return found.blend(mean) + self.level_at(domain, points), offsets

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        super().check(domain, n_axes, n_columns)
        if self.sd_ratio is not None:
            self.expect("sd_ratio", least=0)
        if self.gaps and not (self.process and self.process.covariance):
            raise ValueError("gaps has no process to predict in them.")


def _at_mean_weight(task: Task, nugget: float | None, hold_out: HoldOut) -> tuple[Noise, HoldOut]:
    """Return how the noise depends on the weight, and the residuals as if all had the mean one."""
    (rows, residual, sd), weight, known = hold_out, task.sample.weight, nugget or 0.0
    inverse = np.maximum(1 / weight - known, TINY)
    if not len(rows):
        return Noise(), hold_out
    shape, reference = np.ones(len(rows)) if sd is None else sd, float(np.average(inverse, weights=weight))
    noise, residual = Noise.fit(residual, shape, inverse[rows], reference, nugget is not None)
    return replace(noise, real=known / (known + reference)), hold_out._replace(residual=residual)


def _calibrate(
    task: Task, nugget: float | None, completed: Deferred[Stack], n_jobs: int | None
) -> Calibration:
    task.use_threads(n_jobs)
    stack, weight = completed.finished(), task.sample.weight
    if (blocks := stack.hold_out_blocks()) and np.ptp(weight):
        blocks = blocks._replace(
            residual=Noise.fit(blocks.residual, blocks.sd, 1 / blocks.weight, 1.0, False)[1]
        )
    return calibrate(task.sample, _at_mean_weight(task, nugget, stack.hold_out())[1], blocks, n_jobs)
