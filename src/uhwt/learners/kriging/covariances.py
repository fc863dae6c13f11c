"""The family of covariances, as vectors of unbounded parameters. Lengths are in spacings between sites.

    K(x, x′) / sill = (1 + Σ_j slope_j² z_j z′_j) · L / (L + √(r² + c²) − c) + level_variance,    r = |M (x − x′)|

This is a generalised Cauchy covariance of range L, rounded at the origin over the length c. The metric M stretches and
shears distances, and counts each covariate z_j as some distance too. The nugget is added for an observation.
Covariates are measured from the patch's centre. The constant term stands for ordinary kriging's unknown mean.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

# The shears grow with the square of the dimensions, and each needs its own search.
_MAX_SHEARED_DIMENSIONS = 3
# The prior costs 4 · log 2 of log likelihood at a stretch of e^0.3, so that a few sites cannot invent a direction.
_USUAL_ANISOTROPY, _PRIOR_STRENGTH = 0.3, 4.0

# On a map, axes of up to 2 to 1 draw no streak, whatever the data.
_HARMLESS_ANISOTROPY = np.log(2) / 2
# A tenth of a spacing. With more, the surface overshoots a lone peak that has a close neighbour.
_PLAIN_ROUNDING = np.log(0.1)


class Parameter(NamedTuple):
    """Numbers for one parameter, or arrays for all."""

    start: Any
    lower: Any
    upper: Any
    step: Any  # of the first search for the value that suits all patches
    scatter: Any  # how much patches may differ from that value, before the data says more


# All but the shear are logarithms. The bounds only keep a patch's system well conditioned. A step of 0 is not searched:
# the common amplitude has a closed form. A scatter of 0 is shared: a patch is too small to tell the range or nugget.
# The first four are read by position.
PARAMETERS = {
    "rounding": Parameter(0, -4, 4, 0.5, 1.2),
    "range": Parameter(2, -2, 7, 1, 0),
    "nugget": Parameter(-2, -24, 8, 1, 0),
    "amplitude": Parameter(0, -8, 8, 0, 1),
    "scaling": Parameter(0, -5, 5, 0.3, 0.7),
    "shear": Parameter(0, -2, 2, 0.15, 0.5),
    "slope": Parameter(-3, -9, 2, 1, 1),
    "unfolding": Parameter(-1, -9, 2, 1, 0.7),
    "distance": Parameter(-3, -9, 3, 1, 1),
}


@dataclass(frozen=True)
class Family:
    """Each covariate has a `slope` that varies over the domain, and counts as some `distance` too."""

    n_axes: int
    n_dimensions: int
    n_covariates: int
    spacing: float
    n_unfolding: int = 0  # the last axes, which pull a surface's folds apart, and share one weight
    most_anisotropy: float = np.inf  # the log of the longest axis over the mean one
    most_rounding: float = np.inf
    anisotropy_cost: float = 0.0  # in log likelihood, for each unit of `excess_anisotropy`

    @cached_property
    def names(self) -> np.ndarray:
        counts = {"scaling": self.n_dimensions, "shear": len(self._planes), "slope": self.n_covariates}
        counts |= {"unfolding": min(self.n_unfolding, 1), "distance": self.n_covariates}
        return np.array([name for name in PARAMETERS for _ in range(counts.get(name, 1))])

    @cached_property
    def parameters(self) -> Parameter:
        """Each property of the parameters, as an array."""
        return Parameter(*np.array([PARAMETERS[name] for name in self.names], float).T)

    @property
    def _planes(self) -> list[tuple[int, int]]:
        is_sheared = self.n_dimensions <= _MAX_SHEARED_DIMENSIONS
        return list(combinations(range(self.n_dimensions), 2)) if is_sheared else []

    def plain(self) -> "Family":
        """Return the family with no direction, and hardly any rounding."""
        return replace(self, most_anisotropy=0.0, most_rounding=_PLAIN_ROUNDING)

    def log_scalings(self, vectors: np.ndarray) -> np.ndarray:
        """Give the log of each dimension's stretch, so that the most rapid change keeps about its scale."""
        logs = vectors[..., self.names == "scaling"]
        if self.n_dimensions <= _MAX_SHEARED_DIMENSIONS:
            return logs - logs.mean(axis=-1, keepdims=True)
        return logs - np.log(np.exp(2 * logs).mean(axis=-1, keepdims=True)) / 2

    def excess_anisotropy(self, vectors: np.ndarray) -> np.ndarray:
        """Give the log of the longest axis over the mean one, less what is harmless. Only maps have any."""
        if self.n_dimensions != 2:
            return np.zeros(vectors.shape[:-1])
        sizes = np.hypot(self.log_scalings(vectors)[..., 0], vectors[..., self.names == "shear"][..., 0])
        return np.maximum(np.minimum(sizes, self.most_anisotropy) - _HARMLESS_ANISOTROPY, 0)

    def log_prior(self, vectors: np.ndarray) -> np.ndarray:
        """Penalise great smoothness and a preferred direction, with tails so heavy that enough data overrules it."""
        anisotropy = vectors[:, np.isin(self.names, ["scaling", "shear"])] / _USUAL_ANISOTROPY
        shapes = np.column_stack([np.maximum(vectors[:, self.names == "rounding"], 0), anisotropy])
        cost = self.anisotropy_cost * self.excess_anisotropy(vectors)
        return -_PRIOR_STRENGTH * np.log1p(shapes**2).sum(axis=1) - cost

    def table(self, vectors: np.ndarray) -> np.ndarray:
        """Turn rows of parameters into the table of covariances that the kernels read."""
        rounding, range_, nugget, amplitude = np.exp(vectors[:, :4].T)
        rounding = np.minimum(rounding, np.exp(self.most_rounding))
        # The variogram at one spacing is the amplitude, whatever the rounding and the range.
        unit = np.hypot(1, rounding) - rounding
        scalars = [rounding * self.spacing, range_ * unit * self.spacing, (1 + range_) * amplitude, nugget]
        slopes = np.exp(vectors[:, self.names == "slope"])
        return np.column_stack([*scalars, slopes, self._metrics(vectors).reshape(len(vectors), -1)])

    def _metrics(self, vectors: np.ndarray) -> np.ndarray:
        n_columns = self.n_axes + self.n_covariates
        logs = np.zeros((len(vectors), n_columns, n_columns))
        along, covariates = np.arange(self.n_dimensions), np.arange(self.n_axes, n_columns)
        logs[:, along, along] = self.log_scalings(vectors)
        logs[:, covariates, covariates] = vectors[:, self.names == "distance"] + np.log(self.spacing)
        for axis in range(self.n_axes - self.n_unfolding, self.n_axes):
            logs[:, axis, axis] = vectors[:, self.names == "unfolding"][:, 0]
        for (i, j), shear in zip(self._planes, vectors[:, self.names == "shear"].T, strict=True):
            logs[:, i, j] = logs[:, j, i] = shear
        shapes = logs[:, : self.n_dimensions, : self.n_dimensions]
        sizes = np.sqrt((shapes**2).sum(axis=(1, 2), keepdims=True) / 2)
        shapes *= np.minimum(self.most_anisotropy / (sizes + 1e-12), 1)
        values, directions = np.linalg.eigh(logs)
        return np.einsum("nik,nk,njk->nij", directions, np.exp(values), directions)
