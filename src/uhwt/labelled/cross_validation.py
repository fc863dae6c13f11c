"""Errors on blocks of the globe that a fit has not seen."""

from typing import Any

import numpy as np
import xarray as xr

from uhwt.estimators.block_folds import SphericalBlockKFold
from uhwt.fields.field import Field
from uhwt.fitting.pipeline import fit_field, with_outliers
from uhwt.labelled.labels import like_source
from uhwt.labelled.slicing import as_table
from uhwt.labelled.targets import on_source
from uhwt.results.fit import Fit


def cross_validate(field: Field, estimator: Any, splitter: SphericalBlockKFold) -> xr.Dataset:
    """Fit without each fold in turn. All slices share the folds."""
    if "fold" in field.values.dims:
        raise ValueError("The result needs the dimension 'fold', which is in use. Rename that one.")
    field = with_outliers(field).without_dropped()
    test_fold = _assign_folds(field, splitter)
    observed = field.values.variable.where(field.usable)
    residual, errors = observed * np.nan, []
    for fold in range(splitter.n_splits):
        held_out = test_fold == fold
        fit = Fit(*fit_field(field.with_values(observed.where(~held_out)), estimator, warns=False), estimator)
        predicted = fit.evaluate(on_source(field, only=held_out))
        misses = field.kind.difference(observed, predicted)
        residual = residual.where(~held_out, misses)
        errors.append(_root_mean_square(misses, field))

    action = f"cross-validation of {type(estimator).__name__} on blocks of {splitter.block_km:g} km"
    residuals = like_source(residual, field, on_source(field), action)
    called = field.values.attrs.get("long_name", field.values.name or "the field")
    units = {key: value for key, value in residuals.attrs.items() if key == "units"}
    placement = {key: value for key, value in residuals.attrs.items() if key == "grid_mapping"}
    coords = {"fold": np.arange(splitter.n_splits)}
    # A table's column of times keeps that name, so the errors are those of the whole table.
    if field.table is not None:
        test_fold = field.table.join(test_fold)
        folds = (residuals.variable.where(test_fold == fold) for fold in coords["fold"])
        errors = [_root_mean_square(each, as_table(field)) for each in folds]
    rmse = xr.Variable.concat(errors, "fold").transpose(..., "fold")
    attrs = {"history": residuals.attrs["history"], "block_km": float(splitter.block_km)}
    result = xr.Dataset({"rmse": rmse, "residual": residuals, "test_fold": test_fold}, coords, attrs)
    result["rmse"].attrs = {"long_name": f"{called}, held-out root mean squared error", **units}
    meaning = f"{called}, residual (observed − held-out prediction)"
    result["residual"].attrs = {"long_name": meaning, **units, **placement}
    result["test_fold"].attrs = {"long_name": "fold in which a position is held out, or -1", **placement}
    if field.kind.name == "class":
        result["residual"].attrs["long_name"] = f"{called}, 1 where the held-out class is wrong"
        meaning = f"{called}, share of wrong classes"
        result["error_rate"] = (result["rmse"] ** 2).assign_attrs(long_name=meaning)
    return result


def _assign_folds(field: Field, splitter: SphericalBlockKFold) -> xr.Variable:
    positions = field.positions.pooled
    sizes, fixed = positions.sizes, [dim for dim in field.values.dims if dim not in positions.dims]
    ever_observed = np.flatnonzero(field.usable.any(fixed).set_dims(sizes).values)
    folds = np.full(positions.size, -1, dtype=np.int32)
    for fold, (_, test) in enumerate(splitter.split(positions.standardise(positions.flat()[ever_observed]))):
        folds[ever_observed[test]] = fold
    return xr.Variable(tuple(sizes), folds.reshape(tuple(sizes.values())))


def _root_mean_square(misses: xr.Variable, field: Field) -> xr.Variable:
    dims, weights = field.positions.dims, field.every_weight
    total = (misses.notnull() * weights).sum(dims)
    return ((misses.astype(float) ** 2 * weights).sum(dims) / total.where(total > 0)) ** 0.5
