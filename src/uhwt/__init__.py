"""Fit, fill and denoise fields on the sphere, on meshes and on grids with unbalanced Haar wavelet trees."""

from importlib import import_module
from typing import Any

from uhwt._version import __version__
from uhwt.accessors import xarray_accessor as _xarray_accessor  # noqa: F401 (registers .uhwt)

# Loaded on first use: numba, scikit-learn and pyvista together take seconds to import.
_HOMES = {
    "BayesianUHEnsembleRegressor": "uhwt.estimators.bayesian_ensemble",
    "BayesianUHTreeRegressor": "uhwt.estimators.bayesian_tree",
    "Box": "uhwt.domains.box",
    "FieldFit": "uhwt.accessors.field_fit",
    "Sphere": "uhwt.domains.sphere",
    "SphericalBlockKFold": "uhwt.estimators.block_folds",
    "Surface": "uhwt.domains.surface",
    "UHBoostingRegressor": "uhwt.estimators.boosting",
    "UHForestRegressor": "uhwt.estimators.forest",
    "UHTreeRegressor": "uhwt.estimators.tree",
    "denoise": "uhwt.accessors.arrays",
    "fill": "uhwt.accessors.arrays",
    "load": "uhwt.accessors.loading",
    "plot_rectangles": "uhwt.accessors.arrays",
    "read_table": "uhwt.io.tables",
}

__all__ = ["__version__", "datasets", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("uhwt.datasets")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'uhwt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
