"""A fit in a few lines: what was recognised, what was chosen, and how well it did."""

from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from uhwt.io.extent import find_extent
from uhwt.io.fields import Field
from uhwt.io.positions import Positions


def summarise(field: Field, method: str, fits: xr.Variable) -> str:
    """Describe a fit without computing anything that is lazy."""
    attrs = field.values.attrs
    about = ", ".join(str(attrs[key]) for key in ("long_name", "units") if attrs.get(key))
    rows = {
        "positions": _positions(field.positions),
        "extent": _extent(field.positions),
        "slices": " × ".join(f"{size} {dim}" for dim, size in fits.sizes.items()),
        "covariates": ", ".join(map(str, field.covariates)),
        "method": method,
    }
    if fits.chunks is None:
        estimators = [fit.estimator for fit in fits.values.flat if fit is not None]
        rows |= {
            "observations": _observations(field, fits),
            "settings": _settings(estimators),
            "held-out RMSE": _error(estimators, str(attrs.get("units", ""))),
        }
    else:
        rows["state"] = "lazy: fitted each time a result is computed, or once by compute()"
    lines = [f"  {key + ':':<15}{text}" for key, text in rows.items() if text]
    return "\n".join([f"<uhwt.FieldFit of {field.label}{f' ({about})' if about else ''}>", *lines])


def _positions(positions: Positions) -> str:
    shape = " × ".join(map(str, positions.sizes.values()))
    if positions.is_regular:
        kind = f"regular grid, {shape}"
    elif len(positions.dims) > 1:
        kind = f"curvilinear grid, {shape}"
    else:
        kind = f"{positions.size:,} point{'s' * (positions.size != 1)}"
    conversion = f", {positions.conversion}" if positions.conversion else ""
    return f"{kind}; longitude {positions.lon_name!r}, latitude {positions.lat_name!r}{conversion}"


def _extent(positions: Positions) -> str:
    extent = find_extent(positions.lon.values, positions.lat.values)
    if extent.is_global:
        return "global"
    lon = "all longitudes" if extent.wraps else f"longitude {extent.west:.6g} to {extent.east:.6g}"
    return f"{lon}, latitude {extent.south:.6g} to {extent.north:.6g}"


def _observations(field: Field, fits: xr.Variable) -> str:
    used = [0 if fit is None else int(fit.observed.sum()) for fit in fits.values.flat]
    parts = [f"{sum(used):,} used"]
    if not field.is_lazy:
        n_missing, n_usable = int(field.values.isnull().sum()), int(field.usable.sum())
        counts = {
            "missing": n_missing,
            "without a position or a weight": field.values.size - n_missing - n_usable,
            "repeats of a place merged": n_usable - sum(used),
        }
        parts += [f"{count:,} {what}" for what, count in counts.items() if count]
    if 0 in used:
        parts.append(f"{used.count(0)} slices empty")
    return ", ".join(parts) + ("; weighted" if field.weights is not None else "")


def _settings(estimators: Sequence[Any]) -> str:
    chosen = [getattr(estimator, "settings_", {}) for estimator in estimators]
    names = dict.fromkeys(name for settings in chosen for name in settings)
    return ", ".join(f"{name}={_spread([each[name] for each in chosen if name in each])}" for name in names)


def _spread(values: list[Any]) -> str:
    """Write one setting of many slices: its value, its range, or its commonest value."""
    texts = Counter(map(_short, values))
    if len(texts) == 1:
        return next(iter(texts))
    if all(isinstance(value, Real) and not isinstance(value, bool) for value in values):
        return f"{_short(min(values))} to {_short(max(values))}"
    return f"mostly {texts.most_common(1)[0][0]}"


def _short(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float | np.floating) else str(value)


def _error(estimators: Sequence[Any], units: str) -> str:
    errors = np.array([getattr(estimator, "validation_error_", np.nan) for estimator in estimators], float)
    errors = errors[~np.isnan(errors)]
    if not errors.size:
        return "none from this fit; cross_validate() measures one"
    text = f"{np.sqrt(errors.mean()):.3g} {units}".rstrip()
    return (
        text
        if errors.size == 1
        else f"{text} ({np.sqrt(errors.min()):.3g} to {np.sqrt(errors.max()):.3g} by slice)"
    )
