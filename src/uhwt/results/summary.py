"""A fit in a few lines: what was recognised, what was chosen, and how well it did."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from uhwt.display import Display
from uhwt.fields.constraints import describe_bounds
from uhwt.fields.field import Field
from uhwt.fitting.slices import Index, Slices
from uhwt.messages import option
from uhwt.models import (
    NO_BOUNDS,
    Classes,
    Directions,
    Measured,
    Rooted,
    SliceModel,
    bounds_of,
    components_of,
    setting,
)
from uhwt.models.amounts import Amounts
from uhwt.models.cokriged import Cokriged
from uhwt.models.fitted_series import FittedSeries
from uhwt.models.logarithms import Logged
from uhwt.models.series import SliceOfSeries
from uhwt.models.vectors import VectorModel, Vectors
from uhwt.results.fit import Fit
from uhwt.results.validation import hold_out_a_fifth
from uhwt.threads import run_each

_ROWS_FOR_SLOPES = 200  # they give an average slope to a few per cent
_SLICES_FOR_GAPS = 8  # each takes a prediction, and printing a fit should be quick


def summarise(fit: Fit, title: str, random_state: Any = False) -> Display:
    """Describe a fit under the name of its class. Nothing lazy is computed.

    If the method holds out no data itself, a `random_state` other than False has its error measured by another fit.
    """
    field, attrs = fit.field, fit.field.values.attrs
    about = ", ".join(str(attrs[key]) for key in ("long_name", "units") if attrs.get(key))
    rows = field.positions.describe() | {
        "slices": " × ".join(f"{size} {dim}" for dim, size in fit.slices.sizes.items()),
        "series": "" if field.along is None else f"fitted together along {field.along}",
        "covariates": ", ".join(map(str, field.covariates)),
        "kind": _kind(field),
        "method": type(fit.template).__name__,
    }
    if field.table is not None:
        points = f"{field.table.count:,} rows, cut into slices by {field.table.by}"
        rows["positions"] = "; ".join([points, *rows["positions"].split("; ")[1:]])
    lazy = {"state": "lazy: fitted each time a result is computed, or once by compute()"}
    rows |= _of_models(fit, random_state) if fit.slices.chunks is None else lazy
    return Display(f"uhwt.{title} of {field.label}{f' ({about})' if about else ''}", rows)


def _of_models(fit: Fit, random_state: Any) -> dict[str, str]:
    field, models = fit.field, list(filter(None, fit.models))
    components = [component for model in models for component in components_of(model)]
    rows = {"observations": _observations(field, fit.slices), "bounds": _bounds(components, field)}
    rows |= {"outliers": _outliers(field), "slopes": _slopes(fit)}
    if series := [found.series for each in components if (found := each.layer(SliceOfSeries))]:
        rows["prediction"] = _of_series(list(dict.fromkeys(series)))
        rows["prediction"] += ", fitted to logarithms" * any(each.layer(Logged) for each in components)
        error = _own_error(models, field)
        error = f"{error} (in gaps borrowed from other slices)" if error else "too few values"
    else:
        chosen = [setting(each.estimator, "settings_", {}) for each in components]
        rows |= {"prediction": _makeup(chosen), "settings": _settings(chosen)}
        if any(shares := [round(100 * one.share) for each in models if (one := each.layer(VectorModel))]):
            rows["prediction"] = (
                f"{_spread(shares)}% from the vector's own process; of the rest, {rows['prediction']}"
            )
        error = _own_error(models, field) or _error_on_a_fifth(fit, random_state)
    if ratios := [own.ratio for each in models if (own := each.layer(Cokriged)) and own.ratio < 1]:
        rows["cokriging"] = f"other variables cut the held-out squared error by {1 - np.mean(ratios):.0%}"
        rows["cokriging"] += f", in {len(ratios)} of {len(models)} slices" * (len(ratios) < len(models))
    name = "held out" if isinstance(field.kind, Classes) else "held-out RMSE"
    return rows | {name: error, "gap RMSE": _error_in_gaps(fit), "hint": _hint(field)}


def in_units(mean_square: Any, field: Field) -> str:
    """Write the root of a mean squared error."""
    return f"{np.sqrt(mean_square):.3g} {field.values.attrs.get('units', '')}".rstrip()


def _kind(field: Field) -> str:
    if isinstance(kind := field.kind, Vectors) or field.role:
        return "a vector"
    if isinstance(kind, Directions):
        return f"directions, from {kind.start:.4g} to {kind.start + kind.turn:.4g}"
    return f"{len(kind.labels)} classes" if isinstance(kind, Classes) else ""


def _bounds(models: Sequence[SliceModel], field: Field) -> str:
    if not (found := [bounds for each in models if (bounds := bounds_of(each)) != NO_BOUNDS]):
        return ""
    is_stated = all(each == field.constraints.bounds for each in found)
    why = "as given" if field.constraints.is_given else "as declared" if is_stated else "where values pile up"
    scope = f", in {len(found)} of {len(models)} slices" * (len(found) < len(models))
    skewed = "; skewed amounts" * any(each.layer(Rooted) or each.layer(Amounts) for each in models)
    return f"{_spread(list(map(describe_bounds, found)))} ({why}{scope}){skewed}"


def _slopes(fit: Fit) -> str:
    """Give each covariate's average partial effect, in some of the slices. One serves for a whole series."""
    field = fit.field
    if not field.covariates or field.kind.name != "number" or field.is_lazy:
        return ""
    found = []
    for index in _some_slices(fit)[: None if field.along is None else 1]:
        X = Slices.of(field.isel(dict(zip(fit.slices.dims, index, strict=True)))).observations(())[1]
        found.append(
            fit.slices.values[index].model.slopes(
                X[:: 1 + len(X) // _ROWS_FOR_SLOPES], len(field.positions.axes)
            )
        )
    own = (
        "in the logarithm"
        if found and fit.slices.values[index].model.layer(Logged)
        else field.values.attrs.get("units", "")
    )
    phrases = []
    for (name, covariate), slopes in zip(field.covariates.items(), np.transpose(found), strict=False):
        known = slopes[~np.isnan(slopes)]
        size = (
            f"{known.mean():+.3g} {own}".rstrip() + f" per {covariate.attrs.get('units', 'unit')}"
            if len(known)
            else "none"
        )
        phrases.append(f"{name} {size}")
    return ", ".join(phrases)


def _some_slices(fit: Fit) -> list[Index]:
    fitted = [index for index, each in np.ndenumerate(fit.slices.values) if each is not None]
    return fitted[:: -(-len(fitted) // _SLICES_FOR_GAPS) or 1]


def _outliers(field: Field) -> str:
    if field.outliers is None or field.is_lazy:
        return ""
    done = "left out" if field.constraints.outliers == "drop" else "with no effect but close by"
    return f"{count:,}, {done}" if (count := int(field.outliers.sum())) else ""


def _observations(field: Field, fits: xr.Variable) -> str:
    is_measured, field = isinstance(field.kind, Measured), field.first_component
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
    return ", ".join(parts) + (
        "; with known errors" if is_measured else "; weighted" * (field.weights is not None)
    )


def _count_padding(field: Field) -> int:
    rows = field.table
    return 0 if rows is None else field.values.size // rows.numbers.size * (rows.numbers.size - rows.count)


def _of_series(series: Sequence[FittedSeries]) -> str:
    makeup = f"the series' model of {_spread([len(each.model.sites) for each in series])} places"
    if not any(shares := [round(100 * each.share) for each in series]):
        return makeup
    return f"{_spread([100 - share for share in shares])}% from {makeup}, {_spread(shares)}% slice by slice"


def _hint(field: Field) -> str:
    """Suggest `along` if some place is observed at one time and not at another."""
    if field.is_lazy or field.along is not None or (dim := field.time_dim) is None:
        return ""
    usable = field.usable
    if dim in field.positions.moving_sizes or (usable.any([dim]) & ~usable.all([dim])).any():
        return f"this is a series with gaps, so {option('along', dim)} would probably help"
    return ""


def _makeup(chosen: Sequence[dict[str, Any]]) -> str:
    """Say in words what makes the prediction of a stack, for each kind of slice."""
    kinds = defaultdict(list)
    for settings in chosen:
        if "smooth_share" in settings:
            share, n_trees = round(100 * settings["smooth_share"]), settings["n_estimators"]
            kinds[_wording(share, n_trees)].append((share, 100 - share, n_trees))
    phrases = []
    for wording, slices in sorted(kinds.items(), key=lambda kind: -len(kind[1])):
        smooth, rest, count = (_spread(list(each)) for each in zip(*slices, strict=True))
        phrase = wording.format(smooth=smooth, rest=rest, trees=f"{count} wavelet tree{'s' * (count != '1')}")
        phrases.append(phrase if len(kinds) == 1 else f"{phrase} ({len(slices)} of {len(chosen)})")
    if in_gaps := [round(100 * each["gap_share"]) for each in chosen if "gap_share" in each]:
        phrases.append(f"deep in gaps, {_spread(in_gaps)}% from one Gaussian process")
    return "; ".join(phrases)


def _wording(smooth_percent: int, n_trees: int) -> str:
    if not n_trees:
        return "kriging alone"
    if smooth_percent == 100:
        return "kriging, corrected by {trees}"
    return "{smooth}% kriging, {rest}% from {trees}" if smooth_percent else "{trees} alone"


def _settings(chosen: Sequence[dict[str, Any]]) -> str:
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


def _own_error(models: Sequence[SliceModel], field: Field) -> str:
    are_classes = isinstance(field.kind, Classes)  # the Brier score is the sum of their indicators' errors
    summed = [components_of(model) if are_classes else [model] for model in models]
    errors = np.array([sum(each.validation_error for each in parts) for parts in summed])
    if not (errors := errors[~np.isnan(errors)]).size:
        return ""
    if are_classes:
        return f"a Brier score of {errors.mean():.3g}"
    if errors.size == 1 or field.along is not None:
        return in_units(errors.mean(), field)
    return f"{in_units(errors.mean(), field)} ({np.sqrt(errors.min()):.3g} to {np.sqrt(errors.max()):.3g} by slice)"


def _error_in_gaps(fit: Fit) -> str:
    tried, count = _some_slices(fit), len(list(filter(None, fit.models)))
    errors = np.array(run_each(fit.rmse_in_gaps, tried, setting(fit.template, "n_jobs")))
    if np.isnan(errors).all():
        return ""
    scope = f", in {len(tried)} of the slices" * (len(tried) < count)
    return f"{in_units(np.nanmean(errors**2), fit.field)} (expected at the missing values{scope})"


def _error_on_a_fifth(fit: Fit, random_state: Any) -> str:
    if random_state is False:
        return "none from this fit; summary() measures one"
    one = (field := fit.field).isel(field.first_slice).without_outliers()
    if (found := hold_out_a_fifth(one, fit.template, (), random_state)) is None:
        return "too few values"
    error = float((found.residual.astype(float) ** 2).mean())
    text = f"{error:.1%} wrong" if field.kind.name == "class" else in_units(error, field)
    return f"{text} (a random fifth of the {'first slice' if field.slice_dims else 'values'})"
