"""Conditional simulation: joint draws of the process's prediction error, by the method of conditioning by kriging.

With Z a draw of the prior, the error is Z(x) less its prediction from Z and fresh noise at the sites.
"""

import numpy as np

from uhwt.learners.gaps.posterior import ConditionedProcess, Weights
from uhwt.process.draws import PriorFields


class ErrorFields:
    """Draws of the error, in standardised units. The first ones are the same however many there are."""

    def __init__(self, process: ConditionedProcess, count: int, seed: int) -> None:
        self._process = process
        self._prior = PriorFields.of(process.covariance, process.space.spacing, count, seed)
        self._at_knots = self._prior.at(process.knots.position)
        self._knots_errors = self._at_knots - process.knots.means(self._observed(process.knots.sites))

    def at(self, position: np.ndarray, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
        """Return the local and the wide errors (see `Weights`) at places with these weights, as (places, draws)."""
        used, n_sites = np.unique(weights.neighbours), len(self._process.space.sites)
        values = np.vstack(
            [self._observed(used[used < n_sites]), self._at_knots[used[used >= n_sites] - n_sites]]
        )
        neighbours = np.searchsorted(used, weights.neighbours).astype(np.int32)
        wide = weights._replace(neighbours=weights.neighbours - np.int32(n_sites)).of(self._knots_errors)
        return self._prior.at(position) - weights._replace(neighbours=neighbours).of(values), wide

    def noise(self, columns: np.ndarray) -> np.ndarray:
        """Return standard normal noise for new observations. Equal rows get equal noise."""
        return self._prior.row_noise(columns)

    def _observed(self, sites: np.ndarray) -> np.ndarray:
        values = self._prior.at(self._process.space.position[sites])
        if self._process.covariance.nugget:
            values += np.sqrt(self._process.noise[sites, None]) * self._prior.site_noise(sites)
        return values
