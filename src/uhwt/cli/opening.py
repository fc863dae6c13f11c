"""Opening the files of fields: netCDF, rasters and tables."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from uhwt.cli import arguments
from uhwt.cli.arguments import given
from uhwt.io.cf.links import linked_variables
from uhwt.io.datasets import read_netcdf
from uhwt.io.joining import joined
from uhwt.io.netcdf import is_netcdf
from uhwt.io.rasters import is_raster, open_raster, with_placing_coords
from uhwt.io.tables.reader import read_table
from uhwt.mesh_files.recognition import mesh_format
from uhwt.messages import list_names, option
from uhwt.placing.finding import Naming, is_on_earth


def open_target(path: Path | None) -> Any:
    """Return a Dataset, or a mesh."""
    if path is not None and mesh_format(path) is not None:
        from uhwt.io.meshes import read_mesh  # pyvista takes a second to import

        return read_mesh(path)
    return None if path is None else open_files([path], Namespace(missing_value=None, group=None))[0]


def open_inputs(args: Namespace) -> tuple[xr.Dataset, dict[str, Any]]:
    """Open every INPUT as one dataset, and return it as `open_files` does. Settle what --crs is the system of."""
    needed = [
        *arguments.fields_named(args),
        *arguments.named_variables(args),
        *(name for name, _ in args.sel),
    ]
    dataset, reading = open_files([args.input, *args.more_inputs], args, needed if args.var else [])
    arguments.respell(args, dataset.variables)
    if given(args, "spacing") and args.crs and not args.grid_crs:
        naming = Naming(**{key: value for key, value in reading.items() if key in Naming._fields})
        if is_on_earth(dataset, arguments.first_field(args, dataset), naming):
            args.grid_crs = reading.pop("crs")
    return dataset, reading


def open_files(
    paths: list[Path], args: Namespace, variables: Sequence[str] = ()
) -> tuple[xr.Dataset, dict[str, Any]]:
    """Open some files as one. Return it with the reading options that have yet to be applied."""
    for path in paths:
        if path.is_dir() and not is_raster(path):
            raise IsADirectoryError(
                f"{str(path)!r} is a folder. Give a netCDF file, a raster, a table or a mesh."
            )
    naming, of_tables = given(args, *arguments.POSITION_OPTIONS), given(args, *arguments.TABLE_OPTIONS)
    names, has_netcdf = [path.name for path in paths], any(map(is_netcdf, paths))
    if not any(map(is_grid_file, paths)):
        if args.group:
            raise ValueError(f"--group is for netCDF files, and {names[0]} is a table.")
        later = {"crs": naming.pop("crs")} if "crs" in naming else {}
        options = {"missing_value": args.missing_value, "iso_dates": True, **naming, **of_tables}
        return joined([read_table(path, **options) for path in paths], names), later
    kind = "a netCDF file" if has_netcdf else "a raster"
    if of_tables:
        raise ValueError(f"{option(next(iter(of_tables)))} is for tables, and {names[0]} is {kind}.")
    if not any(map(is_raster, paths)):
        dataset = read_netcdf(paths, group=args.group, variables=variables)
    elif args.group:
        raise ValueError(
            f"--group is for netCDF files, and {next(filter(is_raster, paths)).name} is a raster."
        )
    else:
        dataset = joined(list(map(open_raster, paths)), names)
    return dataset, naming | {"missing_value": arguments.missing_values(args) or None}


def is_grid_file(path: Path) -> bool:
    return is_netcdf(path) or is_raster(path)


def file_and_name(text: str) -> tuple[Path, str | None] | None:
    """Read FILE or FILE:NAME, if there is such a file of grids."""
    file, _, name = text.rpartition(":")
    for path, variable in ((Path(text), None), (Path(file), name)):
        if path.name and path.exists() and is_grid_file(path):
            return path, variable
    return None


def with_files_read(covariates: list[str], dataset: xr.Dataset) -> list[Any]:
    """Replace each of --covariates that is a file, and no variable, by its grid."""
    found = [None if each in dataset.variables else file_and_name(each) for each in covariates]
    return [
        each if file is None else only_variable(*file, "--covariates", f" Name one, as in {file[0]}:NAME.")
        for each, file in zip(covariates, found, strict=True)
    ]


def only_variable(path: Path, name: Any, flag: str, advice: str = "") -> xr.DataArray:
    """Read a file's one field, or that which is named, with its positions and its grid mapping."""
    with open_raster(path) as dataset:
        dataset, linked = with_placing_coords(dataset), linked_variables(dataset)
        names = [key for key, each in dataset.data_vars.items() if each.ndim and key not in linked]
        if name not in names and (name is not None or len(names) != 1):
            wanted = "one variable" + " of masks" * (flag == "--regions") if name is None else repr(name)
            raise ValueError(f"{flag} {path} must hold {wanted}, and has {list_names(names)}.{advice}")
        return dataset[name or names[0]].load()
