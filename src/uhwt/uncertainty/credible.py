"""Narrowing a posterior whose prior is rougher than the field.

Such a posterior takes noise for signal. Its predictions of new observations are about as good as it says, but too much
of their variance is put down to the field. A Gaussian process, whose smoothness is fitted, gives another estimate σ² of
the noise. With E the held-out squared error and v the posterior's own variance of the field at those rows, the draws
are scaled about their mean by √((E − σ²) / v).
"""

import numpy as np

from uhwt.bayes.posterior import Posterior
from uhwt.domains.samples import Sample
from uhwt.learners.pooling import number_sites
from uhwt.learners.process.likelihood import find_covariance
from uhwt.learners.process.sites import ProcessSites
from uhwt.learners.process.space import Space

_LEAST_SPREAD = 0.5  # E − σ² is a difference of two estimates, and may be far too small by chance


def credible_spread(sample: Sample, posterior: Posterior, error: float) -> float:
    """Return that factor, at most 1. `error` is E, in the units of the posterior's trees."""
    space = Space(sample.domain, ProcessSites.of(sample, number_sites(sample))[0])
    noise = find_covariance(space).nugget * (space.units.y_scale / posterior.unit) ** 2
    claimed = error / (np.mean(posterior.scores**2) or 1.0) - np.mean(posterior.noise**2)
    return float(np.sqrt(np.clip((error - noise) / claimed, _LEAST_SPREAD**2, 1))) if claimed > 0 else 1.0
