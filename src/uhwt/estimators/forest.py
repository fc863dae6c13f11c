"""A random forest of unbalanced Haar trees, with quantiles.

The prediction is the mean of trees on bootstrap samples, as in Breiman's random forest. Where his trees differ by
random subsets of the features, ours differ by their frames: on the sphere each has its own rotation.

The quantiles are those of a quantile regression forest (`uhwt.uncertainty.quantile_forest`), at calibrated levels.
A held-out row's score is the level F(y | x) of its own value, and a quantile q is read off at the conformal
q-quantile of those scores (`uhwt.uncertainty.conformal`).
"""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uhwt.domains.base import Domain, Points
from uhwt.domains.samples import Sample
from uhwt.estimators import checks
from uhwt.estimators.base import GreedyRegressor, IntervalMixin
from uhwt.io.models.records import Record
from uhwt.kernels.trees.balls import Balls
from uhwt.kernels.trees.nodes import Nodes
from uhwt.threads import chunks, count_threads, reporting, run_each
from uhwt.trees.balls import build_balls
from uhwt.trees.ensemble import TreeEnsemble
from uhwt.trees.greedy import Grower, Placed, TreeSettings
from uhwt.uncertainty.conformal import conformal_quantiles
from uhwt.uncertainty.quantile_forest import QuantileForest

_CALIBRATION_ROWS = 5000  # with so many, a 5% tail has a standard error of 0.3 points
# Without the bootstrap, a second forest never sees one row in so many. It is kept small, to bound the extra time.
_HOLD_OUT_EVERY, _HOLD_OUT_TREES = 5, 80
_TREES_PER_THREAD = 8  # in one batch; each holds its predictions out of bag until the batch is summed


@dataclass(frozen=True)
class ForestModel(Record):
    """The trees, the training data that their quantiles are made of, and the sorted levels of held-out rows."""

    trees: TreeEnsemble
    columns: np.ndarray
    faces: np.ndarray | None
    y: np.ndarray
    weight: np.ndarray
    levels: np.ndarray

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.trees.check(domain, n_axes, n_columns)
        count, _ = self.expect("columns", (None, n_columns), finite=False)
        self.expect("y", (max(count, 1),))
        self.expect("weight", (count,), least=np.finfo(float).smallest_subnormal)
        self.expect("levels", (None,))
        domain.check_faces(self.faces, count)


class _BaggedTree(NamedTuple):
    key: np.ndarray
    nodes: Nodes
    out_of_bag: np.ndarray  # rows
    prediction: np.ndarray  # at those


class _BaggedForest(NamedTuple):
    trees: TreeEnsemble
    error: float  # out of bag
    is_out_of_bag: np.ndarray  # (calibration rows, trees)


@dataclass(eq=False, repr=False)
class UHForestRegressor(IntervalMixin, GreedyRegressor):
    """A random forest of unbalanced Haar trees, with quantiles calibrated out of bag.

    Each tree is grown on a bootstrap sample and in a frame of its own, so that the trees' edges do not line up and
    their mean is smooth. Quantiles come from the training values that share a query's leaves, as in a quantile
    regression forest. So the fitted model holds the training data.

    Parameters
    ----------
    domain : Sphere, Surface, Volume or Box, optional
        What the leading columns of ``X`` mean. The default is ``Sphere()``: longitude and latitude.
    n_estimators : int, default 200
        The number of trees.
    bootstrap : bool, default True
        Whether each tree gets its own sample of the rows, drawn with replacement.
    rotation : {"random", None, "pca", "spca"}, default "random"
        Each tree's frame: random; the same for all; the principal axes of its sample; or
        those in the tangent plane at its sample's Fréchet mean (on a `Sphere`).
    split : {"adapt", "balance", "balance4", "adapt_vertex", "frechet"}, default "adapt"
        How a cell is cut; see `UHTreeRegressor`.
    max_depth : int, optional
        The most cuts with data on both sides, below a base cell. None is full depth.
    min_samples_leaf : int, default 1
        The fewest observations in a leaf that has any. A row that was drawn twice counts once.
    stop_threshold : float, default 0
        A cell is not cut if its coefficient is under this many noise sds.
    soft_threshold : float, default 0
        Coefficients shrink by this many times ``sd * sqrt(2 log n)``.
    random_state : int or numpy generator, optional
        The seed of the samples, the frames and Fréchet cuts.
    n_jobs : int, optional
        The number of threads; all cores by default. Results do not depend on it.
    progress : bool, optional
        Whether to show a progress bar. By default it appears on a terminal, after a second.

    Attributes
    ----------
    settings_ : dict
        ``n_estimators`` and ``rotation``.
    validation_error_ : float
        The out-of-bag mean squared error. Without `bootstrap`, that of a smaller forest on a held-out fifth.
    domain_ : Sphere, Surface, Volume or Box
        The domain of the fit.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had names.

    See Also
    --------
    UHTreeRegressor : One such tree.
    UHBoostingRegressor : Trees fitted in turn to residuals, beside kriging.

    Examples
    --------
    >>> import numpy as np
    >>> from uhwt import Sphere, UHForestRegressor
    >>> from uhwt.datasets import f4, sample_sphere
    >>> X = sample_sphere(2000, random_state=0)
    >>> y = f4(X) + np.random.default_rng(1).normal(0, 0.3, 2000)
    >>> forest = UHForestRegressor(Sphere(coords="xyz"), n_estimators=50, random_state=0)
    >>> lower, upper = forest.fit(X[:1000], y[:1000]).predict_interval(X[1000:], level=0.9).T
    >>> print(np.mean((lower <= y[1000:]) & (y[1000:] <= upper)).round(1))
    0.9
    """

    _records: ClassVar = {"_model": ForestModel}

    domain: Domain | None = None
    _: KW_ONLY
    n_estimators: int = 200
    bootstrap: bool = True
    rotation: str | None = "random"
    split: str = "adapt"
    max_depth: int | None = None
    min_samples_leaf: int = 1
    stop_threshold: float = 0.0
    soft_threshold: float = 0.0
    random_state: Any = None
    n_jobs: int | None = None
    progress: bool | None = None

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Predict the mean of the trees at each row.

        Parameters
        ----------
        X : array-like of shape (n, columns)
            Positions and any covariates, as in `fit`.

        Returns
        -------
        ndarray of shape (n,)
            The predictions.

        Examples
        --------
        >>> from uhwt import Sphere, UHForestRegressor
        >>> from uhwt.datasets import sample_sphere
        >>> X = sample_sphere(500, random_state=0)
        >>> forest = UHForestRegressor(Sphere(coords="xyz"), n_estimators=20, random_state=0).fit(X, X[:, 2])
        >>> forest.predict([[0, 0, 1], [0, 0, -1]]).round(1)
        array([ 1., -1.])
        """
        points, trees = self._locate(X), self._model.trees
        return trees.add_to(np.zeros(len(points)), self.domain_, points, self.n_jobs) / len(trees)

    def _quantiles(self, points: Points, quantiles: np.ndarray) -> np.ndarray:
        levels = conformal_quantiles(self._model.levels, quantiles)
        return self._quantile_forest(points.n_axes).quantiles(points, levels)

    def _quantile_forest(self, n_axes: int) -> QuantileForest:
        model = self._model
        training = Points(model.columns, n_axes, model.faces)
        return QuantileForest(self.domain_, model.trees, training, model.y, model.weight, 1, self.n_jobs)

    def _check_parameters(self, domain: Domain) -> None:
        self._check_tree_settings()
        checks.check_count("n_estimators", self.n_estimators, 1)
        checks.check_choice("bootstrap", self.bootstrap, (True, False))
        checks.check_choice("rotation", self.rotation, domain.rotations, f" on a {type(domain).__name__}")

    def _fit(self, sample: Sample, rng: np.random.Generator) -> tuple[ForestModel, dict[str, Any], float]:
        rows = np.sort(rng.choice(len(sample), min(len(sample), _CALIBRATION_ROWS), replace=False))
        forest = validated = self._grow_forest(sample, sample.weight, self.n_estimators, rows, rng)
        if not self.bootstrap:
            # No row is out of bag, so the error and the levels come from a forest that is denied some rows.
            weight = sample.weight * (rng.permutation(len(sample)) % _HOLD_OUT_EVERY < _HOLD_OUT_EVERY - 1)
            validated = self._grow_forest(sample, weight, min(self.n_estimators, _HOLD_OUT_TREES), rows, rng)
        points, levels = sample.points, self._out_of_bag_levels(sample, validated, rows)
        model = ForestModel(forest.trees, points.columns, points.face, sample.y, sample.weight, levels)
        return model, {"n_estimators": len(forest.trees), "rotation": self.rotation}, validated.error

    def _grow_forest(
        self, sample: Sample, weight: np.ndarray, count: int, rows: np.ndarray, rng: np.random.Generator
    ) -> _BaggedForest:
        """Grow `count` trees, and note which of them never saw each of the calibration `rows`."""
        totals, counts, keys, trees, out_of_bag = np.zeros(len(sample)), np.zeros(len(sample)), [], [], []
        streams, balls = rng.spawn(count), build_balls(sample, self.n_jobs)
        grow_tree = partial(self._grow_tree, sample, balls, sample.noise(sample.y), weight)
        with reporting(self.progress, "Growing", count, "tree") as bar:
            for batch in chunks(count, _TREES_PER_THREAD * count_threads(self.n_jobs)):
                for tree in run_each(grow_tree, streams[batch], self.n_jobs):
                    totals[tree.out_of_bag] += tree.prediction
                    counts[tree.out_of_bag] += 1
                    keys.append(tree.key)
                    trees.append(tree.nodes)
                    out_of_bag.append(np.isin(rows, tree.out_of_bag, kind="table"))
                    bar.update()
        seen = counts > 0
        squares = (sample.y[seen] - totals[seen] / counts[seen]) ** 2
        error = float(np.average(squares, weights=sample.weight[seen])) if seen.any() else np.nan
        return _BaggedForest(TreeEnsemble.of(np.array(keys), trees), error, np.column_stack(out_of_bag))

    def _grow_tree(
        self, sample: Sample, balls: Balls, noise: float, weight: np.ndarray, rng: np.random.Generator
    ) -> _BaggedTree:
        if self.bootstrap:
            weight = weight * np.bincount(rng.integers(len(sample), size=len(sample)), minlength=len(sample))
        (key,) = sample.domain.draw_keys(self.rotation, 1, sample.points, weight, rng)
        placed, settings = Placed.of(sample, key), TreeSettings.of(vars(self))
        unseen = np.flatnonzero(weight == 0)
        nodes, _ = Grower(sample, balls).grow(placed, sample.y, weight, settings, noise, rng.random())
        return _BaggedTree(key, nodes, unseen, nodes.value[placed.leaves(nodes, unseen)])

    def _out_of_bag_levels(self, sample: Sample, forest: _BaggedForest, rows: np.ndarray) -> np.ndarray:
        """Return the sorted scores of those calibration `rows` that some tree never saw."""
        is_scored = forest.is_out_of_bag.any(axis=1)
        if len(sample) < 2 or not is_scored.any():
            return np.empty(0)
        # A node needs two rows, so that one remains when the scored row is left out.
        training = sample.points, sample.y, sample.weight
        quantiles = QuantileForest(sample.domain, forest.trees, *training, min_rows=2, n_jobs=self.n_jobs)
        return np.sort(quantiles.levels_of(sample.points, rows[is_scored], forest.is_out_of_bag[is_scored]))
