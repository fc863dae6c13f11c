"""Completing a window of a series, once its parameters are known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uhwt.series.model import SeriesModel, SliceState, slice_states
from uhwt.series.panel import SliceRows, site_means, tabulate
from uhwt.series.precision import FINE, Precision, evaluate
from uhwt.series.transport import Transport


@dataclass(frozen=True)
class Smoother:
    """The parameters that only fitting needs. The climate of a site that `is_new` is learned within each window."""

    transport: Transport | None
    nuggets: np.ndarray  # of each site
    unit_weight: float
    noise: float  # the variance that a value of that weight is taken to have
    is_new: np.ndarray
    solution: np.ndarray | None  # the expected field, if the whole series was learned from

    def complete(
        self, model: SeriesModel, numbers: np.ndarray, slices: Sequence[SliceRows], n_jobs: int | None
    ) -> list[SliceState]:
        space, timeline = model.space, model.timeline
        assert space is not None
        assert timeline is not None
        F = (times := timeline.times.select(numbers)).basis(timeline.n_drifts)[0]

        def standardised(rows: SliceRows) -> np.ndarray:
            return (rows.y - model.covariate_effect(rows.X, rows.site) - model.centre) / model.unit

        panel = tabulate(slices, standardised, len(model.sites), self.unit_weight)
        climate, is_observed = evaluate(model.climate, F), panel.is_observed
        if self.solution is not None:
            x = self.solution.take(numbers, axis=1) - climate
        else:
            x = (panel.values - climate).astype(np.float32)
            x = np.where(is_observed, x, np.nan_to_num(site_means(x.T)).astype(np.float32))
            precision = Precision(space, timeline.dynamics, model.sites.level, times, F, n_jobs, ~self.is_new)
            x = precision.condition(x, panel.firmness(self.noise, is_observed), FINE)
            x = precision.without_noise(x, is_observed, self.nuggets)
        del panel
        if self.transport:
            x += self.transport.weighted(
                self.transport.changes(space, times, x, is_observed, n_jobs), is_observed
            )
        return slice_states(x + climate, is_observed, numbers, F)
