"""Completing a window of a series, once its parameters are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from uhwt.series.learning import FINE
from uhwt.series.model import SeriesModel, SliceState, slice_states
from uhwt.series.panel import SliceRows, site_means, tabulate
from uhwt.series.precision import Precision, evaluate
from uhwt.series.space import Regressions
from uhwt.series.time import Dynamics, Times

_KNOWN = 1e-12  # the prior variance of a climate that has been learned


@dataclass(frozen=True)
class Smoother:
    """The parameters that only fitting needs. The climate of a site that `is_new` is learned within each window."""

    space: Regressions
    dynamics: Dynamics
    n_drifts: int
    unit_weight: float
    is_new: np.ndarray

    def complete(self, model: SeriesModel, times: Times, slices: Sequence[SliceRows]) -> list[SliceState]:
        F, dynamics = times.basis(self.n_drifts)[0], self.dynamics
        columns = [(rows.y - model.covariate_effect(rows.X) - model.centre) / model.unit for rows in slices]
        panel = tabulate(slices, columns, len(model.sites), self.unit_weight)
        climate = evaluate(model.climate, F)
        anomalies = (panel.values - climate).astype(np.float32)
        slice_means = np.nan_to_num(site_means(anomalies.T)).astype(np.float32)
        start = np.where(panel.is_observed, anomalies, slice_means)
        variances = np.vstack([np.full_like(dynamics.variances, _KNOWN), dynamics.variances])
        known_then_new = replace(dynamics, persistence=np.tile(dynamics.persistence, 2), variances=variances)
        group = model.sites.level + len(dynamics.persistence) * self.is_new
        precision = Precision(self.space, known_then_new, group, times, F)
        x = precision.condition(start, panel.firmness(model.covariance.nugget), FINE)
        x = precision.without_noise(x, panel.is_observed, model.covariance.nugget)
        return slice_states(x + climate, panel.is_observed, times.at, F)
