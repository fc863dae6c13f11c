"""Predictions of the mean over each cell of a target, by Gauss-Legendre quadrature.

A cell's bounding box has k × k nodes, each in a tile as large as its weight. A node counts with the share of its tile
that lies in the cell. k grows with the cell, so that the nodes lie twice as densely as the data.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.special import stdtrit

from uhwt.estimators.checks import check_level
from uhwt.models import Ability, ClassModel, Numbers, SliceModel, bounds_of
from uhwt.overlaps import BoxSet, CellSet
from uhwt.overlaps.pairs import paired_areas
from uhwt.results.means import BATCH_ROWS, N_DRAWS
from uhwt.results.prediction import Question, Target
from uhwt.results.regridding import weighted_means
from uhwt.threads import chunks
from uhwt.uncertainty.noise import Against

_CELL = (
    "number of the cell"  # a last column of X, which travels through batches and chunks as a covariate does
)
# Nodes along a side. A box with 3 is exact up to the fifth degree, and other shapes need more since they cut tiles.
_FEWEST_IN_BOX, _FEWEST, _MOST = 3, 6, 64


@dataclass(frozen=True, eq=False)
class Quadrature:
    """The cells of a target, and what is needed to average a field over them."""

    cells: CellSet
    spacing: float  # of the data
    kind: Numbers
    standardise: Callable[[np.ndarray], np.ndarray]
    is_masked: bool

    def nodes(self, cells: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, sparse.csr_array]]:
        """Yield some places in `cells` at a time, with their nodes and a row of weights for each."""
        shapes = self.cells.shapes
        west, south, east, north = shapes.bounds[cells].T
        side = np.maximum(east - west, north - south)
        if shapes.curved:
            side = np.radians(
                np.maximum((east - west) * np.cos(np.radians(np.clip(0, south, north))), north - south)
            )
        fewest = _FEWEST_IN_BOX if isinstance(shapes, BoxSet) else _FEWEST
        counts = np.ceil(2 * side / self.spacing - 1e-6).clip(fewest, _MOST).astype(int)
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            for batch in chunks(len(alike), BATCH_ROWS // count**2):
                yield alike[batch], *self._rule(cells[alike[batch]], count)

    def _rule(self, cells: np.ndarray, count: int) -> tuple[np.ndarray, sparse.csr_array]:
        shapes, (nodes, sizes) = self.cells.shapes, np.polynomial.legendre.leggauss(count)
        bounds, edges = shapes.bounds[cells], np.append(0, np.cumsum(sizes)) / 2
        shares = np.stack(np.meshgrid(nodes + 1, nodes + 1), axis=-1).reshape(-1, 2) / 2
        points = (bounds[:, None, :2] * (1 - shares) + bounds[:, None, 2:] * shares).reshape(-1, 2)
        weights, owner = (
            np.tile(np.outer(sizes, sizes).ravel(), len(cells)),
            np.arange(len(points)) // count**2,
        )
        weights = weights * np.cos(np.radians(points[:, 1])) if shapes.curved else weights
        if not isinstance(shapes, BoxSet):
            tiles, each = BoxSet.tiling(bounds, edges, edges, shapes.curved), np.arange(len(points))
            weights *= paired_areas(tiles.take(each), each, shapes, cells[owner], 0 * each) / tiles.areas
        kept = np.flatnonzero(weights > 0)
        return points[kept], sparse.csr_array(
            (weights[kept], (owner[kept], np.arange(len(kept)))), (len(cells), len(kept))
        )


@dataclass(frozen=True)
class AveragedTarget(Target):
    """A target whose results are the means over its cells."""

    quadrature: Quadrature | None = None

    def asking(self, question: Question) -> tuple[Target, Question]:
        """Number the cells, and return the question as it is put to their means."""
        assert self.quadrature is not None
        cells, sizes = self.quadrature.cells, self.positions.sizes
        # A cell that has no area, or that folds over, gets -1 and so NaN.
        numbers = np.where((cells.extents > 0) & ~cells.folded, np.arange(cells.size), -1.0)
        covariates = {**self.covariates, _CELL: xr.Variable(list(sizes), numbers.reshape(*sizes.values()))}
        numbered = replace(self, covariates=covariates, watched=(*self.watched, xr.Variable((), False)))
        return numbered, partial(_of_cells, question, self.quadrature)


def _of_cells(question: Question, rule: Any, model: SliceModel, X: np.ndarray, *more: Any) -> np.ndarray:
    return question(_CellMeans(model, rule), X, *more)


@dataclass(frozen=True, eq=False)
class _CellMeans(SliceModel):
    """A slice's model of the cells' means. A cell's covariates hold all over it."""

    inner: SliceModel
    quadrature: Any

    def mean(self, X: Any) -> np.ndarray:
        return self._averaged(X, self.inner.mean)[:, 0]

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        if noise is not False:
            raise ValueError(
                "A cell's mean is no observation, and has no noise. Leave noise=True or average=True out."
            )
        return self._averaged(X, lambda at: self.inner.draws(at, count, random_state, False), count)

    def interval(self, X: Any, level: float, against: Against = True) -> np.ndarray:
        """As for an area mean, the error is measured on joint draws of the noise-free field."""
        self.inner.abilities.require(Ability.DRAWS)
        mean = self.mean(X)[:, None]
        sd = np.empty_like(mean)
        for rows in chunks(len(X), BATCH_ROWS):
            errors = self.quadrature.kind.difference(self.draws(X[rows], N_DRAWS, 0, False), mean[rows])
            sd[rows, 0] = np.sqrt(np.mean(errors**2, axis=1))
        return np.clip(mean + stdtrit(N_DRAWS, check_level(level)) * sd, *bounds_of(self.inner))

    def posterior(self, X: Any) -> np.ndarray:
        return self._averaged(X, self.inner.posterior, self.inner.posterior(X[:1, :-1]).shape[-1])

    def layer(self, kind: Any) -> Any:
        """Only the probabilities of classes are asked of a layer. Their means are the expected shares of a cell."""
        return self

    def probabilities(self, X: Any) -> np.ndarray:
        classes: Any = self.inner.layer(ClassModel)
        return self._averaged(X, classes.probabilities, len(self.quadrature.kind.labels), Numbers())

    def _averaged(self, X: np.ndarray, ask: Any, count: int = 1, kind: Numbers | None = None) -> np.ndarray:
        rule, means = self.quadrature, np.full((len(X), count), np.nan)
        rows = np.flatnonzero(X[:, -1] >= 0)
        for chosen, points, weights in rule.nodes(X[rows, -1].astype(int)):
            covariates = np.repeat(X[rows[chosen], 2:-1], np.diff(weights.indptr), axis=0)
            at, values = (
                rule.standardise(np.hstack([points, covariates])),
                np.full((len(points), count), np.nan),
            )
            domain: Any = self.inner.domain if rule.is_masked else None
            is_open = np.ones(len(at), bool) if domain is None else domain.pieces_under(at) >= 0
            if is_open.any():
                values[is_open] = ask(at[is_open]).reshape(-1, count)
            means[rows[chosen]] = weighted_means(kind or rule.kind, weights, values)
        return means
