"""The errors of one slice of a series, with their loadings in time, and draws of them.

The gaps at the sites are drawn as `simulation` says. A place between the sites takes their kriged errors, the error of
that kriging, and the error of its mean, which is the same at all times.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.io.models.records import TINY
from uhwt.kernels.process.random_fields import white_noise
from uhwt.process.draws import PriorFields
from uhwt.process.kriging import Kriged
from uhwt.series.histories import Histories, Part
from uhwt.series.model import SeriesModel, SliceState
from uhwt.series.simulation import draw_gaps

_MOST_CELLS = 128  # of a sum; they give its correlations in time to a few hundredths
# Each source of error has a stream of its own, which is added to the seed.
_CELLS, _WAVES, _SITE_NOISE, _NUGGET, _MEANS, _OBSERVED = range(6)


class Located(NamedTuple):
    """Points, the nearest site of each, and whether it lies on that."""

    points: Points
    site: np.ndarray
    is_site: np.ndarray


class SliceErrors:
    """Errors are in the model's units. `between` has the weights of all sites, for the places that lie on none."""

    def __init__(
        self, domain: Domain, model: SeriesModel, histories: Histories, state: SliceState, n_jobs: int | None
    ) -> None:
        self._domain, self._model, self._histories, self._state = domain, model, histories, state
        self._t, self._is_gap, self._n_jobs = state.number, state.waits[0] > 0, n_jobs

    def parts(self, at: Located, between: Kriged) -> list[Part]:
        """Return the same list of parts at every time. The loadings of a row in a gap have the norm 1."""
        parts = self._histories.of_sites(self._t, at.site, self._waits)
        for level, variances in enumerate(self._histories.by_level(between.sd**2)):
            rows = np.flatnonzero(~at.is_site)[variances > 0]
            parts.append(
                self._never(rows, np.full(len(rows), level), rows).scaled(np.sqrt(variances[variances > 0]))
            )
        return normalised(parts, len(at.site))

    @property
    def share_of_the_mean(self) -> float:
        return self._histories.share_of_the_mean

    def draw_sum(
        self, weights: np.ndarray, usual: float, variances: list[float], count: int, seed: int
    ) -> np.ndarray:
        """Draw the error of a sum that gives the sites these weights, and whose other places have the `usual` variance.

        The `variances` are those of its gaps, of the anomalies and the means between the sites, and of its noise.
        """
        one = np.zeros(1, np.int64), np.zeros(1, np.int64)
        fixed, white = (Part(*one, np.array([term]), np.ones((1, 1))) for term in (-1, self._t))
        parts, drawn = (self._of_sites(weights), self._of_kriging(usual), fixed, white), np.zeros(count)
        for stream, (part, variance) in enumerate(zip(parts, variances, strict=True)):
            part = part if part.variances.sum() > 0 else white
            drawn += np.sqrt((variance + TINY) / part.variances.sum()) * part.draws(count, seed + stream).sum(
                axis=0
            )
        return drawn / np.sqrt(sum(variances) + len(parts) * TINY)

    def _of_sites(self, weights: np.ndarray) -> Part:
        """Return the error of a weighted sum over the sites, in proportion, from a sample of the empty cells.

        It is priority sampling, with the same random numbers at all times: so the same cells stand for the same gaps.
        """
        histories, cells = self._histories, np.flatnonzero(self._waits[0])
        totals = histories.cells.gathered(np.add, weights)[cells]
        squares, threshold = (totals * histories.sds(cells)) ** 2, 0.0
        priority = squares / white_noise(cells[:, None].astype(np.uint64), np.uint64(0), 1)[:, 0]
        if len(cells) > _MOST_CELLS:
            threshold = -np.partition(-priority, _MOST_CELLS)[_MOST_CELLS]
        kept = np.flatnonzero(priority > threshold)
        factors = totals[kept] * np.sqrt(np.maximum(threshold / squares[kept], 1))
        return histories.of_cells(self._t, cells[kept], self._waits).scaled(factors)

    def _of_kriging(self, variance: float) -> Part:
        """Return the error of a sum between the sites, in proportion, where kriging errs by about this variance."""
        part = self._histories.never_observed(self._t)
        return part.scaled(np.sqrt(self._histories.by_level(np.array([variance]))[:, 0]))

    def nugget(self, at: Located) -> tuple[Part, Part]:
        """Return what lasts of each row's nugget, and what passes. Together they have the variance 1."""
        histories, rows = self._histories, np.arange(len(at.site))
        finest, keys = np.full(len(rows), len(histories.cells.counts) - 1), _keys(at.points)
        part, gaps = self._never(rows, finest, keys), np.flatnonzero(at.is_site & self._is_gap[at.site])
        own = histories.of_cells(self._t, histories.cells.starts[-1] + at.site[gaps], self._waits)
        part.loadings[gaps] = own.scaled(np.maximum(own.variances, 1e-30) ** -0.5).loadings
        # At an observed site, a new observation is all noise.
        is_own = np.arange(len(part.terms)) == np.argmax(part.terms == self._t)
        part.loadings[at.is_site & ~self._is_gap[at.site]] = is_own
        lasting = part.loadings * (part.terms < 0)
        return part._replace(loadings=lasting), part._replace(loadings=part.loadings - lasting)

    def draw_field(self, at: Located, between: Kriged, sd: np.ndarray, count: int, seed: int) -> np.ndarray:
        """Draw the errors of the anomalies without their nugget. `sd` is theirs in kriging from the observed sites."""
        errors, on = (
            sd[:, None] * self._white(at.points, count, seed + _OBSERVED),
            at.is_site & self._is_gap[at.site],
        )
        known, wanted = (
            (self._domain, self._model, self._histories, self._state),
            np.append(at.site[on], between.rows),
        )
        sites, drawn = draw_gaps(*known, wanted, count, seed + _CELLS, self._n_jobs)
        errors[on] = drawn[np.searchsorted(sites, at.site[on])]
        if len(between.rows):
            prior = PriorFields.of(self._model.covariance, self._model.sites.spacing, count, seed + _WAVES)
            prior.set_amplitudes(lambda finer: self._amplitudes(finer, count, seed + _WAVES))
            noise = self._white(self._model.sites.points[np.unique(between.rows)], count, seed + _SITE_NOISE)
            errors[~at.is_site] = _kriging_errors(
                self._model, prior, noise, at.points[np.flatnonzero(~at.is_site)], between
            )
            errors[~at.is_site] += (
                between._replace(rows=np.searchsorted(sites, between.rows)).matrix(len(sites)) @ drawn
            )
        return errors

    def draw_nugget(self, at: Located, count: int, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield draws of the two parts of `nugget`, each with its variance."""
        return ((part.draws(count, seed + _NUGGET), part.variances) for part in self.nugget(at))

    def _white(self, points: Points, count: int, seed: int) -> np.ndarray:
        """Draw standard normals that are new at each place and time."""
        part = Part(np.arange(len(points)), _keys(points), np.array([self._t]), np.ones((len(points), 1)))
        return part.draws(count, seed)

    @cached_property
    def _waits(self) -> np.ndarray:
        return self._histories.waits(self._state.waits)

    @cached_property
    def _by_level(self) -> Part:
        part = self._histories.never_observed(self._t)
        return part.scaled(part.variances**-0.5)

    def _never(self, rows: np.ndarray, level: np.ndarray, keys: np.ndarray) -> Part:
        return Part(rows, keys, self._by_level.terms, self._by_level.loadings[level])

    def _amplitudes(self, finer: np.ndarray, count: int, seed: int) -> np.ndarray:
        """A wave runs through time as the level does whose errors are as large as all the finer waves together."""
        waves = np.arange(len(finer))
        return self._never(waves, self._histories.level_of(finer), waves).draws(count, seed)


def draw_means(model: SeriesModel, points: Points, between: Kriged, count: int, seed: int) -> np.ndarray:
    """Draw the errors of the means between the sites, with the variance 1. They go together as those of kriging do."""
    prior = PriorFields.of(model.covariance, model.sites.spacing, count, seed + _MEANS)
    errors = _kriging_errors(model, prior, prior.site_noise(np.unique(between.rows)), points, between)
    return errors / np.sqrt(np.maximum(between.variance, TINY))[:, None]


def _kriging_errors(
    model: SeriesModel, prior: PriorFields, noise: np.ndarray, points: Points, kriged: Kriged
) -> np.ndarray:
    """Return the prior less its kriging from the sites. `noise` has standard normals for each site that takes part."""
    used, rows = np.unique(kriged.rows, return_inverse=True)
    observed = prior.at(model.sites.position[used]) + np.sqrt(model.covariance.nugget) * noise
    return (
        prior.at(points.position)
        - kriged._replace(rows=rows.reshape(kriged.rows.shape)).matrix(len(used)) @ observed
    )


def normalised(parts: list[Part], n_rows: int) -> list[Part]:
    """Scale parts so that together they give each of their rows the variance 1."""
    total = sum(np.bincount(part.rows, part.variances, n_rows) for part in parts) + np.full(n_rows, 1e-30)
    return [part.scaled(total[part.rows] ** -0.5) for part in parts]


def _keys(points: Points) -> np.ndarray:
    """Return a number for each place."""
    keys = np.ascontiguousarray(points.position + 0.0).view(np.uint64)
    return white_noise(keys, np.uint64(0), 1).view(np.uint64)[:, 0]
