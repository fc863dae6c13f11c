"""A fit in a few lines: what was recognised, what was chosen, and how well it did."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from uhwt.estimators.checks import random_generator
from uhwt.estimators.series import SeriesSlice
from uhwt.fitting.field import Field
from uhwt.fitting.gap_errors import gap_rmse
from uhwt.fitting.slices import Slices, fit_clone
from uhwt.io.coordinates import is_time
from uhwt.messages import option

_HELD_OUT_SHARE = 0.2  # one fold of five
_SLICES_FOR_GAPS = 8  # each takes a prediction, and printing a fit should be quick
_LEAST_SERIES = 3  # slices


def describe(field: Field, fits: xr.Variable, template: Any, random_state: Any = False) -> dict[str, str]:
    """Return the rows of a summary. Nothing lazy is computed.

    If the method holds out no data itself, a `random_state` other than False has its error measured by another fit.
    """
    rows = field.positions.describe() | {
        "slices": " × ".join(f"{size} {dim}" for dim, size in fits.sizes.items()),
        "series": "" if field.along is None else f"fitted together along {field.along}",
        "covariates": ", ".join(map(str, field.covariates)),
        "method": type(template).__name__,
    }
    if field.table is not None:
        points = f"{field.table.count:,} rows, cut into slices by {field.table.by}"
        rows["positions"] = "; ".join([points, *rows["positions"].split("; ")[1:]])
    if fits.chunks is not None:
        return rows | {"state": "lazy: fitted each time a result is computed, or once by compute()"}
    estimators = [fit.estimator for fit in fits.values.flat if fit is not None]
    if estimators and isinstance(estimators[0], SeriesSlice):
        rows |= {"observations": _observations(field, fits)} | _of_series(estimators, field)
        return rows | {"gap RMSE": _error_in_gaps(field, fits)}
    error = _own_error(estimators, field) or (
        "none from this fit; summary() measures one"
        if random_state is False
        else _error_on_a_fifth(field, template, random_state)
    )
    return rows | {
        "observations": _observations(field, fits),
        "prediction": _makeup(estimators),
        "settings": _settings(estimators),
        "held-out RMSE": error,
        "gap RMSE": _error_in_gaps(field, fits),
        "hint": _hint(field),
    }


def as_text(kind: str, field: Field, rows: dict[str, str]) -> str:
    """Set out the rows under a heading."""
    about = ", ".join(
        str(field.values.attrs[key]) for key in ("long_name", "units") if field.values.attrs.get(key)
    )
    lines = [f"  {key + ':':<15}{text}" for key, text in rows.items() if text]
    return "\n".join([f"<uhwt.{kind} of {field.label}{f' ({about})' if about else ''}>", *lines])


def in_units(mean_square: Any, field: Field) -> str:
    """Write the root of a mean squared error."""
    return f"{np.sqrt(mean_square):.3g} {field.values.attrs.get('units', '')}".rstrip()


def _observations(field: Field, fits: xr.Variable) -> str:
    used = [0 if fit is None else int(fit.observed.sum()) for fit in fits.values.flat]
    parts = [field.positions.describe_count(sum(used), field.n_slices)]
    if not field.is_lazy:
        n_missing, n_usable = int(field.values.isnull().sum()), int(field.usable.sum())
        counts = {
            "missing": n_missing - _count_padding(field),
            "without a position or a weight": field.values.size - n_missing - n_usable,
            "repeats of a place merged": n_usable - sum(used),
        }
        parts += [f"{count:,} {what}" for what, count in counts.items() if count]
    if 0 in used:
        parts.append(f"{used.count(0)} slices empty")
    return ", ".join(parts) + ("; weighted" if field.weights is not None else "")


def _count_padding(field: Field) -> int:
    rows = field.table
    return 0 if rows is None else field.values.size // rows.numbers.size * (rows.numbers.size - rows.count)


def _of_series(estimators: Sequence[SeriesSlice], field: Field) -> dict[str, str]:
    series = list(dict.fromkeys(each.series for each in estimators))
    places, shares = (
        _spread([len(each.model.sites) for each in series]),
        [round(100 * each.share) for each in series],
    )
    makeup = f"the series' model of {places} places"
    if any(shares):
        makeup = (
            f"{_spread([100 - share for share in shares])}% from {makeup}, {_spread(shares)}% slice by slice"
        )
    errors = [each.validation_error for each in series if not np.isnan(each.validation_error)]
    error = (
        f"{in_units(np.mean(errors), field)} (in gaps borrowed from other slices)"
        if errors
        else "too few values"
    )
    return {"prediction": makeup, "held-out RMSE": error}


def _hint(field: Field) -> str:
    """Suggest `along` if some place is observed at one time and not at another."""
    if field.is_lazy or field.along is not None:
        return ""
    for dim in field.slice_dims:
        if field.values.sizes[dim] >= _LEAST_SERIES and is_time(dim, field.values[dim].variable):
            usable = field.usable
            if dim in field.positions.moving_sizes or (usable.any([dim]) & ~usable.all([dim])).any():
                return f"this is a series with gaps, so {option('along', dim)} would probably help"
    return ""


def _makeup(estimators: Sequence[Any]) -> str:
    """Say in words what makes the prediction of a stack, for each kind of slice."""
    kinds = defaultdict(list)
    for estimator in estimators:
        if "smooth_share" in (settings := getattr(estimator, "settings_", {})):
            share, n_trees = round(100 * settings["smooth_share"]), settings["n_estimators"]
            kinds[_wording(share, n_trees)].append((share, 100 - share, n_trees))
    phrases = []
    for wording, slices in sorted(kinds.items(), key=lambda kind: -len(kind[1])):
        smooth, rest, count = (_spread(list(each)) for each in zip(*slices, strict=True))
        phrase = wording.format(smooth=smooth, rest=rest, trees=f"{count} wavelet tree{'s' * (count != '1')}")
        phrases.append(phrase if len(kinds) == 1 else f"{phrase} ({len(slices)} of {len(estimators)})")
    if in_gaps := [
        round(100 * each["gap_share"]) for each in _all_settings(estimators) if "gap_share" in each
    ]:
        phrases.append(f"deep in gaps, {_spread(in_gaps)}% from one Gaussian process")
    return "; ".join(phrases)


def _all_settings(estimators: Sequence[Any]) -> list[dict[str, Any]]:
    return [getattr(estimator, "settings_", {}) for estimator in estimators]


def _wording(smooth_percent: int, n_trees: int) -> str:
    if not n_trees:
        return "kriging alone"
    if smooth_percent == 100:
        return "kriging, corrected by {trees}"
    return "{smooth}% kriging, {rest}% from {trees}" if smooth_percent else "{trees} alone"


def _settings(estimators: Sequence[Any]) -> str:
    chosen = _all_settings(estimators)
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


def _own_error(estimators: Sequence[Any], field: Field) -> str:
    errors = np.array([getattr(estimator, "validation_error_", np.nan) for estimator in estimators], float)
    errors = errors[~np.isnan(errors)]
    if errors.size < 2:
        return in_units(errors[0], field) if errors.size else ""
    return f"{in_units(errors.mean(), field)} ({np.sqrt(errors.min()):.3g} to {np.sqrt(errors.max()):.3g} by slice)"


def _error_in_gaps(field: Field, fits: xr.Variable) -> str:
    fitted = [index for index, fit in np.ndenumerate(fits.values) if fit is not None]
    tried = fitted[:: -(-len(fitted) // _SLICES_FOR_GAPS) or 1]
    errors = np.array([gap_rmse(field, fits, index) for index in tried])
    if np.isnan(errors).all():
        return ""
    scope = f", in {len(tried)} of the slices" * (len(tried) < len(fitted))
    return f"{in_units(np.nanmean(errors**2), field)} (expected at the missing values{scope})"


def _error_on_a_fifth(field: Field, template: Any, random_state: Any) -> str:
    _, X, y, weight = Slices.of(field.isel(field.first_slice)).observations(())
    rows = random_generator(random_state).choice(len(y), int(_HELD_OUT_SHARE * len(y)), replace=False)
    is_held = np.isin(np.arange(len(y)), rows)
    if not is_held.any():
        return "too few values"
    with warnings.catch_warnings(action="ignore"):  # the real fit has given those that matter
        predicted = fit_clone(template, X[~is_held], y[~is_held], weight[~is_held]).predict(X[is_held])
    scope = "first slice" if field.slice_dims else "values"
    return f"{in_units(np.mean((predicted - y[is_held]) ** 2), field)} (a random fifth of the {scope})"
