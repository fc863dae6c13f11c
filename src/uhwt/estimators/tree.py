"""One unbalanced Haar wavelet tree, as a scikit-learn estimator. `uhwt.trees.greedy` has the method."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from uhwt.domains.base import Domain
from uhwt.domains.samples import Sample
from uhwt.estimators.base import GreedyRegressor
from uhwt.io.models.records import Record
from uhwt.kernels.trees.nodes import LEAF
from uhwt.trees import wavelets
from uhwt.trees.balls import NO_BALLS
from uhwt.trees.ensemble import TreeEnsemble
from uhwt.trees.greedy import Grower, Placed, TreeSettings
from uhwt.trees.outlines import leaf_mesh
from uhwt.trees.workspace import threads_for_a_tree

if TYPE_CHECKING:
    import pyvista


@dataclass(frozen=True)
class WeightedTree(Record):
    """A tree, and the training weight in each of its nodes."""

    tree: TreeEnsemble
    weight: np.ndarray

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.tree.check(domain, n_axes, n_columns)
        self.expect("weight", (len(self.tree[0].rule),), least=0)


@dataclass(eq=False, repr=False)
class UHTreeRegressor(GreedyRegressor):
    """One unbalanced Haar wavelet tree, grown greedily.

    This is a regression tree, as in CART, whose cuts follow the domain: on the sphere they are geodesics. A cut of a
    cell of weight n has the wavelet coefficient ``sqrt(n_left * n_right / n) * (mean_left - mean_right)``, and each
    cell takes the cut for which that is largest in size. With the defaults the tree is full, and gives back the data.
    Thresholds on the coefficients make it denoise.

    Parameters
    ----------
    domain : Sphere, Surface or Box, optional
        What the leading columns of ``X`` mean. The default is ``Sphere()``: longitude and latitude.
    split : {"adapt", "balance", "balance4", "adapt_vertex", "frechet"}, default "adapt"
        How a triangle is cut: at the best of its three midpoints, at the midpoint of its longest edge, into four,
        at the best point of any edge, or between two centres found by 2-means. On a `Box`, ``"adapt"`` cuts
        anywhere, ``"balance"`` at a midpoint, and there is no ``"balance4"``.
    max_depth : int, optional
        The most cuts with data on both sides, below a base cell. None is full depth.
    min_samples_leaf : int, default 1
        The fewest observations in a leaf that has any.
    stop_threshold : float, default 0
        A cell is not cut if its coefficient is under this many noise sds. The paper's b.
    soft_threshold : float, default 0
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
    coefficients_ : ndarray of shape (atoms,)
        The coefficient of each column of `basis`, after shrinking.
    settings_ : dict
        The number of leaves with data, ``n_leaves``, and the estimated sd of the noise, ``noise``.
    validation_error_ : float
        NaN: a single tree holds no data out.
    domain_ : Sphere, Surface or Box
        The domain of the fit.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had names.

    See Also
    --------
    UHBoostingRegressor, UHForestRegressor : Ensembles of such trees, which give intervals too.

    References
    ----------
    Hengrui Luo, Akira Horiguchi and Li Ma, *Wavelet Tree Ensembles for Triangulable Manifolds*.

    Examples
    --------
    A threshold takes noise off a field with jumps:

    >>> import numpy as np
    >>> from uhwt import Sphere, UHTreeRegressor
    >>> from uhwt.datasets import f4, sample_sphere
    >>> X = sample_sphere(2000, random_state=0)
    >>> y = f4(X) + np.random.default_rng(1).normal(0, 0.5, 2000)
    >>> tree = UHTreeRegressor(Sphere(coords="xyz"), soft_threshold=0.3).fit(X, y)
    >>> round(tree.settings_["noise"], 1)
    0.5
    >>> print(np.std(tree.predict(X) - f4(X)) < 0.35)
    True
    """

    _model_type = WeightedTree

    domain: Domain | None = None
    _: KW_ONLY
    split: str = "adapt"
    max_depth: int | None = None
    min_samples_leaf: int = 1
    stop_threshold: float = 0.0
    soft_threshold: float = 0.0
    random_state: Any = None
    n_jobs: int | None = None
    progress: bool | None = None

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Predict the value of each row's leaf.

        Parameters
        ----------
        X : array-like of shape (n, columns)
            Positions and any covariates, as in `fit`.

        Returns
        -------
        ndarray of shape (n,)
            The predictions. A leaf with no training data has its parent's value.

        Examples
        --------
        >>> from uhwt import UHTreeRegressor
        >>> tree = UHTreeRegressor().fit([[0, 0], [10, 5], [200, -40]], [1.0, 2.0, 4.0])
        >>> tree.predict([[10, 5]])
        array([2.])
        """
        points = self._locate(X)
        return self._model.tree.add_to(np.zeros(len(points)), self.domain_, points, self.n_jobs)

    @property
    def coefficients_(self) -> np.ndarray:
        """The wavelet coefficient of each column of `basis`, after shrinking.

        Returns
        -------
        ndarray of shape (atoms,)
            The first is the constant's: the mean of y, times the square root of the total weight.

        Examples
        --------
        >>> from uhwt import Box, UHTreeRegressor
        >>> X = [[0], [1], [2], [3]]
        >>> tree = UHTreeRegressor(Box()).fit(X, [1, 1, 5, 5])
        >>> tree.coefficients_
        array([ 6., -4.])
        """
        check_is_fitted(self)
        return wavelets.coefficients(self._model.tree[0], self._model.weight)

    def basis(self, X: ArrayLike) -> sparse.csr_matrix:
        """Evaluate the tree's atoms: the constant, the contrasts between base cells, and one for each cut.

        Parameters
        ----------
        X : array-like of shape (n, columns)
            Positions and any covariates, as in `fit`.

        Returns
        -------
        sparse matrix of shape (n, atoms)
            Its product with ``coefficients_`` is ``predict(X)``. On the training points its columns are
            orthonormal, under the sample weights if there were any.

        Examples
        --------
        >>> from uhwt import Box, UHTreeRegressor
        >>> X = [[0], [1], [2], [3]]
        >>> tree = UHTreeRegressor(Box()).fit(X, [1, 1, 5, 5])
        >>> tree.basis(X).toarray()
        array([[ 0.5,  0.5],
               [ 0.5,  0.5],
               [ 0.5, -0.5],
               [ 0.5, -0.5]])
        >>> tree.basis(X) @ tree.coefficients_
        array([1., 1., 5., 5.])
        """
        points, tree = self._locate(X), self._model.tree
        return wavelets.basis(tree[0], self._model.weight, tree.leaves(self.domain_, points, 0))

    def partition(self) -> "pyvista.PolyData":
        """Return the leaves as a mesh.

        On a `Surface` a leaf may span several faces. Leaves that only a covariate parts lie on top of each other.

        Returns
        -------
        pyvista.PolyData
            With the cell arrays ``value``, the prediction, and ``leaf``, which numbers the leaves from 0.

        Raises
        ------
        ValueError
            On a `Box` of more than three axes, or one with Fréchet cuts.

        Examples
        --------
        >>> from uhwt import Box, UHTreeRegressor
        >>> X = [[0], [1], [2], [3]]
        >>> tree = UHTreeRegressor(Box()).fit(X, [1, 1, 5, 5])
        >>> tree.partition()["value"].tolist()
        [1.0, 5.0]
        """
        check_is_fitted(self)
        return leaf_mesh(self._model.tree, self.domain_, self.n_features_in_)

    def _check_parameters(self, domain: Domain) -> None:
        self._check_tree_settings()

    def _fit(self, sample: Sample, rng: np.random.Generator) -> tuple[WeightedTree, dict[str, Any], float]:
        keys, noise = (
            sample.domain.draw_keys(None, 1, sample.points, sample.weight, rng),
            sample.noise(sample.y),
        )
        # For one tree, the balls would take longer to build than they save.
        grower = Grower(sample, NO_BALLS, threads_for_a_tree(len(sample), self.n_jobs))
        placed, rules = Placed.of(sample, keys[0]), TreeSettings.of(vars(self))
        nodes, weight = grower.grow(placed, sample.y, sample.weight, rules, noise, rng.random())
        n_leaves = int(np.count_nonzero(weight[nodes.rule == LEAF]))
        settings = {"n_leaves": n_leaves, "noise": noise}
        return WeightedTree(TreeEnsemble.of(keys, [nodes]), weight), settings, np.nan
