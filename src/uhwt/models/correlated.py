"""The draws of one of several variables, which err together where none of them is observed.

Each variable's model draws errors from a random stream of its own. Standardised, they are mixed by the square root of
a correlation matrix, which leaves each variable's spread as it is. With ρ the correlation of two variables' errors of
kriging, and f the factors by which cokriging has shrunk those errors, what remains of it is

    sign ρ · max(1 − (1 − |ρ|) / (f_i f_j), 0),

since the part of an error that is a variable's own cannot shrink. It is 0 at a place where either is observed.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from uhwt.estimators.checks import random_generator
from uhwt.io.models.records import TINY, Record
from uhwt.models.base import SliceModel, Transform
from uhwt.models.cokriged import Cokriged
from uhwt.models.combination import stream_seed
from uhwt.uncertainty.matching import MATCHED_LEVEL, matched_sd
from uhwt.uncertainty.noise import Against


@dataclass(frozen=True)
class Streams(Record):
    """The number of each variable's random stream, and the correlations between the variables."""

    numbers: np.ndarray
    correlation: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Correlated(Transform):
    """The `streams` are those of the inner model, and then of the `others`."""

    _records: ClassVar = {"streams": Streams}

    others: tuple[SliceModel, ...]
    streams: Streams

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        seed = int(random_generator(random_state).integers(2**63))
        seeds = [stream_seed(seed, int(number)) for number in self.streams.numbers]
        if not self.others:
            return self.inner.draws(X, count, seeds[0], noise)
        models, errors = (self.inner, *self.others), np.zeros((len(X), count))
        # Weights belong to the variable that is asked for.
        noises = [noise, *[noise is not False] * len(self.others)]
        sds = np.column_stack(
            [
                matched_sd(*each.interval(X, MATCHED_LEVEL, own).T)
                for each, own in zip(models, noises, strict=True)
            ]
        )
        factors = np.column_stack([_shrinkage(each, X) for each in models]) * (sds > 0)
        loadings = _first_row_of_roots(self.streams.correlation, factors)
        loadings[:, 1:] *= sds[:, :1] / np.where(factors > 0, sds, np.inf)[:, 1:]
        for model, own, seed, loading in zip(models, noises, seeds, loadings.T, strict=True):
            if loading.any():
                errors += loading[:, None] * (model.draws(X, count, seed, own) - model.mean(X)[:, None])
        return self.inner.mean(X)[:, None] + errors

    def check(self) -> None:
        count = 1 + len(self.others)
        self.streams.expect("numbers", (count,), least=0, dtype=np.int64)
        self.streams.expect("correlation", (count, count), -1, 1)
        if any(each.n_features != self.n_features for each in self.others):
            raise ValueError("the variables differ in their columns")


def _shrinkage(model: SliceModel, X: Any) -> np.ndarray:
    """Return f, or 0 where the variable is observed."""
    if (own := model.layer(Cokriged)) is None:
        return np.ones(len(X))
    return own.factor(X) * ~own.is_observed(X)


def _first_row_of_roots(correlation: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The symmetric root does not depend on the order of the variables. Negative eigenvalues are dropped."""
    products = np.maximum(factors[:, :, None] * factors[:, None], np.sqrt(TINY))
    local = np.sign(correlation) * np.maximum(1 - (1 - np.abs(correlation)) / products, 0) * (products > 1e-9)
    local[:, *np.diag_indices(len(correlation))] = 1
    values, vectors = np.linalg.eigh(local)
    row = np.einsum("nk,nk,njk->nj", vectors[:, 0], np.sqrt(np.maximum(values, 0)), vectors)
    return row / np.linalg.norm(row, axis=1, keepdims=True)
