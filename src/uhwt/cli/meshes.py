"""``uhwt fit`` and ``uhwt predict`` on meshes."""

import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pyvista as pv
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter, vtkXMLUnstructuredGridWriter

from uhwt.accessors.mesh_arrays import with_arrays
from uhwt.accessors.mesh_filters import Observations, Options, predictions
from uhwt.accessors.mesh_fit import MeshFit
from uhwt.accessors.mesh_places import free_places, surface_with_places
from uhwt.cli import files, results
from uhwt.cli.fit import HELD_OUT_SHARE, chosen_estimator, print_row
from uhwt.domains.meshes import read_mesh
from uhwt.domains.surface import Surface
from uhwt.io.atomic import replacing
from uhwt.io.model_file import read_model, write_model
from uhwt.plotting.opengl import require_opengl
from uhwt.plotting.scenes import plot_mesh

_KIND = "mesh field"
_OF_THE_GLOBE = (
    *("resolution", "globe", "max_distance_km", "block_km", "isel", "sel"),
    *files.POSITION_OPTIONS,
    *files.TABLE_OPTIONS,
)


def fit_mesh(args: Namespace) -> None:
    """Fit an array of a mesh, or of sensors on the mesh of ``--target``; report; and write."""
    _check_options(args)
    source = read_mesh(args.input)
    if args.target and not files.is_mesh(args.target):
        raise ValueError(f"--target {args.target} must be a mesh, as {args.input.name} is.")
    target = read_mesh(args.target) if args.target else source
    _check_output(target, args.output)
    options = Options(covariates=args.covariates, weights=args.weights, missing_value=_missing_values(args))
    observed, X, onto = _observe(source, target, options, args)
    estimator = chosen_estimator(args, domain=observed.surface)
    fitted = observed.fit(estimator)
    _report(observed, fitted, estimator, args)
    if args.model:
        about = {"kind": _KIND, "name": fitted.name, "onto": onto, "covariates": options.covariate_names}
        write_model(args.model, fitted.estimators, about | {"pieces": fitted.pieces[0].tolist()})
        results.announce(args.model)
    if not (args.output or args.plot or args.plot_interval):
        return
    if args.keep_observed or args.keep_gaps:
        arrays = observed.replaced(fitted, args.keep_observed, _level(args))
    else:
        arrays = predictions(fitted, X, _level(args), observed.array.values.dtype)
    _write(target, onto, arrays, args)


def predict_mesh(estimator: Any, args: Namespace) -> None:
    """Predict on a mesh from a model of a surface."""
    if not isinstance(surface := estimator.domain_, Surface):
        raise ValueError(f"{args.model} was fitted on {surface!r}, not on a mesh. Open it with uhwt.load.")
    _check_options(args)
    target = read_mesh(args.target)
    _check_output(target, args.output)
    name, onto, covariates, pieces = _described(args.model, surface)
    options = Options(covariates=covariates, missing_value=_missing_values(args))
    X = options.design(target, free_places(target, onto), onto)
    if X.shape[1] != estimator.n_features_in_:
        raise ValueError(
            f"{args.model} takes {estimator.n_features_in_ - 3} column(s) of covariates, and {X.shape[1] - 3} "
            "are known by name. Open it in Python, with uhwt.load."
        )
    _write(
        target, onto, predictions(MeshFit(name, surface, [estimator], [pieces]), X, _level(args), float), args
    )


def _check_options(args: Namespace) -> None:
    for name, value in files.given(args, *_OF_THE_GLOBE).items():
        if value != []:
            raise ValueError(f"--{name.replace('_', '-')} has no meaning on a mesh. Leave it out.")
    files.require_suffix("--plot", args.plot, results.PHOTO_SUFFIXES)
    files.require_suffix("--plot-interval", args.plot_interval, results.PHOTO_SUFFIXES)
    results.check_interval(args)
    if args.plot or args.plot_interval:
        require_opengl()


def _check_output(mesh: pv.DataSet, path: Path | None) -> None:
    """OBJ, PLY and STL files would lose the values."""
    own = [".vtp"] * isinstance(mesh, pv.PolyData) + [".vtu"] * isinstance(mesh, pv.UnstructuredGrid)
    files.require_suffix("--output", path, [*own, ".vtk"])


def _missing_values(args: Namespace) -> list[float]:
    return [files.fill_value(text) for text in args.missing_value or []]


def _level(args: Namespace) -> float | None:
    return args.interval or (results.DEFAULT_LEVEL if args.plot_interval else None)


def _observe(
    source: pv.DataSet, target: pv.DataSet, options: Options, args: Namespace
) -> tuple[Observations, np.ndarray, str]:
    """Return the observations, X at the target, and its association. The surface is the target's, if it has one."""
    array = options.read(source, args.var)
    if args.model and array.values.shape[1] > 1:
        raise ValueError(f"--model holds one component, and {array.name!r} has {array.values.shape[1]}.")
    if target is source:
        observed = Observations.of(source, array, options)
        return observed, observed.X, array.association
    if target.max_cell_dimensionality == 2:
        surface, places = surface_with_places(target, "point")
        return (
            Observations.of(source, array, options, surface),
            options.design(target, places, "point"),
            "point",
        )
    observed, places = Observations.of(source, array, options), free_places(target, "point")
    observed.surface.locate(places.position[places.is_attached])  # refuses far points before a long fit
    return observed, options.design(target, places, "point"), "point"


def _described(path: Path, surface: Surface) -> tuple[str, str, list[str], np.ndarray]:
    """Return the field's name, association, covariates and pieces with data. A bare estimator has none saved."""
    about = read_model(path).description
    if about.get("kind") != _KIND:
        return "value", "point", [], np.arange(surface.n_pieces)
    try:
        return (
            str(about["name"]),
            about["onto"],
            list(about["covariates"]),
            np.array(about["pieces"], int, ndmin=1),
        )
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"The model in {str(path)!r} is damaged: {error!r} in its description.") from error


def _report(observed: Observations, fitted: MeshFit, estimator: Any, args: Namespace) -> None:
    array, n_used = observed.array, np.count_nonzero(observed.weight.any(axis=1))
    print(f"Read {args.input}")
    print(f"{array.name}, by {type(estimator).__name__}")
    print_row("surface", repr(observed.surface).removeprefix("Surface(<").removesuffix(">)"))
    print_row("observations", f"{n_used:,} of {len(array.values):,} {array.association}s")
    for each in fitted.estimators:
        print_row("settings", ", ".join(f"{name}={_short(value)}" for name, value in each.settings_.items()))
    squares, scope = np.array([each.validation_error_ for each in fitted.estimators]), ""
    if np.isnan(squares).any():
        squares, scope = (
            _error_at_random_points(observed, estimator, args.seed),
            " (a random fifth of the values)",
        )
    errors = ", ".join(f"{error:.3g}" for error in np.sqrt(squares))
    print_row("held-out RMSE", "too few values" if np.isnan(squares).any() else errors + scope)


def _short(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _error_at_random_points(observed: Observations, estimator: Any, seed: int) -> np.ndarray:
    """Fit again without some of the values, for a method that holds none out itself."""
    is_held = np.zeros(observed.weight.shape, bool)
    for held, weight in zip(is_held.T, observed.weight.T, strict=True):
        present = np.flatnonzero(weight)
        held[
            np.random.default_rng(seed).choice(present, int(HELD_OUT_SHARE * len(present)), replace=False)
        ] = True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of pieces that are empty only now
        fitted = replace(observed, weight=observed.weight * ~is_held).fit(estimator)
        return np.nanmean((fitted.predict(observed.X, is_held) - observed.array.values) ** 2, axis=0)


def _write(mesh: pv.DataSet, association: str, arrays: dict[str, np.ndarray], args: Namespace) -> None:
    name, *ends = arrays
    result = with_arrays(mesh, association, arrays if args.interval else {name: arrays[name]}, name)
    if args.output:
        _save(result, args.output)
    if args.plot:
        _draw(mesh, association, name, arrays[name], args.plot)
    if args.plot_interval:
        label = f"Width of the {100 * (_level(args) or 0):g}% interval of {name}"
        _draw(mesh, association, label, arrays[ends[1]] - arrays[ends[0]], args.plot_interval, center=None)


def _draw(
    mesh: pv.DataSet, association: str, name: str, values: np.ndarray, path: Path, **keywords: Any
) -> None:
    bare = mesh.copy()
    bare.clear_data()
    plot_mesh(
        with_arrays(bare, association, {name: values}, name, inplace=True), name, screenshot=path, **keywords
    )
    results.announce(path)


def _save(mesh: pv.DataSet, path: Path) -> None:
    try:
        with replacing(path) as temporary, pv.vtk_verbosity("off"):
            if path.suffix.lower() == ".vtk":
                _write_legacy(mesh, temporary)
            else:
                temporary.write_text(_as_xml(mesh), encoding="utf-8")
    except OSError as error:
        raise OSError(f"Could not write {path} ({error}). Is the disk full? It is left as it was.") from error
    results.announce(path)


def _write_legacy(mesh: pv.DataSet, path: Path) -> None:
    with pv.VtkErrorCatcher(send_to_logging=False) as caught:
        mesh.save(path)
    if caught.error_events:
        raise OSError("VTK failed")


def _as_xml(mesh: pv.DataSet) -> str:
    """Write in memory: on a full disk VTK's XML writers crash the process."""
    writer = vtkXMLPolyDataWriter() if isinstance(mesh, pv.PolyData) else vtkXMLUnstructuredGridWriter()
    writer.SetInputData(_with_escaped_names(mesh))
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    if not writer.Write():
        raise OSError("VTK failed")
    return writer.GetOutputString()


def _with_escaped_names(mesh: pv.DataSet) -> pv.DataSet:
    """VTK writes names as they are, and then cannot read a file with a < or an & in one."""
    copy = mesh.copy()
    for arrays in (copy.GetPointData(), copy.GetCellData(), copy.GetFieldData()):
        for array in map(arrays.GetAbstractArray, range(arrays.GetNumberOfArrays())):
            array.SetName(escape(array.GetName() or "", {'"': "&quot;"}))
    return copy
