"""The model file: one compressed netCDF file of numbers and JSON. docs/model-format.md describes it."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uhwt._version import __version__
from uhwt.io.array_store import ArrayPacker
from uhwt.io.atomic import replacing
from uhwt.io.limits import require_memory
from uhwt.io.manifest import describe_all, restore_all

FORMAT = "uhwt model"
FORMAT_VERSION = 1

_COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}
_CHUNK_LENGTH = 2**18
# What damaged JSON or arrays can raise on their way to becoming estimators.
_DAMAGE = (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError, RuntimeError, OSError)


class ModelFile(NamedTuple):
    estimators: list[Any]
    description: dict[str, Any]
    datasets: dict[str, xr.Dataset]


def write_model(
    path: str | os.PathLike[str],
    estimators: Sequence[Any],
    description: Mapping[str, Any] | None = None,
    datasets: Mapping[str, xr.Dataset] | None = None,
) -> None:
    """Write fitted estimators (or None), JSON about them, and datasets as groups. A failure leaves `path` as it was."""
    packer, datasets = ArrayPacker(), datasets or {}
    manifest = describe_all(estimators, packer) | {"description": description or {}, "groups": list(datasets)}
    arrays = {"manifest": np.frombuffer(json.dumps(manifest).encode(), np.uint8), **packer.variables()}
    root = xr.Dataset(
        {name: (f"{name}.length", array) for name, array in arrays.items()},
        attrs={"format": FORMAT, "format_version": np.int32(FORMAT_VERSION), "source": f"uhwt {__version__}"},
    )
    encoding = {
        name: {**_COMPRESSION, "chunksizes": (min(len(array), _CHUNK_LENGTH),), "_FillValue": None}
        for name, array in arrays.items()
    }
    with replacing(path) as temporary:
        try:
            root.to_netcdf(temporary, engine="netcdf4", encoding=encoding)
            for group, dataset in datasets.items():
                numeric = [
                    name
                    for name, each in dataset.variables.items()
                    if each.dtype.kind in "iuf" and each.size > 1
                ]
                dataset.to_netcdf(
                    temporary,
                    "a",
                    group=group,
                    engine="netcdf4",
                    encoding=dict.fromkeys(numeric, _COMPRESSION),
                )
        except RuntimeError as error:  # netCDF's word for a full disk
            raise OSError(f"Cannot write {path} ({error}). Is the disk full?") from error


def read_model(path: str | os.PathLike[str]) -> ModelFile:
    """Read and check a model file. Its groups come back undecoded."""
    path = Path(path).expanduser()
    with _open(path) as root:
        _check_format(root.attrs, path)
        require_memory(root.nbytes, f"The model in {str(path)!r}", "Load it on a larger machine.")
        try:
            variables = {str(name): variable.values for name, variable in root.variables.items()}
            manifest = json.loads(variables["manifest"].tobytes())
            groups = {name: _read_group(path, name) for name in manifest["groups"]}
            return ModelFile(restore_all(manifest, variables), dict(manifest["description"]), groups)
        except _DAMAGE as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise ValueError(f"The model in {str(path)!r} is damaged: {cause}.") from error


def _open(path: Path, group: str | None = None) -> xr.Dataset:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    try:
        return xr.open_dataset(path.resolve(), engine="netcdf4", group=group, decode_cf=False)
    except PermissionError:
        raise
    except _DAMAGE as error:
        raise ValueError(
            f"{str(path)!r} is not a uhwt model: it is another kind of file, or truncated ({error})."
        ) from error


def _read_group(path: Path, name: str) -> xr.Dataset:
    with _open(path, name) as group:
        require_memory(group.nbytes, f"The group {name!r}", "Load it on a larger machine.")
        return group.load()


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
