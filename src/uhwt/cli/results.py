"""What ``fit`` and ``predict`` write: a netCDF file or a table, and pictures."""

import re
from argparse import Namespace
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from uhwt.accessors.field_fit import FieldFit
from uhwt.cli.files import NETCDF_SUFFIXES, given, require_suffix
from uhwt.io.atomic import replacing
from uhwt.io.table_output import write_table
from uhwt.plotting.opengl import require_opengl

PHOTO_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
_MAP_SUFFIXES = (*PHOTO_SUFFIXES, ".pdf", ".svg", ".eps")
DEFAULT_LEVEL = 0.9


def result_paths(args: Namespace) -> dict[str, Path | None]:
    """Return the files that both commands may write, by option."""
    return {
        "--output": args.output,
        "--plot": args.plot,
        "--plot-interval": args.plot_interval,
        "--globe": args.globe,
    }


def check_formats(args: Namespace) -> None:
    """Raise if a result of a field on the globe is asked for in a form that cannot be made."""
    require_suffix("--output", args.output, (*NETCDF_SUFFIXES, ".csv"))
    require_suffix("--plot", args.plot, _MAP_SUFFIXES)
    require_suffix("--plot-interval", args.plot_interval, _MAP_SUFFIXES)
    require_suffix("--globe", args.globe, PHOTO_SUFFIXES)
    check_interval(args)
    if args.globe:
        require_opengl()


def check_interval(args: Namespace) -> None:
    """Raise if an interval would be computed for nothing."""
    if args.interval and not (args.output or args.plot_interval):
        raise ValueError("--interval has nowhere to go. Add --output FILE or --plot-interval FILE.png.")


def write_results(
    fit: FieldFit, target: xr.Dataset | None, source: xr.Dataset | None, args: Namespace
) -> None:
    """Write what `args` ask for. `source` is the dataset whose positions the results are on, if any."""
    if args.output:
        results = _predictions(fit, target, args)
        write_dataset(results if source is None else _with_cell_bounds(results, source), args.output)
    if args.plot or args.plot_interval or args.globe:
        _draw(fit.isel(fit.first_slice), target, args)


def write_dataset(results: xr.Dataset, path: Path) -> None:
    """Write netCDF or CSV, by the suffix."""
    with _writing(path):
        if path.suffix.lower() == ".csv":
            write_table(results, path)
        else:
            with replacing(path) as temporary:
                _for_netcdf(results).to_netcdf(temporary, engine="netcdf4")


def save_map(ax: Any, path: Path) -> None:
    """Write the figure of a map."""
    from uhwt.plotting.figures import save_figure

    with _writing(path):
        save_figure(ax.figure, path)


def draw_without_a_window() -> None:
    """Keep matplotlib from looking for a display."""
    import matplotlib

    matplotlib.use("Agg")


def announce(path: Path) -> None:
    """Say that a file is finished."""
    print(f"Wrote {path}")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise OSError(
            f"Cannot write {path} ({error}). Is the disk full? Any earlier file is whole."
        ) from error
    announce(path)


def _predictions(fit: FieldFit, target: xr.Dataset | None, args: Namespace) -> xr.Dataset:
    where = given(args, "resolution", "max_distance_km")
    if args.keep_observed:
        field = fit.fill(**where)
    elif args.keep_gaps:
        field = fit.denoise()
    else:
        field = fit.predict(target, **where)
    name = "value" if fit.name is None else fit.name
    # A target may have a label, such as a column of text, by the name of a result.
    taken = {name, f"{name}_lower", f"{name}_upper"} & set(field.coords)
    variables = {name: field}
    if args.interval:
        bounds = fit.predict_interval(target, level=args.interval, **where)
        for end, bound in bounds.items():
            kept = bound.data if not args.keep_gaps else bound.where(field.notnull()).data
            variables[f"{name}_{end}"] = bound.copy(data=kept).assign_attrs(level=args.interval)
    renamed = {clash: f"{clash}_given" for clash in taken}
    results = {key: found.rename(renamed) for key, found in variables.items()}
    return xr.Dataset(results, attrs={"history": field.attrs["history"]})


def _with_cell_bounds(results: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    """Bring the cells' corners along, which CDO and other tools need to regrid."""
    for coord in list(results.coords.values()):
        name = coord.attrs.get("bounds")
        if isinstance(name, str) and name in source.variables:
            bounds = source.variables[name]
            if coord.name in source.variables and coord.variable.equals(source.variables[coord.name]):
                results = results.assign({name: bounds})
    return results


def _for_netcdf(results: xr.Dataset) -> xr.Dataset:
    results = results.rename({name: _legal(name, name in results.coords) for name in results.variables})
    for variable in results.variables.values():
        if str(variable.attrs.get("bounds")) not in results.variables:
            variable.attrs = {key: value for key, value in variable.attrs.items() if key != "bounds"}
    return results


def _legal(name: Hashable, is_coordinate: bool) -> str:
    """Replace what netCDF forbids in a name. Coordinates are listed with spaces between, so can have none."""
    legal = re.sub(r"^[^\w\x80-\U0010ffff]|[/\x00-\x1f\x7f]", "_", str(name))
    return legal.replace(" ", "_") if is_coordinate else legal


def _draw(fit: FieldFit, target: xr.Dataset | None, args: Namespace) -> None:
    draw_without_a_window()
    where = given(args, "resolution", "max_distance_km", "keep_gaps")
    if args.plot:
        save_map(fit.plot(target, **where), args.plot)
    if args.plot_interval:
        level = args.interval or DEFAULT_LEVEL
        save_map(fit.plot_interval_width(target, level=level, **where), args.plot_interval)
    if args.globe:
        fit.plot_globe(target, screenshot=args.globe, **where)
        announce(args.globe)
