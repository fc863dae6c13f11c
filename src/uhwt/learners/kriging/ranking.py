"""Ranking the variants of the common covariance on each patch, when that patch is first needed.

Scoring every variant on every patch is most of a large fit, and filling a few gaps needs few patches.
"""

import threading
from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from uhwt.kernels.kriging.prediction import TEMPER, Mixtures
from uhwt.learners.kriging.pilot import PilotPatches

# From patches and a number of threads to each variant's log likelihood on each of them.
Scorer = Callable[[np.ndarray, int | None], np.ndarray]


class Ranking:
    """The variants' tempered posterior probabilities on any patch. Their prior is estimated on the `pilot` patches.

    A patch's result does not depend on which others have been asked for, and threads may share this object. A patch
    that `is_plain` takes the second half of the table of covariances.
    """

    def __init__(
        self,
        covariances: np.ndarray,
        variance: float,
        is_plain: np.ndarray,
        score: Scorer,
        pilot: PilotPatches,
        n_jobs: int | None,
    ) -> None:
        self._covariances, self._variance = covariances, variance
        self._is_plain, self._score = is_plain, score
        self._lock = threading.Lock()
        self._scores = score(pilot.which, n_jobs)
        self._row = np.full(len(is_plain), -1, np.int32)  # each patch's row of the scores, once it has one
        self._row[pilot.which] = np.arange(len(pilot.which))
        self._log_prior = np.log(prior_of(self._scores, pilot.weight))

    def mixtures(self, which: np.ndarray, n_jobs: int | None) -> Mixtures:
        """Rank every variant on these patches, the best first. The other patches' rows have no shares."""
        scores = self._scores_of(which, n_jobs)
        own = softmax(TEMPER * (scores + self._log_prior), axis=1)
        order, shape = np.argsort(-own, axis=1, kind="stable"), (len(self._row), scores.shape[1])
        chosen, shares = np.zeros(shape, np.int32), np.zeros(shape)
        chosen[which] = order + shape[1] * self._is_plain[which, None]
        shares[which] = np.take_along_axis(own, order, axis=1)
        return Mixtures(self._covariances, chosen, shares, self._variance)

    def _scores_of(self, which: np.ndarray, n_jobs: int | None) -> np.ndarray:
        new = which[self._row[which] < 0]
        found = self._score(new, n_jobs)  # threads that race to score a patch get equal results
        with self._lock:
            if len(new):
                count, self._scores = len(self._scores), np.vstack([self._scores, found])
                self._row[new] = count + np.arange(len(new))
            return self._scores[self._row[which]]


def prior_of(scores: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """Estimate the variants' mixing proportions over the patches, by a few steps of expectation-maximisation.

    A tenth of the prior stays uniform, so that a rare variant can still win where it is needed.
    """
    likelihoods, prior = softmax(scores, axis=1), np.full(scores.shape[1], 1 / scores.shape[1])
    for _ in range(5):
        posteriors = likelihoods * prior
        posteriors /= posteriors.sum(axis=1, keepdims=True)
        prior = 0.9 * np.average(posteriors, 0, weight) + 0.1 / len(prior)
    return prior
