"""The fitted model of the default estimator: the stack amid the data, and the Gaussian process in wide gaps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from uhwt.domains.base import Domain, Points
from uhwt.estimators.levels import PieceLevels
from uhwt.io.models.records import Deferred, Record
from uhwt.learners.base import Candidate, Task
from uhwt.learners.gaps.holes import has_wide_gaps, hold_out_holes
from uhwt.learners.gaps.model import Process
from uhwt.learners.gaps.shares import GapShares, choose_shares
from uhwt.learners.gaps.sites import ProcessSites
from uhwt.learners.gaps.space import Space
from uhwt.learners.registry import StackedModel
from uhwt.learners.stacking import Stack
from uhwt.learners.trees.model import BoostedTrees
from uhwt.uncertainty.calibration import Calibration, calibrate, margin_in_gaps
from uhwt.uncertainty.conformal import raise_too_few_scores
from uhwt.uncertainty.gaps import GapCalibration, calibrate_gaps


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

    @classmethod
    def of(cls, stack: Stack, completed: Deferred[Stack], candidates: Sequence[Candidate]) -> Self:
        """Finish a stack, for which these candidates were tried."""
        task, sample, hold_out = stack.task, stack.task.sample, stack.hold_out()
        deferred = (
            Deferred(partial(_calibrate, task, completed, n_jobs=task.n_jobs)) if len(hold_out.rows) else None
        )
        calibration = deferred.finished() if deferred and not stack.pilot else deferred
        sd_ratio = hold_out.sd_ratio(stack.pilot.weight) if stack.pilot and hold_out.sd is not None else None
        sites, site = ProcessSites.of(sample, task.site)
        process, gaps = Process(sites), None
        if has_wide_gaps(space := Space(sample.domain, sites), sample):
            process = Process.fitted(space)
            errors = hold_out_holes(task, site, process.conditioned(sample.domain), candidates)
            shares = choose_shares(errors, sample.weight, stack.settings["smooth_share"])
            polarity = sample.domain.polarity(sample.points[errors.rows])
            gaps = WideGaps(shares, calibrate_gaps(errors, shares, polarity, hold_out.sd is not None))
        return cls(StackedModel.of(stack), calibration, process, gaps, sd_ratio=sd_ratio)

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
        on_average: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the prediction, and each quantile's offset from it. With none, the root mean squared error.

        Offsets that need only be right `on_average` over many places take no calibration, if there is an `sd_ratio`.
        """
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


def _calibrate(task: Task, completed: Deferred[Stack], n_jobs: int | None) -> Calibration:
    task.use_threads(n_jobs)
    stack = completed.finished()
    return calibrate(task.sample, stack.hold_out(), stack.hold_out_blocks(), n_jobs)
