"""Choosing values to hide, in gaps that are borrowed from other slices."""

import numpy as np

_MOST_HIDDEN = 0.25  # hiding a larger share of the values would leave a model much worse than the real one
_RUNS = 7, 0, 4, 3, 6, 1, 5, 2  # eighths of the series, in the order in which they are given gaps
_LEAST_LEFT = 0.25  # a slice keeps this share of its values, or of those of the slice that lends its gaps
_SCATTERED = 300  # so many values are also hidden at random, which places a 5% tail in a series with few gaps


def borrowed_gaps(is_observed: np.ndarray, position: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the values (sites, times) to hide.

    The series' gaps are run backwards, so that outages keep their length, and a record that begins late gives one that
    ends early. Gaps that are the same both ways are shifted instead.
    """
    n_values, n_times = np.count_nonzero(is_observed), is_observed.shape[1]
    lender = is_observed[:, ::-1]
    for shift in (n_times + 2) // 3 + np.arange(2):  # gaps that recur may be the same after one of these
        shifted = np.roll(is_observed, shift, axis=1)
        if 2 * np.count_nonzero(is_observed & ~lender) < np.count_nonzero(is_observed & ~shifted):
            lender = shifted
    borrowed = is_observed & ~lender
    # Tracks hardly overlap, and would be hidden whole. So only the farthest 30% in a random direction are.
    least = _LEAST_LEFT * np.minimum(is_observed.sum(axis=0), lender.sum(axis=0))
    for t in np.flatnonzero((is_observed & lender).sum(axis=0) < least):
        side = position[is_observed[:, t]] @ rng.normal(size=position.shape[1])
        borrowed[is_observed[:, t], t] &= side > np.quantile(side, 0.7)

    hidden, runs = np.zeros_like(borrowed), np.array_split(np.arange(n_times), len(_RUNS))
    for run in (runs[number] for number in _RUNS):
        if not hidden.any() or hidden.sum() + borrowed[:, run].sum() <= _MOST_HIDDEN * n_values:
            hidden[:, run] = borrowed[:, run]
    # A site with no value is no site, so a real gap is never a whole record. Such a site keeps its later half.
    whole = np.flatnonzero((hidden == is_observed).all(axis=1) & (hidden.sum(axis=1) > 2))
    hidden[whole] &= np.cumsum(hidden[whole], axis=1) <= hidden[whole].sum(axis=1, keepdims=True) // 2
    chance = np.clip(_SCATTERED / n_values, 0.005, 0.12)
    hidden |= is_observed & (rng.random(hidden.shape, np.float32) < chance)
    return hidden if (is_observed & ~hidden).any() else np.zeros_like(hidden)
