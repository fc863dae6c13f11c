"""Choosing the covariance by Vecchia's likelihood, with Fisher scoring.

With r_i and v_i the residual and the variance of point i given its earlier neighbours,

    −2 · log likelihood = Σ (log v_i + r_i² / v_i),    information = Σ (∇log v_i ∇log v_iᵀ / 2 + ∇r_i ∇r_iᵀ / v_i).

The sum runs over some `ConditionalSets`. With ν `degrees` the residuals are Student's t, so that wild values count for
little: r² / v becomes (ν + 1) log(1 + r² / ν v).

The derivatives are exact. With a = (1, −w) for the kriging weights w, and g = (∂K / ∂θ) a in a set's covariance,

    ∂v / ∂θ = aᵀ g,    ∂w / ∂θ = K⁻¹ g among the neighbours.
"""

from typing import Any, NamedTuple

import numpy as np

from uhwt.io.models.records import TINY
from uhwt.process.covariance import Covariance
from uhwt.process.sets import ConditionalSets

# These are the Matérn orders of the short, the middle and the long term. The second set is tried if the first fit finds
# the field smooth.
_ORDERS = np.array([[1, 0, 0], [2, 1, 0]], np.int32)
# These take their place for a field whose derivatives are wanted.
DIFFERENTIABLE = np.array([[1, 1, 1], [2, 2, 2]], np.int32)
# The field counts as smooth if the short term's range exceeds this many spacings: that term then describes all of it.
_SMOOTH_RANGE = 10.0
# This is the prior variance of the constant mean, as a multiple of the data's variance.
_LEVEL = 1.0
# These are the prior means of the three log sills, for a field without noise.
_LOG_SILLS = (-2, -1, -1)
# No range is shorter than this many spacings, because such a term could not be told from the nugget.
_LEAST_RANGE = 0.75
# These floors on the noise's and the signal's shares of the variance keep the prior means of their logs finite, for a
# constant field and for pure noise.
_LEAST_START, _LEAST_SIGNAL = 1e-4, 0.1
_N_TERMS, _N_SCALARS = 3, 7
# These prior sds, of the log scalars and of the anisotropy, keep a few sites from producing an odd range or direction.
_SCALAR_SD, _ANISOTROPY_SD = 1.5, 0.35
_MOST_STEPS = 20
# The search stops when a step gains less log likelihood than this. What is left is then within the sampling error.
_LEAST_GAIN = 1.0
# Levenberg–Marquardt dampings are tried in turn, until a step gains and moves no parameter by more than the longest.
_LONGEST_STEP, _DAMPINGS = 2.0, (0, 1, 4, 16, 64, 256, 1e3, 1e4)
_METRIC_STEP = 1e-5  # of the central differences of a metric
# The step of a fit by differences is far above the rounding error of a nearly singular system.
_DIFFERENCE = 1e-3
# A nugget must gain this much log likelihood, which is the 5% likelihood-ratio test of a variance against 0.
_NOISE_EVIDENCE = 1.35
# If dropping the nugget loses more log likelihood than this, refitting the other parameters would not win it back.
_CLEAR_NOISE = 200.0


class Fitted(NamedTuple):
    covariance: Covariance
    slopes: np.ndarray  # on the regressors


class Evaluation(NamedTuple):
    vector: np.ndarray
    is_exact: bool
    fitted: Fitted
    loss: float
    filters: np.ndarray  # each set's a
    residual: np.ndarray  # (sets, slices)
    variance: np.ndarray  # (sets, 1)


def fit_covariance(
    sets: ConditionalSets,
    spacing: float,
    basis: np.ndarray,
    *,
    start: Covariance | None = None,
    orders: np.ndarray = _ORDERS,
    **about: Any,
) -> Fitted:
    """Return the covariance of greatest posterior density. Its nugget is the least, unless the data shows more.

    `start` is an earlier fit. `orders` has those of the terms, for a rough field and for a smooth one. `Objective`
    describes the rest.
    """
    return Objective(sets, spacing, basis, **about).best(orders, start)


def _shows_noise(noisy: Evaluation, exact: Evaluation, share: np.ndarray) -> bool:
    """Test for a nugget by the likelihood ratio.

    The nugget must also gain if the residuals are taken as Laplace, with the best scale for each of the two fits.
    Otherwise a few jumps would pass for noise.
    """
    if not exact.loss - noisy.loss > _NOISE_EVIDENCE:
        return False
    sizes = [(share * np.abs(each.residual) / np.sqrt(each.variance)).sum() + TINY for each in (noisy, exact)]
    return bool((share * np.log(np.sqrt(exact.variance / noisy.variance) * sizes[1] / sizes[0])).sum() > 0)


class Objective:
    """Minus the log posterior density.

    Its parameters are the logs of the three ranges, the three sills and the nugget, and then each term's coefficients
    on the basis of the anisotropy.

    `basis` is as `Domain.anisotropy_basis` gives it. The priors of the ranges run from the sites' `spacing` to their
    `extent`, by default the root mean square distance from their centre. `weight`, `regressors` and a `known` variance
    beside the nugget have a row for each of `sets.sites`. The regressors' slopes are standard normal a priori.

    `by_differences` takes finite differences for the derivatives. It is slower, and stops slightly elsewhere.
    """

    def __init__(
        self,
        sets: ConditionalSets,
        spacing: float,
        basis: np.ndarray,
        *,
        extent: float | None = None,
        least_nugget: float = 0.0,
        degrees: float = np.inf,
        weight: np.ndarray | None = None,
        known: np.ndarray | float = 0.0,
        regressors: np.ndarray | None = None,
        by_differences: bool = False,
    ) -> None:
        self.share, self._spacing = sets.share, spacing
        self._by_differences, self._known = by_differences, known
        self._sets, self._basis, self._least_nugget, self._degrees = sets, basis, least_nugget, degrees
        self._noise = np.ones(len(sets.sites)) if weight is None else 1 / weight
        self._regressors = (np.empty((len(sets.sites), 0)) if regressors is None else regressors)[
            sets.members
        ]
        self._least_range, extent = _LEAST_RANGE * spacing, extent or max(sets.extent, spacing)
        # The semivariance of nearest neighbours bounds the nugget. The priors of the sills share the variance left.
        rough = float(np.clip(sets.semivariance, _LEAST_START, 1 - _LEAST_SIGNAL))
        variances = np.append(np.add(_LOG_SILLS, np.log(1 - rough)), np.log(rough / 4))
        ranges = 2 * spacing, np.sqrt(spacing * extent), extent
        self.start = np.r_[np.log(ranges), variances, np.zeros(_N_TERMS * len(basis))]
        self._precisions = (
            np.where(np.arange(len(self.start)) < _N_SCALARS, _SCALAR_SD, _ANISOTROPY_SD) ** -2.0
        )

    def best(self, orders: np.ndarray, start: Covariance | None = None) -> Fitted:
        """Minimise it over the parameters, the two sets of orders, and whether there is a nugget."""
        first = (self.start, orders[0]) if start is None else (self.vector_of(start), start.orders)
        best, smooth_range = self.minimise(self(*first)), np.log(_SMOOTH_RANGE * self._spacing)
        # A derivative is ruined by a short term that stands in for noise. So for one, noise is presumed.
        presumes_noise, found = orders.min() > 0, best.fitted.covariance
        may_be_smooth = best.vector[0] > smooth_range or (presumes_noise and found.sills[0] < found.nugget)
        if may_be_smooth and np.array_equal(first[1], orders[0]):
            smooth = self.minimise(self(np.append(smooth_range, best.vector[1:]), orders[1]))
            best = min(best, smooth, key=lambda found: found.loss)
        exact = self(best.vector, best.fitted.covariance.orders, is_exact=True)
        if presumes_noise:
            return (self.minimise(exact) if exact.loss < best.loss else best).fitted
        if _shows_noise(best, exact, self.share) and exact.loss - best.loss < _CLEAR_NOISE:
            exact = self.minimise(exact)
        return (best if _shows_noise(best, exact, self.share) else exact).fitted

    def __call__(self, vector: np.ndarray, orders: np.ndarray, is_exact: bool = False) -> Evaluation:
        """Evaluate it, with the slopes profiled out by generalised least squares."""
        sets, covariance = self._sets, self._covariance(vector, orders, is_exact)
        noise = covariance.nugget * self._noise + self._known
        weights, variance = covariance.regress(sets.position, sets.members, noise)
        filters = np.column_stack([np.ones(len(weights)), -weights * (sets.members[:, 1:] >= 0)])
        residual, columns = ((filters[:, None] @ each)[:, 0] for each in (sets.values, self._regressors))
        variance = variance[:, None]
        precision = sets.share / variance
        products = np.einsum("ni,nj->ij", columns, columns * precision.sum(axis=1, keepdims=True))
        moments = np.einsum("ni,n->i", columns, (precision * residual).sum(axis=1))
        slopes = np.linalg.solve(products + np.eye(len(products)), moments)
        residual -= np.einsum("ni,i->n", columns, slopes)[:, None]
        return self._scored(vector, is_exact, Fitted(covariance, slopes), filters, residual, variance)

    def _covariance(self, vector: np.ndarray, orders: np.ndarray, is_exact: bool) -> Covariance:
        nugget = self._least_nugget + (0.0 if is_exact else float(np.exp(vector[6])))
        return Covariance(orders, np.exp(vector[3:6]), self._metrics(self._shapes(vector)), _LEVEL, nugget)

    def _scored(
        self,
        vector: np.ndarray,
        is_exact: bool,
        fitted: Fitted,
        filters: np.ndarray,
        residual: np.ndarray,
        variance: np.ndarray,
    ) -> Evaluation:
        squares = residual**2 / variance
        if np.isfinite(self._degrees):
            squares = (self._degrees + 1) * np.log1p(squares / self._degrees)
        prior = (self._precisions * (vector - self.start) ** 2).sum() + (fitted.slopes**2).sum()
        loss = ((self.share * (np.log(variance) + squares)).sum() + prior) / 2
        return Evaluation(vector, is_exact, fitted, loss, filters, residual, variance)

    def _shapes(self, vector: np.ndarray) -> np.ndarray:
        """Return each term's log range and its anisotropy."""
        return np.column_stack([vector[:3], vector[_N_SCALARS:].reshape(_N_TERMS, len(self._basis))])

    def _metrics(self, shapes: np.ndarray) -> np.ndarray:
        ranges = np.hypot(np.exp(shapes[..., :1]), self._least_range)
        logs, axes = np.linalg.eigh(np.einsum("...s,sij->...ij", shapes[..., 1:], self._basis))
        return np.einsum("...ia,...a,...ja->...ij", axes, np.exp(logs) / ranges, axes, order="C")

    def vector_of(self, covariance: Covariance) -> np.ndarray:
        """Return the parameters of a covariance, with a range and a nugget that are free to move."""
        scales, axes = np.linalg.eigh(covariance.metrics)
        logs = np.einsum("kia,ka,kja->ijk", axes, np.log(scales), axes).reshape(-1, len(scales))
        design = np.concatenate([-np.eye(scales.shape[1])[None], self._basis]).reshape(-1, len(logs))
        shapes = np.linalg.lstsq(design.T, logs)[0]
        squares = np.maximum(np.exp(2 * shapes[0]) - self._least_range**2, (self._least_range / 10) ** 2)
        nugget = max(covariance.nugget - self._least_nugget, np.exp(self.start[6] - 3 * _SCALAR_SD))
        return np.r_[np.log(squares) / 2, np.log(covariance.sills), np.log(nugget), shapes[1:].T.ravel()]

    def minimise(self, best: Evaluation) -> Evaluation:
        # Replicates sharpen the likelihood, but do not call for a more precise covariance.
        least_gain = _LEAST_GAIN * self.share.sum() / max(len(self.share), 1)
        for _ in range(_MOST_STEPS):
            last, best = best, self._step(best)
            if last.loss - best.loss <= least_gain:
                break
        return best

    def _step(self, here: Evaluation) -> Evaluation:
        """Take one damped step of Fisher scoring, or stay if none gains."""
        slope, information = self.score(here)
        for damping in _DAMPINGS:
            step = -np.linalg.solve(information + damping * np.eye(len(slope)), slope)
            if abs(step).max() <= _LONGEST_STEP:
                there = self(here.vector + step, here.fitted.covariance.orders, here.is_exact)
                if there.loss < here.loss:
                    return there
        return here

    def score(self, here: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the information."""
        share, squares = self.share, here.residual**2 / here.variance
        of_variance, of_residual = (self._differences if self._by_differences else self._derivatives)(here)
        pull = share * (1 + 1 / self._degrees) / (1 + squares / self._degrees)
        roots = np.sqrt(pull / here.variance)
        of_residual *= roots[:, None]
        slope = np.einsum("np,n->p", of_variance, (share - pull * squares).sum(axis=1) / 2)
        slope += np.einsum("nps,ns->p", of_residual, roots * here.residual)
        information = np.einsum("ni,nj->ij", of_variance, of_variance * share.sum(axis=1)[:, None] / 2)
        information += (of_residual @ of_residual.transpose(0, 2, 1)).sum(axis=0)
        return slope + self._precisions * (here.vector - self.start), information + np.diag(self._precisions)

    def _derivatives(self, here: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        """Return those of log v, as (sets, parameters), and of r, as (sets, parameters, slices)."""
        sets, (covariance, slopes), products = self._sets, here.fitted, self._products(here)
        of_weights, noise = products[:, :, 1:].copy(), covariance.nugget * self._noise + self._known
        queries = sets.position[sets.members[:, 0]]
        covariance.conditionals(sets.position, noise, queries, sets.members[:, 1:], sides=of_weights)
        values = (self._regressors[:, 1:] @ slopes)[:, :, None] - sets.values[:, 1:]
        return np.einsum("npm,nm->np", products, here.filters) / here.variance, of_weights @ values

    def _differences(self, here: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        vectors = here.vector + _DIFFERENCE * np.eye(len(here.vector))
        near = [self(each, here.fitted.covariance.orders, here.is_exact) for each in vectors]
        of_variance = np.hstack([np.log(each.variance / here.variance) for each in near])
        of_residual = np.stack([each.residual - here.residual for each in near], axis=1)
        return of_variance / _DIFFERENCE, of_residual / _DIFFERENCE

    def _products(self, here: Evaluation) -> np.ndarray:
        """Return g, as (sets, parameters, members)."""
        sets, shapes = self._sets, self._shapes(here.vector)[:, None]
        steps = _METRIC_STEP * np.eye(shapes.shape[2])
        tangents = (self._metrics(shapes + steps) - self._metrics(shapes - steps)) / (2 * _METRIC_STEP)
        of_terms = here.fitted.covariance.derivatives(sets.position, sets.members, here.filters, tangents)
        of_nugget = (
            (0.0 if here.is_exact else np.exp(here.vector[6])) * self._noise[sets.members] * here.filters
        )
        of_anisotropy = [of_terms[:, term, 2:] for term in range(_N_TERMS)]
        return np.concatenate(
            [of_terms[:, :, 1], of_terms[:, :, 0], of_nugget[:, None], *of_anisotropy], axis=1
        )
