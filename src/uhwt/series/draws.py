"""Joint draws of a slice's error, by conditioning by kriging with the parametric covariance.

With Z a draw of the prior, the error is Z(x) less its prediction from Z and fresh noise at the observed sites. Z is
a sum of random Fourier features, so a place gets the same draw in any batch. The covariance is a mixture of Gaussians
exp(−d² / 2w²), whose frequencies are normal with the sd 1 / w; its masses are found by non-negative least squares.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from uhwt.domains.base import Domain, Points
from uhwt.kernels.process.random_fields import sum_waves, white_noise
from uhwt.series.between import Neighbourhood
from uhwt.series.model import BETWEEN_SITES, SeriesModel

_N_WIDTHS, _N_WAVES = 16, 768  # about one width in each octave; fewer waves would show as stripes
_FINEST = 16  # the narrowest width is the sites' spacing over this
_GROUP = 32  # so many draws share their frequencies; with fewer, the time would go on cosines


def draw_errors(
    model: SeriesModel,
    domain: Domain,
    seen: np.ndarray,
    points: Points,
    count: int,
    seed: int,
    noise: bool,
    n_jobs: int | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return draws (points, count) of the error given the sites `seen`, and kriging's sd of a new observation."""
    covariance = model.covariance
    site_seed, row_seed = np.random.SeedSequence(seed).generate_state(2, np.uint64)

    def nugget(keys: np.ndarray, key_seed: np.uint64) -> np.ndarray:
        uniform = white_noise(np.ascontiguousarray(keys).view(np.uint64), key_seed, count)
        return np.sqrt(covariance.nugget) * ndtri(uniform)

    prior = _draw_prior(model, np.vstack([points.position, model.sites.position[seen]]), count, seed)
    errors, sd = prior[: len(points)], np.full(len(points), np.sqrt(1 + covariance.variance))
    if len(seen):
        nearby = Neighbourhood(domain, covariance, model.sites.points[seen], BETWEEN_SITES)
        kriged = nearby.krige(points, n_jobs)
        observed = prior[len(points) :] + nugget(seen[:, None].astype(np.uint64), site_seed)
        errors, sd = errors - kriged.matrix(len(seen)) @ observed, kriged.sd
    return errors + (nugget(points.position + 0.0, row_seed) if noise else 0), sd


def _draw_prior(model: SeriesModel, position: np.ndarray, count: int, seed: int) -> np.ndarray:
    sites, n_axes = model.sites, position.shape[1]
    extent = max(float(np.ptp(sites.position, axis=0).max()), sites.spacing)
    widths = np.geomspace(sites.spacing / _FINEST, 4 * extent, _N_WIDTHS)
    # The fit is to the variogram, in relative terms, since errors are made of its small values.
    distances = np.geomspace(widths[0], widths[-1], 4 * _N_WIDTHS)
    _, exponential, cauchy = model.covariance.terms(np.append(0, distances**2))
    variogram = exponential[0] + cauchy[0] - (exponential + cauchy)[1:] + 1e-12
    design = -np.expm1(-((distances[:, None] / widths) ** 2) / 2) / variogram[:, None]
    masses, _ = nnls(design, np.ones(len(distances)), maxiter=100 * _N_WIDTHS)
    widths, masses, n_each = widths[masses > 0], masses[masses > 0], _N_WAVES // np.count_nonzero(masses)
    sds = np.sqrt(np.append(1, np.repeat(2 * masses / n_each, n_each)))
    scales, fields = np.repeat(2 * np.pi * widths, n_each)[:, None], []
    for first in range(0, count, _GROUP):
        rng = np.random.default_rng([seed, first])
        frequencies = rng.standard_normal((len(scales), n_axes)) @ model.covariance.matrix / scales
        waves = np.vstack([np.zeros(n_axes + 1), np.c_[frequencies, rng.random(len(scales))]])
        amplitudes = sds * rng.standard_normal((_GROUP, len(sds)))
        fields.append(sum_waves(position, waves, amplitudes[: -(-(count - first) // 4) * 4]))
    return np.hstack(fields)[:, :count]
