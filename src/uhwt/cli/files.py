"""Opening inputs, and checking outputs before any work is done."""

import os
from argparse import Namespace
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from uhwt.io.atomic import check_writable
from uhwt.io.netcdf import open_netcdf
from uhwt.io.table_cells import to_number
from uhwt.io.tables import read_table
from uhwt.io.text import NETCDF_SIGNATURES

MESH_SUFFIXES = (".obj", ".ply", ".stl", ".vtk", ".vtp")
NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
TABLE_OPTIONS = ("delimiter", "decimal", "encoding", "header_line", "names", "comment")
POSITION_OPTIONS = ("lon", "lat", "angle_units")


def is_mesh(path: Path | None) -> bool:
    """Tell a mesh by its suffix."""
    return path is not None and path.suffix.lower() in MESH_SUFFIXES


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Return those of these options that the user gave."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def open_input(path: Path, args: Namespace) -> tuple[xr.Dataset, dict[str, Any]]:
    """Open a netCDF file or a table. Return it with the reading options that have yet to be applied."""
    if path.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Give a netCDF file, a table or a mesh.")
    options = given(args, *POSITION_OPTIONS, "missing_value")
    if not _is_netcdf(path):
        return read_table(path, **options, **given(args, *TABLE_OPTIONS)), {}
    if unused := given(args, *TABLE_OPTIONS):
        raise ValueError(f"{next(iter(unused))}= is for tables, and {path.name} is a netCDF file.")
    if "missing_value" in options:
        options["missing_value"] = [fill_value(text) for text in options["missing_value"]]
    return open_netcdf(path), options


def check_outputs(outputs: Mapping[str, Path | None], inputs: Collection[Path | None]) -> None:
    """Raise unless each output, keyed by its option, can be written and is no input or other output."""
    taken = {path: "an input" for path in inputs if path is not None}
    for option, path in outputs.items():
        if path is None:
            continue
        for other, use in taken.items():
            if _same_file(path, other):
                raise ValueError(f"{option} {path} would write over {use}. Choose another name.")
        check_writable(path)
        taken[path] = f"the file of {option}"


def require_suffix(option: str, path: Path | None, suffixes: Collection[str]) -> None:
    """Raise if a file is asked for in a format that cannot be written."""
    if path is not None and path.suffix.lower() not in suffixes:
        raise ValueError(f"{option} {path} must end in one of {', '.join(suffixes)}.")


def _is_netcdf(path: Path) -> bool:
    """Go by the content, so that any name will do; by the suffix, so that a damaged file is called one."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4).startswith(NETCDF_SIGNATURES) or path.suffix.lower() in NETCDF_SUFFIXES


def fill_value(text: str) -> float:
    if (number := to_number(text)) is None:
        raise ValueError(f"missing_value={text!r} must be a number for a netCDF file.")
    return number


def _same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)
