"""Putting a model's results on a mesh. A saved model knows its array, but not the observations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.domains.masked import Masked
from uhwt.fields.constraints import Constraints
from uhwt.fields.field import Field
from uhwt.fitting.slices import SliceFit
from uhwt.meshes.arrays import arrays_of, read_covariates, with_arrays
from uhwt.meshes.geometry import Geometry
from uhwt.meshes.positions import free_positions
from uhwt.models import OfMeshArray, SliceModel, as_model, setting
from uhwt.models.vectors import VectorModel
from uhwt.results.fit import Fit
from uhwt.results.prediction import Target


def predict(
    mesh: pv.DataSet, model: Any, onto: str | None, interval: float | None, missing_value: Any, inplace: bool
) -> pv.DataSet:
    """Predict from an estimator on a mesh, or from a list with one for each component."""
    estimators = list(model) if isinstance(model, Sequence) else [model]
    if not (estimators and all(setting(each, "domain_") for each in estimators)):
        raise TypeError(
            f"model must be a fitted estimator of uhwt, or a list of them, not {type(model).__name__}."
        )
    if isinstance(geometry := estimators[0].domain_, Masked) or not isinstance(geometry, Geometry):
        raise ValueError(
            f"The model was fitted on {geometry!r}, not on a mesh. Open it with uhwt.load, and call its predict."
        )
    models = [as_model(each) for each in estimators]
    labels, count = labels_of(models[0]), models[0].n_features - 3
    arrays_of(mesh, onto := onto or labels.onto, "onto")
    covariates = read_covariates(mesh, labels.covariates, onto, missing_value)
    where = Target(free_positions(mesh, onto, geometry), covariates)
    if len(where.covariates) != count:
        raise ValueError(
            f"The model takes {count} column(s) of covariates, and {len(where.covariates)} are known by name. "
            "Call its own predict in Python."
        )
    fits = [on_its_pieces(SliceFit(each, np.empty((0, 3)), np.empty(0, bool)), geometry) for each in models]
    field = Field.unobserved(where.positions, where.covariates, labels.name)
    if vector := models[0].layer(VectorModel):
        field = replace(
            field, values=field.values.expand_dims(vector.kind.sizes), constraints=Constraints(vector.kind)
        )
    fit = Fit(field, xr.Variable("component", fits).squeeze(), models[0].estimator)
    return write_results(fit, Fit.evaluate, where, interval, inplace)


def write_results(
    fit: Fit, ask: Any, where: Target, level: float | None, inplace: bool = False, noise: bool = True
) -> pv.DataSet:
    """Return the target's dataset, or a copy, with what ``ask(fit, where)`` gives and the bounds of any interval."""
    arrays = {(name := str(fit.field.values.name)): ask(fit, where)}
    if level is not None:
        arrays[f"{name}_lower"], arrays[f"{name}_upper"] = fit.interval(where, level, noise)
    return with_arrays(where.positions.dataset, where.positions.dims[0], arrays, inplace)


def labels_of(model: SliceModel) -> OfMeshArray:
    """A bare estimator's result is called ``value``, and is known on every piece."""
    return model.layer(OfMeshArray) or OfMeshArray(model, "value", "point", (), ())


def on_its_pieces(fit: SliceFit, geometry: Geometry) -> SliceFit:
    """Have nothing predicted on the pieces where the model had no data."""
    pieces = labels_of(fit.model).pieces
    return replace(fit, surface=geometry, known_pieces=pieces) if 0 < len(pieces) < geometry.n_pieces else fit
