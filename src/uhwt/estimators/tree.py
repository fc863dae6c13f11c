"""One unbalanced Haar wavelet tree, as a scikit-learn estimator. `uhwt.trees.greedy` has the method."""

import copy
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from uhwt.domains.base import Domain
from uhwt.domains.samples import Sample
from uhwt.estimators import checks
from uhwt.estimators.base import GreedyRegressor
from uhwt.trees import wavelets
from uhwt.trees.balls import NO_BALLS
from uhwt.trees.greedy import Grower, Placed, TreeSettings
from uhwt.trees.outlines import leaf_mesh
from uhwt.trees.weighted import WeightedTree
from uhwt.trees.workspace import threads_for_a_tree

if TYPE_CHECKING:
    import pyvista


@dataclass(eq=False, repr=False)
class UHTreeRegressor(GreedyRegressor):
    """One unbalanced Haar wavelet tree, grown greedily.

    This is a regression tree, as in CART, whose cuts follow the domain: on the sphere they are geodesics. A cut of a
    cell of weight n has the wavelet coefficient ``sqrt(n_left * n_right / n) * (mean_left - mean_right)``, and each
    cell takes the cut for which that is largest in size. With the defaults the tree is full, and gives back the data.
    Thresholds on the coefficients make it denoise.

    Parameters
    ----------
    domain : Sphere, Surface, Volume or Box, optional
        What the leading columns of ``X`` mean. The default is ``Sphere()``: longitude and latitude.
    split : {"adapt", "balance", "balance4", "adapt_vertex", "frechet"}, default "adapt"
        How a triangle is cut: at the best of its three midpoints, at the midpoint of its longest edge, into four,
        at the best point of any edge, or between two centres found by 2-means. On a `Box`, ``"adapt"`` cuts
        anywhere, ``"balance"`` at a midpoint, and there is no ``"balance4"``. Nor is there in a `Volume`, whose
        tetrahedra are cut through their six edges by the other rules.
    max_depth : int, optional
        The most cuts with data on both sides, below a base cell. None is full depth.
    max_leaves : int, optional
        The most leaves with data. The tree grows best first: base cells are parted, and then the leaf whose cut has
        the largest coefficient is cut, again and again.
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
    domain_ : Sphere, Surface, Volume or Box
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

    _records: ClassVar = {"_model": WeightedTree}

    domain: Domain | None = None
    _: KW_ONLY
    split: str = "adapt"
    max_depth: int | None = None
    max_leaves: int | None = None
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

    def wavelets(self) -> xr.Dataset:
        """Describe each wavelet, in the order of `coefficients_`. The first is the constant.

        Returns
        -------
        Dataset
            Along ``wavelet``:

            - ``coefficient``. Its square is what the wavelet takes off the weighted sum of squared errors.
            - ``level``: 0 for the constant and the contrasts between base cells, and then as ``max_depth`` counts.
            - ``parent``: the wavelet of the next larger cell, or -1.
            - ``n_samples``, ``area`` and ``centre`` of the cell that it divides. On the sphere the area is in
              steradians, and ``lon`` and ``lat`` give the centre too. On a `Box` it is a length or a volume,
              and on a `Volume` a volume.

        Examples
        --------
        >>> from uhwt import Box, UHTreeRegressor
        >>> tree = UHTreeRegressor(Box()).fit([[0], [1], [2], [3]], [1, 1, 4, 6])
        >>> tree.wavelets()[["level", "parent", "n_samples", "area"]].to_dataframe().values.tolist()
        [[0.0, -1.0, 4.0, 3.0], [1.0, 0.0, 4.0, 3.0], [2.0, 1.0, 2.0, 1.5]]
        """
        check_is_fitted(self)
        return self._model.describe(self.domain_, self.n_features_in_, self._is_quartered)

    def truncate(self, n_coefficients: int | None = None, *, max_level: int | None = None) -> Self:
        """Return a new fitted tree that keeps some of the wavelets. This one is not changed.

        Without shrinking, its weighted sum of squared errors on the sample is greater by the sum of the squared
        coefficients that were dropped.

        Parameters
        ----------
        n_coefficients : int, optional
            Keep so many, the largest in size. The constant competes as one of them.
        max_level : int, optional
            Keep none of a finer level.

        Returns
        -------
        UHTreeRegressor
            A dropped wavelet above one that is kept remains as a cut, with the coefficient 0.

        Examples
        --------
        >>> from uhwt import Box, UHTreeRegressor
        >>> X = [[0], [1], [2], [3]]
        >>> UHTreeRegressor(Box()).fit(X, [1, 1, 4, 6]).truncate(n_coefficients=2).predict(X)
        array([1., 1., 5., 5.])
        """
        check_is_fitted(self)
        if n_coefficients is None and max_level is None:
            raise ValueError("Say which wavelets to keep: give n_coefficients, or max_level, or both.")
        checks.check_count("n_coefficients", n_coefficients, 0, also=[None])
        checks.check_count("max_level", max_level, 0, also=[None])
        largest_first = np.argsort(-np.abs(self.coefficients_), kind="stable")
        if max_level is not None:
            largest_first = largest_first[self._levels()[largest_first] <= max_level]
        is_kept = np.zeros(len(self.coefficients_), bool)
        is_kept[largest_first[:n_coefficients]] = True
        truncated = copy.copy(self)
        truncated._model = self._model.with_atoms(is_kept)
        truncated.settings_ = self.settings_ | {"n_leaves": truncated._model.n_leaves}
        return truncated

    def partition(self) -> "pyvista.DataSet":
        """Return the leaves as a mesh.

        On a mesh a leaf may span several cells. Leaves that only a covariate parts lie on top of each other.

        Returns
        -------
        pyvista.PolyData, or on a `Volume` pyvista.UnstructuredGrid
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
        checks.check_count("max_leaves", self.max_leaves, 1, also=[None])

    @property
    def _is_quartered(self) -> bool:
        return self.split == "balance4"

    def _levels(self) -> np.ndarray:
        return wavelets.levels_and_parents(self._model.tree[0], self._model.weight, self._is_quartered)[0]

    def _fit(self, sample: Sample, rng: np.random.Generator) -> tuple[WeightedTree, dict[str, Any], float]:
        keys = sample.domain.draw_keys(None, 1, sample.points, sample.weight, rng)
        noise = sample.noise(sample.y)
        # For one tree, the balls would take longer to build than they save.
        grower = Grower(sample, NO_BALLS, threads_for_a_tree(len(sample), self.n_jobs))
        placed, rules = Placed.of(sample, keys[0]), TreeSettings.of(vars(self))
        unshrunk = replace(rules, soft_threshold=0.0)
        nodes, weight = grower.grow(placed, sample.y, sample.weight, unshrunk, noise, rng.random())
        model = WeightedTree.of(keys, nodes, weight, placed)
        if self.max_leaves is not None:
            model = model.with_atoms(wavelets.best_first(nodes, weight, self.max_leaves))
        grower.shrink(model.tree[0], model.weight, rules, noise)
        return model, {"n_leaves": model.n_leaves, "noise": noise}, np.nan
