"""Errors on parts of a field that a fit has not seen."""

from collections.abc import Hashable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.display import by_variable
from uhwt.estimators.block_folds import SphericalBlockKFold
from uhwt.fields.field import Field
from uhwt.fields.variables import aligned, require_variable
from uhwt.fitting.pipeline import with_outliers
from uhwt.io.cf.units import metres_in
from uhwt.labelled.labels import like_source
from uhwt.labelled.slicing import as_table
from uhwt.labelled.targets import on_source
from uhwt.labelled.variables import as_one_dataset
from uhwt.messages import list_names, once_each, option, warn
from uhwt.results.fit import Fit
from uhwt.results.summary import in_units
from uhwt.results.validation import HeldOut, hold_out_together, random_fifth

_CRPS_LEVELS = 0.1, 0.3, 0.5, 0.7, 0.9  # their bounds are the quantiles amid ten equal shares of probability


class Folds(NamedTuple):
    """The number of each value's fold, or -1; the folds' labels; and what they are, in words and as attributes."""

    number: xr.Variable
    labels: np.ndarray
    words: str
    attrs: dict[str, Any]


def read_folds(fields: Sequence[Field], dataset: xr.Dataset, folds: Any) -> Folds:
    """Take a splitter, which divides the positions, or labels, which may also lie along the slices."""
    if hasattr(folds, "split") and not isinstance(folds, str):
        return split_positions(fields, folds)
    source = as_table(field := fields[0]).values
    if isinstance(folds, Hashable):
        require_variable(dataset, "folds", folds)
        folds = dataset[folds]
    elif not isinstance(folds, xr.DataArray):
        shapes = {
            tuple(source.sizes[dim] for dim in dims): dims
            for dims in (as_table(field).positions.dims, source.dims)
        }
        if np.shape(folds) not in shapes:
            raise ValueError(
                f"folds= has the shape {np.shape(folds)}, and needs a label for each position or each value: "
                f"{' or '.join(map(str, shapes))}. Or give a name, a DataArray or a scikit-learn splitter."
            )
        folds = xr.DataArray(np.asarray(folds), dims=shapes[np.shape(folds)])
    given = aligned(folds, source, option("folds")).variable.to_base_variable().compute()
    if extra := set(given.dims) - set(source.dims):
        raise ValueError(f"{option('folds')} lies along {list_names(extra)}, which the field lacks.")
    codes, labels = pd.factorize(given.values.ravel(), sort=True)
    number = xr.Variable(given.dims, codes.reshape(given.shape).astype(np.int32))
    return Folds(
        number if field.table is None else field.table.cut(number), np.asarray(labels), "the given folds", {}
    )


def split_positions(fields: Sequence[Field], splitter: Any) -> Folds:
    """The splitter is given the positions at which some variable ever has a value, as X."""
    field, usable = fields[0], reduce(xr.Variable.__or__, (each.usable for each in fields))
    positions = field.positions.pooled
    sizes, fixed = positions.sizes, [dim for dim in field.values.dims if dim not in positions.dims]
    ever_observed = np.flatnonzero(usable.any(fixed).set_dims(sizes).values)
    number, fold = np.full(positions.size, -1, dtype=np.int32), -1
    for fold, (train, test) in enumerate(
        splitter.split(positions.standardise(positions.flat()[ever_observed]))
    ):
        if (number[ever_observed[test]] >= 0).any() or len(train) + len(test) < len(ever_observed):
            raise ValueError(
                f"{type(splitter).__name__} does not test each position at most once, and train on all the others. "
                "Use a splitter that does, such as KFold, or give the labels of the folds."
            )
        number[ever_observed[test]] = fold
    found = xr.Variable(tuple(sizes), number.reshape(tuple(sizes.values()))), np.arange(fold + 1)
    if isinstance(splitter, SphericalBlockKFold):
        return Folds(*found, f"blocks of {splitter.block_km:g} km", {"block_km": float(splitter.block_km)})
    return Folds(*found, f"the folds of {type(splitter).__name__}", {})


def cross_validate(
    fields: Sequence[Field], estimator: Any, folds: Folds, level: float | None = None
) -> list[xr.Dataset]:
    """Fit without each fold in turn, which is hidden in all the variables. Return the scores of each."""
    if "fold" in fields[0].values.dims:
        raise ValueError("The result needs the dimension 'fold', which is in use. Rename that one.")
    if len(folds.labels) < 2 and not (folds.number < 0).any():
        raise ValueError(
            f"{option('folds')} has {len(folds.labels)} label(s), and a fit needs another to learn from."
        )
    levels = () if level is None else (level, *_CRPS_LEVELS)
    fields = [with_outliers(each).without_dropped() for each in fields]
    held = [hold_out_together(fields, estimator, folds.number == n, levels) for n in range(len(folds.labels))]
    with once_each():
        return [
            _scores(field, HeldOut.joined(own), estimator, folds, level)
            for field, *own in zip(fields, *held, strict=True)
        ]


def scores_together(fields: Sequence[Field], scores: Sequence[xr.Dataset]) -> xr.Dataset:
    """Name each variable's scores after it. The folds are those of all."""
    names = [each.values.name for each in fields]
    together = as_one_dataset([each.drop_vars("test_fold") for each in scores], names)
    return together.assign(test_fold=scores[0]["test_fold"].variable)


def _scores(field: Field, found: HeldOut, estimator: Any, folds: Folds, level: float | None) -> xr.Dataset:
    if not field.is_lazy and (
        count := int((found.residual.isnull() & field.usable & (folds.number >= 0)).sum())
    ):
        advice = f" With {option('along', field.time_dim)} a whole slice can be held out." * (
            field.along is None and field.time_dim is not None
        )
        warn(
            f"{count:,} held-out value(s) have nothing left to be predicted from, and are not scored.{advice}"
        )
    target, action = on_source(field), f"cross-validation of {type(estimator).__name__} on {folds.words}"
    residuals = like_source(found.residual, field, target, action)
    # A table's column of times keeps that name, so the errors are those of the whole table.
    whole, test_fold = as_table(field), folds.number
    test_fold = test_fold if field.table is None else field.table.join(test_fold)

    def by_fold(values: xr.Variable, weights: Any = 1.0) -> xr.Variable:
        values = like_source(values, field, target, action).variable.astype(float)
        means = (_mean(values.where(test_fold == n), weights, whole) for n in range(len(folds.labels)))
        return xr.Variable.concat(list(means), "fold").transpose(..., "fold")

    called = field.values.attrs.get("long_name", field.values.name or "the field")
    units = {key: value for key, value in residuals.attrs.items() if key == "units"}
    placement = {key: value for key, value in residuals.attrs.items() if key == "grid_mapping"}
    squares = by_fold(found.residual.astype(float) ** 2, whole.every_weight)
    variables = {
        "rmse": (squares**0.5, f"{called}, held-out root mean squared error", units),
        "residual": (residuals, f"{called}, residual (observed − held-out prediction)", units | placement),
        "test_fold": (test_fold, "fold in which a position is held out, or -1", placement),
    }
    if field.kind.name == "class":
        variables["residual"] = residuals, f"{called}, 1 where the held-out class is wrong", units | placement
        variables["error_rate"] = squares, f"{called}, share of wrong classes", {}
    if level is not None:
        for end, bound in zip(("lower", "upper"), found.bounds[0], strict=True):
            meaning = f"{called}, {end} bound of the held-out {100 * level:g}% interval"
            variables[end] = like_source(bound, field, target, action), meaning, units | placement
        variables["coverage"] = (
            by_fold(found.is_covered(0)),
            "share of the held-out values within their bounds",
            {},
        )
        variables["crps"] = (
            by_fold(found.crps(slice(1, None))),
            f"{called}, continuous ranked probability score",
            units,
        )
    attrs = (
        {"history": residuals.attrs["history"]}
        | folds.attrs
        | ({} if level is None else {"level": float(level)})
    )
    result = xr.Dataset({name: each[0] for name, each in variables.items()}, {"fold": folds.labels}, attrs)
    for name, (_, meaning, others) in variables.items():
        result[name].attrs = {"long_name": meaning, **others}
    return result


def _mean(values: xr.Variable, weights: Any, field: Field) -> xr.Variable:
    total = (values.notnull() * weights).sum(field.positions.dims)
    return (values * weights).sum(field.positions.dims) / total.where(total > 0)


def error_on_a_fifth(fits: Sequence[Fit], random_state: Any) -> dict[str, str]:
    """Return the summary's row for variables whose method holds out nothing. They are fitted together once more."""
    if any(each.validation_rmse.notnull().any() or each.field.kind.name == "class" for each in fits):
        return {}
    fields = [each.field.isel(fits[0].field.first_slice).without_outliers() for each in fits]
    if not (hidden := random_fifth(fields[0], random_state)).any():
        return {"held-out RMSE": "too few values"}
    scope = f"a random fifth of the {'first slice' if fits[0].slices.ndim else 'places'}"
    texts = {
        field.values.name: f"{in_units(float((found.residual.astype(float) ** 2).mean()), field)} ({scope})"
        for field, found in zip(fields, hold_out_together(fields, fits[0].template, hidden, ()), strict=True)
    }
    return {"held-out RMSE": by_variable(texts)}


def block_error(fits: Sequence[Fit], block_km: float, random_state: Any) -> dict[str, str]:
    """Return the summary's row for the error in five folds of blocks."""
    fields, positions = [each.field for each in fits], fits[0].field.positions
    blocks = split_positions(fields, positions.block_folds(5, block_km, random_state))
    scores = cross_validate(fields, fits[0].template, blocks)
    unit, texts = "km" if metres_in(positions.length_unit) else "units of the axes", {}
    for field, folds in zip(fields, scores, strict=True):
        error = in_units(float((folds["rmse"] ** 2).mean()), field)
        if "error_rate" in folds:
            error = f"{float(folds['error_rate'].mean()):.1%} wrong"
        texts[field.values.name] = f"{error} (in held-out blocks of {block_km:g} {unit})"
    name = "block error" if any("error_rate" in each for each in scores) else "block RMSE"
    return {name: by_variable(texts) if len(fits) > 1 else next(iter(texts.values()))}
