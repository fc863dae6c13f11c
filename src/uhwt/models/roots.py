"""A second fit for amounts such as rain, which pile up at a lower bound b and are skewed above it.

The root √(y − b) is nearer to normal than y, and is fitted as well. If that fit is m and the plain one p, they give

    b + gate(m) · ((p₊ + m₊²) / 2 + lift).

The gate closes where m is smallest, as often as values lie on the bound. The lift gives held-out predictions the
observed total, which both the gate and the square would leave short. An interval reaches as far as either fit's does,
and draws are those of the root, squared.

A covariate that is an amount too, as radar is, enters that fit as its root. Otherwise its drift would be squared.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from uhwt.estimators.checks import check_level
from uhwt.learners.blending import is_significant
from uhwt.models.base import Errors, SliceModel, Sum, Transform
from uhwt.models.estimator import EstimatorModel
from uhwt.uncertainty.noise import Against

_FEWEST_ABOVE = 3  # fewer values above the bound have no shape
# The blend is given up only if it is worse than clipping by so many standard errors, since amounts have heavy tails.
_STANDARD_ERRORS = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Rooted(Transform):
    """The plain fit, blended with that of the `root`. The formulas are fixed by the model format.

    The prediction is the bound where the root is under `dry`, and the whole blend where it is twice that. A model of
    format 2 has no `lift`, and takes the expected square of a normal root instead.
    """

    root: SliceModel
    low: float
    dry: float
    lift: float | None
    amounts: tuple[int, ...]  # the columns of X that are rooted

    def apply(self, X: Any, values: np.ndarray) -> np.ndarray:
        root, plain = self.root.mean(X := with_roots(X, self.amounts)), np.maximum(values - self.low, 0)
        square = _expected_square(root, self.root.rmse(X)) if self.lift is None else np.maximum(root, 0) ** 2
        return self.low + gate(root, self.dry) * ((plain + square) / 2 + (self.lift or 0))

    def quantiles(self, X: Any, levels: np.ndarray, against: Against = True) -> np.ndarray:
        plain = np.maximum(self.inner.quantiles(X, levels, against) - self.low, 0)
        own = np.maximum(self.root.quantiles(with_roots(X, self.amounts), levels, against), 0) ** 2
        return self.low + (own + plain + np.sign(levels - 0.5) * np.abs(own - plain)) / 2

    def interval(self, X: Any, level: float, against: Against = True) -> np.ndarray:
        return with_mean(self.quantiles(X, check_level(level), against), self.mean(X))

    def errors(self, X: Any) -> Errors:
        return SliceModel.errors(self, X)

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        roots = self.root.draws(with_roots(X, self.amounts), count, random_state, noise)
        return self.low + np.maximum(roots, 0) ** 2

    def linearised(self, total: Sum) -> None:
        return None

    def check(self) -> None:
        if not np.isfinite(self.low + self.dry + (self.lift or 0)):
            raise ValueError("the root has no finite bound")
        if not set(self.amounts) <= set(range(self.n_features)):
            raise ValueError("the root names a column that the model lacks")


def has_amounts(excess: np.ndarray) -> bool:
    """Tell whether some values lie on a bound, and enough above it."""
    return bool(_FEWEST_ABOVE <= np.count_nonzero(excess) < len(excess))


def find_amounts(X: np.ndarray, n_axes: int) -> tuple[int, ...]:
    """Return the columns of the covariates that are never negative."""
    return tuple(column for column in range(n_axes, X.shape[1]) if not (X[:, column] < 0).any())


def with_roots(X: Any, columns: tuple[int, ...]) -> Any:
    """Return X with the roots of some columns, which keep their signs."""
    if not columns:
        return X
    X = np.array(X, float)
    X[:, columns] = np.sign(X[:, columns]) * np.sqrt(np.abs(X[:, columns]))
    return X


def with_root(
    plain: EstimatorModel, root: EstimatorModel, low: float, amounts: tuple[int, ...]
) -> SliceModel:
    """Blend two fits of the default estimator, unless their held-out values show that clipping alone does better."""
    assert root.held_out is not None
    assert plain.held_out is not None
    ours, theirs, alone = root.held_out.finished(), plain.held_out.finished(), EstimatorModel(plain.estimator)
    _, rows, others = np.intersect1d(ours.rows, theirs.rows, return_indices=True)
    if len(rows) < _FEWEST_ABOVE:
        return alone
    y, clipped = theirs.observed[others] - low, np.maximum(theirs.predicted[others] - low, 0)
    blend = (clipped + (roots := np.maximum(ours.predicted[rows], 0)) ** 2) / 2
    wet = gate(roots, dry := float(np.quantile(roots, np.mean(y <= 0))) / 2)
    lift = float(max(y.sum() - wet @ blend, 0) / (wet.sum() or 1))
    if is_significant((y - wet * (blend + lift)) ** 2 - (y - clipped) ** 2, _STANDARD_ERRORS):
        return alone
    return Rooted(alone, EstimatorModel(root.estimator), low, dry, lift, amounts)


def with_mean(ends: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Widen intervals to hold the mean. That of a skewed amount can lie outside, which would look like a fault."""
    return np.column_stack([np.minimum(ends[:, 0], mean), np.maximum(ends[:, 1], mean)])


def gate(root: np.ndarray, dry: float) -> np.ndarray:
    """Rise from 0 at `dry` to 1 at twice that."""
    return np.clip(root / dry - 1, 0, 1) if dry else (root > 0).astype(float)


def _expected_square(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Return E (r₊)² = (m² + s²) Φ(m / s) + m s φ(m / s), for a normal r of mean m and sd s."""
    z = np.clip(mean / np.maximum(sd, 1e-150), -40, 40)
    return (mean**2 + sd**2) * ndtr(z) + mean * sd * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
