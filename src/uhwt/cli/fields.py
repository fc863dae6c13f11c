"""``uhwt fit`` and ``uhwt predict`` on the globe or a plane."""

import warnings
from argparse import Namespace
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr
from sklearn.dummy import DummyRegressor

from uhwt.cli import arguments
from uhwt.cli.arguments import given
from uhwt.cli.messages import announce
from uhwt.cli.opening import (
    is_grid_file,
    only_variable,
    open_files,
    open_inputs,
    open_target,
    with_files_read,
)
from uhwt.cli.selection import chosen_slices
from uhwt.cli.variables import check_results, check_variables, each_variable, file_for_each, with_derivatives
from uhwt.fields.periods import check_period
from uhwt.fields.times import names_in
from uhwt.globe.grids import as_box, as_region
from uhwt.io.cf.output import with_provenance
from uhwt.io.geotiff import georeference
from uhwt.io.rasters import GEOTIFF_SUFFIXES, require_extra
from uhwt.io.regions import read_regions
from uhwt.io.results import DATASET_SUFFIXES, require_suffix, write
from uhwt.io.systems import read_crs
from uhwt.labelled.fit import FieldFit
from uhwt.labelled.joint import JointFit, is_vector
from uhwt.mesh_files.recognition import mesh_format
from uhwt.messages import option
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
        options |= {"covariates": with_files_read(args.covariates, dataset)} if args.covariates else {}
        names = check_variables(dataset, options, args)
        target, is_elsewhere = open_target(args.target), args.target or args.resolution or args.spacing
        if _has_geotiff(args) and not (args.resolution or args.spacing):
            georeference(dataset if target is None else target)
        if is_elsewhere or args.average:
            # A fit that takes no time, so that the target cannot fail after a long one.
            by = [*names_in(dataset, args.along), *names_in(dataset, args.by)]
            apart = options | {"along": None, "by": by, "outliers": "keep"}
            apart |= {"var": names[0], "kind": "number"} if names else {}
            with (
                warnings.catch_warnings(action="ignore") if args.along or names else nullcontext()
            ):  # of this fit alone
                dataset.uhwt.fit(method=DummyRegressor(), **apart).predict(
                    target, average=args.average, **new_grid(args)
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
    check_results(model.name if isinstance(model, JointFit) else None, is_vector(model), args)
    first, *_ = each_variable(model).values()
    fitted = model.isel(chosen_slices(first.estimators, args, model.slice_dims))
    if args.triangles:
        as_model(fitted.isel(fitted.first_slice).estimator).abilities.require(Ability.LEAVES)
    if args.target is None:
        args.grid_crs = args.grid_crs or args.crs
        return _write(fitted, None, None, args)
    if _has_mesh_target(args):
        return _write(fitted, open_target(args.target), None, args)
    dataset, reading = open_files([args.target], args)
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
        region = _box(args) if args.regions is None else _regions(args.regions)
        means = fitted.area_mean(
            region, level=args.interval or arguments.DEFAULT_LEVEL, **given(args, "period", "n_draws")
        )
        write(means, args.area_mean)
        announce(args.area_mean)


def _box(args: Namespace) -> Any:
    """Return --region, in the system of the new grid if that has its own."""
    if not (args.region and getattr(args, "grid_crs", None)):
        return args.region
    west, east, south, north = args.region
    ring = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    return {"type": "Polygon", "coordinates": [ring], "crs": {"properties": {"name": args.grid_crs}}}


def write_diagnostics(fitted: Any, args: Namespace) -> None:
    for one, path in file_for_each(fitted, args.plot_diagnostics) if args.plot_diagnostics else ():
        save_map(partial(one.plot_diagnostics, **given(args, "random_state")), path)


def _write_sums_over_time(
    fitted: FieldFit, target: xr.Dataset | None, cells: xr.Dataset | None, args: Namespace
) -> None:
    where: Any = given(args, "max_distance_km") | {"level": args.interval or arguments.DEFAULT_LEVEL}
    for path, ask, own in ((args.time_mean, fitted.time_mean, "period"), (args.trend, fitted.trend, "per")):
        if path:
            grid = new_grid(args) if args.resolution or args.spacing else {}
            write(ask(target, **where, **grid, **given(args, own)), path, cell_bounds_from=cells)
            announce(path)
    if args.plot_trend:
        save_map(
            lambda: fitted.plot_trend(target, **where, **new_grid(args), **given(args, "per")),
            args.plot_trend,
        )


def _regions(path: Path) -> Any:
    """Return the masks or the map of numbers in a netCDF file or a raster. Any other is read by ``area_mean``."""
    return only_variable(path, None, "--regions") if path.exists() and is_grid_file(path) else path


def require_writer(path: Path | None) -> None:
    """Raise now if the package that writes this kind of file is absent."""
    if path is not None and (suffix := path.suffix.lower()) in (*GEOTIFF_SUFFIXES, ".zarr"):
        require_extra("zarr" if suffix == ".zarr" else "rioxarray")


def _has_mesh_target(args: Namespace) -> bool:
    return args.target is not None and mesh_format(args.target) is not None


def _has_geotiff(args: Namespace) -> bool:
    return any(
        path and path.suffix.lower() in GEOTIFF_SUFFIXES for path in (args.output, args.time_mean, args.trend)
    )


def check_pictures(args: Namespace) -> None:
    """Raise unless the pictures of a field can be drawn, and no option is a mesh's."""
    if args.vertex_data:
        raise ValueError("--vertex-data is for meshes. Leave it out.")
    require_suffix("--plot", args.plot, MAP_SUFFIXES)
    require_suffix("--plot-interval", args.plot_interval, MAP_SUFFIXES)
    require_suffix("--globe", args.globe, arguments.PHOTO_SUFFIXES)
    if args.globe:
        require_opengl()


def new_grid(args: Namespace) -> dict[str, Any]:
    if args.grid_crs and not args.spacing:
        raise ValueError("--grid-crs is the system of a new grid. Give its --spacing too.")
    return given(args, "resolution", "spacing", "region") | ({"crs": args.grid_crs} if args.grid_crs else {})


def _check_formats(args: Namespace) -> None:
    if args.region:
        # An east that is less than the west lies across 180°, which only degrees can.
        are_degrees = args.resolution or (
            args.region[1] < args.region[0] and max(map(abs, args.region)) <= 720
        )
        (as_region if are_degrees else as_box)(args.region)
        if (
            args.target
            or args.keep_observed
            or args.keep_gaps
            or ((args.output or args.time_mean or args.trend) and not (args.resolution or args.spacing))
        ):
            raise ValueError(
                "--region is the extent of a new grid, or of a map. Use it with --resolution, --spacing or --plot."
            )
    if args.regions and not isinstance(regions := _regions(args.regions), xr.DataArray):
        read_regions(regions)
    for crs in given(args, "crs", "grid_crs").values():
        read_crs(crs)
    new_grid(args)
    if _has_mesh_target(args):
        from uhwt.io.meshes import mesh_suffixes  # pyvista takes a second to import

        for name in filter(
            vars(args).get,
            ("average", "keep_observed", "keep_gaps", "time_mean", "trend", *arguments.DERIVATIVES),
        ):
            raise ValueError(
                f"{option(name)} needs a netCDF file or a table as the target. Write the mesh as UGRID."
            )
        require_suffix("--output", args.output, mesh_suffixes(open_target(args.target), needs_values=True))
    for name in ("output", "area_mean", "time_mean", "trend")[_has_mesh_target(args) :]:
        suffixes = [each for each in DATASET_SUFFIXES if name != "area_mean" or each not in GEOTIFF_SUFFIXES]
        require_suffix(option(name), getattr(args, name), suffixes)
        require_writer(getattr(args, name))
    for name in ("plot_trend", "plot_diagnostics"):
        require_suffix(option(name), getattr(args, name), MAP_SUFFIXES)
    if args.period:
        check_period(args.period)
    check_pictures(args)


def _write(
    fitted: FieldFit,
    target: Any,
    cells: xr.Dataset | None,
    args: Namespace,
    source: xr.Dataset | None = None,
) -> None:
    """Write what `args` ask for. The results are on the `cells` of a dataset, and of the data in `source`, if known."""
    where = new_grid(args) | given(args, "max_distance_km", "keep_gaps")
    if args.output and _has_mesh_target(args):
        from uhwt.accessors.evaluating import predict_on

        wanted = given(args, "interval", "probabilities", "max_distance_km")
        write(predict_on(target, fitted, "point", False, noise=not args.no_noise, **wanted), args.output)
        announce(args.output)
    elif args.output:
        wanted = {name: getattr(args, name) for name in ("interval", "keep_observed", "probabilities")}
        places = new_grid(args) | given(args, "max_distance_km") | ({"average": True} if args.average else {})
        results = fitted.to_dataset(
            target, noise=not args.no_noise, keep_gaps=args.keep_gaps, **wanted, **places
        )
        results = with_derivatives(results, fitted, target, args, **places)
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
        for one, path in [(first, args.globe)] if is_vector(first) else file_for_each(first, args.globe):
            one.plot_globe(target, screenshot=path, triangles=args.triangles, **where)
            announce(path)
