"""The mean of a field over an area, with its error.

The mean is Σ a_i z_i / Σ a_i over cells of area a, where z is the observed value or, in a gap, the prediction. Its sd
is the root mean squared difference between that and the same mean of joint draws of the noise-free field.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from uhwt.estimators.checks import check_level
from uhwt.fields.labels import slice_coords, with_history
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
    averaging, moments = Averaging(field, region), np.full((*fits.shape, 2), np.nan)
    wanted = [index for index, fit in np.ndenumerate(fits.values) if fit is not None]

    def average(index: tuple[int, ...]) -> None:
        cells, areas = averaging.cells(dict(zip(fits.dims, index, strict=True)))
        if areas.any():
            moments[index] = _mean_and_sd(fits.values[index].estimator, cells, areas, int(seeds[index]))
        bar.update()

    progress = getattr(template, "progress", None) if len(wanted) > 1 else False
    with reporting(progress, "Averaging", len(wanted), "slice") as bar:
        run_each(average, wanted, getattr(template, "n_jobs", None))
    if wanted and np.isnan(moments).all():
        raise ValueError(f"No cell of {field.label} lies in {option('region')}. Check it, or make it larger.")
    mean, sd = np.moveaxis(moments, -1, 0)
    results = {"mean": mean, "sd": sd, "lower": mean - factor * sd, "upper": mean + factor * sd}
    return _labelled(results, field, level)


def _mean_and_sd(estimator: Any, cells: Field, areas: np.ndarray, seed: int) -> tuple[float, float]:
    inside, mean, drawn = np.flatnonzero(areas), 0.0, np.zeros(_N_DRAWS)
    X, shares = cells.rows(inside), areas[inside] / areas.sum()
    observed = cells.flat(cells.values.variable.where(cells.usable))[inside].astype(float)
    for rows in chunks(len(X), _BATCH_ROWS):
        values = observed[rows]
        if (is_gap := np.isnan(values)).any():
            values[is_gap] = estimator.predict(X[rows][is_gap])
        mean += float((shares[rows] * values).sum())
        drawn += np.einsum("n,nd->d", shares[rows], estimator.sample_y(X[rows], _N_DRAWS, seed))
    return mean, float(np.sqrt(np.mean((drawn - mean) ** 2)))


def _labelled(results: dict[str, np.ndarray], field: Field, level: float) -> xr.Dataset:
    source, bound = field.values, f"bound of its {100 * level:g}% interval"
    called = f"area mean of {source.attrs.get('long_name', source.name or 'the field')}"
    endings = {"mean": "", "sd": ", standard error", "lower": f", lower {bound}", "upper": f", upper {bound}"}
    units = {"units": source.attrs["units"]} if "units" in source.attrs else {}
    variables = {
        name: (field.slice_dims, values, {"long_name": called + endings[name]} | units)
        for name, values in results.items()
    }
    history = with_history(source, "area mean")["history"]
    return xr.Dataset(variables, slice_coords(field), {"level": float(level), "history": history})
