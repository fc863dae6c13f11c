"""What a page of diagnostics shows, from one more fit without a random fifth of the values."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from uhwt.messages import warn
from uhwt.models import Ability
from uhwt.models.cokriged import Cokriged
from uhwt.results.fit import Fit
from uhwt.results.validation import hold_out_a_fifth
from uhwt.results.variogram import variogram

_LEVELS = 0.1, 0.3, 0.5, 0.7, 0.8, 0.9


def diagnose(fit: Fit, random_state: Any) -> dict[str, Any]:
    """Return the arguments of `plot_diagnostics`: for the first slice, or for its whole series."""
    fit.abilities.require(Ability.INTERVALS)
    field = fit.field
    is_helped = fit.slices.chunks is None and any(each and each.layer(Cokriged) for each in fit.models)
    if field.role or is_helped:
        warn(
            f"These diagnostics fit {field.label} again by itself, without the other variables. "
            "cross_validate scores them together."
        )
    first = {dim: at for dim, at in field.first_slice.items() if dim != field.series_dim}
    fit = fit.isel(first)
    field = fit.field.without_dropped()
    if (found := hold_out_a_fifth(field, fit.template, _LEVELS, random_state)) is None:
        raise ValueError(f"{field.label} has too few values to hold out a fifth of them.")
    residual, *flags = (
        xr.Dataset(dict(enumerate([found.residual, *map(found.is_covered, range(len(_LEVELS)))])))
        .compute()
        .values()
    )
    is_held = residual.notnull().values
    table = np.column_stack(
        [axis.set_dims(dict(residual.sizes)).values[is_held] for axis in field.positions.axes]
    )
    position, place = np.unique(table, axis=0, return_inverse=True)
    called = "Observed − predicted" + ", mean at each place" * (len(position) < len(table))
    attrs = {"long_name": called, "units": field.values.attrs.get("units", "")}
    means = xr.DataArray(
        np.bincount(place, residual.values[is_held]) / np.bincount(place), dims="place", attrs=attrs
    )
    semivariances = None
    with suppress(ValueError):  # other methods and kinds have none
        semivariances = variogram(fit)
    title = f"{field.values.attrs.get('long_name', field.label)}: a fit without a random fifth of the values"
    covered = [float(each.mean()) for each in flags]
    parts = {
        "residual": means,
        "position": position,
        "variogram": semivariances,
        "levels": _LEVELS,
        "covered": covered,
    }
    return parts | {"count": len(table), "title": title + " of the first slice" * bool(first)}
