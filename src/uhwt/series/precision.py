"""The precision of a series, and conditioning on its observations by conjugate gradients.

With e = L x the innovations of all sites at all times, the log density is −½ Σ eᵢᵀ (R + F cov(β) Fᵀ)⁻¹ eᵢ / dᵢ. The
inverse R⁻¹ of the persistence's correlation is tridiagonal, and by Woodbury's identity the climate takes a term UᵀU of
low rank from it. So a product with the precision Q costs a few dozen operations for each site and time.
"""

import numpy as np

from uhwt.kernels.series import products
from uhwt.messages import warn
from uhwt.series.space import Regressions
from uhwt.series.time import Dynamics, Times
from uhwt.threads import run_each

_MOST_ITERATIONS = 2000  # most solves take 10 to 100, and precise values on sparse tracks 1000


class Precision:
    """Q for some times. `group` gives each site its row of the dynamics. Arrays are float32 (sites, times)."""

    def __init__(
        self, space: Regressions, dynamics: Dynamics, group: np.ndarray, times: Times, F: np.ndarray
    ) -> None:
        self._space, self._group, self._F, self._roots = space, group, F, dynamics.roots
        self._weight = (1 / space.variance).astype(np.float32)
        self._starts, self._children, self._factors = _transpose(space)
        self._carried = dynamics.persistence[:, None] ** times.steps
        carried = np.pad(self._carried, ((0, 0), (1, 1)))
        gain = 1 / (1 - carried**2)
        diagonal, beside = gain[:, :-1] + (carried**2 * gain)[:, 1:], -carried * gain
        padded = np.pad(F.T, ((0, 0), (1, 1)))
        projected = diagonal[:, None] * F.T + beside[:, None, :-1] * padded[:, :-2]
        projected += beside[:, None, 1:] * padded[:, 2:]
        information = projected @ F + np.linalg.inv(self._roots @ self._roots.transpose(0, 2, 1))
        self._to_climate = np.linalg.solve(information, projected)
        low_rank = np.linalg.solve(np.linalg.cholesky(information), projected)
        self._diagonal, self._beside, self._low_rank = (
            np.ascontiguousarray(each, np.float32) for each in (diagonal, beside, low_rank)
        )

    def climate(self, x: np.ndarray, offset: np.ndarray | None = None) -> np.ndarray:
        """Return each site's coefficients of F, as expected given a complete x. `offset` is taken from L x first."""
        e = self._space.innovations(x) if offset is None else self._space.innovations(x) - offset
        coefficients = np.empty((len(x), self._F.shape[1]), np.float32)
        for number, matrix in enumerate(self._to_climate):
            coefficients[self._group == number] = np.einsum("nt,kt->nk", e[self._group == number], matrix)
        return self._from_innovations(coefficients)

    def gradient(self, x: np.ndarray, where: np.ndarray, offset: np.ndarray | None = None) -> np.ndarray:
        """Return Q x `where` wanted, and 0 elsewhere. `offset` is taken from L x first."""
        e = self._space.innovations(x)
        if offset is not None:
            e -= offset
        products.multiply_in_time(self._group, self._weight, self._diagonal, self._beside, self._low_rank, e)
        products.add_children_of(
            self._starts, self._children, -self._factors, e, where, out := np.empty_like(x)
        )
        return out

    def without_noise(self, x: np.ndarray, is_observed: np.ndarray, nugget: float) -> np.ndarray:
        """Take out the nugget's expectation, nugget · Q x; but no more than the neighbours leave unexplained."""
        diagonal = self._with_children(
            self._weight[:, None] * self._diagonal[self._group], np.ones(x.shape, bool)
        )
        noise = np.minimum((nugget * self._space.scale[:, None]).astype(np.float32), 1 / diagonal)
        return x - noise * self.gradient(x, is_observed)

    def condition(
        self, x: np.ndarray, firmness: np.ndarray, tolerance: float, offset: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the expected field. x holds the observations, and a first guess elsewhere.

        `firmness` is the precision with which a value is observed: 0 in gaps, and infinite if it is exact. The
        `tolerance` is in posterior standard deviations. The preconditioner solves with L among the gaps, then with
        the tridiagonal part in time.
        """
        is_free, is_soft = np.isfinite(firmness), np.isfinite(firmness) & (firmness > 0)
        soft = np.flatnonzero(is_soft)
        extra, is_loose = firmness.flat[soft], firmness < self._weight[:, None]
        own = self._weight[:, None] * self._diagonal[self._group]
        pivots = self._with_children(own * ~is_loose, is_free) + own * is_loose
        pivots.flat[soft] += extra
        firm = np.flatnonzero(is_soft & ~is_loose)
        firm_pivots = pivots.flat[firm]
        products.factorise_in_time(self._group, self._weight, self._beside, is_loose, pivots)

        def precondition(residual: np.ndarray) -> np.ndarray:
            products.add_children(self._starts, self._children, self._factors, residual, is_loose, own)
            products.solve_in_time(self._group, self._weight, self._beside, pivots, own)
            out = np.empty_like(own)
            products.add_parents(self._space.parents, self._space.coefficients, own, is_loose, out)
            out.flat[firm] = residual.flat[firm] / firm_pivots
            return out

        x, residual = x.copy(), -self.gradient(x, is_free, offset)
        direction = precondition(residual)
        size, enough = products.dot(residual, direction), tolerance**2 * np.count_nonzero(is_free)
        for _ in range(_MOST_ITERATIONS):
            if size <= enough:
                break
            (change,) = run_each(lambda each: self.gradient(each, is_free), [direction], 1)  # sees Ctrl-C
            change.flat[soft] += extra * direction.flat[soft]
            if (curvature := products.dot(direction, change)) <= 0:  # rounding is all that is left
                break
            x += np.float32(size / curvature) * direction
            residual -= np.float32(size / curvature) * change
            preconditioned = precondition(residual)
            size, last = products.dot(residual, preconditioned), size
            direction *= np.float32(size / last)
            direction += preconditioned
        else:
            warn("The gaps of the series did not settle, and may be filled poorly. Use longer steps in time.")
        return x

    def draw(
        self, x: np.ndarray, firmness: np.ndarray, tolerance: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the field and its climate's coefficients from the posterior, by conditioning perturbed data."""
        sd = np.sqrt(self._space.variance)[:, None]
        noise = rng.standard_normal(x.shape[::-1], np.float32)
        for t, carried in enumerate(self._carried.T, 1):
            noise[t] = carried[self._group] * noise[t - 1] + np.sqrt(1 - carried**2)[self._group] * noise[t]
        climate = rng.standard_normal((len(x), self._F.shape[1])) * sd
        for number, root in enumerate(self._roots):
            climate[self._group == number] = np.einsum("nj,kj->nk", climate[self._group == number], root)
        offset = np.ascontiguousarray(noise.T * sd.astype(np.float32) + evaluate(climate, self._F))
        soft, x = np.flatnonzero(np.isfinite(firmness) & (firmness > 0)), x.copy()
        x.flat[soft] += rng.standard_normal(len(soft)) / np.sqrt(firmness.flat[soft])
        x = self.condition(x, firmness, tolerance, offset)
        return x, self.climate(x, offset) + self._from_innovations(climate.astype(np.float32))

    def _from_innovations(self, e: np.ndarray) -> np.ndarray:
        out, everywhere = np.empty_like(e), np.ones(e.shape, bool)
        products.add_parents(self._space.parents, self._space.coefficients, e, everywhere, out)
        return out

    def _with_children(self, own: np.ndarray, where: np.ndarray) -> np.ndarray:
        products.add_children_of(
            self._starts, self._children, self._factors**2, own, where, out := np.empty_like(own)
        )
        return out


def evaluate(coefficients: np.ndarray, F: np.ndarray) -> np.ndarray:
    """Return the climate of each site at each time. Unlike a matrix product's, its bits do not depend on threads."""
    return np.einsum("nk,kt->nt", coefficients.astype(np.float32), np.ascontiguousarray(F.T, np.float32))


def _transpose(space: Regressions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List each site's children and their coefficients, padded to fours with the last site and 0."""
    child, slot = np.nonzero(space.coefficients)
    order = np.argsort(space.parents[child, slot], kind="stable")
    child, slot = child[order], slot[order]
    parent, n_sites = space.parents[child, slot], len(space.parents)
    counts = np.bincount(parent, minlength=n_sites)
    starts = np.append(0, np.cumsum(-(-counts // 4) * 4))
    places = starts[parent] + np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
    children, factors = np.full(starts[-1], n_sites - 1, np.int32), np.zeros(starts[-1], np.float32)
    children[places], factors[places] = child, space.coefficients[child, slot]
    return starts, children, factors
