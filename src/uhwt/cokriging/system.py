"""Cokriging the gaps of several variables at once, by preconditioned conjugate gradients.

With D x the drifts, and L the variables' Vecchia factors, the innovations are e = L (x − D x). The expected field
minimises |e|² over the gaps. Each variable is preconditioned as if it were kriged from its residual process alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from uhwt.domains.base import Domain
from uhwt.messages import warn
from uhwt.process.covariance import Covariance
from uhwt.series.precision import independent_slices
from uhwt.series.sites import Sites
from uhwt.series.space import regress
from uhwt.series.triangle import Ancestry
from uhwt.threads import run_each

_MOST_ITERATIONS = (
    1000  # most solves take 10 to 60, and variables that nearly repeat one another some hundreds
)


class Equation(NamedTuple):
    """One variable's drift, and the process of its residual."""

    slopes: np.ndarray  # (2, operators, variables): on this time, and on the one before
    covariance: Covariance  # of the residual over its `sd`
    sd: float = 1.0
    unlagged: float = 1.0  # how many times as large the innovations are where no time comes just before


class SiteGraph(NamedTuple):
    """The sites, their parents in Vecchia's approximation, and the local operators."""

    domain: Domain
    sites: Sites
    ancestry: Ancestry
    operators: Sequence[csr_array]


def drifts(slopes: np.ndarray, graph: SiteGraph, x: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """Return D x for some equations' slopes. `follows` flags the times that come just after the one before."""
    total = np.zeros((len(slopes), *x.shape[1:]), np.float32)
    for operator, source in np.argwhere(slopes.any(axis=(0, 1))):
        term = graph.operators[operator] @ x[source]
        for target, lag in np.argwhere(slopes[:, :, operator, source]):
            slope = np.float32(slopes[target, lag, operator, source])
            if lag:
                total[target, :, 1:] += term[:, :-1] * (slope * follows[1:])
            else:
                total[target] += slope * term
    return total


class JointField:
    """The precision that some equations give."""

    def __init__(self, graph: SiteGraph, equations: Sequence[Equation], n_jobs: int | None) -> None:
        self._graph, self._slopes = graph, np.array([each.slopes for each in equations])
        self._unlagged = np.array([each.unlagged for each in equations], np.float32)
        nothing = np.zeros((len(graph.sites), 1), np.float32)
        self._spaces, self._sds = [], [np.float32(each.sd) for each in equations]
        for each in equations:
            known = graph.sites, graph.ancestry, each.covariance
            self._spaces.append(regress(*known, nothing, nothing > 0, n_jobs)[0])
        identity = eye_array(len(nothing), format="csr")
        self._factors = [
            (diags_array(space.variance**-0.5 / sd) @ (identity - space.triangle.matrix())).astype(np.float32)
            for space, sd in zip(self._spaces, self._sds, strict=True)
        ]

    def condition(
        self, values: np.ndarray, follows: np.ndarray, start: np.ndarray, tolerance: float, n_jobs: int | None
    ) -> np.ndarray:
        """Fill the gaps with their expectations, from a first guess. The `tolerance` is in posterior sds."""
        is_gap = np.isnan(values)
        x = np.where(is_gap, start, values).astype(np.float32)
        solvers = {
            number: independent_slices(self._spaces[number], ~gaps, n_jobs).approximate_inverse()
            for number, gaps in enumerate(is_gap)
            if gaps.any()
        }
        residual, direction, size = -self._multiply(x, follows, n_jobs) * is_gap, np.zeros_like(x), np.inf
        for _ in range(_MOST_ITERATIONS):
            smoothed = np.zeros_like(x)
            for number, solve in solvers.items():
                smoothed[number] = solve(residual[number]) * self._sds[number] ** 2
            last, size = size, _dot(residual, smoothed)
            if size <= tolerance**2 * np.count_nonzero(is_gap):
                break
            direction = smoothed + np.float32(size / last) * direction
            product = self._multiply(direction, follows, n_jobs) * is_gap
            if not (energy := _dot(direction, product)) > 0:  # rounding is all that is left
                break
            x += np.float32(size / energy) * direction
            residual -= np.float32(size / energy) * product
        else:
            warn("The gaps of the variables did not settle together, so they may help one another less.")
        return x

    def _multiply(self, x: np.ndarray, follows: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Return (I − D)ᵀ Lᵀ L (I − D) x."""
        pulls = x - drifts(self._slopes, self._graph, x, follows)

        def pull(number: int) -> None:
            factor = self._factors[number]
            pulls[number] = factor.T @ (factor @ pulls[number])
            pulls[number][:, ~follows] /= self._unlagged[number] ** 2

        run_each(pull, range(len(x)), n_jobs if x.shape[2] > 1 else 1)
        product = pulls.copy()
        for operator, source in np.argwhere(self._slopes.any(axis=(0, 1))):
            term = np.zeros(x.shape[1:], np.float32)
            for target, lag in np.argwhere(self._slopes[:, :, operator, source]):
                slope = np.float32(self._slopes[target, lag, operator, source])
                if lag:
                    term[:, :-1] += pulls[target, :, 1:] * (slope * follows[1:])
                else:
                    term += slope * pulls[target]
            product[source] -= self._graph.operators[operator].T @ term
        return product


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Unlike a matrix product's, its bits do not depend on threads."""
    return float(np.einsum("vnt,vnt->", a, b, dtype=float))
