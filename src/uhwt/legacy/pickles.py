"""The objects in pickles of the first two releases, rebuilt as today's, and the tasks in their lazy fits."""

from dataclasses import replace
from typing import Any

import numpy as np

from uhwt.estimators.base import UHRegressor
from uhwt.fields.constraints import Constraints
from uhwt.fields.field import Field
from uhwt.fitting.slices import SliceFit, fit_block
from uhwt.fitting.transforming import bounds_block, transform_block
from uhwt.io.models.records import as_parts
from uhwt.legacy import files
from uhwt.models.base import SliceModel
from uhwt.models.bounds import NO_BOUNDS, Bounded
from uhwt.models.estimator import EstimatorModel
from uhwt.models.kinds import Numbers
from uhwt.models.labels import OfMeshArray
from uhwt.models.roots import Rooted
from uhwt.models.series import FittedSeries, SliceOfSeries
from uhwt.models.spikes import Spiked, Spikes
from uhwt.models.wrapping import SliceEstimator, as_model
from uhwt.names import portable
from uhwt.options import FitOptions
from uhwt.results.fit import Fit
from uhwt.series.model import SliceState


def _restore_earlier(found: Any, state: dict[str, Any], version: int) -> None:
    """Fill an empty object from the state that an earlier release pickled."""
    labels = state.pop("_labels", None)
    if isinstance(found, UHRegressor):
        if "_model" in state:
            state["_model"] = files.estimator_model(as_parts(state["_model"]), version)
        (plain := object.__new__(type(found)) if labels else found)._restore(state)
        if labels:
            SliceEstimator._restore(found, {"model": _labelled(EstimatorModel(plain), labels)})  # type: ignore[arg-type]
    elif isinstance(found, SliceEstimator):
        found._restore({"model": _labelled(_slice_model(state), labels)})
    elif isinstance(found, FittedSeries):
        found._restore(
            state | {"model": files.series_model(state["model"]), "of_means": as_model(state["of_means"])}
        )
    elif isinstance(found, SliceFit):
        vars(found).update(
            vars(
                SliceFit(as_model(state["estimator"]), state["places"], state["observed"], state.get("mask"))
            )
        )
    elif isinstance(found, Field):
        options = FitOptions(along=state.pop("along", None), missing_value=state.pop("missing_value")).plain()
        constraints = state.pop("traits", Constraints())
        vars(found).update(vars(Field(**state, options=options, constraints=constraints)))
    else:
        _restore_fit(found, Fit(state["_field"], state["_fits"], state["_template"]), state)


def _restore_fit(found: Any, fit: Fit, state: dict[str, Any]) -> None:
    if "_mesh" not in state:
        return found.__init__(fit)
    from uhwt.meshes.models import on_its_pieces  # pyvista takes a second to import

    vars(positions := fit.field.positions)["dataset"] = state["_source"]
    return found.__init__(fit.map(lambda each: on_its_pieces(each, positions.surface)), state["_mesh"])


def _slice_model(state: dict[str, Any]) -> SliceModel:
    if "parts" in state:
        return state["kind"].join([as_model(each) for each in state["parts"]])
    if "series" in state:
        alone = None if state["alone"] is None else as_model(state["alone"])
        return SliceOfSeries(
            state["series"], SliceState.from_parts(as_parts(files.slice_state(state["state"]))), alone
        )
    model, (low, high) = as_model(state["plain"]), state["bounds"]
    labels = model if isinstance(model, OfMeshArray) else None  # they now go outside the transforms
    model = labels.inner if labels else model
    if root := state["root"]:
        model = Rooted(model, as_model(root["estimator"]), low, root["dry"])
    if state["spikes"]:
        model = Spiked(model, state["space"], Spikes.from_parts(as_parts(state["spikes"])))
    model = model if (low, high) == NO_BOUNDS else Bounded(model, low, high)
    return replace(labels, inner=model) if labels else model


def _labelled(model: SliceModel, labels: dict[str, Any] | None) -> SliceModel:
    if labels is None:
        return model
    return OfMeshArray(
        model, labels["name"], labels["onto"], tuple(labels["covariates"]), tuple(labels["pieces"])
    )


@portable
def _fit_block(*variables: Any, weighted: Any = None, **arguments: Any) -> np.ndarray:
    return fit_block(*variables, kind=Numbers(), **arguments)


@portable
def _bounds_block(*variables: Any, traits: Constraints, **arguments: Any) -> np.ndarray:
    return bounds_block(*variables, constraints=traits, **arguments)


@portable
def _finish_block(*variables: Any, traits: Constraints, **arguments: Any) -> np.ndarray:
    return transform_block(*variables, constraints=traits, **arguments)
