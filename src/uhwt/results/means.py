"""The mean of a field over an area, with its error.

The mean is Σ a_i z_i / Σ a_i over cells of area a, where z is the observed value or, in a gap, the prediction. Its sd
is the root mean squared difference between that and the same mean of the noise-free field. A model gives that in closed
form if it can, and otherwise it is measured on joint draws. Of directions the mean is the direction of the mean unit
vector, and of classes the share of the area that each has.
"""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtrit

from uhwt.fields.field import Field
from uhwt.fitting.slices import SliceFit
from uhwt.models import Classes, Numbers, Sum, bounds_of
from uhwt.results.labels import class_coords, with_history
from uhwt.threads import chunks

_N_DRAWS = 192  # they give the sd to 5%
_BATCH_ROWS = 2**16  # 100 MB of draws

# From the index of a slice to that slice on some cells, NaN where it is unobserved, and the area that counts of each.
AreaCells = Callable[[dict[Hashable, int]], tuple[Field, np.ndarray]]


def sum_over(fit: SliceFit, kind: Numbers, cells: Field, areas: np.ndarray) -> Sum | None:
    """Return the sum that is the mean over some cells, or None if the fit covers none of them."""
    inside = np.flatnonzero(areas)
    X = cells.rows(inside)
    if not (is_covered := fit.covers(X)).all():
        inside, X = inside[is_covered], X[is_covered]
    if not len(inside):
        return None
    values = cells.values.variable.set_dims(cells.positions.sizes | kind.sizes).values
    observed = values.reshape(len(areas), *kind.sizes.values())[inside].astype(float)
    observed[~cells.flat(cells.positions.known & (cells.every_weight > 0))[inside]] = np.nan
    return Sum(fit.model, X, areas[inside] / areas[inside].sum(), observed)


def area_means(sums: Sequence[Sum], kind: Numbers, quantile: float, seeds: Sequence[int]) -> list[np.ndarray]:
    """Return each mean, its sd, and its bounds at a `quantile`."""
    linear = {number: found for number, each in enumerate(sums) if (found := each.model.linearised(each))}
    squares: dict[int, float] = {}
    for kind_of_model in {type(each.model) for each in linear.values()}:
        own = {number: each for number, each in linear.items() if type(each.model) is kind_of_model}
        squares |= dict(zip(own, kind_of_model.sum_variances(list(own.values())), strict=True))
    results = []
    for number, total in enumerate(sums):
        if number in linear:
            mean = np.einsum("n,n->", total.weights, _filled(total, slice(None)))
            sd, multiple = np.sqrt(squares[number] + linear[number].bias ** 2), ndtri(quantile)
        else:
            (mean, sd), multiple = _by_draws(total, kind, seeds[number]), stdtrit(_N_DRAWS, quantile)
        limits = (0, 1) if isinstance(kind, Classes) else bounds_of(total.model)
        bounds = np.clip(mean + np.multiply.outer([-1, 1], multiple * sd), *limits)
        results.append(np.reshape([mean, sd, *bounds], (4, *mean_sizes(kind).values())))
    return results


def _filled(total: Sum, rows: slice) -> np.ndarray:
    values = total.observed[rows].copy()
    if (is_gap := np.isnan(values).reshape(len(values), -1).any(axis=1)).any():
        some = values[is_gap]
        values[is_gap] = np.where(np.isnan(some), total.model.mean(total.X[rows][is_gap]), some)
    return values


def _by_draws(total: Sum, kind: Numbers, seed: int) -> tuple[np.ndarray, np.ndarray]:
    totals = 0.0  # for each component, of the filled field and of each draw
    for rows in chunks(len(total.X), _BATCH_ROWS):
        draws = total.model.draws(total.X[rows], _N_DRAWS, seed, False)
        fields = np.concatenate([_filled(total, rows)[..., None], draws], axis=-1)
        components = kind.components(xr.Variable(("cell", *kind.sizes, "draw"), fields))
        totals += np.array([np.einsum("n,nd->d", total.weights[rows], each.values) for each in components])
    mean, errors = kind.mean_and_errors(np.array(totals))
    return mean, np.sqrt(np.mean(errors**2, axis=-1))


def mean_sizes(kind: Numbers) -> dict[Hashable, int]:
    """Return the dimensions of one mean."""
    return {"class": len(kind.labels)} if isinstance(kind, Classes) else kind.sizes


def labelled_means(results: xr.Variable, field: Field, level: float) -> xr.Dataset:
    """Label results whose first dimension is that of `area_means`."""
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
