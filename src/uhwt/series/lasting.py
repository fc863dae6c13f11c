"""Calibrating how much of a series' error lasts, on the borrowed gaps.

The variance of the climate's error is multiplied by a factor γ. If two errors at one site have the correlation r(γ),
they share their sign with the probability ½ + arcsin(r) / π (Sheppard, 1899). That gives γ a pairwise likelihood which
needs no scale, and which a few wild stations cannot sway.
"""

from collections.abc import Sequence

import numpy as np

from uhwt.series.histories import Histories
from uhwt.series.mixture import HeldOutSlice

_FACTORS = np.geomspace(1 / 16, 16, 25)
_PRIOR_SD = 1.0  # of log γ
_MOST_SITES = 256  # they give γ to about a fifth


def fit_lasting_factor(histories: Histories, trials: Sequence[HeldOutSlice], rng: np.random.Generator) -> float:
    """Return the γ of greatest posterior density."""
    hidden = [np.unique(each.rows.site[each.is_hidden], return_index=True) for each in trials]
    counts = np.bincount(np.concatenate([site for site, _ in hidden]))
    # A site is chosen in proportion to its hidden values, so that long gaps are heard.
    order = np.argsort(rng.exponential(size=len(counts)) / np.maximum(counts, 1))
    if not len(chosen := order[counts[order] > 1][:_MOST_SITES]):
        return 1.0
    found = []
    for trial, (sites, first) in zip(trials, hidden, strict=True):
        if len(kept := np.flatnonzero(np.isin(sites, chosen))):
            parts = histories.of_sites(trial.state.number, sites[kept], histories.waits(trial.state.waits))
            loadings = np.zeros((len(kept), len(parts), len(terms := parts[0].terms)), np.float32)
            for level, part in enumerate(parts):
                loadings[part.rows, level] = part.loadings
            found.append((sites[kept], np.sign(trial.residuals[first[kept]]), np.tile(terms, (len(kept), 1)), loadings))
    site, sign, terms, loadings = map(np.concatenate, zip(*found, strict=True))
    is_lasting, score = terms[0] < 0, -((np.log(_FACTORS) / _PRIOR_SD) ** 2) / 2
    for rows in (np.flatnonzero(site == each) for each in chosen):
        own = loadings[rows].transpose(2, 0, 1)
        products = (own @ own.transpose(0, 2, 1)) * (terms[rows].T[:, :, None] == terms[rows].T[:, None])
        covariance = np.multiply.outer(_FACTORS, products[is_lasting].sum(axis=0)) + products[~is_lasting].sum(axis=0)
        a, b = np.triu_indices(len(rows), 1)
        correlation = covariance[:, a, b] / np.sqrt(covariance[:, a, a] * covariance[:, b, b] + 1e-60)
        chances = 0.5 + sign[rows[a]] * sign[rows[b]] * np.arcsin(correlation.clip(-0.99, 0.99)) / np.pi
        # The pairs of n values tell no more than n − 1 independent ones.
        score += np.log(chances).sum(axis=1) * 2 / len(rows)
    return float(_FACTORS[score.argmax()])
