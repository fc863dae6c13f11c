"""Narrowing a posterior whose prior is rougher than the field.

Such a posterior takes noise for signal. Its predictions of new observations are about as good as it says, but too much
of their variance is put down to the field. A Gaussian process, whose smoothness is fitted, gives another estimate σ² of
the noise. With E the held-out squared error and v the posterior's own variance of the field at those rows, the draws
are scaled about their mean by √((E − σ²) / v).
"""

import numpy as np

from uhwt.bayes.burn_in import BurnInErrors
from uhwt.bayes.posterior import Posterior
from uhwt.domains.samples import Sample
from uhwt.learners.gaps.covariance import find_covariance
from uhwt.learners.gaps.sites import ProcessSites
from uhwt.learners.gaps.space import Space
from uhwt.learners.pooling import number_sites

# E − σ² is a difference of two estimates, and may be far too small by chance. So the factor has a floor, which falls
# with the number of held-out errors: 20 give E to a third, and 100 to a seventh.
_COUNTS, _LEAST_SPREADS = (20, 100), (0.8, 0.5)


def credible_spread(sample: Sample, posterior: Posterior, held_out: BurnInErrors) -> float:
    """Return that factor, at most 1."""
    error, scores = held_out
    if len(scores) < _COUNTS[0]:
        return 1.0
    space = Space(sample.domain, ProcessSites.of(sample, number_sites(sample))[0])
    noise = find_covariance(space).nugget * (space.units.y_scale / posterior.unit) ** 2
    claimed = error / (np.mean(scores**2) or 1.0) - np.mean(posterior.noise**2)
    least = np.interp(len(scores), _COUNTS, _LEAST_SPREADS)
    return float(np.sqrt(np.clip((error - noise) / claimed, least**2, 1))) if claimed > 0 else 1.0
