"""``uhwt fit`` and ``uhwt predict`` on the globe."""

import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import xarray as xr
from sklearn.dummy import DummyRegressor

from uhwt.cli import arguments
from uhwt.cli.arguments import given
from uhwt.cli.messages import announce
from uhwt.cli.selection import chosen_slices
from uhwt.fields.periods import check_period
from uhwt.fields.times import names_in
from uhwt.globe.grids import as_region
from uhwt.io.cf.links import linked_variables
from uhwt.io.cf.output import with_provenance
from uhwt.io.datasets import read_netcdf
from uhwt.io.joining import joined
from uhwt.io.netcdf import is_netcdf
from uhwt.io.regions import read_regions
from uhwt.io.results import DATASET_SUFFIXES, require_suffix, write
from uhwt.io.tables.reader import read_table
from uhwt.labelled.fit import FieldFit
from uhwt.messages import list_names, option
from uhwt.models import Ability, as_model
from uhwt.options import FIELD
from uhwt.plotting.opengl import require_opengl

MAP_SUFFIXES = (*arguments.PHOTO_SUFFIXES, ".pdf", ".svg", ".eps")


def fit(args: Namespace) -> None:
    """Check everything that can be checked, fit, report, and write."""
    _check_formats(args)
    estimator = arguments.chosen_estimator(args)
    dataset, reading = open_inputs(args)
    with dataset:
        dataset = dataset.isel(chosen_slices(dataset, args))
        options = {"var": args.var, **arguments.options(args, FIELD), **reading}
        target = open_target(args.target)
        if args.target or args.resolution or args.average:
            # A fit that takes no time, so that the target cannot fail after a long one.
            by = [*names_in(dataset, args.along), *names_in(dataset, args.by)]
            apart = options | {"along": None, "by": by, "outliers": "keep"}
            with warnings.catch_warnings(action="ignore") if args.along else nullcontext():  # of empty slices
                dataset.uhwt.fit(method=DummyRegressor(), **apart).predict(
                    target, average=args.average, **_new_grid(args)
                )
        fitted = dataset.uhwt.fit(method=estimator, **options)
        more = f" and {len(args.more_inputs)} more" if args.more_inputs else ""
        layout = dataset.encoding.get("layout")
        print(f"Read {args.input}{more}" + (f": {layout}" if layout else ""))
        print(fitted.summary(block_km=args.block_km, random_state=args.random_state))
        if args.model:
            fitted.save(args.model)
            announce(args.model)
        _write(fitted, target, dataset if target is None else target, args, dataset)


def predict(model: FieldFit, args: Namespace) -> None:
    _check_formats(args)
    fitted = model.isel(chosen_slices(model.estimators, args, model.slice_dims))
    if args.triangles:
        as_model(fitted.isel(fitted.first_slice).estimator).abilities.require(Ability.LEAVES)
    if args.target is None:
        return _write(fitted, None, None, args)
    dataset, reading = _open([args.target], args)
    with dataset:
        return _write(fitted, fitted.as_target(dataset, **reading), dataset, args)


def save_map(draw: Any, path: Path) -> None:
    """Write the map that `draw` makes, without looking for a display."""
    import matplotlib

    matplotlib.use("Agg")
    from uhwt.plotting.maps import save_figure

    save_figure(draw().figure, path)
    announce(path)


def write_area_mean(fitted: Any, args: Namespace) -> None:
    if args.area_mean:
        region = args.region if args.regions is None else _regions(args.regions)
        means = fitted.area_mean(
            region, level=args.interval or arguments.DEFAULT_LEVEL, **given(args, "period", "n_draws")
        )
        write(means, args.area_mean)
        announce(args.area_mean)


def write_diagnostics(fitted: Any, args: Namespace) -> None:
    if args.plot_diagnostics:
        save_map(lambda: fitted.plot_diagnostics(**given(args, "random_state")), args.plot_diagnostics)


def _write_sums_over_time(
    fitted: FieldFit, target: xr.Dataset | None, cells: xr.Dataset | None, args: Namespace
) -> None:
    where: Any = given(args, "max_distance_km") | {"level": args.interval or arguments.DEFAULT_LEVEL}
    for path, ask, own in ((args.time_mean, fitted.time_mean, "period"), (args.trend, fitted.trend, "per")):
        if path:
            grid = _new_grid(args) if args.resolution else {}
            write(ask(target, **where, **grid, **given(args, own)), path, cell_bounds_from=cells)
            announce(path)
    if args.plot_trend:
        save_map(
            lambda: fitted.plot_trend(target, **where, **_new_grid(args), **given(args, "per")),
            args.plot_trend,
        )


def _regions(path: Path) -> Any:
    """Return the masks or the map of numbers in a netCDF file. Any other file is read by ``area_mean``."""
    if not (path.is_file() and is_netcdf(path)):
        return path
    with read_netcdf(path) as dataset:
        linked = linked_variables(dataset)
        if (
            len(
                names := [
                    name for name, each in dataset.data_vars.items() if each.ndim and name not in linked
                ]
            )
            != 1
        ):
            raise ValueError(
                f"--regions {path} must hold one variable of masks, and has {list_names(names)}."
            )
        return dataset[names[0]].load()


def open_target(path: Path | None) -> xr.Dataset | None:
    return None if path is None else _open([path], Namespace(missing_value=None, group=None))[0]


def open_inputs(args: Namespace) -> tuple[xr.Dataset, dict[str, Any]]:
    """Open every INPUT as one dataset, and return it as `_open` does."""
    needed = [args.var, *arguments.named_variables(args), *(name for name, _ in args.sel)]
    dataset, reading = _open([args.input, *args.more_inputs], args, needed if args.var else [])
    arguments.respell(args, dataset.variables)
    return dataset, reading


def check_pictures(args: Namespace) -> None:
    """Raise unless the pictures of a field can be drawn, and no option is a mesh's."""
    if args.vertex_data:
        raise ValueError("--vertex-data is for meshes. Leave it out.")
    require_suffix("--plot", args.plot, MAP_SUFFIXES)
    require_suffix("--plot-interval", args.plot_interval, MAP_SUFFIXES)
    require_suffix("--globe", args.globe, arguments.PHOTO_SUFFIXES)
    if args.globe:
        require_opengl()


def _open(
    paths: list[Path], args: Namespace, variables: Sequence[str] = ()
) -> tuple[xr.Dataset, dict[str, Any]]:
    """Open netCDF files or tables as one. Return it with the reading options that have yet to be applied."""
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{str(path)!r} is a folder. Give a netCDF file, a table or a mesh.")
    naming, of_tables = given(args, *arguments.POSITION_OPTIONS), given(args, *arguments.TABLE_OPTIONS)
    if not any(map(is_netcdf, paths)):
        if args.group:
            raise ValueError(f"--group is for netCDF files, and {paths[0].name} is a table.")
        options = {"missing_value": args.missing_value, "iso_dates": True, **naming, **of_tables}
        tables = [read_table(path, **options) for path in paths]
        return joined(tables, [path.name for path in paths]), {}
    if of_tables:
        raise ValueError(
            f"{option(next(iter(of_tables)))} is for tables, and {paths[0].name} is a netCDF file."
        )
    dataset = read_netcdf(paths, group=args.group, variables=variables)
    return dataset, naming | {"missing_value": arguments.missing_values(args) or None}


def _new_grid(args: Namespace) -> dict[str, Any]:
    return given(args, "resolution", "region")


def _check_formats(args: Namespace) -> None:
    if args.region:
        as_region(args.region)
        if (
            args.target
            or args.keep_observed
            or args.keep_gaps
            or ((args.output or args.time_mean or args.trend) and not args.resolution)
        ):
            raise ValueError(
                "--region is the extent of a new grid, or of a map. Use it with --resolution, or --plot."
            )
    if args.regions and not isinstance(regions := _regions(args.regions), xr.DataArray):
        read_regions(regions)
    require_suffix("--output", args.output, DATASET_SUFFIXES)
    for name in ("area_mean", "time_mean", "trend"):
        require_suffix(option(name), getattr(args, name), DATASET_SUFFIXES)
    for name in ("plot_trend", "plot_diagnostics"):
        require_suffix(option(name), getattr(args, name), MAP_SUFFIXES)
    if args.period:
        check_period(args.period)
    check_pictures(args)


def _write(
    fitted: FieldFit,
    target: xr.Dataset | None,
    cells: xr.Dataset | None,
    args: Namespace,
    source: xr.Dataset | None = None,
) -> None:
    """Write what `args` ask for. The results are on the `cells` of a dataset, and of the data in `source`, if known."""
    where = _new_grid(args) | given(args, "max_distance_km", "keep_gaps")
    if args.output:
        wanted = {name: getattr(args, name) for name in ("interval", "keep_observed", "probabilities")}
        results = fitted.to_dataset(
            target, noise=not args.no_noise, **wanted, **where, **({"average": True} if args.average else {})
        )
        results = results if source is None else with_provenance(results, source)
        write(results, args.output, cell_bounds_from=cells)
        announce(args.output)
    write_area_mean(fitted, args)
    _write_sums_over_time(fitted, target, cells, args)
    write_diagnostics(fitted, args)
    first = fitted.isel(fitted.first_slice)
    if args.plot:
        save_map(lambda: first.plot(target, triangles=args.triangles, **where), args.plot)
    if args.plot_interval:
        level = args.interval or arguments.DEFAULT_LEVEL
        save_map(lambda: first.plot_interval_width(target, level=level, **where), args.plot_interval)
    if args.globe:
        first.plot_globe(target, screenshot=args.globe, triangles=args.triangles, **where)
        announce(args.globe)
