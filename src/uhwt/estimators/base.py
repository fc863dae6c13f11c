"""What every estimator shares: checking its input, locating points, and saving."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from uhwt.domains.base import Domain, Points
from uhwt.domains.geography import lon_lat
from uhwt.domains.samples import Sample, arrange, locate
from uhwt.domains.sphere import Sphere
from uhwt.estimators import checks
from uhwt.estimators.saving import Saver
from uhwt.io.models.pickling import Versioned
from uhwt.mesh_files.recognition import is_mesh
from uhwt.threads import count_threads

_AS_FLOATS = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}


def as_table(X: Any, domain: Domain) -> Any:
    """Return the rows that X stands for: a mesh's points, or NaN for masked values."""
    if not is_mesh(X):
        return checks.unmasked(X)
    from uhwt.domains.meshes import as_pyvista  # pyvista takes a second to import

    points = np.array(as_pyvista(X).points, np.float64)
    if not (isinstance(domain, Sphere) and domain.coords == "lonlat"):
        return points
    # A flat mesh of longitudes and latitudes would give directions too, and wrong ones.
    if (
        not (radii := np.linalg.norm(points, axis=1)).min() > 0.5 * radii.max()
        or not np.ptp(points, axis=0).all()
    ):
        raise ValueError(
            "On a Sphere, a mesh stands for directions from the origin, and this one is no globe round the origin. "
            "If its x and y are longitude and latitude, pass those two columns of its points."
        )
    return np.column_stack(lon_lat(points))


class UHRegressor(Versioned, RegressorMixin, BaseEstimator):
    """The base of the estimators. A fit is a record in ``_model``, with ``settings_`` and ``validation_error_``.

    Each estimator is a dataclass only for its ``__init__``, which stores the parameters as scikit-learn requires.
    """

    _open_settings: ClassVar[tuple[str, ...]] = ()  # the word that leaves a tree's setting to be tuned
    _model: Any
    domain: Domain | None
    split: str
    min_samples_leaf: int
    random_state: Any
    n_jobs: int | None
    progress: bool | None

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the field.

        Parameters
        ----------
        X : array-like of shape (n, columns)
            Positions, as the domain wants them, followed by any covariates. Only covariates may be NaN.
            Here and in every other method, a mesh of pyvista or trimesh stands for its points.
        y : array-like of shape (n,)
            The observed values.
        sample_weight : array-like of shape (n,), optional
            How much each observation counts, such as the inverse of its noise variance. Zero leaves it out.

        Returns
        -------
        self

        Examples
        --------
        >>> import uhwt
        >>> tree = uhwt.UHTreeRegressor(max_depth=0).fit([[0, 0], [0, 0]], [1.0, 4.0], sample_weight=[2, 1])
        >>> tree.predict([[0, 0]])
        array([2.])
        """
        with self._fitting(X, y, sample_weight) as (sample, rng):
            self._model, self.settings_, self.validation_error_ = self._fit(sample, rng)
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one compressed netCDF file, which `uhwt.load` reads.

        Parameters
        ----------
        path : path
            An earlier file is replaced only once the new one is complete.

        Examples
        --------
        >>> import uhwt
        >>> uhwt.UHTreeRegressor().fit([[0, 0], [90, 45]], [1.0, 2.0]).save("tree.nc")
        >>> uhwt.load("tree.nc").predict([[90, 45]])
        array([2.])
        """
        Saver().write(path, [self])

    def _check_parameters(self, domain: Domain) -> None:
        """Check the parameters that only this estimator has."""
        raise NotImplementedError

    def _fit(self, sample: Sample, rng: np.random.Generator) -> tuple[Any, dict[str, Any], float]:
        """Return the model, the settings that it was fitted with, and its held-out mean squared error."""
        raise NotImplementedError

    def _compiling(self, is_sphere_alone: bool) -> AbstractContextManager[None]:
        """Let spare cores compile during a first fit."""
        return nullcontext()

    def _checked_domain(self) -> Domain:
        """Check every parameter, and return the domain."""
        domain = Sphere() if self.domain is None else self.domain
        if not isinstance(domain, Domain):
            raise TypeError(
                f"domain must be uhwt.Sphere(), uhwt.Surface(mesh), uhwt.Volume(mesh) or uhwt.Box(), not {domain!r}."
            )
        checks.check_choice(
            "split", self.split, (*domain.splits, *self._open_settings), f" on a {type(domain).__name__}"
        )
        checks.check_count("min_samples_leaf", self.min_samples_leaf, 1)
        checks.check_choice("progress", self.progress, (None, True, False))
        count_threads(self.n_jobs)
        self._check_parameters(domain)
        return domain

    @contextmanager
    def _fitting(self, X: Any, y: Any, sample_weight: Any) -> Iterator[tuple[Sample, np.random.Generator]]:
        """Check and arrange the data. A fit that fails or is interrupted leaves the estimator as it was."""
        before = dict(vars(self))
        try:
            self.domain_ = domain = self._checked_domain()
            X, y = validate_data(self, as_table(X, domain), checks.unmasked(y), y_numeric=True, **_AS_FLOATS)
            y, weight = checks.check_values(y), checks.check_weights(sample_weight, len(X))
            checks.check_positions(X, domain.count_positions(X.shape[1]))
            if not weight.all():
                X, y, weight = X[weight > 0], y[weight > 0], weight[weight > 0]
            with self._compiling(
                isinstance(domain, Sphere) and X.shape[1] == domain.count_positions(X.shape[1])
            ):
                sample = arrange(domain, locate(domain, X, self.n_jobs), y, weight, self.n_jobs)
                del X, y, weight  # the sample has its own copies
                rng = checks.random_generator(self.random_state)
                domain.warn_of_unobserved_pieces(sample.points)
                yield sample, rng
        except BaseException:
            self.__dict__ = before
            raise

    def _locate(self, X: Any) -> Points:
        check_is_fitted(self)
        X = validate_data(self, as_table(X, self.domain_), reset=False, **_AS_FLOATS)
        checks.check_positions(X, self.domain_.count_positions(X.shape[1]))
        return locate(self.domain_, X, self.n_jobs)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Meta-estimators read this to let missing covariates through. On a Box all of, say, four columns are positions.
        domain = self.domain if isinstance(self.domain, Domain) else Sphere()
        tags.input_tags.allow_nan = domain.count_positions(4) < 4
        return tags


class IntervalMixin:
    """Intervals, for an estimator that has quantiles."""

    def predict_quantiles(self, X: ArrayLike, quantiles: ArrayLike) -> np.ndarray:
        """Predict quantiles of a new observation. They never cross.

        Parameters
        ----------
        X : array-like of shape (n, columns)
        quantiles : array-like of shape (q,)
            Each between 0 and 1.

        Returns
        -------
        ndarray of shape (n, q)

        Examples
        --------
        >>> import uhwt
        >>> X = np.random.default_rng(0).uniform(-40, 40, (300, 2))
        >>> model = uhwt.UHBoostingRegressor(random_state=0).fit(X, np.random.default_rng(1).normal(size=300))
        >>> model.predict_quantiles([[0, 0]], [0.16, 0.84]).round()
        array([[-1.,  1.]])
        """
        return self._quantiles(self._locate(X), checks.check_quantiles(quantiles))  # type: ignore[attr-defined]

    def predict_interval(self, X: ArrayLike, level: float = 0.9) -> np.ndarray:
        """Predict bounds that hold a new observation with probability `level`.

        After a weighted fit, the new observation has the usual noise of a training row. ``FieldFit.predict_interval``
        gives each observation the interval that its own weight implies.

        Parameters
        ----------
        X : array-like of shape (n, columns)
        level : float
            Between 0 and 1.

        Returns
        -------
        ndarray of shape (n, 2)
            The lower and the upper bound.

        Examples
        --------
        >>> import uhwt
        >>> X = np.random.default_rng(0).uniform(-40, 40, (300, 2))
        >>> model = uhwt.UHBoostingRegressor(random_state=0).fit(X, np.random.default_rng(1).normal(size=300))
        >>> model.predict_interval([[0, 0]], level=0.68).round()
        array([[-1.,  1.]])
        """
        return self.predict_quantiles(X, checks.check_level(level))

    def _quantiles(self, points: Points, quantiles: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class GreedyRegressor(UHRegressor):
    """The base of the estimators whose trees are grown greedily."""

    max_depth: Any
    stop_threshold: Any
    soft_threshold: Any

    def _check_tree_settings(self) -> None:
        checks.check_count("max_depth", self.max_depth, 0, also=(None, *self._open_settings))
        checks.check_amount("stop_threshold", self.stop_threshold, also=self._open_settings)
        checks.check_amount("soft_threshold", self.soft_threshold, also=self._open_settings)
