"""The family of covariances, as vectors of unbounded parameters. Lengths are in spacings between sites.

    K(x, x′) / sill = (1 + Σ_j slope_j² z_j z′_j) · L / (L + γ(r)) + level_variance,    r = |M (x − x′)|,
    γ(r) = r² / (√(r² + c²) + b),    c = φ · l,    b = 2 l − c.

This is a Cauchy covariance of range L. Its variogram γ is linear at a distance, as a rough field's is, and parabolic
within the *rounding* length l. With a *smoothness* φ of 1 it is Hardy's multiquadric, which is analytic. With 0 it has
the term in r³ of a Matérn field of smoothness 1½. It is valid in any dimension, being a Bernstein function of r².

The metric M gives a geometric anisotropy, and counts each covariate z_j as some distance too. The nugget is added for
an observation.
Covariates are measured from the patch's centre. The constant term stands for ordinary kriging's unknown mean.

M is the exponential of a symmetric matrix. Along the domain, that matrix has the log *scalings* of the axes on its
diagonal and the *shears* off it. The size of the *anisotropy* is the Frobenius norm of that block over √2. In two
dimensions this is half the log of the axis ratio: the longest range over the shortest.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from uhwt.domains.base import N_LANDMARKS

# With more dimensions there are no shears: their number grows quadratically, and each needs its own line search.
_MAX_SHEARED_DIMENSIONS = 3
# These are the scale and the weight of the prior on each log scaling and shear. A value of 0.3 costs 4 · log 2 of log
# likelihood, so that a few sites cannot produce an anisotropy by chance.
_USUAL_ANISOTROPY, _PRIOR_STRENGTH = 0.3, 4.0

# An axis ratio of up to 2 costs nothing, because it draws no streak on a map, whatever the data.
_HARMLESS_ANISOTROPY = np.log(2) / 2
# A plain covariance is rounded over at most a tenth of a spacing. With more, the prediction overshoots a lone peak that
# has a close neighbour.
_PLAIN_ROUNDING = np.log(0.1)


class Parameter(NamedTuple):
    """The search settings of one parameter as numbers, or of all parameters as arrays."""

    start: Any
    lower: Any
    upper: Any
    step: Any  # the first step of the line search for the common covariance
    scatter: Any  # the sd of the variants about the common value, before it is adapted to the data


# All but the smoothness and the shear are logarithms, whose bounds only keep a patch's system well conditioned. The
# amplitude has a step of 0 and is not searched, because the common variance is estimated directly. The range and the
# nugget have a scatter of 0, so all patches share them: one patch is too small to estimate them. The first five are
# read by position.
PARAMETERS = {
    "rounding": Parameter(0, -4, 4, 0.5, 1.2),
    "range": Parameter(2, -2, 7, 1, 0),
    "nugget": Parameter(-2, -24, 8, 1, 0),
    "amplitude": Parameter(0, -8, 8, 0, 1),
    "smoothness": Parameter(0.5, 0, 1, 0.125, 0.3),
    "scaling": Parameter(0, -5, 5, 0.3, 0.7),
    "shear": Parameter(0, -2, 2, 0.15, 0.5),
    "slope": Parameter(-3, -9, 2, 1, 1),
    "unfolding": Parameter(-1, -9, 2, 1, 0.7),
    "distance": Parameter(-3, -9, 3, 1, 1),
}


@dataclass(frozen=True)
class Family:
    """The covariances for one sample. Each covariate has a `slope` that varies in space, and counts as `distance`."""

    n_axes: int
    n_dimensions: int
    n_covariates: int
    spacing: float
    n_unfolding: int = 0  # how many of the last axes come from `Domain.unfold`; each set shares one scaling
    most_anisotropy: float = np.inf  # a greater anisotropy is scaled down to this size
    most_rounding: float = np.inf  # the log of the greatest rounding length

    @cached_property
    def names(self) -> np.ndarray:
        counts = {"scaling": self.n_dimensions, "shear": len(self._planes), "slope": self.n_covariates}
        counts |= {"unfolding": self.n_unfolding // N_LANDMARKS, "distance": self.n_covariates}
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
        """Return the family of plain forms, which are isotropic and have hardly any rounding."""
        return replace(self, most_anisotropy=0.0, most_rounding=_PLAIN_ROUNDING)

    def log_scalings(self, vectors: np.ndarray) -> np.ndarray:
        """Give the log of each dimension's scaling, normalised so that the overall range stays about the same.

        Up to three dimensions the scalings have a geometric mean of 1. With more, their root mean square is 1, so that
        the axis of most rapid change keeps about its scale.
        """
        logs = vectors[..., self.names == "scaling"]
        if self.n_dimensions <= _MAX_SHEARED_DIMENSIONS:
            return logs - logs.mean(axis=-1, keepdims=True)
        return logs - np.log(np.exp(2 * logs).mean(axis=-1, keepdims=True)) / 2

    def excess_anisotropy(self, vectors: np.ndarray) -> np.ndarray:
        """Give how far the anisotropy exceeds that of an axis ratio of 2. It is 0 except in two dimensions."""
        if self.n_dimensions != 2:
            return np.zeros(vectors.shape[:-1])
        sizes = np.hypot(self.log_scalings(vectors)[..., 0], vectors[..., self.names == "shear"][..., 0])
        return np.maximum(np.minimum(sizes, self.most_anisotropy) - _HARMLESS_ANISOTROPY, 0)

    def log_prior(self, vectors: np.ndarray) -> np.ndarray:
        """Penalise great smoothness and anisotropy, with tails so heavy that enough data overrules the prior."""
        anisotropy = vectors[:, np.isin(self.names, ["scaling", "shear"])] / _USUAL_ANISOTROPY
        shapes = np.column_stack([np.maximum(vectors[:, self.names == "rounding"], 0), anisotropy])
        return -_PRIOR_STRENGTH * np.log1p(shapes**2).sum(axis=1)

    def table(self, vectors: np.ndarray) -> np.ndarray:
        """Turn rows of parameters into the table of covariances that the kernels read."""
        rounding, range_, nugget, amplitude = np.exp(vectors[:, :4].T)
        rounding = np.minimum(rounding, np.exp(self.most_rounding))
        c = vectors[:, 4] * rounding
        b = 2 * rounding - c
        # The variogram at one spacing is the amplitude, whatever the other parameters.
        reach = range_ / (np.hypot(1, c) + b)
        scalars = [c * self.spacing, reach * self.spacing, (1 + range_) * amplitude, nugget, b * self.spacing]
        slopes = np.exp(vectors[:, self.names == "slope"])
        return np.column_stack([*scalars, slopes, self._metrics(vectors).reshape(len(vectors), -1)])

    def _metrics(self, vectors: np.ndarray) -> np.ndarray:
        n_columns = self.n_axes + self.n_covariates
        logs = np.zeros((len(vectors), n_columns, n_columns))
        along, covariates = np.arange(self.n_dimensions), np.arange(self.n_axes, n_columns)
        logs[:, along, along] = self.log_scalings(vectors)
        logs[:, covariates, covariates] = vectors[:, self.names == "distance"] + np.log(self.spacing)
        unfolding = np.arange(self.n_axes - self.n_unfolding, self.n_axes)
        logs[:, unfolding, unfolding] = vectors[:, self.names == "unfolding"].repeat(N_LANDMARKS, axis=1)
        for (i, j), shear in zip(self._planes, vectors[:, self.names == "shear"].T, strict=True):
            logs[:, i, j] = logs[:, j, i] = shear
        shapes = logs[:, : self.n_dimensions, : self.n_dimensions]
        sizes = np.sqrt((shapes**2).sum(axis=(1, 2), keepdims=True) / 2)
        shapes *= np.minimum(self.most_anisotropy / (sizes + 1e-12), 1)
        values, directions = np.linalg.eigh(logs)
        return np.einsum("nik,nk,njk->nij", directions, np.exp(values), directions)
