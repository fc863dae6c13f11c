"""Learning each variable's drift and residual covariance, by turns.

The slopes are found by generalised least squares: a variable and its terms are filtered alike, by taking from each
observed value its kriging from earlier observed ones. So a sparse variable is learned at the scales that it shows.
The terms come from filled fields, and a row counts for less the more of them was filled. Terms are dropped by
backward elimination under the extended Bayesian information criterion, log n + 2 log p for each, so an unrelated
variable has none.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from uhwt.cokriging.operators import local_operators
from uhwt.cokriging.system import Equation, JointField, SiteGraph, drifts
from uhwt.domains.base import Domain
from uhwt.io.models.records import TINY
from uhwt.process.covariance import Covariance
from uhwt.process.ordering import HASTY, earlier_neighbours
from uhwt.series.precision import ROUGH
from uhwt.series.sites import Sites
from uhwt.series.space import find_covariance
from uhwt.series.triangle import Ancestry

_MOST_ROWS = 2**15  # so many give a few dozen slopes closely enough
_MOST_SLICES = 128  # each takes a search of its own
_N_NEIGHBOURS = 12  # of a filter, as in the covariance's likelihood
_POWER = 4  # a row's weight is this power of the share of its terms that was observed; filled values are too smooth
_LEAST_WEIGHT = 1e-3  # so variables that are never observed at one place are still compared
_RIDGE = 1e-6  # as a share of a term's squares; it keeps variables that repeat one another apart
_LEAST_SD = 1e-3  # of a residual, as a share of its variable's; single precision could not carry less


class Coupling(NamedTuple):
    """The field of the variables `apart` and `together`, which are None if none depends on another."""

    covariances: Sequence[Covariance]  # of each variable by itself
    correlation: np.ndarray  # between the variables' errors of kriging
    are_linked: np.ndarray  # (variables, variables): whether one helps the other, if only through a third
    apart: JointField | None = None
    together: JointField | None = None

    @classmethod
    def learn(
        cls,
        domain: Domain,
        sites: Sites,
        values: np.ndarray,
        follows: np.ndarray,
        n_jobs: int | None,
    ) -> Self:
        """Learn from values of about unit variance."""
        is_seen, numbers = ~np.isnan(values), range(len(values))
        covariances = [find_covariance(domain, sites, each) for each in values]
        filters = [Filters.of(domain, sites, each) for each in is_seen]
        unlinked = np.zeros((len(values), len(values)), bool)
        if is_seen.all():
            return cls(covariances, _correlation(filters, covariances, values, is_seen), unlinked)
        ancestry = Ancestry.of(domain, sites.points, n_jobs)
        graph = SiteGraph(domain, sites, ancestry, local_operators(domain, sites, n_jobs))
        shape = 2, len(graph.operators), len(values)
        # The better observed variables come first, so that the drifts are the better known.
        rank = np.argsort(np.argsort(-is_seen.sum(axis=(1, 2)), kind="stable"))

        def improve(equations: Sequence[Equation], x: np.ndarray, are_apart: bool) -> list[Equation]:
            found = []
            for i in numbers:
                is_source = np.array([rank < rank[i], np.full(len(rank), follows.any())])
                is_source &= (rank == rank[i]) | (not are_apart)
                regression = Regression(graph, filters[i], i, is_source, x, is_seen, follows)
                found.append(regression.improve(equations[i]))
            return found

        equations = [Equation(np.zeros(shape), each) for each in covariances]
        apart = JointField(graph, equations, n_jobs)
        x = apart.condition(values, follows, np.zeros_like(values), ROUGH, n_jobs)
        if follows.any():
            apart = JointField(graph, equations := improve(equations, x, True), n_jobs)
            x = apart.condition(values, follows, x, ROUGH, n_jobs)
        correlation = _correlation(filters, covariances, x, is_seen)
        if not _links(equations := improve(equations, x, False)).any():
            return cls(covariances, correlation, unlinked)
        x = JointField(graph, equations, n_jobs).condition(values, follows, x, ROUGH, n_jobs)
        equations = improve(equations, x, False)
        return cls(covariances, correlation, _links(equations), apart, JointField(graph, equations, n_jobs))


class Filters(NamedTuple):
    """Some observed values of one variable, each with its earlier observed neighbours in the same slice."""

    position: np.ndarray
    members: np.ndarray  # (rows, members): sites, padded with -1
    time: np.ndarray

    @classmethod
    def of(cls, domain: Domain, sites: Sites, is_seen: np.ndarray) -> Self:
        """If there are too many, take ranks that are even on a log scale, so that wide patterns count too."""
        times = np.flatnonzero(is_seen.any(axis=0))
        times, tables = times[np.linspace(0, len(times) - 1, min(len(times), _MOST_SLICES)).astype(int)], []
        for t in times:
            seen, quota = np.flatnonzero(is_seen[:, t]), _MOST_ROWS // len(times)
            rows = np.arange(len(seen))
            if len(seen) > quota:
                rows = np.unique(np.geomspace(1, len(seen), quota).round().astype(int)) - 1
            near = earlier_neighbours(sites.points[seen], rows, _N_NEIGHBOURS, domain.search, HASTY)
            tables.append(np.column_stack([seen[rows], np.where(near >= 0, seen[near], -1)]))
        return cls(sites.position, np.concatenate(tables), np.repeat(times, list(map(len, tables))))

    def matrix(self, covariance: Covariance, n_times: int) -> csr_array:
        """Return what takes a flattened array (sites, times) to the rows' standardised innovations."""
        weights, variance = covariance.regress(self.position, self.members)
        factors = np.c_[np.ones(len(weights)), -weights] * (self.members >= 0) / np.sqrt(variance)[:, None]
        columns = np.maximum(self.members, 0).astype(np.int64) * n_times + self.time[:, None]
        starts = np.arange(len(factors) + 1) * factors.shape[1]
        shape = len(factors), len(self.position) * n_times
        return csr_array((factors.ravel(), columns.ravel(), starts), shape)


class Regression(NamedTuple):
    """The variable of one `number`, on those that `is_source` (lags, variables) flags."""

    graph: SiteGraph
    filters: Filters
    number: int
    is_source: np.ndarray
    x: np.ndarray
    is_seen: np.ndarray
    follows: np.ndarray

    def improve(self, equation: Equation) -> Equation:
        """Fit the slopes, the covariance of what they leave, and the slopes again under that."""
        if not self.is_source.any() or not (found := self._with_slopes(equation)).slopes.any():
            return equation
        drift = drifts(found.slopes[None], self.graph, self.x, self.follows)[0]
        is_counted = self.is_seen[self.number] & (self.follows | ~found.slopes[1].any())
        residual = np.where(is_counted, self.x[self.number] - drift, np.nan)
        sd = max(float(np.nanstd(residual)), _LEAST_SD)
        residual = (residual - np.nanmean(residual)) / sd
        covariance = find_covariance(self.graph.domain, self.graph.sites, residual, equation.covariance)
        return self._with_slopes(Equation(found.slopes, covariance, sd))

    def _with_slopes(self, equation: Equation) -> Equation:
        matrix, operators = (
            self.filters.matrix(equation.covariance, len(self.follows)),
            self.graph.operators,
        )
        terms, columns, shares = [], [], []
        for source in np.flatnonzero(self.is_source.any(axis=0)):
            lags = np.flatnonzero(self.is_source[:, source])
            shares += [_observed_share(matrix, np.roll(self.is_seen[source], lag, axis=1)) for lag in lags]
            for number, operator in enumerate(operators):
                term = operator @ self.x[source]
                terms += [(lag, number, source) for lag in lags]
                columns += [matrix @ np.roll(term, lag, axis=1).ravel() for lag in lags]
        weight = np.mean(shares, axis=0) ** _POWER + _LEAST_WEIGHT
        if self.is_source[1].any():
            weight *= self.follows[self.filters.time]
        gram, count = _products(np.array([*columns, matrix @ self.x[self.number].ravel()]), weight)
        slopes, chosen = np.zeros(equation.slopes.shape), select_slopes(gram, count)
        slopes[tuple(np.array(terms).T)] = chosen
        whole, unlagged = np.append(-chosen, 1), np.append(-chosen * (np.array(terms)[:, 0] == 0), 1)
        ratio = (unlagged @ gram @ unlagged + TINY) / max(whole @ gram @ whole, _RIDGE * gram[-1, -1], TINY)
        return equation._replace(slopes=slopes, unlagged=float(np.sqrt(max(ratio, 1))))


def select_slopes(gram: np.ndarray, count: float) -> np.ndarray:
    """Regress the last of some columns on the others, given their products over `count` rows. Dropped slopes are 0."""
    sizes = np.sqrt(np.diag(gram))
    kept, slopes = np.flatnonzero(sizes[:-1] > 0), np.zeros(len(gram) - 1)
    if not (len(kept) and sizes[-1] > 0 and count > 1):
        return slopes
    scaled = gram / np.outer(sizes, sizes).clip(TINY)
    inverse = np.linalg.inv(scaled[np.ix_(kept, kept)] + _RIDGE * np.eye(len(kept)))
    penalty = np.log(count) + 2 * np.log(len(kept))
    while len(kept):
        found = inverse @ scaled[kept, -1]
        left, losses = max(1 - found @ scaled[kept, -1], _RIDGE), found**2 / np.diag(inverse)
        weakest = losses.argmin()
        if (count - len(kept) - 1) * np.log1p(losses[weakest] / left) > penalty:
            slopes[kept] = found * sizes[-1] / sizes[kept]
            break
        others = np.arange(len(kept)) != weakest
        inverse = inverse - np.outer(inverse[weakest], inverse[weakest]) / inverse[weakest, weakest]
        inverse, kept = inverse[np.ix_(others, others)], kept[others]
    return slopes


def _products(columns: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the weighted products of some columns, and Kish's effective number of rows."""
    weighted = columns * np.sqrt(weight)
    return np.einsum("in,jn->ij", weighted, weighted), weight.sum() ** 2 / (np.sum(weight**2) + TINY)


def _observed_share(matrix: csr_array, is_seen: np.ndarray) -> np.ndarray:
    """Return the share of each filter's squares that falls on observed values."""
    squares = csr_array((matrix.data**2, matrix.indices, matrix.indptr), matrix.shape)
    return squares @ is_seen.ravel() / (squares @ np.ones(is_seen.size))


def _correlation(
    filters: Sequence[Filters], covariances: Sequence[Covariance], x: np.ndarray, is_seen: np.ndarray
) -> np.ndarray:
    """Correlate the variables under each one's filters. A correlation that the criterion would drop is 0."""
    found = np.eye(len(x))
    for i, (own, covariance) in enumerate(zip(filters, covariances, strict=True)):
        matrix = own.matrix(covariance, x.shape[2])
        columns = np.array([matrix @ each.ravel() for each in x])
        for j in np.delete(np.arange(len(x)), i).tolist():
            gram, count = _products(columns[[j, i]], _observed_share(matrix, is_seen[j]) ** _POWER)
            found[i, j] = select_slopes(gram, count)[0] * np.sqrt(gram[0, 0] / (gram[1, 1] + TINY))
    return np.clip((found + found.T) / 2, -1, 1)


def _links(equations: Sequence[Equation]) -> np.ndarray:
    direct = np.array([each.slopes.any(axis=(0, 1)) for each in equations])
    piece = connected_components(csr_array(direct), directed=False)[1]
    return (piece[:, None] == piece) & ~np.eye(len(piece), dtype=bool)
