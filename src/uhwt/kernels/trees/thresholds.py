"""The best threshold on one number, exactly as CART finds it, but without sorting all the rows.

The rows are counted into bins, as in histogram boosting, and the thresholds between bins are scored. Inside a bin the
residual sum S stays between its value before the bin plus the bin's negative residuals, and that value plus its
positive ones. That bounds the gain S² n / (nₗ nᵣ) there. Only the bins whose bound reaches the best gain so far are
sorted, so the result is that of trying every threshold: a branch and bound.

Unlike in CART, a point with a missing value joins the side where it gains more, with no surrogate cuts.
"""

import numpy as np

from uhwt.kernels.compiling import helper, lean
from uhwt.kernels.trees.gains import NO_GAIN, Subset, exceeds, gain_of

# A group is a bin, or one row: its least and greatest key, its size, its weight, and its residual sum, with the part
# of it that is positive.
_LEAST, _GREATEST, _SIZE, _WEIGHT, _SUM, _POSITIVE = range(6)
# Finer bins have tighter bounds, and so many still fit in the fastest cache.
_ROWS_PER_BIN, _MOST_BINS = 4, 1024
_SHORT = 32  # so few rows are sorted sooner by insertion

Sums = tuple[float, float, float]  # a size, a weight and a residual sum


@helper
def best_threshold(
    keys: np.ndarray, y: np.ndarray, weight: np.ndarray, subset: Subset, min_gap: float
) -> tuple[float, float, bool]:
    """Return the best gain of a cut on `keys`, its threshold, and whether missing keys go right.

    There is a key for each row of the subset. Keys no more than `min_gap` apart stay together.
    """
    rows, n_bins = subset.rows, min(1 + len(keys) // _ROWS_PER_BIN, _MOST_BINS)
    bins, (bin_of, order) = np.zeros((n_bins + 1, 6)), np.empty((2, len(keys)), np.int32)
    _count_into_bins(keys, y, weight, subset, bins, bin_of)
    missing = bins[n_bins, _SIZE], bins[n_bins, _WEIGHT], bins[n_bins, _SUM]
    place_of = np.empty(n_bins + 1, np.int32)
    reached = _scan(bins[:n_bins], missing, subset, min_gap)
    n_opened = _choose_bins(bins, missing, subset, reached[0], place_of)
    if n_opened == 0:
        return reached
    for place in range(len(keys)):
        if place_of[bin_of[place]] >= 0:
            order[place_of[bin_of[place]]] = place
            place_of[bin_of[place]] += 1
    groups, count = np.empty((n_bins + n_opened, 6)), 0
    for index in range(n_bins):
        if place_of[index] < 0:
            for column in range(6):
                groups[count, column] = bins[index, column]
            count += 1
            continue
        places = order[place_of[index] - int(bins[index, _SIZE]) : place_of[index]]
        _sort_by_key(places, keys)
        for place in places:
            groups[count, _LEAST] = groups[count, _GREATEST] = keys[place]
            groups[count, _SIZE], groups[count, _WEIGHT] = 1.0, weight[rows[place]]
            groups[count, _SUM] = weight[rows[place]] * (y[rows[place]] - subset.mean)
            count += 1
    return _scan(groups[:count], missing, subset, min_gap)


@lean
def _count_into_bins(
    keys: np.ndarray, y: np.ndarray, weight: np.ndarray, subset: Subset, bins: np.ndarray, bin_of: np.ndarray
) -> None:
    """Fill bins of equal width. The last takes the missing keys."""
    least, greatest, n_bins = np.inf, -np.inf, len(bins) - 1
    for key in keys:
        least, greatest = key if key < least else least, key if key > greatest else greatest
    # Halved, the width cannot overflow. A range too narrow to divide by gets one bin.
    scale = (n_bins - 0.5) / (greatest / 2 - least / 2) if greatest - least > 1e-300 else 0.0
    for index in range(n_bins):
        bins[index, _LEAST], bins[index, _GREATEST] = np.inf, -np.inf
    for place, row in enumerate(subset.rows):
        key, residual = keys[place], weight[row] * (y[row] - subset.mean)
        bin_of[place] = (key / 2 - least / 2) * scale if key == key else n_bins
        index = bin_of[place]
        below, above = bins[index, _LEAST], bins[index, _GREATEST]
        bins[index, _LEAST], bins[index, _GREATEST] = (
            key if key < below else below,
            key if key > above else above,
        )
        bins[index, _SIZE] += 1
        bins[index, _WEIGHT] += weight[row]
        bins[index, _SUM] += residual
        bins[index, _POSITIVE] += (residual + abs(residual)) / 2


@lean
def _choose_bins(
    bins: np.ndarray, missing: Sums, subset: Subset, reached: float, place_of: np.ndarray
) -> int:
    """Give each bin that may hold as good a threshold a place for its rows, and the others -1. Count those rows."""
    weight = residual_sum = 0.0
    count, place_of[len(bins) - 1] = 0, -1
    for index in range(len(bins) - 1):
        positive, place_of[index] = bins[index, _POSITIVE], -1
        for with_missing in range(1 + (missing[0] > 0)):
            before, start = weight + with_missing * missing[1], residual_sum + with_missing * missing[2]
            after = before + bins[index, _WEIGHT]
            widest = max(abs(start + positive), abs(start + bins[index, _SUM] - positive))
            balance = min(before * (subset.weight - before), after * (subset.weight - after))
            # With a margin, so that a tie is settled as if all rows were sorted.
            may_reach = not widest * widest * subset.weight * 1.001 < reached * balance or balance <= 0
            if may_reach and bins[index, _LEAST] < bins[index, _GREATEST]:
                place_of[index] = count
        count += (place_of[index] >= 0) * int(bins[index, _SIZE])
        weight += bins[index, _WEIGHT]
        residual_sum += bins[index, _SUM]
    return count


@helper
def _sort_by_key(places: np.ndarray, keys: np.ndarray) -> None:
    if len(places) > _SHORT:  # skewed keys crowd into one bin
        own, before = np.empty(len(places)), places.copy()
        for rank, place in enumerate(places):
            own[rank] = keys[place]
        for rank, source in enumerate(np.argsort(own)):
            places[rank] = before[source]
        return
    for rank in range(1, len(places)):
        place = places[rank]
        while rank > 0 and keys[places[rank - 1]] > keys[place]:
            places[rank], rank = places[rank - 1], rank - 1
        places[rank] = place


@helper
def _scan(groups: np.ndarray, missing: Sums, subset: Subset, min_gap: float) -> tuple[float, float, bool]:
    """Score the threshold after each of these groups, which are in order. Some may be empty."""
    n_missing, n_known = int(missing[0]), subset.size - int(missing[0])
    best, threshold, missing_right = NO_GAIN, 0.0, False
    size, weight, residual_sum, below = 0, 0.0, 0.0, np.inf
    for index in range(len(groups) + 1):
        is_past_all = index == len(groups)
        if not is_past_all and groups[index, _SIZE] == 0:
            continue
        above = np.inf if is_past_all else groups[index, _LEAST]
        if above - below > min_gap:
            gain = gain_of(subset, size, weight, residual_sum)
            # With none missing here, a later missing value follows the majority.
            right = n_missing > 0 or 2 * size < n_known
            if n_missing > 0:
                other = gain_of(subset, size + n_missing, weight + missing[1], residual_sum + missing[2])
                if exceeds(other, gain, subset):
                    gain, right = other, False
            if exceeds(gain, best, subset):
                middle = below / 2 + above / 2  # which rounds to `above` if the two are adjacent floats
                best, threshold, missing_right = (
                    gain,
                    middle if middle < above or is_past_all else below,
                    right,
                )
        if not is_past_all:
            size += int(groups[index, _SIZE])
            weight += groups[index, _WEIGHT]
            residual_sum += groups[index, _SUM]
            below = groups[index, _GREATEST]
    return best, threshold, missing_right
