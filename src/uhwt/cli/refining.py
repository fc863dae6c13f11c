"""``uhwt refine``: an adaptive mesh from a field, a saved model, or values on a surface."""

from argparse import Namespace
from contextlib import suppress
from typing import Any

import numpy as np
import pyvista as pv

from uhwt.accessors.loading import load
from uhwt.accessors.mesh_accessor import MeshAccessor
from uhwt.cli import arguments, fields, meshes
from uhwt.cli.arguments import given
from uhwt.cli.messages import announce
from uhwt.cli.opening import file_and_name, only_variable, open_inputs
from uhwt.cli.selection import chosen_slices
from uhwt.io.meshes import mesh_suffixes, read_mesh
from uhwt.io.models.file import is_model
from uhwt.io.results import require_suffix, write
from uhwt.labelled.fit import FieldFit
from uhwt.labelled.joint import JointFit
from uhwt.mesh_files.recognition import mesh_format
from uhwt.messages import list_names, option
from uhwt.refinement.goal import Goal

_OF_DATA = ("more_inputs", "weights", "kind", "group", "missing_value")


def refine(args: Namespace) -> None:
    """Check everything that can be checked, refine, report, and write."""
    arguments.require_one_field(args, "a mesh is refined for one field")
    sizes = args.min_size, args.max_size, args.grading, _array_or_name(args.size, "--size")
    goal = vars(Goal(args.tolerance, args.max_faces, args.min_angle, *sizes))
    require_suffix("--output", args.output, mesh_suffixes(pv.Triangle()))
    is_surface = mesh_format(args.input) is not None
    (meshes.check_options if is_surface else fields.check_pictures)(args)
    base = read_mesh(args.base) if args.base else None
    if is_surface:
        mesh = _of_surface(args, base, goal)
    else:
        mesh = _of_field(
            args, goal | {"base": base, "mask": _array_or_name(args.mask, "--mask"), "lift": args.lift}
        )
    print(f"Read {args.input}")
    error = mesh.cell_data["error"].max()
    print(f"{mesh.n_cells:,} faces and {mesh.n_points:,} vertices; the largest error is {error:.4g}.")
    if args.output:
        write(mesh, args.output)
        announce(args.output)
    pictures = MeshAccessor(mesh)
    first = int(np.isfinite(np.asarray(mesh.active_scalars).reshape(mesh.n_points, -1)).any(axis=0).argmax())
    if args.plot and is_surface:
        pictures.plot(screenshot=args.plot)
        announce(args.plot)
    elif args.plot:
        fields.save_map(lambda: pictures.plot_map(component=first), args.plot)
    if args.globe:
        pictures.plot_globe(component=first, screenshot=args.globe)
        announce(args.globe)


def _array_or_name(text: str | None, flag: str) -> Any:
    """Read a number, or a file of grids. A variable's name and a file of polygons are left to ``refine``."""
    with suppress(TypeError, ValueError):
        return float(text)  # type: ignore[arg-type]
    found = file_and_name(text) if text else None
    return text if found is None else only_variable(*found, flag, f" Name one, as in {found[0]}:NAME.")


def _of_field(args: Namespace, options: dict[str, Any]) -> pv.PolyData:
    if is_model(args.input):
        return _of_model(args, options)
    dataset, reading = open_inputs(args)
    with dataset:
        chosen = dataset.isel(chosen_slices(dataset, args))
        return chosen.uhwt.refine(args.var, **given(args, "weights", "kind"), **reading, **options)


def _of_model(args: Namespace, options: dict[str, Any]) -> pv.PolyData:
    for name in given(args, *_OF_DATA, *arguments.POSITION_OPTIONS, *arguments.TABLE_OPTIONS):
        what = "a second INPUT" if name == "more_inputs" else option(name)
        raise ValueError(f"{args.input} is a fitted model, for which {what} has no meaning. Leave it out.")
    if not isinstance(model := load(args.input), FieldFit):
        raise ValueError(f"{args.input} is not a model of a field on the globe. Give the data as INPUT.")
    if isinstance(model, JointFit):
        if args.var not in model:
            raise ValueError(
                f"{args.input} is a model of {list_names(model.name)}. Choose one of them with --var."
            )
        model = model[args.var]
    elif args.var:
        raise ValueError(f"{args.input} is a fitted model, for which --var has no meaning. Leave it out.")
    return model.isel(chosen_slices(model.observed, args, model.slice_dims)).refine(**options)


def _of_surface(args: Namespace, base: pv.DataSet | None, goal: dict[str, Any]) -> pv.PolyData:
    for name in filter(vars(args).get, ("mask", "lift")):
        raise ValueError(f"{option(name)} is for fields, and {args.input.name} is a mesh. Leave it out.")
    source = meshes.read_input(args.input, args, [args.var, args.weights])
    options = given(args, "weights", "kind") | goal
    options["missing_value"] = arguments.missing_values(args)
    if base is None:
        return MeshAccessor(source).refine(args.var, **options)
    return MeshAccessor(base).refine(args.var, source=source, **options)
