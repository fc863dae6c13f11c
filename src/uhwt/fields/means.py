"""The mean of a field over an area, with its error.

The mean is Σ a_i z_i / Σ a_i over cells of area a, where z is the observed value or, in a gap, the prediction. Its sd
is the root mean squared difference between that and the same mean of joint draws of the noise-free field. Of
directions it is the direction of the mean unit vector, and of classes the share of the area that each has.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from uhwt.estimators.adjusted import bounds_of
from uhwt.estimators.checks import check_level
from uhwt.estimators.kinds import Classes, Numbers
from uhwt.fields.labels import class_coords, slice_coords, with_history
from uhwt.fields.regions import Averaging
from uhwt.fitting.field import Field
from uhwt.messages import option
from uhwt.threads import chunks, reporting, run_each

_N_DRAWS = 192  # they give the sd to 5%
_BATCH_ROWS = 2**16  # 100 MB of draws


def area_means(
    field: Field, fits: xr.Variable, template: Any, region: Any, level: float, seeds: np.ndarray
) -> xr.Dataset:
    """Return the mean, its sd and its bounds for each slice. The `fits` have been computed."""
    factor = stdtrit(_N_DRAWS, check_level(level)[1])
    field, kind = field.without_outliers() if field.traits.outliers == "drop" else field, field.traits.kind
    shape = (len(kind.labels),) if isinstance(kind, Classes) else ()
    averaging, results = Averaging(field, region), np.full((4, *shape, *fits.shape), np.nan)
    by_slice = np.moveaxis(results, range(1 + len(shape)), range(-1 - len(shape), 0))
    wanted = [index for index, fit in np.ndenumerate(fits.values) if fit is not None]

    def average(index: tuple[int, ...]) -> None:
        cells, areas = averaging.cells(dict(zip(fits.dims, index, strict=True)))
        fit, inside = fits.values[index], np.flatnonzero(areas)
        inside = inside[fit.covers(cells.rows(inside))] if fit.mask else inside
        if len(inside):
            mean, sd = _mean_and_sd(fit.estimator, kind, cells, inside, areas[inside], int(seeds[index]))
            limits = (0, 1) if shape else bounds_of(fit.estimator)
            by_slice[index] = mean, sd, *np.clip([mean - factor * sd, mean + factor * sd], *limits)
        bar.update()

    progress = getattr(template, "progress", None) if len(wanted) > 1 else False
    with reporting(progress, "Averaging", len(wanted), "slice") as bar:
        run_each(average, wanted, getattr(template, "n_jobs", None))
    if wanted and np.isnan(results).all():
        raise ValueError(f"No cell of {field.label} lies in {option('region')}. Check it, or make it larger.")
    return _labelled(dict(zip(("mean", "sd", "lower", "upper"), results, strict=True)), field, level)


def _mean_and_sd(
    estimator: Any, kind: Numbers, cells: Field, inside: np.ndarray, areas: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    X, shares = cells.rows(inside), areas / areas.sum()
    totals = np.zeros((len(kind.components(shares)), 1 + _N_DRAWS))  # of the filled field, and of each draw
    observed = cells.flat(cells.values.variable.where(cells.usable))[inside].astype(float)
    for rows in chunks(len(X), _BATCH_ROWS):
        values = observed[rows]
        if (is_gap := np.isnan(values)).any():
            values[is_gap] = estimator.predict(X[rows][is_gap])
        fields = np.column_stack([values, estimator.sample_y(X[rows], _N_DRAWS, seed)])
        totals += [np.einsum("n,nd->d", shares[rows], part) for part in kind.components(fields)]
    means, errors = kind.mean_and_errors(totals)
    return means, np.sqrt(np.mean(errors**2, axis=-1))


def _labelled(results: dict[str, np.ndarray], field: Field, level: float) -> xr.Dataset:
    source, bound = field.values, f"bound of its {100 * level:g}% interval"
    called = f"area mean of {source.attrs.get('long_name', source.name or 'the field')}"
    endings = {"mean": "", "sd": ", standard error", "lower": f", lower {bound}", "upper": f", upper {bound}"}
    units = {"units": source.attrs["units"]} if "units" in source.attrs else {}
    dims, coords = field.slice_dims, slice_coords(field).to_dataset()
    if isinstance(kind := field.traits.kind, Classes):
        dims, coords = ("class", *dims), coords.assign_coords(class_coords(source, kind.labels))
        called, units = called.replace("area mean", "each class's share of the area", 1), {"units": "1"}
    variables = {
        name: (dims, values, {"long_name": called + endings[name]} | units)
        for name, values in results.items()
    }
    history = with_history(source, "area mean")["history"]
    return xr.Dataset(variables, coords.coords, {"level": float(level), "history": history})
