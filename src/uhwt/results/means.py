"""The mean of a field over an area, with its error.

The mean is Σ a_i z_i / Σ a_i over cells of area a, where z is the observed value or, in a gap, the prediction. Its sd
is the root mean squared difference between that and the same mean of joint draws of the noise-free field. Of
directions it is the direction of the mean unit vector, and of classes the share of the area that each has.
"""

from collections.abc import Callable, Hashable

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from uhwt.fields.field import Field
from uhwt.fitting.slices import SliceFit
from uhwt.models import Classes, Numbers, bounds_of
from uhwt.results.labels import class_coords, with_history
from uhwt.threads import chunks

_N_DRAWS = 192  # they give the sd to 5%
_BATCH_ROWS = 2**16  # 100 MB of draws

# From the index of a slice to that slice on some cells, NaN where it is unobserved, and the area that counts of each.
AreaCells = Callable[[dict[Hashable, int]], tuple[Field, np.ndarray]]


def area_mean(
    fit: SliceFit, kind: Numbers, cells: Field, areas: np.ndarray, quantile: float, seed: int
) -> np.ndarray | float:
    """Return the mean, its sd and its bounds at a `quantile`, or NaN if the fit covers none of the cells."""
    inside = np.flatnonzero(areas)
    if not len(inside := inside[fit.covers(cells.rows(inside))]):
        return np.nan
    X, shares, dims = cells.rows(inside), areas[inside] / areas[inside].sum(), ("cell", *kind.sizes)
    observed = cells.values.variable.where(cells.usable).set_dims(cells.positions.sizes | kind.sizes)
    observed = observed.values.reshape(len(areas), *kind.sizes.values())[inside].astype(float)
    totals = 0.0  # for each component, of the filled field and of each draw
    for rows in chunks(len(X), _BATCH_ROWS):
        values = observed[rows]
        if (is_gap := np.isnan(values).reshape(len(values), -1).any(axis=1)).any():
            some = values[is_gap]
            values[is_gap] = np.where(np.isnan(some), fit.model.mean(X[rows][is_gap]), some)
        fields = np.concatenate([values[..., None], fit.model.draws(X[rows], _N_DRAWS, seed, False)], axis=-1)
        components = kind.components(xr.Variable((*dims, "draw"), fields))
        totals += np.array([np.einsum("n,nd->d", shares[rows], each.values) for each in components])
    mean, errors = kind.mean_and_errors(np.array(totals))
    sd = np.sqrt(np.mean(errors**2, axis=-1))
    limits = (0, 1) if isinstance(kind, Classes) else bounds_of(fit.model)
    bounds = np.clip(mean + np.multiply.outer([-1, 1], stdtrit(_N_DRAWS, quantile) * sd), *limits)
    return np.reshape([mean, sd, *bounds], (4, *mean_sizes(kind).values()))


def mean_sizes(kind: Numbers) -> dict[Hashable, int]:
    """Return the dimensions of one mean."""
    return {"class": len(kind.labels)} if isinstance(kind, Classes) else kind.sizes


def labelled_means(results: xr.Variable, field: Field, level: float) -> xr.Dataset:
    """Label results whose first dimension is that of `area_mean`."""
    source, bound = field.values, f"bound of its {100 * level:g}% interval"
    called = f"area mean of {source.attrs.get('long_name', source.name or 'the field')}"
    endings = {"mean": "", "sd": ", standard error", "lower": f", lower {bound}", "upper": f", upper {bound}"}
    units = {"units": source.attrs["units"]} if "units" in source.attrs else {}
    coords = field.slice_coords.to_dataset()
    if isinstance(field.kind, Classes):
        coords = coords.assign_coords(class_coords(source, field.kind))
        called, units = called.replace("area mean", "each class's share of the area", 1), {"units": "1"}
    attrs = {name: {"long_name": called + ending} | units for name, ending in endings.items()}
    variables = {name: (each.dims, each.data, attrs[name]) for name, each in zip(attrs, results, strict=True)}
    history = with_history(source, "area mean")["history"]
    return xr.Dataset(variables, coords.coords, {"level": float(level), "history": history})
