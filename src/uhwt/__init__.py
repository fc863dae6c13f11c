"""Fit, fill and denoise fields on the sphere, on meshes and on grids with unbalanced Haar wavelet trees."""

from importlib import import_module
from typing import Any

from uhwt import names as _names
from uhwt._version import __version__
from uhwt.accessors import frame_accessor as _frame_accessor  # noqa: F401 (registers .uhwt)
from uhwt.accessors import xarray_accessor as _xarray_accessor  # noqa: F401 (registers .uhwt)

__all__ = ["__version__", "datasets"]
__all__.extend(sorted(_names.PUBLIC))


def __getattr__(name: str) -> Any:
    # Loaded on first use: numba, scikit-learn and pyvista together take seconds to import.
    if name == "datasets":
        return import_module("uhwt.datasets")
    return _names.find(name)


def __dir__() -> list[str]:
    return sorted(__all__)
