"""First guesses of a series' climate and persistence, from which its learning starts.

Values are (sites, times), with NaN in gaps.
"""

from collections.abc import Callable

import numpy as np

from uhwt.domains.base import Domain
from uhwt.process.covariance import Covariance
from uhwt.process.kriging import Neighbourhood
from uhwt.series.precision import evaluate
from uhwt.series.sites import Sites
from uhwt.series.time import Times
from uhwt.threads import run_each

# From some sites and values there, to values at all sites.
Smooth = Callable[[np.ndarray, np.ndarray], np.ndarray]

_LEAST_VISITS = 2  # a typical site needs so many values for its own record to tell climate from weather
_N_FOLDS = 3  # along tracks the climate is cross-fitted, and each fold has two runs of slices
# The persistence is read from so many pairs of successive slices, and sites in each.
_N_PAIRS, _N_SITES = 32, 64
_MOST_FIRST = 0.95  # limits the first guess of the persistence


def first_guess(values: np.ndarray, F: np.ndarray, smooth: Smooth) -> tuple[np.ndarray, np.ndarray]:
    """Return the climate at every site and time, and each time's offset from it."""
    seen = ~np.isnan(values)
    visits = seen.sum(axis=1)
    if np.median(visits[visits > 0]) >= _LEAST_VISITS or np.count_nonzero(seen.any(axis=0)) < 2 * _N_FOLDS:
        return _backfit(values, F)
    # Along tracks, a slice's climate is a smooth fit to the other slices.
    rank = np.cumsum(seen.any(axis=0))
    fold, climate = np.maximum(rank - 1, 0) * 2 * _N_FOLDS // rank[-1] % _N_FOLDS, np.empty_like(values)
    for number in range(_N_FOLDS):
        site, t = np.nonzero(seen & (fold != number))
        climate[:, fold == number] = smooth(site, values[site, t].astype(float))[:, None]
    return climate, np.zeros(len(F), np.float32)


def first_persistence(
    domain: Domain,
    sites: Sites,
    covariance: Covariance,
    times: Times,
    anomalies: np.ndarray,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> float:
    """Regress anomalies on what kriging makes of the slice before. That needs no site to be seen twice running."""
    seen = ~np.isnan(anomalies)
    has_values = seen.any(axis=0)
    is_pair, order = has_values[:-1] & has_values[1:] & (times.steps < 1.5), rng.permutation(len(times.steps))

    def regress(pair: tuple[int, np.random.Generator]) -> np.ndarray:
        t, own = pair
        shuffled = own.permutation(len(sites))  # of all sites, so that one value less changes little
        before, now = np.flatnonzero(seen[:, t]), shuffled[seen[shuffled, t + 1]][:_N_SITES]
        around = Neighbourhood(covariance, sites.points, [(before, 8)], domain.search)
        kriged = around.krige(sites.points[now])
        carried = kriged.apply(np.nan_to_num(anomalies[:, t]).astype(float))
        return np.c_[anomalies[now, t + 1], carried].T @ (carried / kriged.sd**2)

    chosen = order[is_pair[order]][:_N_PAIRS]
    products = sum(run_each(regress, zip(chosen, rng.spawn(_N_PAIRS), strict=False), n_jobs), np.zeros(2))
    if not products[1]:
        return 0.0
    return float(np.clip(products[0] / products[1], 0, _MOST_FIRST) ** (1 / times.steps[chosen].mean()))


def _backfit(values: np.ndarray, F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit each site's climate and each time's offset by turns, so that a short record is not given its years' weather.

    Each coefficient is shrunk towards the other sites' by the ratio of the variance within sites to that between them.
    """
    seen = ~np.isnan(values)
    values, per_time = np.where(seen, values, 0), np.maximum(seen.sum(axis=0), 1)
    pairs = (F[:, :, None] * F[:, None]).reshape(len(F), -1).astype(np.float32)
    gram = np.einsum("nt,tk->nk", seen.astype(np.float32), pairs)
    gram, ridge = gram.reshape(len(values), *[F.shape[1]] * 2).astype(float), np.ones(F.shape[1])
    offsets = values.sum(axis=0) / per_time
    for _ in range(5):
        covariance = np.linalg.inv(gram + np.diag(ridge))
        own = np.einsum("nij,nj->ni", covariance, np.einsum("nt,tk->nk", (values - offsets) * seen, F))
        left = (values - evaluate(own, F)) * seen
        offsets = left.sum(axis=0) / per_time
        learned = (1 - np.einsum("nii->ni", covariance) * ridge).sum(axis=0)
        within = (((left - offsets) * seen) ** 2).sum() / max(seen.sum() - learned.sum(), 1)
        ridge = np.clip(within * learned / ((own**2).sum(axis=0) + 1e-12), 1e-3, 1e6)
    has_values = seen.any(axis=0)
    penalised = F[has_values].T @ F[has_values] + np.diag(np.arange(F.shape[1]) > 0)
    shared = np.linalg.solve(penalised, offsets @ F)
    return evaluate(own + shared, F), ((offsets - F @ shared) * has_values).astype(np.float32)
