"""Rank-normalised split R-hat and bulk effective sample size (Vehtari, Gelman, Simpson, Carpenter and Bürkner).

Each chain is split into halves of N draws, and the draws are replaced by the normal scores of their ranks. With W
the mean variance within halves, B the variance of their means, and ρ_t the autocorrelation at lag t,

    R-hat = sqrt(((1 - 1/N) W + B) / W),    effective sample size = all draws / (1 + 2 Σ ρ_t).

The sum stops by Geyer's initial monotone sequence. There is no tail effective sample size here.

Draws have the shape (chains, draws, quantities). Too few draws, or a quantity that never varies, give NaN.
"""

import numpy as np
from scipy import fft, special, stats

_FEWEST_DRAWS = 4  # each half needs two for a variance


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Return each quantity's R-hat: the worse of those for the centres and the spreads. It is 1 if chains agree."""
    if draws.shape[1] < _FEWEST_DRAWS:
        return np.full(draws.shape[2], np.nan)
    halves = _halves(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    ratios = [np.divide(*_variances(_normal_scores(each))) for each in (halves, folded)]
    return np.sqrt(np.fmax(*ratios))


def effective_sample_size(draws: np.ndarray) -> np.ndarray:
    """Return, for each quantity, how many independent draws would tell as much."""
    if draws.shape[1] < _FEWEST_DRAWS:
        return np.full(draws.shape[2], np.nan)
    scores = _normal_scores(_halves(draws))
    length, count = scores.shape[1], scores.shape[0] * scores.shape[1]
    pooled, within = _variances(scores)
    spectrum = fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, : length // 2 * 2].mean(axis=0) / length
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1
    # Geyer's rule: sums of successive lags are positive and falling, so the rest is noise.
    pairs = np.minimum.accumulate(correlation[::2] + correlation[1::2]).clip(min=0)
    # The floor keeps the estimate under count * log10(count) where draws are negatively correlated.
    return np.where(within > 0, count / np.maximum(2 * pairs.sum(axis=0) - 1, 1 / np.log10(count)), np.nan)


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    ranks = stats.rankdata(draws.reshape(-1, draws.shape[2]), axis=0)
    return special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)  # Blom's offsets


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance over all chains, and that within them."""
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    within[within < 1e-20] = np.nan  # equal scores, but for rounding
    return within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(axis=0, ddof=1), within
