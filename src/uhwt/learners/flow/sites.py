"""The observations of a field with any number of components, as a process is conditioned on them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from uhwt.domains.base import Domain, Points
from uhwt.domains.samples import arrange, locate
from uhwt.io.models.records import TINY, Record
from uhwt.learners.gaps.sites import FEWEST_REPEATS
from uhwt.learners.gaps.space import typical_spacing
from uhwt.learners.pooling import pool_points, pruned_starts
from uhwt.process.covariance import Covariance
from uhwt.process.kriging import Neighbourhood, tiers
from uhwt.process.ordering import coarse_to_fine
from uhwt.process.sets import ConditionalSets, conditional_sets

# Up to so many sites, a whole solve takes less time than the likelihood, and predicts sooner than neighbours do.
MOST_WHOLE = 1000
# A few dozen neighbours cannot average out much noise. So more sites than that are pooled where the field hides in its
# noise, down to about this many cells, which leaves room for the cuts that noise alone makes.
_LEAST_CELLS = 800
# These are the numbers of sets and of neighbours in the likelihood. Twice as many neighbours predict 1% better.
_SETS = 1000, 16
# A place takes so many neighbours from each tier. Fixed by the model format.
_TIER_COUNTS = 16, 8, 4


@dataclass(frozen=True)
class FlowSites(Record):
    """A row for each place, or for each small cell of a noisy sample, from coarse to fine."""

    position: np.ndarray
    faces: np.ndarray | None
    values: np.ndarray  # (sites, components); 0 where one is missing
    weight: np.ndarray  # the same, as a share of a row's mean weight
    scatter: float  # the sd of such a row about its site's mean; 0 if there are too few repeats
    spacing: float

    @classmethod
    def of(
        cls, domain: Domain, X: np.ndarray, values: np.ndarray, weight: np.ndarray, n_jobs: int | None
    ) -> Self:
        """Take positions, and (rows, components) of values and weights. A missing value has the weight 0."""
        points, weight = locate(domain, X, n_jobs), weight / weight[weight > 0].mean()
        # As covariates, the values go with their rows into the canonical order.
        points = Points(np.hstack([points.position, np.where(weight > 0, values, 0), weight]), 3, points.face)
        sample = arrange(domain, points, np.zeros(len(X)), weight.max(axis=1), n_jobs)
        values, weight = np.hsplit(sample.points.covariates, 2)
        samples = [sample.at_positions(np.ascontiguousarray(each)) for each in values.T]
        starts = samples[0].place_starts()
        if (
            starts.sum() > MOST_WHOLE and not domain.n_unfolding_axes
        ):  # a surface's means may lie across a fold
            starts = np.any([pruned_starts(each, _LEAST_CELLS) for each in samples], axis=0)
        site = np.cumsum(starts, dtype=np.int32) - np.int32(1)
        pooled = pool_points(samples[0].points, samples[0].y, sample.weight, site)[1]
        totals, sums = (
            np.column_stack([np.bincount(site, each) for each in table.T])
            for table in (weight, weight * values)
        )
        means, n_repeats = (
            sums / np.maximum(totals, TINY),
            np.count_nonzero(weight) - np.count_nonzero(totals),
        )
        squares = (
            (weight * (values - means[site]) ** 2).sum() / n_repeats if n_repeats >= FEWEST_REPEATS else 0.0
        )
        ordered = pooled[order := coarse_to_fine(pooled.columns)]
        spacing = typical_spacing(KDTree(ordered.columns, balanced_tree=False)) or 1.0
        return cls(
            ordered.columns, ordered.face, means[order], totals[order], float(np.sqrt(squares)), spacing
        )

    def __len__(self) -> int:
        return len(self.position)

    @property
    def points(self) -> Points:
        return Points(self.position, 3, self.faces)

    def conditional_sets(self, domain: Domain, values: np.ndarray) -> ConditionalSets:
        return conditional_sets(self.points, values[:, None], *_SETS, domain.search)

    def neighbourhood(self, domain: Domain, covariance: Covariance) -> Neighbourhood:
        return Neighbourhood(
            covariance, self.points, tiers(np.arange(len(self)), _TIER_COUNTS), domain.search
        )

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        count, _ = self.expect("position", (None, 3))
        self.expect("weight", self.expect("values", (max(count, 1), None)), least=0)
        self.expect("scatter", least=0)
        self.expect("spacing", least=TINY)
        domain.check_faces(self.faces, count)
