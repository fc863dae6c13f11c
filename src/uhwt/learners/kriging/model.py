"""Predicting from fitted patches."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uhwt.domains.base import Domain, Points, Search
from uhwt.kernels.kriging import prediction
from uhwt.kernels.kriging.patches import N_SCALARS, make_workspace
from uhwt.kernels.kriging.pooling import pair_up
from uhwt.kernels.simd import N_LANES
from uhwt.learners.base import Model, Moments
from uhwt.learners.kriging.patches import PatchLayout
from uhwt.learners.kriging.ranking import Ranking
from uhwt.learners.units import Units
from uhwt.threads import chunks, run_each

# Each batch of queries factorises its patches' systems again. Storing the solutions would take 4 kB a patch.
_BATCH_ROWS = 2**19
# Tasks of these sizes take some milliseconds each, so that threads share the work evenly.
_SEARCH_ROWS, _PAIRS_PER_TASK = 2**14, 2**13
_NO_ROWS = (np.empty(0, np.int32), np.empty(0), np.empty(0))


class PatchModel(Model):
    """Patches, each with a mixture of covariances; see `Mixtures`."""

    name = "kriging"

    units: Units
    layout: PatchLayout
    n_blended: int

    @abstractmethod
    def mixtures(self, which: np.ndarray, n_jobs: int | None) -> prediction.Mixtures:
        """Return mixtures with a row for each patch. Only the rows of these patches need be filled."""

    @abstractmethod
    def trimmed(self) -> "PatchModel":
        """Keep each patch's eight best covariances, which predict as well as all of them."""

    @abstractmethod
    def finished(self) -> "KrigingModel":
        """Return the model with every patch's mixture."""

    def predict(
        self, domain: Domain, points: Points, n_jobs: int | None, with_sd: bool = False, own: Any = _NO_ROWS
    ) -> Moments:
        """Blend the nearest patches. Training rows are left out if `own` has their sites, values and weights.

        Variances are averaged with the same weights as means, with no term for the patches' disagreement.
        """
        search, moments = self.layout.search(domain), np.empty((1 + with_sd, len(points)))
        for rows in chunks(len(points), _BATCH_ROWS):
            batch = self.units.standardise(domain.unfold(points[rows]))
            queries = prediction.Queries(batch.columns, *(each[rows] for each in own))
            self._blend(*self._pairs(search, batch, n_jobs), queries, moments[:, rows], n_jobs)
        moments *= self.units.y_scale
        moments[0] += self.units.y_origin
        return Moments(*moments)

    def predict_singly(
        self, patch: np.ndarray, queries: prediction.Queries, n_jobs: int | None
    ) -> np.ndarray:
        """Return the mean and the sd that one `patch` gives each query, in the sites' units."""
        order, moments = np.argsort(patch, kind="stable"), np.empty((2, len(patch)))
        pairs = np.column_stack([patch[order], order]).astype(np.int32)
        self._blend(pairs, np.ones(len(patch)), queries, moments, n_jobs)
        return moments

    def predict_centres(self, n_jobs: int | None) -> np.ndarray:
        """Return the mean and the sd that each patch gives its own centre, in the sites' units."""
        centres = self.layout.centres
        return self.predict_singly(np.arange(len(centres)), prediction.Queries(centres, *_NO_ROWS), n_jobs)

    def _pairs(self, search: Search, points: Points, n_jobs: int | None) -> tuple[np.ndarray, np.ndarray]:
        shape = (len(points), self.n_blended + 1)
        distances, nearest = np.empty(shape), np.empty(shape, np.int32)

        def find(rows: slice) -> None:
            distances[rows], nearest[rows] = search(points[rows], shape[1])

        run_each(find, chunks(len(points), _SEARCH_ROWS), n_jobs)
        return pair_up(distances, nearest, len(self.layout.centres))

    def _blend(
        self,
        pairs: np.ndarray,
        shares: np.ndarray,
        queries: prediction.Queries,
        moments: np.ndarray,
        n_jobs: int | None,
    ) -> None:
        """Write each query's mean into `moments`, and its sd if there is a second row."""
        patches, answers = self.layout.patches, np.zeros((len(pairs), 1 + len(moments)))
        whole = self.mixtures(np.flatnonzero(np.bincount(pairs[:, 0])), n_jobs)
        lane_groups = [_columns(whole, lanes) for lanes in chunks(whole.chosen.shape[1], N_LANES)]

        def answer(span: slice) -> None:
            space = make_workspace(patches, whole.covariances)
            for mixtures in lane_groups:
                prediction.predict(patches, mixtures, queries, pairs[span], answers[span], space)
            answers[span, 1:] *= (shares[span] / answers[span, 0])[:, None]

        run_each(answer, chunks(len(pairs), _PAIRS_PER_TASK // len(lane_groups)), n_jobs)
        for moment, parts in zip(moments, answers.T[1:], strict=True):
            moment[:] = np.bincount(pairs[:, 1], parts, len(moment))
        if len(pairs) < moments.shape[1] * self.n_blended:
            # No patch reaches a piece of a surface that has no data: it keeps the data's mean and variance.
            moments[1:, np.bincount(pairs[:, 1], minlength=moments.shape[1]) == 0] = 1.0
        moments[1:] = np.sqrt(np.maximum(moments[1:], 0))


def _columns(mixtures: prediction.Mixtures, kept: slice) -> prediction.Mixtures:
    return mixtures._replace(chosen=mixtures.chosen[:, kept].copy(), shares=mixtures.shares[:, kept].copy())


@dataclass(frozen=True)
class KrigingModel(PatchModel):
    """The model that is saved, with the fields of `Mixtures`."""

    units: Units
    layout: PatchLayout
    covariances: np.ndarray
    chosen: np.ndarray
    shares: np.ndarray
    variance: float
    n_blended: int

    def mixtures(self, which: np.ndarray, n_jobs: int | None) -> prediction.Mixtures:
        return prediction.Mixtures(self.covariances, self.chosen, self.shares, self.variance)

    def trimmed(self) -> "KrigingModel":
        return replace(self, chosen=self.chosen[:, :N_LANES].copy(), shares=self.shares[:, :N_LANES].copy())

    def finished(self) -> "KrigingModel":
        return self

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        n_axes, n_columns = n_axes + domain.n_unfolding_axes, n_columns + domain.n_unfolding_axes
        self.units.check(domain, n_axes, n_columns)
        n_columns, n_patches = len(self.units.scale), len(self.layout.centres)
        self.layout.check(domain, n_axes, n_columns)
        width = N_SCALARS + n_columns - n_axes + n_columns**2
        count, _ = self.expect("covariances", (None, width))
        self.expect("chosen", (n_patches, N_LANES), 0, count - 1, np.int32)
        if not (self.shares.size and self.shares.ndim == 2 and (self.shares[:, 0] > 0).all()):
            raise ValueError("shares has a patch with no covariance.")
        self.expect("shares", (n_patches, N_LANES), 0, 1)
        self.expect("variance", least=0)
        self.expect("n_blended", (), 1, 64, np.int64)


@dataclass(frozen=True)
class UnrankedModel(PatchModel):
    """A model that ranks a patch's covariances when a prediction first needs that patch. It keeps the best `n_kept`."""

    units: Units
    layout: PatchLayout
    ranking: Ranking
    n_blended: int
    n_jobs: int | None  # for finishing, as a pickle does
    n_kept: int | None = None

    def mixtures(self, which: np.ndarray, n_jobs: int | None) -> prediction.Mixtures:
        return _columns(self.ranking.mixtures(which, n_jobs), slice(self.n_kept))

    def trimmed(self) -> "UnrankedModel":
        return replace(self, n_kept=N_LANES)

    def finished(self) -> KrigingModel:
        mixtures = self.mixtures(np.arange(len(self.layout.centres)), self.n_jobs)
        return KrigingModel(self.units, self.layout, *mixtures, self.n_blended)
