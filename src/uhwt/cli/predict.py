"""``uhwt predict``."""

from argparse import Namespace
from importlib import import_module
from typing import Any

import xarray as xr

from uhwt.accessors.field_fit import FieldFit
from uhwt.accessors.loading import load
from uhwt.cli import files, results
from uhwt.cli.selection import chosen_slices
from uhwt.io.missing import with_gaps
from uhwt.io.positions import find_positions


def run(args: Namespace) -> None:
    """Load a model, and write its predictions."""
    files.check_outputs(results.result_paths(args), [args.model, args.target])
    if args.target and args.resolution:
        raise ValueError("Give either a TARGET or --resolution.")
    model = load(args.model)
    _check_match(model, args)
    if files.is_mesh(args.target):
        import_module("uhwt.cli.meshes").predict_mesh(model, args)
        return
    results.check_formats(args)
    fit = model.isel(chosen_slices(model.observed, args))
    if args.target is None:
        results.write_results(fit, None, None, args)
        return
    dataset, reading = files.open_input(args.target, args)
    with dataset:
        results.write_results(fit, _as_told(dataset, fit, **reading), dataset, args)


def _check_match(model: Any, args: Namespace) -> None:
    if isinstance(model, FieldFit) and files.is_mesh(args.target):
        raise ValueError(f"{args.model} is a field on the globe. Give a netCDF file or a table, not a mesh.")
    if not isinstance(model, FieldFit) and not files.is_mesh(args.target):
        raise ValueError(
            f"{args.model} is a {type(model).__name__}, not a field on the globe. If it is of a mesh, "
            "give a mesh as TARGET. Otherwise open it in Python, with uhwt.load."
        )


def _as_told(
    dataset: xr.Dataset, fit: FieldFit, missing_value: list[float] | None = None, **position_options: Any
) -> xr.Dataset:
    """Apply the reading options to a netCDF target, so that its positions and gaps need no guessing."""
    if missing_value:
        present = [name for name in fit.covariates if name in dataset]
        dataset = dataset.assign(
            {name: with_gaps(dataset[name].variable, name, missing_value) for name in present}
        )
    if not position_options:
        return dataset
    positions = find_positions(dataset, None, **position_options)
    axes = {
        name: (axis.dims, axis.data, {"standard_name": standard_name, "units": units})
        for name, axis, standard_name, units in (
            ("lon", positions.lon, "longitude", "degrees_east"),
            ("lat", positions.lat, "latitude", "degrees_north"),
        )
    }
    kept = dataset[[name for name in fit.covariates if name in dataset]].drop_vars(
        positions.names, errors="ignore"
    )
    return kept.assign_coords(axes)
