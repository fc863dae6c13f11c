"""An array of a mesh, fitted component by component."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyvista as pv
from sklearn.base import clone

from uhwt.accessors import questions
from uhwt.accessors.mesh_arrays import MeshArray, read_covariates, read_weights
from uhwt.accessors.mesh_places import Places
from uhwt.domains.base import UnobservedPieceWarning
from uhwt.domains.surface import Surface
from uhwt.io.alerts import warn
from uhwt.trees.samples import locate


@dataclass(frozen=True)
class MeshFit:
    """For each component, an estimator and the pieces of the surface that it has seen."""

    name: str
    surface: Surface
    estimators: list[Any]
    pieces: list[np.ndarray]

    def predict(self, X: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        """Return a column for each component. It is NaN where not `wanted`, and on pieces with no data."""
        return self._answer(questions.mean, (), X, wanted)

    def bounds(self, X: np.ndarray, level: float, wanted: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Return the lower and the upper bounds by name, each like a prediction."""
        lower, upper = self._answer(questions.interval(self.estimators[0], level), (2,), X, wanted)
        return {f"{self.name}_lower": lower, f"{self.name}_upper": upper}

    def reaches(self, X: np.ndarray, component: int) -> np.ndarray:
        """Flag the rows that lie on a piece with data."""
        if len(self.pieces[component]) == self.surface.n_pieces:
            return np.ones(len(X), bool)
        return np.isin(_pieces_at(self.surface, X), self.pieces[component])

    def _answer(
        self, question: questions.Question, shape: tuple[int, ...], X: np.ndarray, wanted: np.ndarray | None
    ) -> np.ndarray:
        answers = np.full((*shape, len(X), len(self.estimators)), np.nan)
        wanted = np.ones(answers.shape[-2:], bool) if wanted is None else wanted
        for component, estimator in enumerate(self.estimators):
            rows = np.flatnonzero(wanted[:, component] & np.isfinite(X[:, :3]).all(axis=1))
            if len(rows := rows[self.reaches(X[rows], component)]):
                answers[..., rows, component] = question(estimator, X[rows])
        return answers


def design(
    dataset: pv.DataSet,
    places: Places,
    association: str,
    covariates: Sequence[str],
    missing_value: Any = None,
) -> np.ndarray:
    """Return X: the positions, then the covariates."""
    return np.hstack([places.position, *read_covariates(dataset, covariates, association, missing_value)])


def counted_weights(dataset: pv.DataSet, places: Places, array: MeshArray, weights: Any) -> np.ndarray:
    """Return the weight of each value, in the shape of the array. It is zero in gaps and off the surface."""
    is_observed = ~np.isnan(array.values)
    if n_stray := np.count_nonzero(is_observed.any(axis=1) & ~places.is_attached):
        warn(
            f"{n_stray:,} value(s) of {array.name!r} take no part in the fit: their {array.association}s "
            "belong to no face, or have no position."
        )
    weight = is_observed * (read_weights(dataset, weights, array) * places.is_attached)[:, None]
    if places.vertex is not None:
        for values, column in zip(array.values.T, weight.T, strict=True):
            column[_copies(places.vertex, values, column)] = 0
    return weight


def _copies(vertex: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Find rows that only repeat a split vertex's value. They would pass for independent, noise-free readings."""
    rows = np.flatnonzero((weight > 0) & (np.bincount(vertex)[vertex] > 1))
    rows = rows[np.lexsort((-weight[rows], values[rows], vertex[rows]))]
    return rows[1:][(np.diff(vertex[rows]) == 0) & (np.diff(values[rows]) == 0)]


def fit_array(
    template: Any, surface: Surface, X: np.ndarray, array: MeshArray, weight: np.ndarray
) -> MeshFit:
    """Fit a clone of `template` to the values of each component that have weight."""
    if not (has_data := weight.any(axis=0)).all():
        part = f" in component {has_data.argmin()}" * bool(has_data.any())
        raise ValueError(f"{array.name!r} has no valid value{part} with weight, so there is nothing to fit.")
    pieces = [_pieces_seen(surface, X, column > 0) for column in weight.T]
    if (n_unseen := surface.n_pieces - min(map(len, pieces))) > 0:
        warn(
            f"{array.name!r} has no data on {n_unseen:,} of the mesh's {surface.n_pieces:,} pieces. "
            "Nothing is predicted there: they are left NaN."
        )
    estimators = [_fit_rows(template, X, y, w) for y, w in zip(array.values.T, weight.T, strict=True)]
    return MeshFit(array.name, surface, estimators, pieces)


def _fit_rows(template: Any, X: np.ndarray, y: np.ndarray, weight: np.ndarray) -> Any:
    rows = weight > 0
    weighting = {} if (weight[rows] == 1).all() else {"sample_weight": weight[rows]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnobservedPieceWarning)
        return clone(template).fit(X[rows], y[rows].astype(np.float64), **weighting)


def _pieces_seen(surface: Surface, X: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.unique(_pieces_at(surface, X[rows])) if surface.n_pieces > 1 else np.zeros(1, int)


def _pieces_at(surface: Surface, X: np.ndarray) -> np.ndarray:
    return surface.piece_of(locate(surface, X[:, :3], None))
