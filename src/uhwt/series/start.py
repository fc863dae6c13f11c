"""First guesses of a series' climate, from which its learning starts. Values are (sites, times), with NaN in gaps."""

from collections.abc import Callable

import numpy as np

from uhwt.series.precision import evaluate

# From some sites and values there, to values at all sites.
Smooth = Callable[[np.ndarray, np.ndarray], np.ndarray]

_LEAST_VISITS = 3  # at a typical site, for its own record to tell climate from weather
_N_FOLDS = 3


def first_guess(values: np.ndarray, F: np.ndarray, smooth: Smooth) -> tuple[np.ndarray, np.ndarray]:
    """Return the climate at every site and time, and each time's offset from it."""
    seen = ~np.isnan(values)
    visits = seen.sum(axis=1)
    if np.median(visits[visits > 0]) >= _LEAST_VISITS or np.count_nonzero(seen.any(axis=0)) < 2 * _N_FOLDS:
        return _backfit(values, F)
    # Along tracks, a slice's climate is a smooth fit to the other slices.
    fold, climate = np.cumsum(seen.any(axis=0)) % _N_FOLDS, np.empty_like(values)
    for number in range(_N_FOLDS):
        site, t = np.nonzero(seen & (fold != number))
        climate[:, fold == number] = smooth(site, values[site, t].astype(float))[:, None]
    return climate, np.zeros(len(F), np.float32)


def _backfit(values: np.ndarray, F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit each site's climate and each time's offset by turns, so that a short record is not given its years' weather.

    Each coefficient is shrunk towards the other sites' by the ratio of the variance within sites to that between them.
    """
    seen = ~np.isnan(values)
    values, per_time = np.where(seen, values, 0), np.maximum(seen.sum(axis=0), 1)
    gram = np.einsum(
        "nt,tk->nk",
        seen.astype(np.float32),
        (F[:, :, None] * F[:, None]).reshape(len(F), -1).astype(np.float32),
    )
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
    shared = np.linalg.solve(
        F[has_values].T @ F[has_values] + np.diag(np.arange(F.shape[1]) > 0), offsets @ F
    )
    return evaluate(own + shared, F), ((offsets - F @ shared) * has_values).astype(np.float32)
