"""Finite differences on scattered sites, through which one variable may depend on another.

Wind follows the gradient of pressure, and weather that travels follows its own gradient at the time before. With
x(s ± h e) interpolated by kriging, the operators are the identity and, for each reach h and the local axes e,

    x(s + h e) − x(s − h e),        mean of x(s ± h e) − x(s).
"""

import numpy as np
from scipy.sparse import csr_array, eye_array

from uhwt.domains.base import Domain
from uhwt.process.covariance import Covariance
from uhwt.process.kriging import Neighbourhood
from uhwt.process.ordering import as_points
from uhwt.series.sites import Sites

_REACHES = 1, 3  # in spacings; with two, a relation can differ between small patterns and large ones
_N_NEIGHBOURS = 8  # they surround a displaced place
# The interpolator is a once-differentiable Matérn process that is smooth over the longer reach. Its nugget keeps sites
# that nearly coincide from getting large weights.
_RANGE, _NUGGET = 3.0, 1e-3


def local_operators(domain: Domain, sites: Sites, n_jobs: int | None) -> list[csr_array]:
    """Return matrices (sites, sites). The first is the identity."""
    count, n_axes = sites.position.shape
    metric = np.eye(n_axes)[None] / (_RANGE * sites.spacing)
    smooth = Covariance(np.ones(1, np.int32), np.ones(1), metric, 1.0, _NUGGET)
    around = Neighbourhood(smooth, as_points(sites.position), [(np.arange(count), _N_NEIGHBOURS)])
    axes = domain.local_axes(sites.points)[:, : domain.count_dimensions(n_axes)].transpose(1, 0, 2)

    def displaced(shift: np.ndarray) -> csr_array:
        return around.krige(as_points(sites.position + shift), n_jobs).matrix(count).astype(np.float32)

    operators = [identity := eye_array(count, dtype=np.float32, format="csr")]
    for reach in _REACHES:
        curvature = -identity
        for step in reach * sites.spacing * axes:
            ahead, behind = displaced(step), displaced(-step)
            operators.append(ahead - behind)
            curvature = curvature + (ahead + behind) * np.float32(0.5 / len(axes))
        operators.append(curvature)
    return operators
