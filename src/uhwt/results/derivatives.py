"""Vorticity, divergence and gradients, as fits whose slices' models are derivatives.

Trees are step functions, so a fit itself has no derivative. These are those of a differentiable Gaussian process:
through a slice's observations without their outliers, or in a series through its expected values at all its places.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from uhwt.domains.base import Domain
from uhwt.domains.geography import EARTH_RADIUS_KM
from uhwt.fields.constraints import Constraints
from uhwt.fields.field import Field
from uhwt.fields.positions import Positions
from uhwt.fitting.slices import Index, SliceFit, Slices, block_positions, inputs, numbered
from uhwt.fitting.vectors import observed_together
from uhwt.io.cf.units import metres_in, per_length, units_of
from uhwt.lazy.blocks import blockwise
from uhwt.learners.flow.scalars import Potential, Potentials
from uhwt.learners.flow.sites import FlowSites
from uhwt.learners.flow.vectors import Flow
from uhwt.messages import list_names, option, warn
from uhwt.models import Numbers, SliceModel, SliceOfSeries, components_of, setting
from uhwt.models.derivatives import OfFlow, Slope
from uhwt.models.kinds import Observations
from uhwt.models.vectors import VectorModel
from uhwt.names import portable
from uhwt.results.fit import Fit
from uhwt.threads import run_each

_FEWEST_SITES = 3  # they span a plane


def of_flow(fit: Fit, name: str) -> list[Fit]:
    """Return the ``divergence`` or the ``vorticity`` of the kind `Vectors`. In a solid, the latter has three parts."""
    field, turns = fit.field, [(0, 1)] if name == "vorticity" else [None]
    if name == "vorticity" and not _first_domain(field).has_tangents:
        turns = [(1, 2), (2, 0), (0, 1)]
    (unit, per), processes, called = _length(field), _processes(fit), f"{name} of {field.values.name}"
    return [
        _derived(fit, processes, partial(OfFlow, unit=unit, turn=turn), name, called, per) for turn in turns
    ]


def slopes(fit: Fit, names: tuple[str, ...]) -> list[Fit]:
    """Return the components of a gradient, under these names."""
    field = fit.field
    if field.kind.name != "number":
        raise ValueError(
            f"{field.label} was fitted as a {field.kind.name}, and only numbers have a gradient. "
            f"Fit it with {option('kind', 'number')}."
        )
    (unit, per), processes = _length(field), _processes(fit)
    called = field.values.attrs.get("long_name", field.values.name or "the field")
    make = partial(Slope, unit=unit, is_on_globe=field.positions.is_on_globe)
    return [
        _derived(fit, processes, partial(make, axis=axis), name, f"gradient of {called}, {name}", per)
        for axis, name in enumerate(names)
    ]


def _first_domain(field: Field) -> Domain:
    return field.positions.isel(dict.fromkeys(field.slice_dims, 0)).domain


def _length(field: Field) -> tuple[float, str]:
    """Return the length of a located point's unit, and what that is in: metres, unless the axes state no unit."""
    stated = field.positions.length_unit
    unit, metres = (
        EARTH_RADIUS_KM if field.positions.is_on_globe else _first_domain(field).unit,
        metres_in(stated),
    )
    return (unit * metres, "m") if metres else (unit, stated)


def _derived(fit: Fit, processes: xr.Variable, make: Callable, name: str, called: str, per: str) -> Fit:
    field, source = fit.field.first_component, fit.field.values.attrs
    attrs = {key: source[key] for key in ("history", "grid_mapping") if key in source} | {"long_name": called}
    values = xr.DataArray(xr.full_like(field.values.variable, np.nan), field.values.coords, name=name)
    values = values.drop_vars(list(fit.field.kind.sizes), errors="ignore").drop_attrs(deep=False)
    values.attrs = attrs | ({"units": per_length(units_of(source), per)} if units_of(source) and per else {})
    # The kind "number" keeps a warning about a lone component off the result.
    options = replace(field.options, kind="number", covariates=None)
    field = Field(values, field.positions, {}, None, options, Constraints(), field.table, stated=field.stated)
    n_jobs = 1 if field.is_lazy else setting(fit.template, "n_jobs")
    wrap = partial(derivatives_block, make=partial(make, n_jobs=n_jobs))
    return Fit(field, blockwise(wrap, [processes], processes.dims, object, "uhwt-derive"), fit.template)


@portable
def derivatives_block(processes: xr.Variable, make: Callable[..., SliceModel]) -> np.ndarray:
    found = [each and replace(each[0], model=make(*each[1:])) for each in processes.values.flat]
    return np.fromiter(found, object, len(found)).reshape(processes.shape)


def _processes(fit: Fit) -> xr.Variable:
    """Return each slice's fit, domain and process, or None."""
    field = fit.field.without_outliers()
    if _first_domain(field).count_dimensions(3) == 1:
        raise ValueError(
            f"{field.label} lies on lines, and has no derivative across them. Take differences of its prediction."
        )
    if field.covariates:
        warn(
            f"The derivatives of {field.label} are those of a smooth field through its observations, and leave out "
            f"what {list_names(field.covariates)} would add between them. For that, take differences of a prediction."
        )
    about = {"positions": field.positions, "kind": field.kind, "n_jobs": setting(fit.template, "n_jobs")}
    block = partial(processes_block, label=field.label, **about)
    return blockwise(
        block, [fit.slices, *numbered(field, inputs(field))], field.slice_dims, object, "uhwt-process"
    )


@portable
def processes_block(
    fits: xr.Variable,
    *variables: xr.Variable,
    positions: Positions,
    kind: Numbers,
    n_jobs: int | None,
    label: str,
) -> np.ndarray:
    positions, variables = block_positions(positions, variables)
    components = Slices.of_components(kind, positions, *variables)
    own = fits.set_dims(components[0].sizes).values
    found, wanted = np.full(own.shape, None, object), [index for index, fit in np.ndenumerate(own) if fit]

    def find(index: Index) -> None:
        fit: SliceFit = own[index]
        domain = fit.surface or positions.domain
        vector, places = fit.model.layer(VectorModel), fit.informed_places
        is_on_mesh = len(positions.axes) == 3
        process: Any = vector.flow if vector and not is_on_mesh else None
        if process is None:
            sites = FlowSites.of(domain, *_through(fit, components, index), n_jobs if len(wanted) == 1 else 1)
            if len(sites) < _FEWEST_SITES:
                raise ValueError(
                    f"A slice of {label} has values at {len(sites)} place(s), too few for a derivative."
                )
            make: Any = Potential if vector is None else Potentials if is_on_mesh else Flow.fit
            process = make(domain, sites)
        found[index] = replace(fit, places=places, observed=np.ones(len(places), bool)), domain, process

    run_each(find, wanted, n_jobs)
    return found


def _through(fit: SliceFit, components: list[Slices], index: Index) -> Observations:
    """Return the positions, the values and the weights that a slice's process is conditioned on."""
    if not components_of(fit.model)[0].layer(SliceOfSeries):
        return observed_together(components, index)
    places = fit.informed_places
    X = np.pad(places, [(0, 0), (0, fit.model.n_features - places.shape[1])], constant_values=np.nan)
    models = components_of(fit.model) if len(components) > 1 else [fit.model]
    values = np.column_stack([each.mean(X) for each in models])
    return places, values, np.ones_like(values)
