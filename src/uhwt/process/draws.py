"""Draws of the prior, as sums of random Fourier features. So a place gets the same draw in any batch.

With Z such a draw, Z(x) less its prediction from Z and fresh noise at the sites is a draw of the prediction's error.

A Matérn term of smoothness ν is the mean of exp(−d² / 4G) over G ~ Gamma(ν), so its frequencies are normal with the
variance 1 / 2G. Plain sampling would put hardly any waves at the fine scales that dominate the error. So G is
stratified evenly in its logarithm, and each wave has its stratum's variance.
"""

from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np
from scipy.special import gammainc, ndtri

from uhwt.kernels.process.random_fields import sum_waves, white_noise
from uhwt.process.covariance import Covariance

# Each Matérn term gets this many Fourier features, which puts some dozens in each octave.
_WAVES_PER_TERM = 384
# The strata of G run from an angular frequency of `_FINEST` per spacing to G = `_WIDEST`, beyond which the gamma
# distribution has hardly any mass.
_FINEST, _WIDEST = 32, 12.0
# This many draws share one set of frequencies. With fewer, evaluating the cosines would take most of the time.
_GROUP = 32


class PriorFields:
    """Some draws, as (places, draws). The first ones are the same however many there are.

    `draw_waves` gives the rows of a frequency and a phase, in turns, and the sd of each wave's amplitude, which is
    the same for any random numbers.
    """

    def __init__(
        self,
        draw_waves: Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]],
        count: int,
        seed: int,
    ) -> None:
        self._count, self._groups = count, []
        for first in range(0, count, _GROUP):
            rng = np.random.default_rng([seed, first])
            waves, self._sds = draw_waves(rng)
            amplitudes = self._sds * rng.standard_normal((_GROUP, len(waves)))
            self._groups.append((waves, amplitudes[: -(-(count - first) // 4) * 4]))
        self._site_seed, self._row_seed = np.random.SeedSequence(seed).generate_state(2, np.uint64)

    @classmethod
    def of(cls, covariance: Covariance, spacing: float, count: int, seed: int) -> Self:
        """Return draws with detail down to a small share of `spacing`."""
        return cls(partial(_draw_waves, covariance, spacing), count, seed)

    def set_amplitudes(self, draw: Callable[[np.ndarray], np.ndarray]) -> None:
        """Take the amplitudes from standard normals (waves, draws), given the variance of all finer waves."""
        order = np.argsort(-np.linalg.norm(self._groups[0][0][:, :-1], axis=1), kind="stable")
        normals = draw((np.cumsum(self._sds[order] ** 2) / 2)[np.argsort(order)])
        for number, (_, amplitudes) in enumerate(self._groups):
            own = normals[:, number * _GROUP : (number + 1) * _GROUP].T
            amplitudes[: len(own)] = own * self._sds

    def at(self, position: np.ndarray) -> np.ndarray:
        """Return the noise-free field."""
        position = np.ascontiguousarray(position)
        return np.hstack([sum_waves(position, *group) for group in self._groups])[:, : self._count]

    def site_noise(self, sites: np.ndarray) -> np.ndarray:
        """Return standard normal noise for the sites with these numbers."""
        return self._normal(sites[:, None].astype(np.uint64), self._site_seed)

    def row_noise(self, columns: np.ndarray) -> np.ndarray:
        """Return standard normal noise for new observations. Equal rows get equal noise."""
        return self._normal(columns + 0.0, self._row_seed)

    def _normal(self, keys: np.ndarray, seed: np.uint64) -> np.ndarray:
        return ndtri(white_noise(np.ascontiguousarray(keys).view(np.uint64), seed, self._count))


def _draw_waves(
    covariance: Covariance, spacing: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    n_axes = covariance.metrics.shape[1]
    waves, variances = [np.zeros((1, n_axes + 1))], [np.array([covariance.level])]
    for order, sill, metric in zip(covariance.orders, covariance.sills, covariance.metrics, strict=True):
        shortest = min(spacing * np.linalg.eigvalsh(metric).min(), 1.0) / _FINEST
        edges = np.geomspace(shortest**2 / 2, _WIDEST, _WAVES_PER_TERM + 1)
        masses = np.diff(gammainc(order + 0.5, edges[1:-1]), prepend=0, append=1)
        normal = (
            rng.standard_normal((_WAVES_PER_TERM, n_axes))
            / np.sqrt(2 * np.sqrt(edges[1:] * edges[:-1]))[:, None]
        )
        frequencies = np.einsum("wj,ij->wi", normal, metric) / (2 * np.pi)
        waves.append(np.column_stack([frequencies, rng.random(_WAVES_PER_TERM)]))
        variances.append(2 * sill * masses)  # a cosine's mean square is a half
    return np.vstack(waves), np.sqrt(np.concatenate(variances))
