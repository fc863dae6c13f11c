"""Predicting on a mesh, from estimators that are labelled with the array that they were fitted to.

The labels are saved with an estimator: the array's ``name``, the ``covariates``, whether results go ``onto`` points or
cells, and the ``pieces`` of the surface that had data. On the other pieces nothing is predicted.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.domains.masked_sphere import MaskedSphere
from uhwt.domains.surface import Surface
from uhwt.fitting import methods, prediction
from uhwt.fitting.prediction import Target
from uhwt.fitting.slices import SliceFit
from uhwt.meshes.arrays import arrays_of, read_covariates, with_arrays
from uhwt.meshes.positions import MeshPositions, free_positions


def target_at(positions: MeshPositions, covariates: Any) -> Target:
    """Return a target that is NaN on the pieces where an estimator had no data."""
    return Target(positions, covariates, reach=partial(_on_pieces_with_data, positions.surface))


def with_results(
    mesh: pv.DataSet,
    name: str,
    values: xr.Variable,
    fits: xr.Variable,
    where: Target,
    level: float | None,
    inplace: bool,
) -> pv.DataSet:
    """Return the mesh, or a copy, with these values and the bounds of any interval."""
    arrays = {name: values}
    if level is not None:
        methods.require_intervals(fits.values.flat[0].estimator, level)
        arrays[f"{name}_lower"], arrays[f"{name}_upper"] = prediction.bounds(fits, where, level, values.dtype)
    return with_arrays(mesh, where.positions.dims[0], arrays, inplace)


def predict(
    mesh: pv.DataSet, model: Any, onto: str | None, interval: float | None, missing_value: Any, inplace: bool
) -> pv.DataSet:
    """Predict from an estimator on a surface, or from a list with one for each component."""
    estimators = list(model) if isinstance(model, Sequence) else [model]
    if not (estimators and all(hasattr(each, "domain_") for each in estimators)):
        raise TypeError(
            f"model must be a fitted estimator of uhwt, or a list of them, not {type(model).__name__}."
        )
    if type(surface := estimators[0].domain_) is MaskedSphere or not isinstance(surface, Surface):
        raise ValueError(
            f"The model was fitted on {surface!r}, not on a mesh. Open it with uhwt.load, and call its predict."
        )
    name, usual, names, _ = _labels(estimators[0])
    arrays_of(mesh, onto := onto or usual, "onto")
    where = target_at(free_positions(mesh, onto, surface), read_covariates(mesh, names, onto, missing_value))
    if len(where.covariates) != (n_wanted := estimators[0].n_features_in_ - 3):
        raise ValueError(
            f"The model takes {n_wanted} column(s) of covariates, and {len(where.covariates)} are known by name. "
            "Call its own predict in Python."
        )
    no_places = np.empty((0, 3)), np.empty(0, bool)  # a saved model does not keep its observations
    fits = xr.Variable("component", [SliceFit(each, *no_places) for each in estimators]).squeeze()
    values = prediction.evaluate(fits, where, prediction.mean, np.dtype(float))
    return with_results(mesh, name, values, fits, where, interval, inplace)


def _labels(estimator: Any) -> tuple[str, str, list[str], np.ndarray | None]:
    if (labels := getattr(estimator, "_labels", None)) is None:
        return "value", "point", [], None
    try:
        pieces = np.array(labels["pieces"], int, ndmin=1)
        return str(labels["name"]), labels["onto"], list(labels["covariates"]), pieces
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"The model is damaged: {error!r} in its labels.") from error


def _on_pieces_with_data(surface: Surface, fit: SliceFit) -> Callable[[np.ndarray], np.ndarray]:
    *_, pieces = _labels(fit.estimator)
    if pieces is None or len(pieces) == surface.n_pieces:
        return lambda X: np.ones(len(X), bool)
    return lambda X: np.isin(surface.pieces_under(X), pieces)
