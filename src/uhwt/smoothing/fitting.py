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

_FEW_SITES = 1000
_SHARE_VARIANCE = 0.3**2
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
    fit = SmoothFit(SmoothField(units, layout, *mixtures, _N_BLENDED), sample, site, sites)
    return _hedged(fit, jury.family.table(common[None]), n_jobs) if len(sites) <= _FEW_SITES else fit


def _hedged(fit: SmoothFit, common: np.ndarray, n_jobs: int | None) -> SmoothFit:
    """With few sites a patch's choice may be luck. Give the common covariance the share that left-out rows allow."""
    field, rows = fit.field, slice(None, None, 1 + len(fit.sample) // (2 * _FEW_SITES))
    best = field.trimmed()
    plain = replace(fit, field=replace(best, covariances=common, chosen=np.zeros_like(best.chosen)))
    varied, same = (each.left_out(rows, n_jobs)[0] for each in (fit, plain))
    share = _cautious_share(*np.array([fit.sample.y[rows] - varied, same - varied]) / field.units.y_scale)
    # It goes first, and pushes out the last; so the seven after it are all that trimming keeps of the others.
    shares = np.column_stack([share / (1 - share) * best.shares[:, :-1].sum(axis=1), field.shares[:, :-1]])
    chosen = np.insert(field.chosen[:, :-1], 0, len(field.covariances), axis=1)
    covariances = np.vstack([field.covariances, common])
    return replace(
        fit,
        field=replace(
            field, covariances=covariances, chosen=chosen, shares=shares / shares.sum(axis=1, keepdims=True)
        ),
    )


def _cautious_share(residual: np.ndarray, step: np.ndarray) -> float:
    """Regress residuals on a step, and shrink the slope towards one half by its own uncertainty."""
    if np.abs(step).max() < 1e-9:
        return 0.5
    slope = (residual * step).sum() / (step**2).sum()
    variance = (((residual - slope * step) * step) ** 2).sum() / (step**2).sum() ** 2
    return float(np.clip(0.5 + (slope - 0.5) * _SHARE_VARIANCE / (_SHARE_VARIANCE + variance), 1e-6, 0.9))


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
