"""``uhwt fit``."""

import warnings
from argparse import Namespace
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr
from sklearn.dummy import DummyRegressor

from uhwt.accessors import questions
from uhwt.accessors.field_fit import FieldFit
from uhwt.accessors.methods import make_estimator
from uhwt.cli import files, results
from uhwt.cli.selection import chosen_slices

HELD_OUT_SHARE = 0.2


def run(args: Namespace) -> None:
    """Check everything that can be checked, fit, report, and write."""
    files.check_outputs({"--model": args.model, **results.result_paths(args)}, [args.input, args.target])
    if files.is_mesh(args.input):
        import_module("uhwt.cli.meshes").fit_mesh(args)
        return
    results.check_formats(args)
    estimator = chosen_estimator(args)
    dataset, reading = files.open_input(args.input, args)
    with dataset:
        dataset = dataset.isel(chosen_slices(dataset, args))
        options = {"var": args.var, **files.given(args, "covariates", "weights"), **reading}
        target = _checked_target(dataset, options, args)
        fit = dataset.uhwt.fit(method=estimator, **options)
        _report(fit, dataset, {**options, "method": estimator}, args)
        if args.model:
            fit.save(args.model)
            results.announce(args.model)
        results.write_results(fit, target, dataset if target is None else target, args)


def chosen_estimator(args: Namespace, domain: Any = None) -> Any:
    """Return the unfitted estimator, having checked that it gives any interval that is asked for."""
    params = {"random_state": args.seed, "n_jobs": args.jobs, **dict(args.set)}
    if reserved := {"domain", "method"} & set(params):
        raise ValueError(f"--set cannot change the {reserved.pop()}.")
    estimator = make_estimator(args.method, domain, **params)
    if args.interval or args.plot_interval:
        questions.interval(estimator, args.interval or 0.5)
    return estimator


def _checked_target(dataset: xr.Dataset, options: dict[str, Any], args: Namespace) -> xr.Dataset | None:
    """Open the target, and try it with a fit that takes no time, so that it cannot fail after a long one."""
    if files.is_mesh(args.target):
        raise ValueError(f"--target {args.target} is a mesh, but {args.input.name} is a field on the globe.")
    target = files.open_input(args.target, Namespace())[0] if args.target else None
    if args.target or args.resolution:
        dataset.uhwt.fit(method=DummyRegressor(), **options).predict(target, resolution=args.resolution)
    return target


def _report(fit: FieldFit, dataset: xr.Dataset, options: dict[str, Any], args: Namespace) -> None:
    print(f"Read {args.input}" + (f": {layout}" if (layout := dataset.encoding.get("layout")) else ""))
    has_error = bool(fit.validation_rmse.notnull().any())
    print("\n".join(line for line in repr(fit).splitlines() if has_error or "held-out RMSE:" not in line))
    units = fit.observed.attrs.get("units", "")
    if not has_error:
        first = dataset.isel(fit.first_slice)
        rmse = _error_at_random_points(first, fit.isel(fit.first_slice).observed, options, args.seed)
        scope = "a random fifth of the " + ("first slice" if fit.first_slice else "values")
        print_row("held-out RMSE", "too few values" if np.isnan(rmse) else f"{rmse:.3g} {units} ({scope})")
    if args.block_km:
        folds = dataset.uhwt.cross_validate(block_km=args.block_km, random_state=args.seed, **options)
        rmse = float(np.sqrt((folds["rmse"] ** 2).mean()))
        print_row("block RMSE", f"{rmse:.3g} {units} (in held-out blocks of {args.block_km:g} km)")


def _error_at_random_points(
    dataset: xr.Dataset, observed: xr.DataArray, options: dict[str, Any], seed: int
) -> float:
    """Fit one slice again without some of its values, for a method that holds none out itself."""
    present = np.flatnonzero(observed.notnull())
    held = np.random.default_rng(seed).choice(present, int(HELD_OUT_SHARE * present.size), replace=False)
    if not held.size:
        return np.nan
    rest = observed.values.copy()
    rest.flat[held] = np.nan
    sample = dataset.assign({observed.name: observed.variable.copy(data=rest)})
    try:
        with warnings.catch_warnings(action="ignore"):  # The real fit has given them all.
            fitted = sample.uhwt.fit(**options).predict()
    except ValueError:  # What is left has no position, or no weight.
        return np.nan
    errors = (fitted.values.astype(float) - observed.values).flat[held]
    return float(np.sqrt(xr.DataArray(errors**2).mean()))


def print_row(key: str, text: str) -> None:
    print(f"  {key + ':':<15}{text.replace('  ', ' ')}")
