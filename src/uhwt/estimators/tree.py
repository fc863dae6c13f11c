"""One greedy tree."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from uhwt.domains.base import Domain
from uhwt.estimators.base import GreedyRegressor
from uhwt.kernels.gains import Data
from uhwt.kernels.nodes import LEAF
from uhwt.trees import wavelets
from uhwt.trees.greedy import grow_tree
from uhwt.trees.grove import Grove
from uhwt.trees.outlines import leaf_mesh
from uhwt.trees.records import Record, expect
from uhwt.trees.samples import Sample

if TYPE_CHECKING:
    import pyvista


@dataclass(frozen=True)
class WeightedTree(Record):
    """A tree, and the training weight in each of its nodes."""

    tree: Grove
    weight: np.ndarray

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.tree.check(domain, n_axes, n_columns)
        expect("weight", self.weight, np.float64, (len(self.tree[0].rule),), least=0, finite=True)


class UHTreeRegressor(GreedyRegressor):
    """One unbalanced Haar wavelet tree, grown greedily.

    With the defaults the tree is full, and gives back the data. Thresholds make it denoise.

    Parameters
    ----------
    domain : Sphere, Surface or Box, optional
        What the leading columns of ``X`` mean. The default is ``Sphere()``: longitude and latitude.
    split : {"adapt", "balance", "balance4", "adapt_vertex", "frechet"}
        How a triangle is cut: at the best of its three midpoints, at the midpoint of its longest edge, into four,
        at the best point of any edge, or between two centres found by 2-means. On a `Box`, ``"adapt"`` cuts
        anywhere and ``"balance"`` at a midpoint.
    max_depth : int, optional
        The most cuts with data on both sides, below a base cell. None is full depth.
    min_samples_leaf : int
        The fewest observations in a leaf that has any.
    stop_threshold : float
        A cell is not cut if its coefficient is under this many noise sds. The paper's b.
    soft_threshold : float
        Coefficients shrink by this many times ``sd * sqrt(2 log n)``. The paper's a. Contrasts between base
        cells do not shrink.
    random_state : int or numpy generator, optional
        The seed of Fréchet cuts.
    n_jobs : int, optional
        Threads for predicting; all cores by default. Results do not depend on it.
    progress : bool, optional
        Not used: one tree is one step.

    Attributes
    ----------
    coefficients_ : ndarray
        The coefficient of each column of `basis`, after shrinking.
    settings_ : dict
        The number of leaves with data, ``n_leaves``, and the estimated sd of the noise, ``noise``.
    validation_error_ : float
        NaN: a single tree holds no data out.

    Examples
    --------
    >>> tree = UHTreeRegressor().fit([[0, 0], [10, 5], [200, -40]], [1.0, 2.0, 4.0])
    >>> tree.predict([[10, 5]])
    array([2.])
    """

    _model_type = WeightedTree

    def __init__(
        self,
        domain: Domain | None = None,
        *,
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
        self.split = split
        self.max_depth = max_depth
        self.min_samples_leaf = min_samples_leaf
        self.stop_threshold = stop_threshold
        self.soft_threshold = soft_threshold
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the value of each row's leaf."""
        points = self._locate(X)
        return self._model.tree.add_to(np.zeros(len(points)), self.domain_, points, self.n_jobs)

    @property
    def coefficients_(self) -> np.ndarray:
        check_is_fitted(self)
        return wavelets.coefficients(self._model.tree[0], self._model.weight)

    def basis(self, X: ArrayLike) -> sparse.csr_matrix:
        """Evaluate the tree's atoms: the constant, the contrasts between base cells, and one for each cut.

        Returns
        -------
        sparse matrix of shape (n, atoms)
            Its product with ``coefficients_`` is ``predict(X)``. On the training points its columns are
            orthonormal, under the sample weights if there were any.
        """
        points = self._locate(X)
        tree = self._model.tree
        return wavelets.basis(tree[0], self._model.weight, tree.leaves(self.domain_, points, 0))

    def partition(self) -> "pyvista.PolyData":
        """Return the leaves as a mesh, with the cell arrays ``value`` and ``leaf``.

        On a `Surface` a leaf may span several faces. Leaves that only a covariate parts lie on top of each other.
        """
        check_is_fitted(self)
        tree = self._model.tree
        frame = self.domain_.frame(tree.keys[0], self.domain_.count_axes(self.n_features_in_))
        return leaf_mesh(tree[0], frame.cells).translate(self.domain_.origin)

    def _check_parameters(self, domain: Domain) -> None:
        self._check_growth()

    def _fit(self, sample: Sample, rng: np.random.Generator) -> tuple[WeightedTree, dict[str, Any], float]:
        keys = sample.domain.draw_keys(None, 1, sample.points, sample.weight, rng)
        frame = sample.domain.frame(keys[0], sample.points.n_axes)
        data = Data(*frame.place(sample.points), sample.y, sample.weight)
        nodes, weight = grow_tree(sample, data, frame.cells, self._growth(self.max_depth), rng.random())
        settings = {
            "n_leaves": int(np.count_nonzero(weight[nodes.rule == LEAF])),
            "noise": sample.noise(sample.y),
        }
        return WeightedTree(Grove.of(keys, [nodes]), weight), settings, np.nan
