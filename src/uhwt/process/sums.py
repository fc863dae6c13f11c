"""The variance of a weighted sum of kriging errors, from one triangular solve.

The targets come after the sites in Vecchia's order. With A and B their weights on the sites and on earlier targets, and
V the variances left, the field at the targets is z = A y + B z + V^(1/2) η for white noise η. So with u = (I − B)⁻ᵀ c,

    Var(cᵀz | y) = uᵀ V u,    and the prediction of cᵀz has the weights Aᵀu on the sites.

Of very many targets a sample is enough. Each pair in it then stands for all the pairs like it, and each target for the
targets like it (Horvitz and Thompson). The two kinds of term are told apart by giving c random signs, which cancel
the pairs.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from uhwt.kernels.process.random_fields import white_noise
from uhwt.process.covariance import Covariance
from uhwt.process.kriging import Neighbourhood, tiers
from uhwt.process.ordering import HASTY, as_points, earlier_neighbours

# A target is conditioned on so many sites of each tier, and on so many earlier targets.
_TIER_COUNTS, _N_EARLIER = (10, 5, 5), 12
# The first targets carry the wide scales, and must see all sides of their gaps. They take a multiple of those sites.
_N_COARSE, _COARSE_MULTIPLE = 32, 4
# A sample has this multiple of the root of the targets' number, and so about its square in pairs of any one lag. With
# the least size, the sampling error of an sd is about 3%.
_SAMPLE_FACTOR, _LEAST_SAMPLE = 16, 1500
_N_SIGNS = 8  # so many sets of random signs add little to that error


def sample_targets(position: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows of some distinct places, with each one's whole weight and its chance of being chosen.

    It is the priority sampling of Duffield, Lund and Thorup, with random numbers that depend only on the place.
    """
    uniform = white_noise((position + 0.0).view(np.uint64), np.uint64(0), 1)[:, 0]
    uniform, rows, place = np.unique(uniform, return_index=True, return_inverse=True)
    weights = np.bincount(place, weights, len(rows))
    chosen, threshold = np.flatnonzero(weights), 0.0
    if len(chosen) > (size := max(int(_SAMPLE_FACTOR * np.sqrt(len(chosen))), _LEAST_SAMPLE)):
        priority = np.abs(weights) / uniform
        threshold = -np.partition(-priority, size)[size]
        chosen = np.flatnonzero(priority > threshold)
    sizes = np.abs(weights[chosen])
    return rows[chosen], weights[chosen], sizes / np.maximum(sizes, threshold)


class JointErrors:
    """The errors of kriging the noise-free field at `targets`, which run from coarse to fine.

    The sites' rows from coarse to fine are `order`, and `noise` has their noise variances.
    `variance` is each error's, given only the nearest sites. In a wide gap it is a little too large.
    """

    def __init__(
        self,
        covariance: Covariance,
        sites: np.ndarray,
        order: np.ndarray,
        noise: np.ndarray,
        targets: np.ndarray,
    ) -> None:
        count, position = len(targets), np.vstack([targets, sites])
        nearby = Neighbourhood(covariance, as_points(sites), tiers(order, _TIER_COUNTS), noise=noise)
        earlier = earlier_neighbours(as_points(targets), np.arange(count), _N_EARLIER, spare=HASTY)
        noise, parts = np.append(np.zeros(count), noise), []
        self.variance, self._left = np.empty((2, count))
        for rows, multiple in zip(
            np.split(np.arange(count), [_N_COARSE]), (_COARSE_MULTIPLE, 1), strict=True
        ):
            members = np.column_stack([rows, count + nearby.nearest(as_points(targets[rows]), multiple)])
            self.variance[rows] = covariance.regress(position, members, noise)[1]
            members = np.hstack([members, earlier[rows]])
            weights, self._left[rows] = covariance.regress(position, members, noise)
            parents, is_real = members[:, 1:], members[:, 1:] >= 0
            parts.append((weights[is_real], parents[is_real], rows[np.nonzero(is_real)[0]]))
        weights, *places = map(np.concatenate, zip(*parts, strict=True))
        transposed = sparse.csr_array((weights, places), (len(position), count))
        self._whitening = sparse.csr_array(sparse.identity(count) - transposed[:count])
        self._on_sites = transposed[count:]

    def of_sum(self, weights: np.ndarray, chances: np.ndarray | float = 1.0) -> tuple[float, np.ndarray]:
        """Return the variance of a weighted sum of the errors, and each site's weight in the sum's prediction.

        If the targets are a sample with these `chances`, both are unbiased estimates for all the targets.
        """
        signs = np.random.default_rng(0).choice([-1, 1], (_N_SIGNS, len(weights)))
        sides = np.vstack([weights, signs * weights * np.sqrt(1 - chances)]) / chances
        solved = spsolve_triangular(self._whitening, sides.T, lower=False)
        variances = np.einsum("nk,nk,n->k", solved, solved, self._left)
        return max(float(variances[0] - variances[1:].mean()), 0.0), self._on_sites @ solved[:, 0]
