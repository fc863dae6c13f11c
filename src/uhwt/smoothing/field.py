"""The fitted smooth learner."""

from dataclasses import dataclass, replace

import numpy as np

from uhwt.domains.base import Domain, Points, Search
from uhwt.kernels import kriging
from uhwt.kernels.lanes import N_LANES
from uhwt.kernels.patches import N_SCALARS, make_workspace
from uhwt.kernels.pooling import pair_up
from uhwt.kernels.threads import chunks, run_each
from uhwt.smoothing.layout import Layout
from uhwt.trees.records import Record, expect

# Each batch solves the patches that it touches again, which spares the model 4 kB a patch.
_BATCH_ROWS = 2**19
_SEARCH_ROWS = 2**14
_PAIRS_PER_TASK = 2**13


@dataclass(frozen=True)
class Units(Record):
    """What makes positions, covariates and values comparable."""

    origin: np.ndarray
    scale: np.ndarray
    flagged: np.ndarray  # int32: columns whose being missing is a covariate of its own
    y_origin: float
    y_scale: float

    def standardise(self, points: Points) -> Points:
        if not self.origin.any() and (self.scale == 1).all() and points.n_axes == len(self.scale):
            return points
        columns = (
            np.hstack([points.columns, np.isnan(points.columns[:, self.flagged])]) - self.origin
        ) / self.scale
        return Points(np.nan_to_num(columns, copy=False), points.n_axes, points.face)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        (n_flagged,) = expect("flagged", self.flagged, np.int32, (None,), n_axes, n_columns - 1)
        expect("origin", self.origin, np.float64, (n_columns + n_flagged,), finite=True)
        expect("scale", self.scale, np.float64, (n_columns + n_flagged,), least=np.finfo(float).tiny)
        expect("y_origin and y_scale", np.array([self.y_origin, self.y_scale]), np.float64, (2,), finite=True)


@dataclass(frozen=True)
class SmoothField(Record):
    """Patches, each with a mixture of covariances; see `Mixtures`."""

    units: Units
    layout: Layout
    covariances: np.ndarray
    chosen: np.ndarray
    shares: np.ndarray
    variance: float
    n_blended: int

    def trimmed(self) -> "SmoothField":
        """Keep each patch's eight best covariances, which predict as well as all of them."""
        return replace(self, chosen=self.chosen[:, :N_LANES].copy(), shares=self.shares[:, :N_LANES].copy())

    def predict(
        self, domain: Domain, points: Points, n_jobs: int | None, with_sd: bool = False
    ) -> np.ndarray:
        """Return a row of means, and one of a new observation's sd if that is wanted."""
        return self._answer(domain, points, np.empty(0, np.int32), np.empty(0), np.empty(0), with_sd, n_jobs)

    def predict_left_out(
        self,
        domain: Domain,
        points: Points,
        site: np.ndarray,
        y: np.ndarray,
        weight: np.ndarray,
        n_jobs: int | None,
    ) -> np.ndarray:
        """Return the means and sds that training rows would get if each, in turn, had not been observed."""
        return self._answer(
            domain, points, site, (y - self.units.y_origin) / self.units.y_scale, weight, True, n_jobs
        )

    def predict_centres(self, n_jobs: int | None) -> np.ndarray:
        """Return the mean and the sd that each patch gives its own centre, in the sites' units."""
        centres, nothing = self.layout.centres, np.empty(0)
        pairs, moments = (
            np.arange(len(centres), dtype=np.int32).repeat(2).reshape(-1, 2),
            np.empty((2, len(centres))),
        )
        queries = kriging.Queries(centres, np.empty(0, np.int32), nothing, nothing)
        self._blend(pairs, np.ones(len(centres)), queries, moments, n_jobs)
        return np.array([moments[0], np.sqrt(np.maximum(moments[1], 0))])

    def _answer(
        self,
        domain: Domain,
        points: Points,
        site: np.ndarray,
        y: np.ndarray,
        weight: np.ndarray,
        with_sd: bool,
        n_jobs: int | None,
    ) -> np.ndarray:
        search, moments = self.layout.search(domain), np.empty((1 + with_sd, len(points)))
        for rows in chunks(len(points), _BATCH_ROWS):
            batch = self.units.standardise(domain.unfold(points[rows]))
            queries = kriging.Queries(batch.columns, site[rows], y[rows], weight[rows])
            self._blend(*self._pairs(search, batch, n_jobs), queries, moments[:, rows], n_jobs)
        moments[1:] = np.sqrt(np.maximum(moments[1:], 0))
        moments *= self.units.y_scale
        moments[0] += self.units.y_origin
        return moments

    def _pairs(self, search: Search, points: Points, n_jobs: int | None) -> tuple[np.ndarray, np.ndarray]:
        shape = (len(points), self.n_blended + 1)
        distances, nearest = np.empty(shape), np.empty(shape, np.int32)

        def find(rows: slice) -> None:
            distances[rows], nearest[rows] = search(points[rows], shape[1])

        run_each(find, chunks(len(points), _SEARCH_ROWS), n_jobs)
        return pair_up(distances, nearest, len(self.chosen))

    def _blend(
        self,
        pairs: np.ndarray,
        shares: np.ndarray,
        queries: kriging.Queries,
        moments: np.ndarray,
        n_jobs: int | None,
    ) -> None:
        patches, answers = self.layout.patches, np.zeros((len(pairs), 1 + len(moments)))
        eights = [
            kriging.Mixtures(
                self.covariances, self.chosen[:, lanes].copy(), self.shares[:, lanes].copy(), self.variance
            )
            for lanes in chunks(self.chosen.shape[1], N_LANES)
        ]

        def answer(span: slice) -> None:
            space = make_workspace(patches, self.covariances)
            for mixtures in eights:
                kriging.predict(patches, mixtures, queries, pairs[span], answers[span], space)
            answers[span, 1:] *= (shares[span] / answers[span, 0])[:, None]

        run_each(answer, chunks(len(pairs), _PAIRS_PER_TASK // len(eights)), n_jobs)
        for moment, parts in zip(moments, answers.T[1:], strict=True):
            moment[:] = np.bincount(pairs[:, 1], parts, len(moment))
        if len(pairs) < moments.shape[1] * self.n_blended:
            # No patch reaches a piece of a surface that has no data: it keeps the data's mean and variance.
            moments[1:, np.bincount(pairs[:, 1], minlength=moments.shape[1]) == 0] = 1.0

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        n_axes, n_columns = n_axes + domain.n_unfolding_axes, n_columns + domain.n_unfolding_axes
        self.units.check(domain, n_axes, n_columns)
        n_columns, n_patches = len(self.units.scale), len(self.layout.centres)
        self.layout.check(domain, n_axes, n_columns)
        width = N_SCALARS + n_columns - n_axes + n_columns**2
        count, _ = expect("covariances", self.covariances, np.float64, (None, width), finite=True)
        expect("chosen", self.chosen, np.int32, (n_patches, N_LANES), 0, count - 1)
        if not (self.shares.size and self.shares.ndim == 2 and (self.shares[:, 0] > 0).all()):
            raise ValueError("shares has a patch with no covariance.")
        expect("shares", self.shares, np.float64, (n_patches, N_LANES), 0, 1)
        expect("variance", np.array(self.variance), np.float64, (), least=0, finite=True)
        expect("n_blended", np.array(self.n_blended), np.int64, (), 1, 64)
