"""The model file: one compressed netCDF file of numbers and JSON. docs/model-format.md describes it."""

import json
import math
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import NetCDF4DataStore

from uhwt._version import __version__
from uhwt.io.atomic import replacing
from uhwt.io.limits import format_bytes, require_memory
from uhwt.io.locking import netcdf_alone
from uhwt.io.netcdf import is_netcdf, opening

FORMAT = "uhwt model"
FORMAT_VERSION = 3

_COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}
_CHUNK_LENGTH = 2**18  # 2 MB of doubles, which fits netCDF's chunk cache
_BEST_COMPRESSION = 1032  # deflate can do no better
# What damaged JSON or arrays can raise on their way to becoming estimators.
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RuntimeError, OSError)
_DTYPES = ("float64", "float32", "int64", "int32", "int16", "int8", "uint8", "uint16", "uint32", "uint64")


class ModelFile(NamedTuple):
    version: int
    contents: dict[str, Any]  # dicts and lists of arrays and of JSON's types
    description: dict[str, Any]  # JSON's types only
    datasets: dict[str, xr.Dataset]


def write_file(
    path: str | os.PathLike[str],
    contents: Mapping[str, Any],
    description: Mapping[str, Any],
    datasets: Mapping[str, xr.Dataset],
) -> None:
    """Write the parts of a `ModelFile`, with the datasets as groups. A failure leaves `path` as it was."""
    packer = _Packer()
    manifest = packer.pack(contents) | {"description": description, "groups": list(datasets)}
    arrays = {"manifest": np.frombuffer(json.dumps(manifest).encode(), np.uint8), **packer.variables()}
    root = xr.Dataset(
        {name: (f"{name}.length", array) for name, array in arrays.items()},
        attrs={"format": FORMAT, "format_version": np.int32(FORMAT_VERSION), "source": f"uhwt {__version__}"},
    )
    encoding = {
        name: {**_COMPRESSION, "chunksizes": (min(len(array), _CHUNK_LENGTH),), "_FillValue": None}
        for name, array in arrays.items()
    }
    with replacing(path) as temporary, netcdf_alone(), netCDF4.Dataset(temporary, "w") as file:
        root.dump_to_store(_store(file), encoding=encoding)
        for group, dataset in datasets.items():
            numeric = [
                name for name, each in dataset.variables.items() if each.dtype.kind in "iuf" and each.size > 1
            ]
            dataset.dump_to_store(
                _store(file.createGroup(group)), encoding=dict.fromkeys(numeric, _COMPRESSION)
            )


def is_model(path: Path) -> bool:
    """Tell a model file from a user's data."""
    if not is_netcdf(path):
        return False
    with netcdf_alone(), opening(path, "cannot be read as netCDF"), netCDF4.Dataset(path) as file:
        return str(vars(file).get("format")) == FORMAT


def read_file(path: str | os.PathLike[str]) -> ModelFile:
    """Read a model file of any released version. Its groups come back undecoded."""
    path = Path(path).expanduser()
    with netcdf_alone(), _open(path) as file:
        with reporting_damage(path):
            attributes, n_bytes = vars(file), _declared_bytes(file)
        _check_format(attributes, path)
        with reporting_damage(path):
            if n_bytes > _BEST_COMPRESSION * path.stat().st_size:
                raise ValueError(
                    f"it declares {format_bytes(n_bytes)}, more than a file of its size can hold"
                )
        require_memory(n_bytes, f"The model in {str(path)!r}", "Load it on a larger machine.")
        with reporting_damage(path):
            variables = {str(name): variable.values for name, variable in _read_group(file).variables.items()}
            manifest = json.loads(variables["manifest"].tobytes())
            groups = {name: _read_group(file.groups[name]) for name in manifest.pop("groups")}
            description = dict(manifest.pop("description"))
            return ModelFile(
                int(attributes["format_version"]), _unpack(manifest, variables), description, groups
            )


@contextmanager
def reporting_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever goes wrong with a file's contents into one ValueError that names the file."""
    try:
        yield
    except _DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(f"The model in {os.fspath(path)!r} is damaged: {cause}.") from error


def _open(path: Path) -> netCDF4.Dataset:
    with opening(path, "is not a uhwt model", _DAMAGE):
        return netCDF4.Dataset(path.resolve())


def _store(group: netCDF4.Dataset) -> NetCDF4DataStore:
    return NetCDF4DataStore(group, lock=False)


def _declared_bytes(group: netCDF4.Dataset) -> int:
    """Go by the header alone: xarray reads each dimension's coordinate as it opens a file."""
    own = sum(
        math.prod(each.shape) * max(np.dtype(each.dtype).itemsize, 1) for each in group.variables.values()
    )
    return own + sum(map(_declared_bytes, group.groups.values()))


def _read_group(group: netCDF4.Dataset) -> xr.Dataset:
    variables = _store(group).get_variables()
    return xr.Dataset({name: variable.load() for name, variable in variables.items()})


def _check_format(attributes: Mapping[Any, Any], path: Path) -> None:
    version = attributes.get("format_version")
    if str(attributes.get("format")) != FORMAT or not isinstance(version, np.integer) or version < 1:
        raise ValueError(
            f"{str(path)!r} is a netCDF file, but not a uhwt model. "
            "Models are written by save() and by `uhwt fit --model`."
        )
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{str(path)!r} has model format version {version}, and uhwt {__version__} reads up to version "
            f"{FORMAT_VERSION}. Upgrade uhwt to open this newer format."
        )


class _Packer:
    """Collects the arrays of a nested value, and leaves a JSON reference in the place of each."""

    def __init__(self) -> None:
        self._parts: dict[str, list[np.ndarray]] = defaultdict(list)
        self._sizes: dict[str, int] = defaultdict(int)

    def pack(self, value: Any, path: tuple[str, ...] = ()) -> Any:
        if isinstance(value, Mapping):
            return {name: self.pack(part, (*path, name)) for name, part in value.items()}
        if isinstance(value, list):
            return [self.pack(part, path) for part in value]
        return self._add(".".join(path), value) if isinstance(value, np.ndarray) else value

    def _add(self, name: str, array: np.ndarray) -> dict[str, Any]:
        if array.dtype.name not in _DTYPES:
            raise TypeError(f"{name} has the type {array.dtype}, which a model file cannot hold.")
        variable = f"{name}.{array.dtype.name}"
        reference = {"variable": variable, "start": self._sizes[variable], "shape": list(array.shape)}
        self._parts[variable].append(array.ravel())
        self._sizes[variable] += array.size
        return reference

    def variables(self) -> dict[str, np.ndarray]:
        # netCDF takes a size of zero to mean unlimited, so each variable ends with a spare element.
        return {
            name: np.concatenate([*parts, np.zeros(1, parts[0].dtype)]) for name, parts in self._parts.items()
        }


def _unpack(value: Any, variables: Mapping[str, np.ndarray]) -> Any:
    if isinstance(value, list):
        return [_unpack(part, variables) for part in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"variable", "start", "shape"}:
        return _array(value, variables)
    return {name: _unpack(part, variables) for name, part in value.items()}


def _array(reference: Mapping[str, Any], variables: Mapping[str, np.ndarray]) -> np.ndarray:
    flat, start, shape = variables[reference["variable"]], reference["start"], reference["shape"]
    if not all(type(number) is int and number >= 0 for number in [start, *shape]) or flat.ndim != 1:
        raise ValueError(f"a reference to {reference['variable']} has a bad start or shape")
    if start + math.prod(shape) > len(flat) or flat.dtype.name not in _DTYPES:
        raise ValueError(f"a reference to {reference['variable']} is out of range")
    return flat[start : start + math.prod(shape)].astype(flat.dtype.name).reshape(shape)
