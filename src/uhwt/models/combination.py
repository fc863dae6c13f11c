"""A linear combination of models whose errors are independent.

    z(x) = Σ c_k(x) · z_k(x),    Var z(x) = Σ c_k(x)² · Var z_k(x).

The distances of the quantiles from the mean add in squares as sds do, each with its sign.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from uhwt.estimators.checks import random_generator
from uhwt.io.models.records import TINY
from uhwt.models.base import Errors, SliceModel, Sum
from uhwt.uncertainty.noise import Against


class Term(NamedTuple):
    """A model, its own X, and its coefficient at each row. Terms of one `stream` get the same seed in draws."""

    model: SliceModel
    X: np.ndarray
    coefficient: np.ndarray
    stream: int

    def seed(self, seed: int) -> int:
        return stream_seed(seed, self.stream)


def stream_seed(seed: int, stream: int) -> int:
    """Return the seed of one of several independent streams."""
    return int(np.random.SeedSequence([seed, stream]).generate_state(1)[0])


class Combination(SliceModel):
    """A subclass gives the `terms`. If it has a better `mean` than theirs, they still give the errors about it."""

    def terms(self, X: Any) -> Sequence[Term]:
        raise NotImplementedError

    def mean(self, X: Any) -> np.ndarray:
        return np.sum([each.coefficient * each.model.mean(each.X) for each in self.terms(X)], axis=0)

    def quantiles(self, X: Any, levels: np.ndarray, against: Against = True) -> np.ndarray:
        # A negative coefficient exchanges the tails.
        both, where = np.unique(np.round([levels, 1 - levels], 14), return_inverse=True)
        (same, opposite), squares = where.reshape(2, -1), np.zeros((len(X), len(levels)))
        for model, rows, coefficient, _ in self.terms(X):
            found = model.quantiles(rows, both, against) - model.mean(rows)[:, None]
            offsets = coefficient[:, None] * np.where(
                coefficient[:, None] < 0, found[:, opposite], found[:, same]
            )
            squares += offsets * np.abs(offsets)
        return self.mean(X)[:, None] + np.sign(squares) * np.sqrt(np.abs(squares))

    def rmse(self, X: Any) -> np.ndarray:
        return np.linalg.norm([each.coefficient * each.model.rmse(each.X) for each in self.terms(X)], axis=0)

    def errors(self, X: Any) -> Errors:
        own = [(each.coefficient, each.model.errors(each.X)) for each in self.terms(X)]
        sd = np.linalg.norm([coefficient * errors.sd for coefficient, errors in own], axis=0)
        parts = [
            part.scaled((coefficient * errors.sd / np.maximum(sd, TINY))[part.rows])
            for coefficient, errors in own
            for part in errors.parts
        ]
        return Errors(sd, parts)

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        seed, draws = int(random_generator(random_state).integers(2**63)), self.mean(X)[:, None]
        for each in self.terms(X):
            errors = (
                each.model.draws(each.X, count, each.seed(seed), noise) - each.model.mean(each.X)[:, None]
            )
            draws = draws + each.coefficient[:, None] * errors
        return draws

    def linearised(self, total: Sum) -> Sum | None:
        if not all(sums := self._sums(total)):
            return None
        return total._replace(model=self, bias=total.bias + sum(each.bias for each in sums if each))

    @classmethod
    def sum_variances(cls, sums: Sequence[Any]) -> np.ndarray:
        """The terms of one number are handed on together, since a series solves its slices together."""
        owned = [
            (term, number, each)
            for number, total in enumerate(sums)
            for term, each in enumerate(total.model._sums(total))
        ]
        variances = np.zeros(len(sums))
        for (_, kind), group in groupby(
            sorted(owned, key=lambda x: x[:2]), lambda x: (x[0], type(x[2].model))
        ):
            _, numbers, own = zip(*group, strict=True)
            np.add.at(variances, list(numbers), kind.sum_variances(own))
        return variances

    def sum_scores(self, total: Sum, variance: float, count: int, seed: int) -> np.ndarray:
        """The variance is divided among the terms as their held-out errors suggest, which spares a second solve."""
        terms, sums = self.terms(total.X), [each for each in self._sums(total) if each]
        sizes = np.array([np.abs(each.weights).sum() ** 2 * each.model.validation_error for each in sums])
        shares = (sizes := np.nan_to_num(sizes) + TINY) / sizes.sum()
        scores = [
            np.sqrt(share) * each.model.sum_scores(each, share * variance, count, term.seed(seed))
            for term, each, share in zip(terms, sums, shares, strict=True)
        ]
        return np.sum(scores, axis=0)

    def _sums(self, total: Sum) -> list[Sum | None]:
        """Return each term's part of a sum. A term is taken to be observed wherever the whole is."""
        return [
            model.linearised(Sum(model, X, total.weights * coefficient, total.observed, total.precision))
            for model, X, coefficient, _ in self.terms(total.X)
        ]
