"""The covariance of a series in format 2, with which such a model goes on kriging and drawing.

    k(δ) = 1 + v₁ exp(−s / ℓ₁) + v₂ / (1 + s / ℓ₂) + nugget · [δ = 0],    s = √(|A δ|² + ε²) − ε,    A = exp(S).

Every constant here is fixed by that format.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import nnls

from uhwt.domains.base import Domain, Points
from uhwt.io.models.records import Record
from uhwt.process.draws import PriorFields
from uhwt.process.kriging import Kriged, Neighbourhood
from uhwt.series.model import BETWEEN_SITES, SeriesModel, SliceState

_THINNING = 8  # each coarser set of candidates has this many times fewer sites
# A neighbour starts to fade at this share of the distance to the first site that is no neighbour.
_FADE_FROM = 0.7
_N_WIDTHS, _N_WAVES, _FINEST = (
    16,
    768,
    16,
)  # of the prior's draws; the narrowest width is the spacing over the last


@dataclass(frozen=True)
class CauchyCovariance(Record):
    """`logs` are those of v₁, ℓ₁, v₂, ℓ₂, ε and the nugget, and `anisotropy` is S."""

    logs: np.ndarray
    anisotropy: np.ndarray

    @property
    def nugget(self) -> float:
        return float(np.exp(self.logs[5])) + 1e-6

    @property
    def variance(self) -> float:
        return float(np.exp(self.logs[[0, 2]]).sum()) + self.nugget

    @property
    def matrix(self) -> np.ndarray:
        logs, axes = np.linalg.eigh(self.anisotropy)
        return axes * np.exp(logs) @ axes.T

    def at(self, squares: np.ndarray) -> np.ndarray:
        """Return k without the nugget, given |A δ|²."""
        v1, l1, v2, l2, rounding = np.exp(self.logs[:5])
        s = np.sqrt(squares + rounding**2) - rounding
        return v1 * np.exp(s * (-1 / l1)) + v2 * l2 / (l2 + s) + 1

    def among(self, position: np.ndarray) -> np.ndarray:
        """Return k within each set of positions (sets, points, axes)."""
        mapped = (position - position[:, :1]) @ self.matrix
        lengths = (mapped**2).sum(axis=2)
        return self.at(
            np.abs(mapped @ (-2 * mapped.transpose(0, 2, 1)) + lengths[:, :, None] + lengths[:, None])
        )

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.expect("logs", (6,), -100, 100)
        self.expect("anisotropy", (n_axes, n_axes), -10, 10)


@dataclass(frozen=True)
class SeriesOfFormat2(SeriesModel):
    covariance: CauchyCovariance  # type: ignore[assignment]

    def neighbourhood(self, domain: Domain, rows: np.ndarray, counts: Sequence[int]) -> Neighbourhood:
        return _NestedNeighbourhood(domain, self.covariance, self.sites.points[rows], counts)

    def draw_errors(
        self,
        domain: Domain,
        state: SliceState,
        points: Points,
        count: int,
        seed: int,
        noise: bool,
        n_jobs: int | None,
    ) -> np.ndarray:
        """Return draws (points, draws) of the error of kriging from one slice, over a new observation's sd."""
        prior, noise_sd = self._prior(count, seed), np.sqrt(self.covariance.nugget)
        errors, sd = prior.at(points.position), np.full(len(points), np.sqrt(1 + self.covariance.variance))
        if len(seen := state.seen):
            kriged = self.neighbourhood(domain, seen, BETWEEN_SITES).krige(points, n_jobs)
            observed = prior.at(self.sites.position[seen]) + noise_sd * prior.site_noise(seen)
            errors, sd = errors - kriged.matrix(len(seen)) @ observed, kriged.sd
        return (errors + (noise_sd * prior.row_noise(points.position) if noise else 0)) / sd[:, None]

    def _prior(self, count: int, seed: int) -> PriorFields:
        """The covariance is a mixture of Gaussians, whose masses are fitted to its variogram in relative terms."""
        sites, n_axes = self.sites, self.sites.position.shape[1]
        extent = max(float(np.ptp(sites.position, axis=0).max()), sites.spacing)
        widths = np.geomspace(sites.spacing / _FINEST, 4 * extent, _N_WIDTHS)
        distances = np.geomspace(widths[0], widths[-1], 4 * _N_WIDTHS)
        variogram = self.covariance.at(np.zeros(1)) - self.covariance.at(distances**2) + 1e-12
        design = -np.expm1(-((distances[:, None] / widths) ** 2) / 2) / variogram[:, None]
        masses, _ = nnls(design, np.ones(len(distances)), maxiter=100 * _N_WIDTHS)
        widths, masses, n_each = widths[masses > 0], masses[masses > 0], _N_WAVES // np.count_nonzero(masses)
        sds = np.sqrt(np.append(1, np.repeat(2 * masses / n_each, n_each)))
        scales = np.repeat(2 * np.pi * widths, n_each)[:, None]

        def draw_waves(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
            frequencies = rng.standard_normal((len(scales), n_axes)) @ self.covariance.matrix / scales
            return np.vstack([np.zeros(n_axes + 1), np.c_[frequencies, rng.random(len(scales))]]), sds

        return PriorFields(draw_waves, count, seed)


class _NestedNeighbourhood(Neighbourhood):
    """Its coarser sets of sites are parts of the finer ones, and take over as those let a neighbour go."""

    def __init__(self, domain: Domain, covariance: Any, sites: Points, counts: Sequence[int]) -> None:
        self._cauchy, self._position = covariance, sites.position
        self._searches = [
            (domain.search(sites[: len(sites) // _THINNING**number]), count)
            for number, count in enumerate(counts)
            if number == 0 or len(sites) // _THINNING**number > 1
        ]

    def _krige(self, points: Points, values: np.ndarray | None, leave_out: bool) -> Kriged:
        rows, presence = self._neighbours(points, leave_out)
        nugget, is_real = self._cauchy.nugget, presence > 0
        K = self._cauchy.among(np.concatenate([points.position[:, None], self._position[rows]], axis=1))
        prior, wanted, K = K[:, 0, 0] + nugget, K[:, 0, 1:] * is_real, K[:, 1:, 1:]
        K = (K + nugget * (rows[:, :, None] == rows[:, None, :])) * (is_real[:, :, None] & is_real[:, None])
        fading = (prior - wanted.max(axis=1))[:, None] * (1 / np.maximum(presence, 1e-12) - 1 + 1e-6)
        np.einsum("nii->ni", K)[:] += np.where(is_real, fading, 1)
        z = np.zeros(rows.shape) if values is None else values[rows] * is_real
        weights, solved = np.linalg.solve(K, np.dstack([wanted, z])).transpose(2, 0, 1)
        variance = np.maximum(prior - (weights * wanted).sum(axis=1), nugget)
        roughness = ((solved * z).sum(axis=1) + 1) / (presence.sum(axis=1) + 1)
        return Kriged(rows, weights.astype(np.float32), variance - nugget, np.sqrt(variance), roughness)

    def _neighbours(self, points: Points, leave_out: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the neighbours, and how far each is present."""
        rows, presence, reach = [], [], None
        for search, count in self._searches:
            distances, found = search(points, count + 1)
            distances, own_reach = np.minimum(distances[:, :-1], 1e200), np.minimum(distances[:, -1:], 1e200)
            presence.append(
                _fade(distances, own_reach) * (1 if reach is None else 1 - _fade(distances, reach))
            )
            rows.append(found[:, :-1])
            reach = own_reach if reach is None else np.maximum(reach, own_reach)
        return np.hstack(rows), np.hstack(presence)


def _fade(distances: np.ndarray, reach: np.ndarray) -> np.ndarray:
    u = np.clip((reach - distances) / ((1 - _FADE_FROM) * reach + 1e-100), 0, 1)
    return u * u * (3 - 2 * u)
