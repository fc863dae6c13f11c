"""``uhwt fit`` and ``uhwt predict`` on the globe."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import xarray as xr
from sklearn.dummy import DummyRegressor

from uhwt.cli import arguments
from uhwt.cli.arguments import chosen_slices, given
from uhwt.cli.messages import announce
from uhwt.fields.fit import FieldFit
from uhwt.io.netcdf import is_netcdf, open_netcdf
from uhwt.io.results import DATASET_SUFFIXES, require_suffix, write
from uhwt.io.tables.reader import read_table
from uhwt.messages import option
from uhwt.plotting.opengl import require_opengl

_MAP_SUFFIXES = (*arguments.PHOTO_SUFFIXES, ".pdf", ".svg", ".eps")


def fit(args: Namespace) -> None:
    """Check everything that can be checked, fit, report, and write."""
    _check_formats(args)
    estimator = arguments.chosen_estimator(args)
    dataset, reading = _open(args.input, args)
    with dataset:
        dataset = dataset.isel(chosen_slices(dataset, args))
        options = {"var": args.var, **given(args, "covariates", "weights"), **reading}
        target = _open(args.target, Namespace(missing_value=None))[0] if args.target else None
        if args.target or args.resolution:
            # A fit that takes no time, so that the target cannot fail after a long one.
            dataset.uhwt.fit(method=DummyRegressor(), **options).predict(target, resolution=args.resolution)
        fitted = dataset.uhwt.fit(method=estimator, **options)
        print(f"Read {args.input}" + (f": {layout}" if (layout := dataset.encoding.get("layout")) else ""))
        print(fitted.summary(block_km=args.block_km, random_state=args.seed))
        if args.model:
            fitted.save(args.model)
            announce(args.model)
        _write(fitted, target, dataset if target is None else target, args)


def predict(model: FieldFit, args: Namespace) -> None:
    _check_formats(args)
    fitted = model.isel(chosen_slices(model.observed, args))
    if args.target is None:
        return _write(fitted, None, None, args)
    dataset, reading = _open(args.target, args)
    with dataset:
        return _write(fitted, fitted.as_target(dataset, **reading), dataset, args)


def save_map(draw: Any, path: Path) -> None:
    """Write the map that `draw` makes, without looking for a display."""
    import matplotlib

    matplotlib.use("Agg")
    from uhwt.plotting.maps import save_figure

    save_figure(draw().figure, path)
    announce(path)


def _open(path: Path, args: Namespace) -> tuple[xr.Dataset, dict[str, Any]]:
    """Open a netCDF file or a table. Return it with the reading options that have yet to be applied."""
    if path.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Give a netCDF file, a table or a mesh.")
    naming, of_tables = given(args, *arguments.POSITION_OPTIONS), given(args, *arguments.TABLE_OPTIONS)
    if not is_netcdf(path):
        return read_table(path, missing_value=args.missing_value, iso_dates=True, **naming, **of_tables), {}
    if of_tables:
        raise ValueError(f"{option(next(iter(of_tables)))} is for tables, and {path.name} is a netCDF file.")
    return open_netcdf(path), naming | {"missing_value": arguments.missing_values(args) or None}


def _check_formats(args: Namespace) -> None:
    if args.vertex_data:
        raise ValueError("--vertex-data is for meshes. Leave it out.")
    require_suffix("--output", args.output, DATASET_SUFFIXES)
    require_suffix("--plot", args.plot, _MAP_SUFFIXES)
    require_suffix("--plot-interval", args.plot_interval, _MAP_SUFFIXES)
    require_suffix("--globe", args.globe, arguments.PHOTO_SUFFIXES)
    if args.globe:
        require_opengl()


def _write(fitted: FieldFit, target: xr.Dataset | None, source: xr.Dataset | None, args: Namespace) -> None:
    """Write what `args` ask for. `source` is the dataset whose cells the results are on, if any."""
    where = given(args, "resolution", "max_distance_km", "keep_gaps")
    if args.output:
        results = fitted.to_dataset(target, interval=args.interval, keep_observed=args.keep_observed, **where)
        write(results, args.output, cell_bounds_from=source)
        announce(args.output)
    first = fitted.isel(fitted.first_slice)
    if args.plot:
        save_map(lambda: first.plot(target, **where), args.plot)
    if args.plot_interval:
        level = args.interval or arguments.DEFAULT_LEVEL
        save_map(lambda: first.plot_interval_width(target, level=level, **where), args.plot_interval)
    if args.globe:
        first.plot_globe(target, screenshot=args.globe, **where)
        announce(args.globe)
