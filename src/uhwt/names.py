"""Where each public or pickled name lives, and where it lived in earlier releases.

Pickles and model files refer to classes through these tables, and never by module. So code may move, as long as its
line here follows. No name may ever leave a table.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any, SupportsIndex, TypeVar

Function = TypeVar("Function")

PUBLIC = {
    "BayesianUHEnsembleRegressor": "uhwt.estimators.bayesian_ensemble",
    "BayesianUHTreeRegressor": "uhwt.estimators.bayesian_tree",
    "Box": "uhwt.domains.box",
    "FieldFit": "uhwt.labelled.fit",
    "MeshFit": "uhwt.meshes.fit",
    "Sphere": "uhwt.domains.sphere",
    "SphericalBlockKFold": "uhwt.estimators.block_folds",
    "Surface": "uhwt.domains.surface",
    "UHBoostingRegressor": "uhwt.estimators.boosting",
    "UHForestRegressor": "uhwt.estimators.forest",
    "UHTreeRegressor": "uhwt.estimators.tree",
    "Volume": "uhwt.domains.volume",
    "denoise": "uhwt.accessors.functions",
    "fill": "uhwt.accessors.functions",
    "load": "uhwt.accessors.loading",
    "plot_rectangles": "uhwt.accessors.functions",
    "read_mesh": "uhwt.io.meshes",
    "read_netcdf": "uhwt.io.datasets",
    "read_raster": "uhwt.io.rasters",
    "read_table": "uhwt.io.tables.reader",
    "refine": "uhwt.accessors.functions",
    "to_ugrid": "uhwt.io.ugrid.writing",
    "write": "uhwt.io.results",
}
# What else a pickle or a file may name, by module. The functions are those in the dask graph of a lazy fit.
_PICKLED = {
    "accessors.blocks_accessor": "MultiBlockAccessor",
    "accessors.frame_accessor": "FrameAccessor",
    "accessors.mesh_accessor": "MeshAccessor",
    "accessors.xarray_accessor": "FieldAccessor",
    "domains.cloud": "Cloud",
    "domains.polylines": "Polylines",
    "domains.masked": "MaskedPlane MaskedSphere",
    "domains.plane": "Plane",
    "fields.constraints": "Constraints",
    "fields.covariates": "CovariateGrid _read_block",
    "fields.field": "Field _checked_weights",
    "fields.missing": "_mark_gaps",
    "fields.tables": "SlicedTable",
    "fitting.screening": "_name_block _screen_block",
    "fitting.series": "complete_block learn_block",
    "fitting.slices": "SliceFit fit_block",
    "fitting.together": "Skeleton couple_maps_block couple_window_block learn_coupling_block",
    "fitting.transforming": "bounds_block transform_block",
    "io.grid_mappings": "_to_degrees",
    "globe.positions": "LonLat",
    "io.cf.packing": "_mark_declared",
    "labelled.joint": "JointFit",
    "lazy.blocks": "_with_labels",
    "lazy.rereading": "_run_task",
    "legacy.pickles": "_bounds_block _complete_block _finish_block _fit_block _learn_block _restore_earlier",
    "legacy.series": "SeriesOfFormat2",
    "meshes.blocks": "MultiBlockFit",
    "meshes.positions": "MeshPositions",
    "models.amounts": "Amounts",
    "models.bounds": "Bounded",
    "models.classes": "Classes ClassModel",
    "models.components": "Bearing GridAxes GridComponent Speed",
    "models.cokriged": "Cokriged SiteKriging",
    "models.correlated": "Correlated",
    "models.directions": "Directions DirectionModel",
    "models.estimator": "EstimatorModel",
    "models.fitted_series": "FittedSeries",
    "models.kinds": "Composite Measured Numbers",
    "models.labels": "OfMeshArray",
    "models.logarithms": "Logged",
    "models.roots": "Rooted",
    "models.series": "SliceOfSeries",
    "models.spikes": "Spiked",
    "models.vectors": "Component MeasuredVectors VectorModel Vectors",
    "models.wrapping": "SliceEstimator",
    "names": "_new",
    "options": "FitOptions",
    "plane.positions": "XY",
    "results.derivatives": "derivatives_block processes_block",
    "results.fit": "Fit",
    "results.joint": "Joint views_block",
}
_HOMES = PUBLIC | {name: f"uhwt.{module}" for module, names in _PICKLED.items() for name in names.split()}
# The second release's names for classes that `legacy.pickles` rebuilds.
_WRAPPERS = "AdjustedEstimator", "ClassEstimator", "DirectionEstimator", "SeriesSlice"
_RENAMED = dict.fromkeys(_WRAPPERS, "SliceEstimator") | {"Traits": "Constraints"}
# The first release's pickles name modules. None marks a record, which `legacy.files` rebuilds.
_MOVED: dict[str, dict[str, str | None]] = {
    "uhwt.accessors.field_fit": {"FieldFit": "FieldFit"},
    "uhwt.accessors.lazy": {"_with_labels": "_with_labels"},
    "uhwt.accessors.slices": {"SliceFit": "SliceFit", "_fit_block": "_fit_block"},
    "uhwt.bayes.thicket": {"Thicket": None},
    "uhwt.estimators.error_model": {"ErrorModel": None, "Surroundings": None},
    "uhwt.io.fields": {"Field": "Field", "_checked_weights": "_checked_weights"},
    "uhwt.io.grid_mapping": {"_to_degrees": "_to_degrees"},
    "uhwt.io.missing": {"_mark_gaps": "_mark_gaps"},
    "uhwt.io.positions": {"Positions": "LonLat"},
    "uhwt.smoothing.field": {"SmoothField": None, "Units": None},
    "uhwt.smoothing.layout": {"Layout": None},
    "uhwt.trees.grove": {"Grove": None},
}


def find(name: str) -> Any:
    """Import a name from its home."""
    if name not in _HOMES:
        raise AttributeError(f"module 'uhwt' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def is_known(name: str) -> bool:
    return name in _HOMES


def is_listed(kind: type) -> bool:
    """Tell one of our classes from a user's subclass of it."""
    return _HOMES.get(kind.__name__) == kind.__module__


def portable(function: Function) -> Function:
    """Let a listed function be pickled as ``uhwt.name``."""
    function.__module__ = "uhwt"
    return function


class Portable:
    """A listed class whose pickles hold its bare name. It keeps its ``__module__``, which doctest and help need."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if not is_listed(type(self)):
            return super().__reduce_ex__(protocol)
        return _new, (type(self).__name__,), self.__getstate__()


@portable
def _new(name: str) -> Any:
    return object.__new__(find(_RENAMED.get(name, name)))


def _find_moved(module: str, name: str) -> Any:
    if name not in _MOVED[module]:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return find(now) if (now := _MOVED[module][name]) else SimpleNamespace


for _module in _MOVED:
    sys.modules[_module] = ModuleType(_module)
    vars(sys.modules[_module])["__getattr__"] = partial(_find_moved, _module)
