"""Fitting the smooth learner to a sample."""

from dataclasses import dataclass, replace

import numpy as np

from uhwt.domains.base import Points
from uhwt.kernels.patches import VALUE, WEIGHT
from uhwt.smoothing.covariances import Family
from uhwt.smoothing.evidence import Jury, find_common, find_mixtures
from uhwt.smoothing.field import SmoothField, Units
from uhwt.smoothing.layout import Layout, lay_out
from uhwt.smoothing.probes import probe_gaps
from uhwt.smoothing.sites import number_sites, pool_points
from uhwt.trees.samples import Sample

_N_BLENDED = 4  # patches at each place


@dataclass(frozen=True)
class SmoothFit:
    """A smooth field, with the sample that it was fitted to.

    The field is not trimmed yet: a row has helped to rank its patch's covariances, so leaving it out needs them all.
    """

    field: SmoothField
    sample: Sample
    site: np.ndarray  # for each row
    sites: Points

    def left_out(self, rows: np.ndarray | slice, n_jobs: int | None) -> np.ndarray:
        """Return the mean and the sd that each of these rows gets from all the others."""
        sample = self.sample
        weight = sample.weight[rows] / sample.weight.mean()
        return self.field.predict_left_out(
            sample.domain, sample.points[rows], self.site[rows], sample.y[rows], weight, n_jobs
        )

    def across_gaps(self, rng: np.random.Generator, n_jobs: int | None) -> np.ndarray:
        """Return rows of residuals, sds, and sds with no gap, for sites predicted from the shores of made-up gaps."""
        return probe_gaps(self.field.trimmed(), self.sample.domain, self.sites, rng, n_jobs)


def suits_smooth(sample: Sample) -> bool:
    """Say whether the smooth learner is worth trying. Neighbours are slow to find, and far apart, on many axes."""
    n_axes, n_columns = sample.points.n_axes, sample.points.columns.shape[1]
    return len(sample) >= 8 and n_columns <= 24 and (n_axes <= 4 or len(sample) <= 20_000)


def fit_smooth(sample: Sample, rng: np.random.Generator, n_jobs: int | None) -> SmoothFit:
    """Fit patches to the sample, each with the covariances that its own sites favour."""
    unfolded = replace(sample, points=sample.domain.unfold(sample.points))
    site, units = number_sites(sample), _units_of(unfolded)
    sites, layout, jury = _convene(unfolded, site, units, n_jobs)
    common, variance = find_common(jury.among(~layout.is_in_gap()))
    stretches = jury.family.stretches(common)
    if len(stretches) == sample.points.n_axes and np.ptp(stretches) > 1:
        # The axes of a box have arbitrary units. Look for neighbours again in those that the field has.
        units = replace(units, scale=units.scale / np.exp(stretches))
        sites, layout, jury = _convene(unfolded, site, units, n_jobs)
        common, variance = find_common(jury.among(~layout.is_in_gap()))
    mixtures = find_mixtures(jury, layout.is_in_gap(), common, variance, rng)
    return SmoothFit(SmoothField(units, layout, *mixtures, _N_BLENDED), sample, site, sites)


def _convene(
    sample: Sample, site: np.ndarray, units: Units, n_jobs: int | None
) -> tuple[Points, Layout, Jury]:
    table, sites = pool_points(units.standardise(sample.points), sample.y, sample.weight, site)
    table[:, VALUE] = (table[:, VALUE] - units.y_origin) / units.y_scale
    table[:, WEIGHT] /= sample.weight.mean()
    layout = lay_out(sample.domain, table, sites, n_jobs)
    n_dimensions = sample.domain.count_dimensions(sites.n_axes)
    family = Family(
        sites.n_axes,
        n_dimensions,
        sites.covariates.shape[1],
        layout.spacing(),
        sample.domain.n_unfolding_axes,
    )
    return sites, layout, Jury(layout.patches, family, np.arange(len(layout.centres)), n_jobs)


def _units_of(sample: Sample) -> Units:
    points = sample.points
    is_missing = np.isnan(points.covariates)
    flagged = np.flatnonzero(is_missing.any(axis=0))
    covariates = np.ma.masked_invalid(np.hstack([points.covariates, is_missing[:, flagged]]))
    means, sds = np.ma.filled(covariates.mean(axis=0), 0.0), np.ma.filled(covariates.std(axis=0), 0.0)
    return Units(
        np.append(np.zeros(points.n_axes), means),
        np.append(sample.domain.axis_scales(points), np.where(sds > 1e-12 * np.abs(means), sds, np.inf)),
        (points.n_axes + flagged).astype(np.int32),
        float(sample.y.mean()),
        float(sample.y.std()) or np.finfo(float).tiny,
    )
