"""Local kriging as a learner: fitting it, and predicting the rows and blocks that it holds out."""

from dataclasses import dataclass, replace

import numpy as np

from uhwt.domains.base import Points
from uhwt.domains.samples import Sample
from uhwt.kernels.kriging.patches import VALUE, WEIGHT
from uhwt.learners.base import SMOOTH_SHARE, BlockHoldOut, Candidate, HoldOut, Task
from uhwt.learners.kriging.covariances import Family
from uhwt.learners.kriging.likelihood import ConditionalLikelihood, find_common, find_mixtures
from uhwt.learners.kriging.model import KrigingModel, Units
from uhwt.learners.kriging.patches import PatchLayout, lay_out, number_sites, pool_points
from uhwt.learners.stacking import Stack

_FEWEST_ROWS = 8  # fewer cannot tell a covariance's four scalars
_MOST_COLUMNS = 24  # a covariance's metric has the square of this many numbers
# On more axes a k-d tree is little faster than trying every pair.
_MANY_AXES, _MOST_ROWS_ON_MANY_AXES = 4, 20_000
_N_BLENDED = 4  # patches at each place: about those whose cores it lies in
_FEW_SITES = 1000  # up to here, a patch's choice of covariances may be luck
_SHARE_VARIANCE = 0.3**2  # of the common covariance's share about one half: nearly that of a uniform prior
_MINOR_SHARE = 0.6  # of its site's weight; a row with more is as good as alone there
_N_BLOCKS = 400  # of each size: enough to fit three coefficients
_BLOCK_SITES = (1, 10, 30, 90)  # how many sites each size of block hides; the first is no gap


@dataclass(frozen=True)
class KrigingCandidate(Candidate):
    """Fitted patches, with the site of each row of the sample.

    They keep all their covariances: a row has helped to rank those, so leaving it out needs them all.
    """

    task: Task
    untrimmed: KrigingModel
    site: np.ndarray
    sites: Points
    least_share: float = 0.0

    def model(self) -> KrigingModel:
        return self.untrimmed.trimmed()

    def hold_out(self, rows: np.ndarray) -> HoldOut:
        """Leave one out, in closed form. A row that shares its site has hardly moved the covariances' ranks."""
        sample, units, moments = self.task.sample, self.untrimmed.units, np.empty((2, len(rows)))
        y, weight, site = sample.y[rows], sample.weight[rows] / sample.weight.mean(), self.site[rows]
        is_alone = weight > _MINOR_SHARE * self.untrimmed.layout.sites[site, WEIGHT]
        for model, part in ((self.untrimmed, is_alone), (self.model(), ~is_alone)):
            if part.any():
                own = site[part], (y[part] - units.y_origin) / units.y_scale, weight[part]
                moments[:, part] = model.predict(
                    sample.domain, sample.points[rows[part]], self.task.n_jobs, True, own
                )
        return HoldOut(rows, y - moments[0], moments[1])

    def hold_out_fold(self, rows: np.ndarray) -> HoldOut:
        """Fit again, from the choice of covariances on."""
        task, sample = self.task, self.task.sample
        rest = sample.subset(np.delete(np.arange(len(sample)), rows))
        # From the tuning's stream, so that asking changes nothing in this fit.
        model = _fit(replace(task, sample=rest, fit_rng=task.tuning_rng)).model()
        return HoldOut(
            rows, sample.y[rows] - model.predict(sample.domain, sample.points[rows], task.n_jobs).mean
        )

    def hold_out_blocks(self) -> BlockHoldOut | None:
        """Centre a patch on each of some sites, with its nearest neighbours hidden, and predict the site from it."""
        model, layout, sites = self.model(), self.untrimmed.layout, self.sites
        sizes, n_near = [n for n in _BLOCK_SITES if n == 1 or 4 * n <= len(sites)], layout.near.shape[1]
        centres = np.sort(self.task.fit_rng.choice(len(sites), min(len(sites), _N_BLOCKS), replace=False))
        distances, found = self.task.sample.domain.search(sites)(sites[centres], sizes[-1] + n_near)
        has_rim = distances[:, sizes[-1] + 2] < np.inf
        centres, found = centres[has_rim], np.where(distances < np.inf, found, -1)[has_rim].astype(np.int32)
        if len(sizes) == 1 or not len(centres):
            return None
        near = np.vstack([found[:, size : size + n_near] for size in sizes])
        # Each block takes the covariances of the patch at the nearest site that is not hidden.
        centres, rim = np.tile(centres, len(sizes)), layout.cluster_of[near[:, 0]]
        blocks = replace(layout, centres=sites.columns[centres], axes=layout.axes[rim], near=near)
        blocks = replace(blocks, far=layout.far[rim], n_far=0)  # a cluster's mean would hold the hidden sites
        model = replace(model, layout=blocks, chosen=model.chosen[rim], shares=model.shares[rim])
        mean, sd = model.predict_centres(self.task.n_jobs)
        # The residual is that of the site's mean, which is a little small if the site pools noisy rows.
        residual, sd = model.units.y_scale * np.array([layout.sites[centres, VALUE] - mean, sd])
        count = len(found)
        return BlockHoldOut(residual[count:], sd[count:], np.tile(sd[:count], len(sizes) - 1))


def fit_kriging(stack: Stack) -> list[KrigingCandidate]:
    """Fit patches to the sample, each with the covariances that its own sites favour."""
    if (wanted := stack.task.parameters["smooth"]) == "auto":
        return [_fit(stack.task)] if _suits(stack.task.sample) else []
    return [replace(_fit(stack.task), least_share=SMOOTH_SHARE)] if wanted else []


def _fit(task: Task) -> KrigingCandidate:
    sample = task.sample
    unfolded = replace(sample, points=sample.domain.unfold(sample.points))
    site, units = number_sites(sample), _units_of(unfolded)
    sites, layout, likelihood = _lay_out(unfolded, site, units, task.n_jobs)
    common, variance = find_common(likelihood.among(~layout.is_in_gap()))
    stretches = likelihood.family.stretches(common)
    if len(stretches) == sample.points.n_axes and np.ptp(stretches) > 1:
        # The axes of a box have arbitrary units. Look for neighbours again in those that the field has.
        units = replace(units, scale=units.scale / np.exp(stretches))
        sites, layout, likelihood = _lay_out(unfolded, site, units, task.n_jobs)
        common, variance = find_common(likelihood.among(~layout.is_in_gap()))
    mixtures = find_mixtures(likelihood, layout.is_in_gap(), common, variance, task.fit_rng)
    fit = KrigingCandidate(task, KrigingModel(units, layout, *mixtures, _N_BLENDED), site, sites)
    return _shrink_to_common(fit, likelihood.family.table(common[None])) if len(sites) <= _FEW_SITES else fit


def _suits(sample: Sample) -> bool:
    is_searchable = sample.points.n_axes <= _MANY_AXES or len(sample) <= _MOST_ROWS_ON_MANY_AXES
    return len(sample) >= _FEWEST_ROWS and sample.points.columns.shape[1] <= _MOST_COLUMNS and is_searchable


def _shrink_to_common(fit: KrigingCandidate, common: np.ndarray) -> KrigingCandidate:
    """Give the common covariance the share of every patch's mixture that left-out rows allow."""
    model, best, count = fit.untrimmed, fit.model(), len(fit.site)
    stationary = replace(fit, untrimmed=replace(best, covariances=common, chosen=np.zeros_like(best.chosen)))
    rows = np.arange(0, count, 1 + count // (2 * _FEW_SITES))
    of_mixtures, of_common = (
        each.hold_out(rows).residual / model.units.y_scale for each in (fit, stationary)
    )
    share = _cautious_share(of_mixtures, of_mixtures - of_common)
    # The common covariance goes first. Trimming keeps it and the next seven, so its share is set against those.
    shares = np.column_stack([share / (1 - share) * best.shares[:, :-1].sum(axis=1), model.shares[:, :-1]])
    shares /= shares.sum(axis=1, keepdims=True)
    chosen = np.insert(model.chosen[:, :-1], 0, len(model.covariances), axis=1)
    covariances = np.vstack([model.covariances, common])
    return replace(fit, untrimmed=replace(model, covariances=covariances, chosen=chosen, shares=shares))


def _cautious_share(residual: np.ndarray, difference: np.ndarray) -> float:
    """Return the least-squares stacking weight, shrunk towards ½ by its sandwich variance under a normal prior.

    It stays above 0, since a patch's first covariance must have a share, and leaves the patch's own choice a tenth.
    """
    if np.abs(difference).max() < 1e-9:
        return 0.5
    slope = (residual * difference).sum() / (difference**2).sum()
    variance = (((residual - slope * difference) * difference) ** 2).sum() / (difference**2).sum() ** 2
    return float(np.clip(0.5 + (slope - 0.5) * _SHARE_VARIANCE / (_SHARE_VARIANCE + variance), 1e-6, 0.9))


def _lay_out(
    sample: Sample, site: np.ndarray, units: Units, n_jobs: int | None
) -> tuple[Points, PatchLayout, ConditionalLikelihood]:
    table, sites = pool_points(units.standardise(sample.points), sample.y, sample.weight, site)
    table[:, VALUE] = (table[:, VALUE] - units.y_origin) / units.y_scale
    table[:, WEIGHT] /= sample.weight.mean()
    layout = lay_out(sample.domain, table, sites, n_jobs)
    n_dimensions, n_unfolding = sample.domain.count_dimensions(sites.n_axes), sample.domain.n_unfolding_axes
    family = Family(sites.n_axes, n_dimensions, sites.covariates.shape[1], layout.spacing(), n_unfolding)
    which = np.arange(len(layout.centres))
    return sites, layout, ConditionalLikelihood(layout.patches, family, which, n_jobs)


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
