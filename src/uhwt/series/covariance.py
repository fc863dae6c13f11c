"""The parametric covariance of a series' anomalies, and its fit.

    k(δ) = 1 + v₁ exp(−s / ℓ₁) + v₂ / (1 + s / ℓ₂) + nugget · [δ = 0],    s = √(|A δ|² + ε²) − ε.

The constant stands for a slice's own mean, ε makes the field smooth over short distances, and the symmetric A = exp(S)
makes it anisotropic. It is fitted by a composite likelihood of values given their earlier neighbours, in which each
doubling of the sample weighs alike, so that wide scales count. Errors are Student's t, so that wild values do not.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import exprel

from uhwt.domains.base import Domain
from uhwt.io.models.records import Record
from uhwt.process.ordering import earlier_neighbours
from uhwt.series.sites import Sites

_N_NEIGHBOURS, _N_SETS, _N_SLICES, _N_ANCHORS = 12, 1500, 32, 6  # more are slower, and predict no better
_DEGREES = 30.0  # the degrees of freedom of Student's t
# As a share of the anomalies' variance, it keeps every matrix invertible. Fixed by the model format.
_LEAST_NUGGET = 1e-6
_PRIOR_WEIGHTS = 0.1, 30.0  # the priors of the logarithms and of the anisotropy weigh as so many sets
_N_LOGS = 6


@dataclass(frozen=True)
class SeriesCovariance(Record):
    """`logs` are those of v₁, ℓ₁, v₂, ℓ₂, ε and the nugget, and `anisotropy` is S."""

    logs: np.ndarray
    anisotropy: np.ndarray

    @property
    def nugget(self) -> float:
        return float(np.exp(self.logs[5])) + _LEAST_NUGGET

    @property
    def variance(self) -> float:
        """The variance about a slice's mean."""
        return float(np.exp(self.logs[[0, 2]]).sum()) + self.nugget

    @property
    def matrix(self) -> np.ndarray:
        """A."""
        logs, axes = np.linalg.eigh(self.anisotropy)
        return axes * np.exp(logs) @ axes.T

    def among(self, position: np.ndarray) -> np.ndarray:
        """Return the covariances within each set of positions (sets, points, axes), without the nugget."""
        mapped = (position - position[:, :1]) @ self.matrix
        squares = mapped @ (-2 * mapped.transpose(0, 2, 1))
        lengths = (mapped**2).sum(axis=2)
        squares += lengths[:, :, None]
        squares += lengths[:, None, :]
        _, exponential, cauchy = self.terms(np.abs(squares, out=squares))
        exponential += cauchy
        exponential += 1
        return exponential

    def terms(self, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return s and the two terms, given |A δ|²."""
        v1, l1, v2, l2, rounding = np.exp(self.logs[:5])
        s = np.sqrt(squares + rounding**2) - rounding
        return s, v1 * np.exp(s * (-1 / l1)), v2 * l2 / (l2 + s)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.expect("logs", (_N_LOGS,), -100, 100)
        self.expect("anisotropy", (n_axes + domain.n_unfolding_axes,) * 2, -10, 10)


def without_padding(covariances: np.ndarray, is_real: np.ndarray, nugget: float | np.ndarray) -> np.ndarray:
    """Add the nugget, and make the padding of each set independent of the rest, in place."""
    padded = np.flatnonzero(~is_real.all(axis=1))
    covariances[padded] *= is_real[padded, :, None] & is_real[padded, None, :]
    np.einsum("nii->ni", covariances)[:] += np.where(is_real, nugget, 1)
    return covariances


def fit_covariance(
    domain: Domain,
    sites: Sites,
    anomalies: np.ndarray,
    rng: np.random.Generator,
    start: SeriesCovariance | None = None,
) -> SeriesCovariance:
    """Fit anomalies (sites, times) of about unit variance, which are NaN where not observed."""
    width, n_axes = max(float(np.ptp(sites.position, axis=0).max()), sites.spacing), sites.position.shape[1]
    logs = np.log([0.3, np.sqrt(sites.spacing * width), 0.6, width / 2, sites.spacing / 2, 0.05])
    prior = SeriesCovariance(logs, np.zeros((n_axes, n_axes)))
    if (sets := _draw_sets(domain, sites, anomalies, rng)) is None:
        return prior
    centre, first = (np.append(each.logs, each.anisotropy) for each in (prior, start or prior))
    firmness = np.repeat(_PRIOR_WEIGHTS, [_N_LOGS, n_axes**2]) / len(sets.values)

    def unpack(vector: np.ndarray) -> SeriesCovariance:
        return SeriesCovariance(vector[:_N_LOGS].copy(), vector[_N_LOGS:].reshape(n_axes, n_axes).copy())

    def objective(vector: np.ndarray) -> tuple[float, np.ndarray]:
        loss, slope = likelihood(unpack(vector), sets)
        pull = firmness * (vector - centre)
        return loss + pull @ (vector - centre) / 2, slope + pull

    reach = np.repeat([12.0, 2.0], [_N_LOGS, n_axes**2])
    bounds, options = np.c_[centre - reach, centre + reach], {"maxfun": 30, "maxiter": 25, "ftol": 3e-4}
    return unpack(minimize(objective, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)


class ConditionalSets(NamedTuple):
    """Sites, each followed by its neighbours, with their values in some slices."""

    position: np.ndarray  # (sets, points, axes)
    is_real: np.ndarray  # (sets, points)
    values: np.ndarray  # (sets, points, slices)
    weight: np.ndarray  # (sets, slices); adds up to 1


def likelihood(covariance: SeriesCovariance, sets: ConditionalSets) -> tuple[float, np.ndarray]:
    """Return the mean negative log-likelihood, and its gradient in the logarithms and the anisotropy."""
    first, second = np.triu_indices(sets.is_real.shape[1], 1)
    chords, matrix = sets.position[:, first] - sets.position[:, second], covariance.matrix
    mapped = chords @ matrix
    s, exponential, cauchy = covariance.terms(np.einsum("npi,npi->np", mapped, mapped))
    v1, l1, v2, l2, rounding, nugget = np.exp(covariance.logs)
    K = np.full((len(s), *[sets.is_real.shape[1]] * 2), 1 + v1 + v2)
    K[:, first, second] = K[:, second, first] = 1 + exponential + cauchy
    Q = np.linalg.inv(without_padding(K, sets.is_real, covariance.nugget))
    # The error of a site given its neighbours is aᵀy, with a = Q₀ / Q₀₀ and the variance 1 / Q₀₀.
    variance = 1 / Q[:, 0, :1]
    a = Q[:, 0] * variance
    errors = (a[:, None] @ sets.values)[:, 0]
    ratios = errors**2 / (_DEGREES * variance)
    loss = (sets.weight * (np.log(variance) + (_DEGREES + 1) * np.log1p(ratios))).sum() / 2
    pulls = sets.weight * (_DEGREES + 1) * errors / (_DEGREES * variance + errors**2)
    # d loss = aᵀ dK u
    on_a = (sets.weight + pulls * errors).sum(axis=1, keepdims=True) / (2 * variance)
    u = on_a * a - (Q @ (sets.values @ pulls[:, :, None]))[:, :, 0]
    on_pairs, on_diagonal = a[:, first] * u[:, second] + a[:, second] * u[:, first], (a * u).sum()
    fall1, fall2 = on_pairs * exponential / l1, on_pairs * cauchy / (l2 + s)
    on_s = -(fall1 + fall2) / (s + rounding)
    slopes = [
        (on_pairs * exponential).sum() + v1 * on_diagonal,
        (fall1 * s).sum(),
        (on_pairs * cauchy).sum() + v2 * on_diagonal,
        (fall2 * s).sum(),
        -rounding * (on_s * s).sum(),
        nugget * on_diagonal,
    ]
    on_matrix = ((chords * on_s[:, :, None]).transpose(0, 2, 1) @ mapped).sum(axis=0)
    # The derivative of the matrix exponential is Daleckii and Krein's.
    logs, axes = np.linalg.eigh(covariance.anisotropy)
    on_anisotropy = axes @ (axes.T @ on_matrix @ axes * np.exp(logs) * exprel(logs[:, None] - logs)) @ axes.T
    return float(loss), np.append(slopes, (on_anisotropy + on_anisotropy.T) / 2)


def _draw_sets(
    domain: Domain, sites: Sites, anomalies: np.ndarray, rng: np.random.Generator
) -> ConditionalSets | None:
    """Draw sets among the observed sites of a few slices. Each serves every slice that observes it whole.

    Every site and time gets its random number, observed or not, so a value more or less changes only its own sets.
    """
    order, waits = rng.permutation(anomalies.shape[1]), rng.exponential(size=(_N_ANCHORS, len(sites)))
    slices, sets = order[np.count_nonzero(~np.isnan(anomalies), axis=0)[order] > 1][:_N_SLICES], []
    if not len(slices):
        return None
    for anchor, wait in zip(slices, waits, strict=False):
        seen = np.flatnonzero(~np.isnan(anomalies[:, anchor]))
        chances = 1 / (np.arange(1, len(seen)) + 4.0 * _N_NEIGHBOURS)
        count = min(_N_SETS // min(len(slices), _N_ANCHORS), len(chances))
        rows = 1 + np.sort(np.argsort(wait[seen[1:]] / chances)[:count])  # Efraimidis and Spirakis's sampling
        members = np.c_[rows, earlier_neighbours(sites.points[seen], rows, _N_NEIGHBOURS, domain.search)]
        sets.append(np.where(members >= 0, seen[members], -1))
    members = np.concatenate(sets)
    values = np.where(members[:, :, None] >= 0, anomalies[members[:, :, None], slices], 0).astype(float)
    is_whole = ~np.isnan(values).any(axis=1)
    weight = is_whole / np.sqrt(is_whole.sum(axis=1, keepdims=True))  # one set's slices are not independent
    weight /= weight.sum()
    return ConditionalSets(sites.position[members], members >= 0, np.nan_to_num(values), weight)
