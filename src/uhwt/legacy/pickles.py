"""The objects in pickles of the first two releases, rebuilt as today's, and the tasks in their lazy fits."""

from typing import Any

import numpy as np
import xarray as xr

from uhwt.domains.base import Domain
from uhwt.estimators.base import UHRegressor
from uhwt.fields.constraints import Constraints
from uhwt.fitting.series import complete_block, learn_block
from uhwt.fitting.slices import fit_block
from uhwt.fitting.transforming import bounds_block, transform_block
from uhwt.io.models.records import as_parts
from uhwt.legacy import files
from uhwt.models import NO_BOUNDS, EstimatorModel, FittedSeries, ModelLoader, Numbers, SliceModel, as_model
from uhwt.models.wrapping import SliceEstimator
from uhwt.names import portable
from uhwt.options import FitOptions
from uhwt.results.fit import Fit, new_streams


class _Rebuilder(ModelLoader):
    """In a pickle, the estimators, domains and series that a model refers to are objects already."""

    def restore(self, annotation: Any, about: Any) -> Any:
        is_built = isinstance(about, SliceModel | FittedSeries | Domain)
        return about if is_built else super().restore(annotation, about)

    def check(self, built: Any) -> None:
        """Another's regressor need not say how many columns it has, and a pickle is trusted anyway."""


def _restore_earlier(found: Any, state: dict[str, Any], version: int) -> None:
    """Fill an empty object from the state that an earlier release pickled."""
    labels, model = state.pop("_labels", None), None
    if isinstance(found, UHRegressor):
        if "_model" in state:
            state["_model"] = files.estimator_model(as_parts(state["_model"]), version)
        (plain := object.__new__(type(found)) if labels else found)._restore(state)
        model = labels and EstimatorModel(plain)
    elif isinstance(found, SliceEstimator):
        if "parts" in state:
            state |= {"kind": state["kind"].name, "arguments": vars(state["kind"])}
        model = files.slice_model(as_parts(state), lambda each: None if each is None else as_model(each))
    elif isinstance(found, FittedSeries):
        state["model"], state["of_means"] = files.series_model(state["model"]), as_model(state["of_means"])
        found._restore(state)
    elif type(found).__name__ == "SliceFit":
        found.__init__(as_model(state["estimator"]), state["places"], state["observed"], state.get("mask"))
    elif type(found).__name__ == "Field":
        options = FitOptions(along=state.pop("along", None), missing_value=state.pop("missing_value"))
        found.__init__(constraints=state.pop("traits", Constraints()), options=options.plain(), **state)
    else:
        field, fits = state["_field"], state["_fits"]
        # Lazy slices will be fitted by today's code.
        _restore_fit(
            found,
            Fit(field, fits, state["_template"], new_streams(field, fits) if fits.chunks else None),
            state,
        )
    if model:
        model = _Rebuilder({"domains": []}).restore(SliceModel, files.labelled(model, labels))
        SliceEstimator._restore(found, {"model": model})


def _restore_fit(found: Any, fit: Fit, state: dict[str, Any]) -> None:
    if "_mesh" not in state:
        return found.__init__(fit)
    from uhwt.meshes.models import on_its_pieces  # pyvista takes a second to import

    vars(positions := fit.field.positions)["dataset"] = state["_source"]
    return found.__init__(fit.map(lambda each: on_its_pieces(each, positions.surface)), state["_mesh"])


@portable
def _fit_block(*variables: Any, weighted: Any = None, **arguments: Any) -> np.ndarray:
    return fit_block(*variables, kind=Numbers(), **arguments)


@portable
def _learn_block(counts: Any, *variables: Any, times: tuple, n_slices: int, **arguments: Any) -> np.ndarray:
    """Such a task has the times of the sampled slices alone. Any others are taken to lie evenly between those."""
    at, ends, periods = times
    numbers, bounds = np.arange(len(at)), np.empty((), object)
    if len(at) < n_slices:
        skipped = np.maximum.accumulate(np.round(at * (n_slices - 1) / ends[1]).astype(int) - numbers)
        numbers = numbers + skipped.clip(0, n_slices - len(at))
        at = np.interp(np.arange(n_slices), [-0.01, *numbers, n_slices - 0.99], [ends[0], *at, ends[1]])
    bounds[()] = NO_BOUNDS
    arguments |= {"times": (at, ends, periods), "numbers": numbers, "are_precisions": False}
    return learn_block(counts, xr.Variable((), bounds, fastpath=True), *variables, **arguments)


@portable
def _complete_block(learned: Any, *variables: Any, times: tuple, **arguments: Any) -> np.ndarray:
    numbers = np.arange(len(times[0]))
    if (one := learned.values[0]) is not None:
        at = one.series.model.timeline.at
        numbers += min(np.abs(at - times[0][0]).argmin(), len(at) - len(numbers))
    return complete_block(learned, *variables, numbers=numbers, **arguments)


@portable
def _bounds_block(*variables: Any, traits: Constraints, **arguments: Any) -> np.ndarray:
    return bounds_block(*variables, constraints=traits, **arguments)


@portable
def _finish_block(*variables: Any, traits: Constraints, **arguments: Any) -> np.ndarray:
    return transform_block(*variables, constraints=traits, **arguments)
