"""Averaged trees."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uhwt.domains.base import Domain, Points
from uhwt.estimators import checks
from uhwt.estimators.base import GreedyRegressor, IntervalMixin
from uhwt.estimators.conformal import conformal_quantiles
from uhwt.estimators.forest_quantiles import Neighbours
from uhwt.estimators.progress import reporting
from uhwt.kernels.gains import Data
from uhwt.kernels.nodes import Nodes, find_leaves
from uhwt.kernels.threads import chunks, count_threads, run_each
from uhwt.trees.greedy import grow_tree
from uhwt.trees.grove import Grove
from uhwt.trees.records import Record, expect
from uhwt.trees.samples import Sample

_CALIBRATION_ROWS = 5000
_JUDGED_TREES = 80


@dataclass(frozen=True)
class ForestModel(Record):
    """The trees, the training data that their quantiles are made of, and the sorted levels of held-out rows."""

    trees: Grove
    columns: np.ndarray
    faces: np.ndarray | None
    y: np.ndarray
    weight: np.ndarray
    levels: np.ndarray

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.trees.check(domain, n_axes, n_columns)
        count, _ = expect("columns", self.columns, np.float64, (None, n_columns))
        expect("y", self.y, np.float64, (max(count, 1),), finite=True)
        expect(
            "weight", self.weight, np.float64, (count,), least=np.finfo(float).smallest_subnormal, finite=True
        )
        expect("levels", self.levels, np.float64, (None,), finite=True)
        domain.check_faces(self.faces, count)


class _Grown(NamedTuple):
    key: np.ndarray
    nodes: Nodes
    is_out_of_bag: np.ndarray
    prediction: np.ndarray


class _Forest(NamedTuple):
    trees: Grove
    error: float  # out of bag
    may_vote: np.ndarray  # whether each calibration row is out of each tree's bag


class UHForestRegressor(IntervalMixin, GreedyRegressor):
    """The mean of unbalanced Haar trees, with quantiles calibrated out of bag.

    Parameters
    ----------
    domain : Sphere, Surface or Box, optional
        What the leading columns of ``X`` mean. The default is ``Sphere()``: longitude and latitude.
    n_estimators : int
        The number of trees.
    bootstrap : bool
        Whether each tree gets its own sample of the rows, drawn with replacement.
    rotation : {"random", None, "pca", "spca"}
        Each tree's frame: random; the same for all; the principal axes of its sample (not on a `Surface`); or
        those in the tangent plane at its sample's Fréchet mean (on a `Sphere`).
    split, max_depth, min_samples_leaf, stop_threshold, soft_threshold
        As in `UHTreeRegressor`.
    random_state, n_jobs, progress
        As in `UHBoostingRegressor`.

    Attributes
    ----------
    settings_ : dict
        ``n_estimators`` and ``rotation``.
    validation_error_ : float
        The out-of-bag mean squared error. Without `bootstrap`, that of a smaller forest on a held-out fifth.
    """

    _model_type = ForestModel

    def __init__(
        self,
        domain: Domain | None = None,
        *,
        n_estimators: int = 200,
        bootstrap: bool = True,
        rotation: str | None = "random",
        split: str = "adapt",
        max_depth: int | None = None,
        min_samples_leaf: int = 1,
        stop_threshold: float = 0.0,
        soft_threshold: float = 0.0,
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.domain = domain
        self.n_estimators = n_estimators
        self.bootstrap = bootstrap
        self.rotation = rotation
        self.split = split
        self.max_depth = max_depth
        self.min_samples_leaf = min_samples_leaf
        self.stop_threshold = stop_threshold
        self.soft_threshold = soft_threshold
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the mean of the trees at each row."""
        points, trees = self._locate(X), self._model.trees
        return trees.add_to(np.zeros(len(points)), self.domain_, points, self.n_jobs) / len(trees)

    def _quantiles(self, points: Points, quantiles: np.ndarray) -> np.ndarray:
        levels = conformal_quantiles(self._model.levels, quantiles)
        return self._neighbours(points.n_axes).values_at(points, levels)

    def _neighbours(self, n_axes: int) -> Neighbours:
        model = self._model
        training = Points(model.columns, n_axes, model.faces)
        return Neighbours(self.domain_, model.trees, training, model.y, model.weight, 1, self.n_jobs)

    def _check_parameters(self, domain: Domain) -> None:
        self._check_growth()
        checks.check_count("n_estimators", self.n_estimators, 1)
        checks.check_choice("bootstrap", self.bootstrap, (True, False))
        checks.check_choice("rotation", self.rotation, domain.rotations, f" on a {type(domain).__name__}")

    def _fit(self, sample: Sample, rng: np.random.Generator) -> tuple[ForestModel, dict[str, Any], float]:
        rows = np.sort(rng.choice(len(sample), min(len(sample), _CALIBRATION_ROWS), replace=False))
        forest = judged = self._grow_forest(sample, sample.weight, self.n_estimators, rows, rng)
        if not self.bootstrap:
            # No row is out of bag, so a smaller forest that never sees a fifth of the rows is judged instead.
            weight = sample.weight * (rng.permutation(len(sample)) % 5 < 4)
            judged = self._grow_forest(sample, weight, min(self.n_estimators, _JUDGED_TREES), rows, rng)
        levels = self._held_out_levels(sample, judged.trees, rows, judged.may_vote)
        points = sample.points
        model = ForestModel(forest.trees, points.columns, points.face, sample.y, sample.weight, levels)
        return model, {"n_estimators": len(forest.trees), "rotation": self.rotation}, judged.error

    def _grow_forest(
        self, sample: Sample, weight: np.ndarray, count: int, rows: np.ndarray, rng: np.random.Generator
    ) -> _Forest:
        totals, counts, keys, trees, may_vote = np.zeros(len(sample)), np.zeros(len(sample)), [], [], []
        streams = rng.spawn(count)
        with reporting(self.progress, "Growing", count, "tree") as bar:
            for batch in chunks(count, 8 * count_threads(self.n_jobs)):
                for grown in run_each(partial(self._grow, sample, weight), streams[batch], self.n_jobs):
                    totals += grown.prediction * grown.is_out_of_bag
                    counts += grown.is_out_of_bag
                    keys.append(grown.key)
                    trees.append(grown.nodes)
                    may_vote.append(grown.is_out_of_bag[rows])
                    bar.update()
        seen = counts > 0
        squares = (sample.y[seen] - totals[seen] / counts[seen]) ** 2
        error = float(np.average(squares, weights=sample.weight[seen])) if seen.any() else np.nan
        return _Forest(Grove.of(np.array(keys), trees), error, np.column_stack(may_vote))

    def _grow(self, sample: Sample, weight: np.ndarray, rng: np.random.Generator) -> _Grown:
        if self.bootstrap:
            weight = weight * np.bincount(rng.integers(len(sample), size=len(sample)), minlength=len(sample))
        (key,) = sample.domain.draw_keys(self.rotation, 1, sample.points, weight, rng)
        frame = sample.domain.frame(key, sample.points.n_axes)
        data = Data(*frame.place(sample.points), sample.y, weight)
        nodes, _ = grow_tree(sample, data, frame.cells, self._growth(self.max_depth), rng.random())
        return _Grown(key, nodes, weight == 0, nodes.value[find_leaves(nodes, data.columns, data.cell)])

    def _held_out_levels(
        self, sample: Sample, trees: Grove, rows: np.ndarray, may_vote: np.ndarray
    ) -> np.ndarray:
        has_votes = may_vote.any(axis=1)
        if len(sample) < 2 or not has_votes.any():
            return np.empty(0)
        neighbours = Neighbours(sample.domain, trees, sample.points, sample.y, sample.weight, 2, self.n_jobs)
        return np.sort(neighbours.levels_of(sample.points, rows[has_votes], may_vote[has_votes]))
