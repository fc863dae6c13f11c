"""Values that their neighbours contradict, by a spatial Hampel test with a buddy check.

With m the median of its nearest neighbours, a value y is an outlier if |y − m| is many times

- the usual such difference in the whole slice, and
- the scatter of those neighbours about m,

unless a neighbour confirms it by lying well on its side of m, or a covariate is as unusual there.
"""

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.domains.samples import curve_keys, locate

_FEWEST_VALUES = 20  # fewer do not tell what a usual difference is
_FEWEST_LEVELS = 8  # fewer distinct values are a mask or classes
# So large a share of the values at one extreme, as dry gauges give, is a pile. It says nothing of the scale.
_PILE = 0.05
_USUAL = 0.9  # the quantile of the differences that counts as usual, so up to a tenth may be wild
_TIMES_USUAL = 5.0  # eight standard deviations, were the differences normal
_TIMES_SCATTER = 3.0
# An outlier departs by this share of the range, since an exact field's differences are tiny.
_LEAST_SHARE = 0.1
_N_CLOSE, _N_AROUND = 8, 16  # the neighbours in one ring of a grid's cells, and in nearly two
# A close value confirms one if it departs by the first share as much; so do any two around, by the second.
_CLOSE_SHARE, _AROUND_SHARE = 1 / 3, 1 / 2
_CHANCE = 0.05  # below this probability, two faults are taken not to be neighbours
_MOST_LOOKED_AT = 2**16  # so many values are enough for a quantile


def find_outliers(
    domain: Domain, X: np.ndarray, y: np.ndarray, weight: np.ndarray, normal: np.ndarray | float = 0.0
) -> np.ndarray:
    """Return the rows of the outliers. In a series, what is compared is each value less its place's `normal`."""
    if len(y) < _FEWEST_VALUES:
        return np.empty(0, int)
    points = locate(domain, X, 1)
    order = _along_a_curve(points, y, weight)
    points, z, is_free = points[order], (y - normal)[order], _are_off_piles(y)[order]
    if np.count_nonzero(is_free) < _FEWEST_VALUES / 2:
        return np.empty(0, int)
    # A weight is a precision, so a value with little of it may stray further.
    weight, some = weight[order], slice(None, None, 1 + len(y) // _MOST_LOOKED_AT)
    trust = np.sqrt(np.minimum(weight / np.median(weight[some]), 1))
    differences = np.abs(z - _running_median(z)) * trust
    low, high = np.quantile(z[some], [_PILE, 1 - _PILE])
    least = max(_TIMES_USUAL * np.quantile(differences[is_free][some], _USUAL), _LEAST_SHARE * (high - low))
    # Neighbours on the curve are free to find, and leave few suspects for a true search.
    suspects = np.flatnonzero(differences > 0.8 * least)
    if not len(suspects) or len(np.unique(y)) < _FEWEST_LEVELS:
        return np.empty(0, int)
    return np.sort(order[suspects[_are_contradicted(domain, points, z, suspects, least / trust[suspects])]])


def _along_a_curve(points: Points, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
    keys = curve_keys(points, np.ones(points.n_axes), 1)
    order = np.argsort(keys)
    return order if np.diff(keys[order]).all() else np.lexsort((weight, y, keys))


def _are_off_piles(y: np.ndarray) -> np.ndarray:
    is_free = np.ones(len(y), bool)
    for end in np.quantile(y, [_PILE / 2, 1 - _PILE / 2], method="nearest"):
        if np.count_nonzero(is_there := y == end) >= max(3, _PILE * len(y)):
            is_free &= ~is_there
    return is_free


def _running_median(z: np.ndarray) -> np.ndarray:
    """Return the median of the two values before each and the two after. The ends borrow from further in."""
    padded = np.r_[z[4], z[3], z, z[-4], z[-5]]
    a, b, c, d = padded[:-4], padded[1:-3], padded[3:-1], padded[4:]
    lower = np.maximum(np.minimum(a, b), np.minimum(c, d))
    upper = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return (lower + upper) / 2


def _are_contradicted(
    domain: Domain, points: Points, z: np.ndarray, suspects: np.ndarray, least: np.ndarray
) -> np.ndarray:
    distances, near = domain.search(points)(points[suspects], _N_AROUND + 1)
    others = np.argsort((near == suspects[:, None]) & (distances < np.inf), axis=1, kind="stable")[:, :-1]
    distances, near = (np.take_along_axis(each, others, 1) for each in (distances, near))
    close = near[:, :_N_CLOSE]
    middle = np.median(z[close], axis=1)
    departure = z[suspects] - middle
    size = np.abs(departure)
    towards = np.where(distances < np.inf, z[near] - middle[:, None], 0) * np.sign(departure)[:, None]
    # The third largest, since two neighbours may be wild too.
    scatter = np.sort(np.abs(towards[:, :_N_CLOSE]), axis=1)[:, -3]
    isolation = _isolation(points.position[suspects], points.position[close])
    is_wild = size > np.maximum(least, _TIMES_SCATTER * scatter * isolation)
    is_wild &= (distances[:, _N_CLOSE - 1] < np.inf) & ~_are_explained(points.covariates, suspects, close)
    n_around = np.count_nonzero(towards > _AROUND_SHARE * size[:, None], axis=1)
    is_second = towards[:, :_N_CLOSE] > _CLOSE_SHARE * size[:, None]
    # Confirmation is mutual, though only one of two values may be among the other's nearest.
    is_alone = is_wild & ~is_second.any(axis=1) & ~np.isin(suspects, close[is_second]) & (n_around < 2)
    count = np.count_nonzero(is_alone)
    if count * (count - 1) / 2 * _N_CLOSE / len(z) < _CHANCE:
        return is_alone
    # Among so many faults, some of their usual size will lie side by side by chance.
    return is_alone | (is_wild & (n_around < 3) & (size < 2 * size[is_alone].max()))


def _isolation(own: np.ndarray, around: np.ndarray) -> np.ndarray:
    """Say how many times their own radius the neighbours lie away, at least 1.

    An island may differ from a far, tight cluster by more than that differs within itself.
    """
    width = np.linalg.norm(around[:, :, None] - around[:, None], axis=3).max(axis=(1, 2))
    return np.maximum(2 * np.linalg.norm(around[:, 0] - own, axis=1) / np.maximum(width, 1e-150), 1)


def _are_explained(covariates: np.ndarray, suspects: np.ndarray, close: np.ndarray) -> np.ndarray:
    """A summit is colder than the valleys: its height lies outside theirs by half their range or more."""
    own, theirs = covariates[suspects], covariates[close]
    low, high = np.fmin.reduce(theirs, axis=1), np.fmax.reduce(theirs, axis=1)
    return (np.maximum(low - own, own - high) > (high - low) / 2).any(axis=1)
