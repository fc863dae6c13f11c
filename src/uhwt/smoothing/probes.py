"""Made-up gaps. Leaving one row out says little about the error far from all rows."""

from dataclasses import replace

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.kernels.patches import VALUE
from uhwt.smoothing.field import SmoothField

_N_PROBES = 400
_HIDDEN = (1, 10, 30, 90)  # how many sites each size of gap hides; the first is no gap


def probe_gaps(
    field: SmoothField, domain: Domain, sites: Points, rng: np.random.Generator, n_jobs: int | None
) -> np.ndarray:
    """Predict some sites without their nearest neighbours. Return the residuals, their sds, and the sds with no gap."""
    layout, n_near = field.layout, field.layout.near.shape[1]
    hidden = [count for count in _HIDDEN if count == 1 or 4 * count <= len(sites)]
    probed = np.sort(rng.choice(len(sites), min(len(sites), _N_PROBES), replace=False))
    distances, found = domain.search(sites)(sites[probed], hidden[-1] + n_near)
    has_shore = distances[:, hidden[-1] + 2] < np.inf
    probed, found = probed[has_shore], np.where(distances < np.inf, found, -1)[has_shore].astype(np.int32)
    if len(hidden) == 1 or not len(probed):
        return np.empty((3, 0))
    near = np.vstack([found[:, count : count + n_near] for count in hidden])
    # Each probe takes the covariances of the patch on its nearest shore.
    probed, shore = np.tile(probed, len(hidden)), layout.cluster_of[near[:, 0]]
    probes = replace(
        layout,
        centres=sites.columns[probed],
        axes=layout.axes[shore],
        near=near,
        far=layout.far[shore],
        n_far=0,
    )
    mean, sd = replace(
        field, layout=probes, chosen=field.chosen[shore], shares=field.shares[shore]
    ).predict_centres(n_jobs)
    residual, n_probed = layout.sites[probed, VALUE] - mean, len(found)
    return field.units.y_scale * np.array(
        [residual[n_probed:], sd[n_probed:], np.tile(sd[:n_probed], len(hidden) - 1)]
    )
