"""How each site's innovation, what its parents leave unexplained, runs through time.

    e(t) / √d = F(t) β + u(t),    β ~ N(0, √τ C √τ),    corr(u(s), u(t)) = ρ^|s − t|.

F is the climate: a constant, a slow drift, and harmonics of the year and the day. The drift is the Karhunen–Loève
series of a Brownian motion, whose first term is nearly a straight line; unlike a line, it levels off beyond a short
record. Each level of sites has its own ρ and τ, since wide patterns last longer than fine ones. Shrinking β towards
zero shrinks a site's climate towards what its neighbours' would suggest. C is learned from all sites, and carries
what their records have in common: anomalies, for one, are all near zero in their base period.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uhwt.io.models.records import TINY, Record

_MOST_DRIFTS, _TIMES_PER_DRIFT = 8, 5  # faster change is left to the persistence
_N_HARMONICS = 2  # the second harmonic of a period gives monsoons and the tropics' two peaks
_MOST_PERSISTENCE = 0.98  # beyond it, persistence cannot be told from a mean
_VARIANCE_RANGE = 1e-4, 1e4  # single precision cannot carry a wider range of τ
_MOST_NUMBERS = 2**15  # a level's few parameters are learned from about so many values
# C is learned from so many sites of each level, and its prior, the identity, weighs as so many.
_SITES_FOR_SHAPE, _PRIOR_SITES = 64, 3.0
_PRIOR_PAIRS = 20  # the persistence of all levels together weighs as so many pairs of a level's own values
_LEAST_STEP = 0.02  # as a share of the usual step; closer times would make the precision singular


class Times(NamedTuple):
    """Rising times in units of the usual step, the ends of the whole series, and its periods."""

    at: np.ndarray
    ends: tuple[float, float]
    periods: tuple[float, ...]

    def select(self, rows: slice | np.ndarray) -> "Times":
        return self._replace(at=self.at[rows])

    def basis(self, n_drifts: int) -> tuple[np.ndarray, np.ndarray]:
        """Return F, and for each column the number of the τ that it shares."""
        u = (self.at - self.ends[0] + 0.5) / (self.ends[1] - self.ends[0] + 1)
        groups = [[np.ones_like(u)], [np.sqrt(2) * np.cos(np.pi * k * u) / k for k in range(1, n_drifts + 1)]]
        for period in self.periods:
            angles = (2 * np.pi * k * self.at / period for k in range(1, _N_HARMONICS + 1))
            groups += [[np.sqrt(2) * np.cos(angle), np.sqrt(2) * np.sin(angle)] for angle in angles]
        groups = [group for group in groups if group]
        numbers = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        return np.column_stack([column for group in groups for column in group]), numbers

    @property
    def steps(self) -> np.ndarray:
        return np.maximum(np.diff(self.at), _LEAST_STEP)


def count_drifts(n_times: int) -> int:
    return min(_MOST_DRIFTS, n_times // _TIMES_PER_DRIFT)


@dataclass(frozen=True)
class Dynamics(Record):
    """ρ and τ of each level, with a τ for each column of F, and the shape C that the levels share."""

    persistence: np.ndarray
    variances: np.ndarray
    shape: np.ndarray

    @classmethod
    def first(cls, n_levels: int, n_columns: int, persistence: float) -> "Dynamics":
        return cls(np.full(n_levels, persistence), np.ones((n_levels, n_columns)), np.eye(n_columns))

    @property
    def roots(self) -> np.ndarray:
        """For each level, a square root of the covariance of β."""
        return np.sqrt(self.variances)[:, :, None] * np.linalg.cholesky(self.shape)


def fit_dynamics(
    times: Times,
    n_drifts: int,
    level: np.ndarray,
    innovations: np.ndarray,
    is_observed: np.ndarray,
    earlier: Dynamics,
    usual_persistence: float,
) -> Dynamics:
    """Learn from the observed times of innovations e / √d (sites, times), by empirical Bayes."""
    F, group = times.basis(n_drifts)
    of_levels = []
    persistence, variances = earlier.persistence.copy(), earlier.variances.copy()
    for number in range(len(persistence)):
        rows = _spread(np.flatnonzero(level == number), np.clip(_MOST_NUMBERS // len(F), 32, 256))
        e, seen = innovations[rows].astype(float), is_observed[rows]
        if seen.any():
            whitened = whiten(times, persistence[number], seen, np.dstack([e, np.tile(F, (len(e), 1, 1))]))
            products = whitened.transpose(0, 2, 1) @ whitened
            variances[number], mean, covariance = _fit_variances(products, group, variances[number])
            persistence[number] = _fit_persistence(
                times, F, e - mean @ F.T, covariance, seen, usual_persistence
            )
            sds = np.sqrt(np.append(1, variances[number]))
            of_levels.append(_spread(products, _SITES_FOR_SHAPE) * np.outer(sds, sds))
    return Dynamics(persistence, variances, _fit_shape(np.concatenate(of_levels), earlier.shape))


def _spread(rows: np.ndarray, most: int) -> np.ndarray:
    """Take rows from all over a level, whose first ones lie together."""
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


def _fit_shape(products: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Apply the EM update C = mean E[b bᵀ] of the coefficients b = β / √τ."""
    for _ in range(12):
        covariance = np.linalg.inv(products[:, 1:, 1:] + np.linalg.inv(shape))
        mean = (covariance @ products[:, 1:, :1])[:, :, 0]
        total = (
            np.einsum("ni,nj->ij", mean, mean) + covariance.sum(axis=0) + _PRIOR_SITES * np.eye(len(shape))
        )
        shape = (total + total.T) / (2 * (len(mean) + _PRIOR_SITES))
    return shape


def whiten(times: Times, persistence: float, seen: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Take from each observed time what the last one before it predicts. Unobserved times give 0."""
    last = np.maximum.accumulate(np.where(seen, np.arange(seen.shape[1]), -1), axis=1)
    before = np.c_[np.full(len(seen), -1), last[:, :-1]]
    factor = np.where(before >= 0, persistence ** np.maximum(times.at - times.at[before], _LEAST_STEP), 0)
    previous = columns[np.arange(len(seen))[:, None], before]
    return (columns - factor[:, :, None] * previous) * (seen / np.sqrt(1 - factor**2))[:, :, None]


def _fit_variances(
    products: np.ndarray, group: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Apply MacKay's update τ = Σ β² / Σ (1 − var β / τ). Return τ, and the mean and covariance of each site's β."""
    for _ in range(4):
        covariance = np.linalg.inv(products[:, 1:, 1:] + np.diag(1 / variances))
        mean = (covariance @ products[:, 1:, :1])[:, :, 0]
        learned = (1 - np.einsum("nii->ni", covariance) / variances).sum(axis=0)
        ratios = np.bincount(group, (mean**2).sum(axis=0)) / (np.bincount(group, learned) + 1e-12)
        variances = np.clip(ratios, *_VARIANCE_RANGE)[group]
    return variances, mean, covariance


def _fit_persistence(
    times: Times, F: np.ndarray, u: np.ndarray, covariance: np.ndarray, seen: np.ndarray, usual: float
) -> float:
    """Return the expected correlation of u at successive times, allowing for the uncertainty of β."""
    pairs = seen[:, 1:] & seen[:, :-1] & (times.steps < 1.5)
    if not (count := pairs.sum()):
        return usual
    spread = F @ covariance
    squares = u**2 + (spread * F).sum(axis=2)
    products = u[:, 1:] * u[:, :-1] + (spread[:, 1:] * F[:-1]).sum(axis=2)
    correlation = 2 * products[pairs].sum() / ((squares[:, 1:] + squares[:, :-1])[pairs].sum() + TINY)
    own = max(correlation, 0) ** (count / (pairs * times.steps).sum())
    return float(min((count * own + _PRIOR_PAIRS * usual) / (count + _PRIOR_PAIRS), _MOST_PERSISTENCE))
