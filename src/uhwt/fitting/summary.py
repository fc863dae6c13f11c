"""A fit in a few lines: what was recognised, what was chosen, and how well it did."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from uhwt.display import Display
from uhwt.estimators.adjusted import bounds_of
from uhwt.estimators.bounds import NO_BOUNDS
from uhwt.estimators.checks import random_generator
from uhwt.estimators.kinds import Classes, Directions, first_part, parts_of
from uhwt.estimators.series import SeriesSlice
from uhwt.fitting.field import Field
from uhwt.fitting.gap_errors import gap_rmse
from uhwt.fitting.pipeline import fit_field
from uhwt.fitting.slices import Slices
from uhwt.fitting.traits import describe_bounds
from uhwt.io.coordinates import is_time
from uhwt.messages import option

_HELD_OUT_SHARE = 0.2  # one fold of five
_SLICES_FOR_GAPS = 8  # each takes a prediction, and printing a fit should be quick
_LEAST_SERIES = 3  # slices


def display_fit(kind: str, field: Field, rows: dict[str, str]) -> Display:
    """Head the rows with the fit's class, and the field's name and units."""
    attrs = field.values.attrs
    about = ", ".join(str(attrs[key]) for key in ("long_name", "units") if attrs.get(key))
    return Display(f"uhwt.{kind} of {field.label}{f' ({about})' if about else ''}", rows)


def describe(field: Field, fits: xr.Variable, template: Any, random_state: Any = False) -> dict[str, str]:
    """Return the rows of a summary. Nothing lazy is computed.

    If the method holds out no data itself, a `random_state` other than False has its error measured by another fit.
    """
    rows = field.positions.describe() | {
        "slices": " × ".join(f"{size} {dim}" for dim, size in fits.sizes.items()),
        "series": "" if field.along is None else f"fitted together along {field.along}",
        "covariates": ", ".join(map(str, field.covariates)),
        "kind": _kind(field),
        "method": type(template).__name__,
    }
    if field.table is not None:
        points = f"{field.table.count:,} rows, cut into slices by {field.table.by}"
        rows["positions"] = "; ".join([points, *rows["positions"].split("; ")[1:]])
    if fits.chunks is not None:
        return rows | {"state": "lazy: fitted each time a result is computed, or once by compute()"}
    estimators = [fit.estimator for fit in fits.values.flat if fit is not None]
    parts = [part for each in estimators for part in parts_of(each)]
    rows |= {"observations": _observations(field, fits), "bounds": _bounds(parts, field)}
    rows["outliers"] = _outliers(field)
    if parts and isinstance(parts[0], SeriesSlice):
        rows["prediction"] = _of_series(parts)
        error = _own_error(list({first_part(each).series: each for each in estimators}.values()), field)
        error = f"{error} (in gaps borrowed from other slices)" if error else "too few values"
    else:
        rows |= {"prediction": _makeup(parts), "settings": _settings(parts)}
        error = _own_error(estimators, field) or (
            "none from this fit; summary() measures one"
            if random_state is False
            else _error_on_a_fifth(field, template, random_state)
        )
    name = "held out" if field.traits.kind.name == "class" else "held-out RMSE"
    return rows | {name: error, "gap RMSE": _error_in_gaps(field, fits), "hint": _hint(field)}


def in_units(mean_square: Any, field: Field) -> str:
    """Write the root of a mean squared error."""
    return f"{np.sqrt(mean_square):.3g} {field.values.attrs.get('units', '')}".rstrip()


def _kind(field: Field) -> str:
    if isinstance(kind := field.traits.kind, Directions):
        return f"directions, from {kind.start:.4g} to {kind.start + kind.turn:.4g}"
    return f"{len(kind.labels)} classes" if isinstance(kind, Classes) else ""


def _bounds(estimators: Sequence[Any], field: Field) -> str:
    bounded = [each for each in estimators if bounds_of(each) != NO_BOUNDS]
    if not (texts := [describe_bounds(each.bounds) for each in bounded]):
        return ""
    is_stated = all(each.bounds == field.traits.bounds for each in bounded)
    why = "as given" if field.traits.is_given else "as declared" if is_stated else "where values pile up"
    scope = f", in {len(texts)} of {len(estimators)} slices" * (len(texts) < len(estimators))
    skewed = "; skewed amounts" * any(each.root for each in bounded)
    return f"{_spread(texts)} ({why}{scope}){skewed}"


def _outliers(field: Field) -> str:
    if field.outliers is None or field.is_lazy:
        return ""
    done = "left out" if field.traits.outliers == "drop" else "with no effect but close by"
    return f"{count:,}, {done}" if (count := int(field.outliers.sum())) else ""


def _observations(field: Field, fits: xr.Variable) -> str:
    used = [0 if fit is None else int(fit.observed.sum()) for fit in fits.values.flat]
    parts = [field.positions.describe_count(sum(used), field.n_slices)]
    if not field.is_lazy:
        n_missing, n_usable = int(field.values.isnull().sum()), int(field.usable.sum())
        counts = {
            "missing" + " or masked" * bool(field.positions.mask_dims or field.positions.mask): n_missing
            - _count_padding(field),
            "without a position or a weight": field.values.size - n_missing - n_usable,
            "repeats of a place merged": int(field.without_outliers().usable.sum()) - sum(used),
        }
        parts += [f"{count:,} {what}" for what, count in counts.items() if count]
    if 0 in used:
        parts.append(f"{used.count(0)} slices empty")
    return ", ".join(parts) + ("; weighted" if field.weights is not None else "")


def _count_padding(field: Field) -> int:
    rows = field.table
    return 0 if rows is None else field.values.size // rows.numbers.size * (rows.numbers.size - rows.count)


def _of_series(estimators: Sequence[SeriesSlice]) -> str:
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
    return makeup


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
    name = "squared_error" if (are_classes := field.traits.kind.name == "class") else "validation_error_"
    errors = np.array([getattr(estimator, name, np.nan) for estimator in estimators], float)
    if not (errors := errors[~np.isnan(errors)]).size:
        return ""
    if are_classes:
        return f"a Brier score of {errors.mean():.3g}"
    if errors.size == 1 or field.along is not None:
        return in_units(errors.mean(), field)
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
    one = field.isel(field.first_slice).without_outliers()
    observed, X, y, _ = (slices := Slices.of(one)).observations(())
    rows = random_generator(random_state).choice(len(y), int(_HELD_OUT_SHARE * len(y)), replace=False)
    is_held = np.isin(np.arange(len(y)), rows)
    if not is_held.any():
        return "too few values"
    flags, sizes = slices.positions_of((), np.flatnonzero(observed)[is_held]), one.positions.sizes
    hidden = xr.Variable(tuple(sizes), flags.reshape(*sizes.values()))
    with warnings.catch_warnings(action="ignore"):  # the real fit has given those that matter
        fit = fit_field(one.with_values(one.values.variable.where(~hidden)), template).fits.values.item()
    error = np.mean(field.traits.kind.difference(y[is_held], fit.estimator.predict(X[is_held])) ** 2)
    text = f"{error:.1%} wrong" if field.traits.kind.name == "class" else in_units(error, field)
    return f"{text} (a random fifth of the {'first slice' if field.slice_dims else 'values'})"
