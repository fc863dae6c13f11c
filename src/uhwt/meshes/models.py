"""Predicting on a mesh from saved models, which know their array but not its observations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.domains.masked_sphere import MaskedSphere
from uhwt.domains.surface import Surface
from uhwt.estimators.checks import check_level
from uhwt.fitting.slices import SliceFit
from uhwt.meshes.arrays import arrays_of, read_covariates, with_results
from uhwt.meshes.positions import free_positions
from uhwt.models.abilities import Ability
from uhwt.models.base import SliceModel
from uhwt.models.estimator import setting
from uhwt.models.labels import OfMeshArray
from uhwt.models.wrapping import as_model
from uhwt.results import prediction


def predict(
    mesh: pv.DataSet, model: Any, onto: str | None, interval: float | None, missing_value: Any, inplace: bool
) -> pv.DataSet:
    """Predict from an estimator on a surface, or from a list with one for each component."""
    estimators = list(model) if isinstance(model, Sequence) else [model]
    if not (estimators and all(setting(each, "domain_") for each in estimators)):
        raise TypeError(
            f"model must be a fitted estimator of uhwt, or a list of them, not {type(model).__name__}."
        )
    if type(surface := estimators[0].domain_) is MaskedSphere or not isinstance(surface, Surface):
        raise ValueError(
            f"The model was fitted on {surface!r}, not on a mesh. Open it with uhwt.load, and call its predict."
        )
    first, *_ = models = [labels_of(as_model(each)) for each in estimators]
    arrays_of(mesh, onto := onto or first.onto, "onto")
    covariates = read_covariates(mesh, first.covariates, onto, missing_value)
    if len(covariates) != first.n_features - 3:
        raise ValueError(
            f"The model takes {first.n_features - 3} column(s) of covariates, and {len(covariates)} are known by name. "
            "Call its own predict in Python."
        )
    fits = [on_its_pieces(SliceFit(each, np.empty((0, 3)), np.empty(0, bool)), surface) for each in models]
    target = prediction.Target(free_positions(mesh, onto, surface), covariates)
    ask = partial(
        prediction.evaluate, xr.Variable("component", fits).squeeze(), target, dtype=np.dtype(float)
    )
    if interval is not None:
        check_level(interval)
        first.abilities.require(Ability.INTERVALS)
    bounds = () if interval is None else ask(prediction.interval, new_sizes={"bound": 2}, argument=interval)
    return with_results(mesh, onto, first.name, [ask(prediction.mean, new_sizes={}), *bounds], inplace)


def labels_of(model: SliceModel) -> OfMeshArray:
    """Return the model with its labels. A bare estimator's result is called ``value``, and is known on every piece."""
    return model if isinstance(model, OfMeshArray) else OfMeshArray(model, "value", "point", (), ())


def on_its_pieces(fit: SliceFit, surface: Surface) -> SliceFit:
    """Have nothing predicted on the pieces where the model had no data."""
    pieces = labels_of(fit.model).pieces
    return replace(fit, surface=surface, known_pieces=pieces) if 0 < len(pieces) < surface.n_pieces else fit
