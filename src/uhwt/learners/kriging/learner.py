"""Local kriging as a learner: fitting it, and predicting the rows and blocks that it holds out."""

import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from uhwt.domains.base import Points
from uhwt.domains.samples import Sample
from uhwt.kernels.kriging.patches import VALUE, WEIGHT
from uhwt.kernels.kriging.prediction import TEMPER, Queries
from uhwt.kernels.simd import N_LANES
from uhwt.learners.base import HELD_OUT_ROWS, BlockHoldOut, Candidate, HoldOut, Pilot, Task
from uhwt.learners.kriging.covariances import Family
from uhwt.learners.kriging.evidence import (
    anisotropy_costs,
    can_show_shape,
    is_regular_grid,
    passes_kurtosis_test,
)
from uhwt.learners.kriging.likelihood import ConditionalLikelihood, find_common, find_variants, score_table
from uhwt.learners.kriging.model import KrigingModel, PatchModel, UnrankedModel
from uhwt.learners.kriging.patches import PatchLayout, lay_out
from uhwt.learners.kriging.pilot import PilotPatches, choose_pilot
from uhwt.learners.pooling import pool_points
from uhwt.learners.stacking import Stack
from uhwt.learners.units import Units

# Fewer rows cannot determine a covariance's rounding, range, sill and nugget.
_FEWEST_ROWS = 8
# The columns are limited because the size of a covariance's metric is the square of their number.
_MOST_COLUMNS = 24
# On more axes than this the rows are limited too, because a k-d tree is then little faster than trying every pair.
_MANY_AXES, _MOST_ROWS_ON_MANY_AXES = 4, 20_000
# A prediction blends this many patches, which is about the number whose cores contain the point.
_N_BLENDED = 4
# A row with more than this share of its site's weight is treated as alone at that site.
_MINOR_SHARE = 0.6
# On a regular grid the axis ratio is at most 1.65, so that the long axis cannot pass between rows or diagonals.
_GRID_ANISOTROPY = 0.25
# This many blocks of each size are held out, which is enough to fit the calibration's three coefficients.
_N_BLOCKS = 400
# A block hides this many sites. The first size is plain leave-one-out, with no gap.
_BLOCK_SITES = (1, 10, 30, 90)


@dataclass(frozen=True)
class KrigingCandidate(Candidate):
    """Fitted patches, with the site of each row of the sample.

    `untrimmed` keeps all of each patch's covariances. Each row has helped to rank them, so its leave-one-out prediction
    must weigh them all again.
    """

    task: Task
    untrimmed: PatchModel
    site: np.ndarray
    faces: np.ndarray | None  # of the sites
    pilot: PilotPatches | None

    @property
    def sites(self) -> Points:
        layout = self.untrimmed.layout
        return Points(layout.sites[:, :VALUE].copy(), layout.n_axes, self.faces)

    def model(self) -> PatchModel:
        return self.untrimmed.trimmed()

    def hold_out(self, rows: np.ndarray) -> HoldOut:
        """Leave one out, in closed form.

        A row that is a minor part of its site has hardly changed the covariances' ranks, so the trimmed model serves.
        """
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

    def hold_out_pilot(self) -> Pilot | None:
        """Leave out the rows of each pilot patch's own cluster, and predict them from that patch alone."""
        if self.pilot is None:
            return None
        sample, model = self.task.sample, self.untrimmed
        rows = np.flatnonzero(np.isin(model.layout.cluster_of, self.pilot.which)[self.site])
        site = self.site[rows := rows[:: 1 + len(rows) // HELD_OUT_ROWS]]
        patch = model.layout.cluster_of[site]
        y, units = (sample.y[rows] - model.units.y_origin) / model.units.y_scale, model.units
        columns = units.standardise(sample.domain.unfold(sample.points[rows])).columns
        queries = Queries(columns, site, y, sample.weight[rows] / sample.weight.mean())
        mean, sd = model.predict_singly(patch, queries, self.task.n_jobs)
        weight = self.pilot.weight[np.searchsorted(self.pilot.which, patch)]
        return Pilot(HoldOut(rows, units.y_scale * (y - mean), units.y_scale * sd), weight)

    def hold_out_gap(self, is_hidden: np.ndarray, rows: np.ndarray) -> HoldOut:
        """Lay out patches without the hidden sites. Those that predict `rows` reweigh the most used covariances."""
        sample, model, n_jobs = self.task.sample, self.untrimmed, self.task.n_jobs
        domain, points = sample.domain, sample.points[rows]
        kept = np.flatnonzero(np.bincount(self.site, is_hidden) == 0)
        served = model.units.standardise(domain.unfold(points)), model.n_blended + 1
        layout = lay_out(domain, model.layout.sites[kept], self.sites[kept], n_jobs, served)
        ranked, weight = self.pilot or PilotPatches.every(len(model.layout.centres))
        covariances, chosen, shares, variance = model.mixtures(ranked, n_jobs)
        use = np.bincount(
            chosen[ranked].ravel(), (weight[:, None] * shares[ranked]).ravel(), len(covariances)
        )
        table, every = covariances[np.argsort(-use, kind="stable")[:N_LANES]], np.arange(len(layout.centres))
        shares = softmax(TEMPER * score_table(layout.patches, every, table, variance, n_jobs)[0], 1)
        chosen = np.argsort(-shares, axis=1, kind="stable").astype(np.int32)
        shares = np.take_along_axis(shares, chosen, axis=1)
        model = KrigingModel(model.units, layout, table, chosen, shares, variance, model.n_blended)
        mean, sd = model.predict(domain, points, n_jobs, with_sd=True)
        return HoldOut(rows, sample.y[rows] - mean, sd)

    def hold_out_blocks(self) -> BlockHoldOut | None:
        """Centre a patch on each of some sites, with its nearest neighbours hidden, and predict the site from it."""
        model, layout, sites = self.model().finished(), self.untrimmed.layout, self.sites
        sizes, n_near = [n for n in _BLOCK_SITES if n == 1 or 4 * n <= len(sites)], layout.near.shape[1]
        rng = copy.deepcopy(self.task.fit_rng)  # so that a second try, after Ctrl-C, gives the same blocks
        centres = np.sort(rng.choice(len(sites), min(len(sites), _N_BLOCKS), replace=False))
        distances, found = self.task.sample.domain.search(sites)(sites[centres], sizes[-1] + n_near)
        has_rim = distances[:, sizes[-1] + 2] < np.inf
        centres, found = centres[has_rim], np.where(distances < np.inf, found, -1)[has_rim].astype(np.int32)
        if len(sizes) == 1 or not len(centres):
            return None
        near = np.vstack([found[:, size : size + n_near] for size in sizes])
        # Each block takes the covariances of the patch at the nearest site that is not hidden.
        centres, rim = np.tile(centres, len(sizes)), layout.cluster_of[near[:, 0]]
        blocks = replace(layout, centres=sites.columns[centres], axes=layout.axes[rim], near=near)
        # The blocks use no clusters, because a cluster's mean could include the hidden sites.
        blocks = replace(blocks, far=layout.far[rim], n_far=0)
        model = replace(model, layout=blocks, chosen=model.chosen[rim], shares=model.shares[rim])
        mean, sd = model.predict_centres(self.task.n_jobs)
        # The residual is that of the site's mean, which is a little small if the site pools noisy rows.
        residual, sd = model.units.y_scale * np.array([layout.sites[centres, VALUE] - mean, sd])
        count, sample = len(found), self.task.sample
        weight = np.minimum(layout.sites[centres[count:], WEIGHT], sample.weight.max() / sample.weight.mean())
        errors = np.array([residual[count:], sd[count:], np.tile(sd[:count], len(sizes) - 1), weight])
        # A covariance that was chosen for another patch may make the system singular if the field has no noise.
        is_solved = np.isfinite(errors).all(axis=0)
        return BlockHoldOut(*errors[:, is_solved]) if is_solved.any() else None


def fit_kriging(stack: Stack) -> list[KrigingCandidate]:
    """Krige, if that is wanted or suits the sample."""
    wanted = stack.task.parameters["smooth"]
    return [fit_patches(stack.task)] if (_suits(stack.task.sample) if wanted == "auto" else wanted) else []


def fit_patches(task: Task) -> KrigingCandidate:
    """Fit patches to the sample, each with the covariances that its own sites favour."""
    sample = task.sample
    unfolded = replace(sample, points=sample.domain.unfold(sample.points))
    site, units = task.site, Units.of(sample.domain, unfolded.points, sample.y)
    sites, layout, likelihood = _lay_out(unfolded, site, units, task.n_jobs)
    limit = _GRID_ANISOTROPY if sample.domain.is_continuous and is_regular_grid(sample) else np.inf
    # A lone outlier must not set the common shape, though the few patches on a jump may still have their own.
    common_limit = limit if passes_kurtosis_test(layout.sites[:, VALUE]) else 0.0
    has_own_units = common_limit > 0 and likelihood.family.n_dimensions == likelihood.family.n_axes
    common, variance = _common(likelihood, layout, np.inf if has_own_units else common_limit, has_own_units)
    log_scalings = likelihood.family.log_scalings(common)
    if is_rescaled := has_own_units and np.ptp(log_scalings) > 1:
        # A box's axes have arbitrary units. So rescale them by the fitted anisotropy, and find the neighbours again.
        factors = np.exp(np.pad(log_scalings, (0, len(units.scale) - len(log_scalings))))
        units = replace(units, scale=units.scale / factors)
        sites, layout, likelihood = _lay_out(unfolded, site, units, task.n_jobs)
    if is_rescaled or (has_own_units and limit < np.inf):
        common, variance = _common(likelihood, layout, limit)
    is_plain = ~can_show_shape(layout)
    # An array is not penalised: it has pairs of cells in every direction, and its rough textures are anisotropic.
    costs = anisotropy_costs(layout) if sample.domain.is_continuous else np.zeros(len(is_plain))
    pilot = choose_pilot(layout, likelihood.family.n_dimensions)
    evidence = pilot, layout.is_in_gap(), is_plain, costs
    ranking = find_variants(likelihood.limited(limit), *evidence, common, variance, task.fit_rng)
    model = UnrankedModel(units, layout, ranking, _N_BLENDED, task.n_jobs)
    return KrigingCandidate(task, model if pilot else model.finished(), site, sites.face, pilot)


def _common(
    likelihood: ConditionalLikelihood, layout: PatchLayout, limit: float, stretches: bool = False
) -> tuple[np.ndarray, float]:
    """Find the common covariance and its variance, on the patches amid the data."""
    return find_common(likelihood.limited(limit).among(~layout.is_in_gap()), stretches)


def _suits(sample: Sample) -> bool:
    is_searchable = sample.points.n_axes <= _MANY_AXES or len(sample) <= _MOST_ROWS_ON_MANY_AXES
    return len(sample) >= _FEWEST_ROWS and sample.points.columns.shape[1] <= _MOST_COLUMNS and is_searchable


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
