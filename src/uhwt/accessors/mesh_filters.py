"""The filters behind ``mesh.uhwt``."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pyvista as pv

import uhwt
from uhwt.accessors import questions
from uhwt.accessors.mesh_arrays import MeshArray, arrays_of, read_scalars, with_arrays
from uhwt.accessors.mesh_fit import MeshFit, counted_weights, design, fit_array
from uhwt.accessors.mesh_places import Places, free_places, surface_with_places
from uhwt.accessors.methods import make_estimator
from uhwt.domains.surface import Surface


@dataclass(frozen=True)
class Options:
    """The keywords that all filters take. `MeshAccessor.fit` describes them."""

    method: Any = "boosting"
    covariates: str | Sequence[str] | None = None
    weights: Any = None
    preference: str = "point"
    missing_value: Any = None
    random_state: Any = 0
    progress_bar: bool = False
    params: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, **keywords: Any) -> "Options":
        own = {each.name: keywords.pop(each.name) for each in fields(cls)[:-1] if each.name in keywords}
        return cls(**own, params=keywords)

    @property
    def covariate_names(self) -> list[str]:
        names = [] if self.covariates is None else self.covariates
        return [names] if isinstance(names, str) else list(names)

    def read(self, dataset: pv.DataSet, scalars: str | None) -> MeshArray:
        array = read_scalars(dataset, scalars, self.preference, self.missing_value)
        if any(isinstance(name, str) and name == array.name for name in self.covariate_names):
            raise ValueError(f"{array.name!r} cannot be one of its own covariates.")
        return array

    def design(self, dataset: pv.DataSet, places: Places, association: str) -> np.ndarray:
        return design(dataset, places, association, self.covariate_names, self.missing_value)

    def estimator(self, surface: Surface | None, interval: float | None = None) -> Any:
        """Return the unfitted estimator, having checked that it gives any interval that is asked for."""
        estimator = make_estimator(self.method, surface, self.random_state, **self.params)
        if interval is not None:
            questions.interval(estimator, interval)
        if "progress" in estimator.get_params() and (self.progress_bar or estimator.progress is None):
            estimator.set_params(progress=bool(self.progress_bar))
        return estimator


@dataclass(frozen=True)
class Observations:
    """An array on a surface, ready to be fitted."""

    surface: Surface
    X: np.ndarray
    array: MeshArray
    weight: np.ndarray
    is_attached: np.ndarray

    @classmethod
    def of(
        cls, dataset: pv.DataSet, array: MeshArray, options: Options, surface: Surface | None = None
    ) -> "Observations":
        """Place an array on its own mesh, or on another `surface`."""
        if surface is None:
            surface, places = surface_with_places(dataset, array.association)
        else:
            places = free_places(dataset, array.association)
        weight = counted_weights(dataset, places, array, options.weights)
        return cls(
            surface, options.design(dataset, places, array.association), array, weight, places.is_attached
        )

    def fit(self, estimator: Any) -> MeshFit:
        return fit_array(estimator, self.surface, self.X, self.array, self.weight)

    def replaced(self, fitted: MeshFit, gaps: bool, interval: float | None) -> dict[str, np.ndarray]:
        """Return the array with fitted values in its gaps, or else in its observed places; and any bounds."""
        values = self.array.values
        wanted = np.isnan(values) if gaps else ~np.isnan(values) & self.is_attached[:, None]
        predicted = fitted.predict(self.X, wanted)
        bounds = {} if interval is None else fitted.bounds(self.X, interval, None if gaps else wanted)
        return _typed({fitted.name: np.where(np.isnan(predicted), values, predicted)} | bounds, values.dtype)


def predictions(fitted: MeshFit, X: np.ndarray, interval: float | None, dtype: Any) -> dict[str, np.ndarray]:
    """Return the field at every row, and any bounds."""
    bounds = {} if interval is None else fitted.bounds(X, interval)
    return _typed({fitted.name: fitted.predict(X)} | bounds, dtype)


def fit(mesh: pv.DataSet, scalars: str | None, **keywords: Any) -> Any:
    options = Options.of(**keywords)
    observed = Observations.of(mesh, options.read(mesh, scalars), options)
    estimators = observed.fit(options.estimator(observed.surface)).estimators
    return estimators[0] if len(estimators) == 1 else estimators


def replace(
    mesh: pv.DataSet, scalars: str | None, gaps: bool, interval: float | None, inplace: bool, **keywords: Any
) -> pv.DataSet:
    """Fill the gaps, or else denoise the observed values."""
    options = Options.of(**keywords)
    array = options.read(mesh, scalars)
    if isinstance(mesh, pv.ImageData):
        results = {array.name: _on_grid(mesh, array, gaps, interval, options)}
    else:
        observed = Observations.of(mesh, array, options)
        estimator = options.estimator(observed.surface, interval)
        has_work = not gaps or interval is not None or np.isnan(array.values).any()
        results = observed.replaced(observed.fit(estimator), gaps, interval) if has_work else {}
    return with_arrays(mesh, array.association, results, array.name, inplace)


def interpolate(
    mesh: pv.DataSet,
    source: pv.DataSet,
    scalars: str | None,
    onto: str,
    max_distance: float | None,
    interval: float | None,
    inplace: bool,
    **keywords: Any,
) -> pv.DataSet:
    if not isinstance(source, pv.DataSet):
        raise TypeError(
            f"source must be a pyvista dataset, not a {type(source).__name__}. "
            "Make one with pyvista.PolyData(points), and add the values as an array."
        )
    arrays_of(mesh, onto, "onto")
    options = Options.of(**keywords)
    array = options.read(source, scalars)
    surface, places = surface_with_places(mesh, onto, max_distance)
    X = options.design(mesh, places, onto)
    fitted = Observations.of(source, array, options, surface).fit(options.estimator(surface, interval))
    return with_arrays(mesh, onto, predictions(fitted, X, interval, array.values.dtype), array.name, inplace)


def partition(mesh: pv.DataSet, scalars: str | None, method: Any, **keywords: Any) -> pv.PolyData:
    if isinstance(method, str) and method == "bayes":
        method = uhwt.BayesianUHTreeRegressor()
    options = Options.of(method=method, **keywords)
    observed = Observations.of(mesh, options.read(mesh, scalars), options)
    estimator = options.estimator(observed.surface)
    if not hasattr(estimator, "partition"):
        raise ValueError(f"{type(estimator).__name__} is no single tree. Pass method='tree' or 'bayes'.")
    if (count := observed.array.values.shape[1]) > 1:
        raise ValueError(f"{observed.array.name!r} has {count} components. Give one an array of its own.")
    fitted = observed.fit(estimator)
    leaves = fitted.estimators[0].partition()
    if len(fitted.pieces[0]) < observed.surface.n_pieces:
        leaves.cell_data["value"][~fitted.reaches(free_places(leaves, "cell").position, 0)] = np.nan
    return leaves


def _on_grid(
    image: pv.ImageData, array: MeshArray, gaps: bool, interval: float | None, options: Options
) -> np.ndarray:
    for name, value in {
        "interval": interval,
        "covariates": options.covariates,
        "weights": options.weights,
    }.items():
        if value is not None:
            raise ValueError(
                f"ImageData is filtered as a plain array, with no {name}. Leave it out, or fit an estimator "
                "with domain=uhwt.Box()."
            )
    shape = np.maximum(np.array(image.dimensions[::-1]) - (array.association == "cell"), 1)
    values = array.values.reshape(*(shape[shape > 1] if shape.max() > 1 else [1]), -1)
    is_plain = values.shape[-1] == 1
    result = (uhwt.fill if gaps else uhwt.denoise)(
        values[..., 0] if is_plain else values,
        options.method,
        None if is_plain else -1,
        random_state=options.random_state,
        **({"progress": True} if options.progress_bar else {}) | options.params,
    )
    return result.reshape(array.values.shape)


def _typed(arrays: dict[str, np.ndarray], dtype: Any) -> dict[str, np.ndarray]:
    return {name: values.astype(dtype) for name, values in arrays.items()}
