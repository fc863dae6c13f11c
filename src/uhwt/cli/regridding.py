"""``uhwt regrid``: a field or a mesh's array, moved conservatively onto other cells."""

from argparse import Namespace
from typing import Any

import numpy as np
import xarray as xr

from uhwt.cli import arguments, fields
from uhwt.cli.arguments import given
from uhwt.cli.messages import announce
from uhwt.cli.opening import open_inputs, open_target
from uhwt.cli.selection import chosen_slices
from uhwt.io.cf.output import with_provenance
from uhwt.io.results import DATASET_SUFFIXES, require_suffix, write
from uhwt.io.ugrid.topology import topologies
from uhwt.mesh_files.recognition import mesh_format
from uhwt.placing.finding import Naming, locate_field


def regrid(args: Namespace) -> None:
    """The result is a mesh if the input or the target is one."""
    options = given(args, "mask", "kind", "min_coverage")
    if mesh_format(args.input) is not None:
        from uhwt.cli import meshes  # pyvista takes a second to import

        meshes.check_options(Namespace(**vars(args) | {"mask": None}))
        source = meshes.read_input(args.input, args, [args.var])
        return _onto_mesh(source, args, options | {"missing_value": arguments.missing_values(args) or None})
    dataset, reading = open_inputs(args)
    with dataset:
        dataset = dataset.isel(chosen_slices(dataset, args))
        options |= given(args, "faces") | reading
        if args.target and mesh_format(args.target) is not None:
            return _onto_mesh(dataset, args, options)
        require_suffix("--output", args.output, DATASET_SUFFIXES)
        fields.require_writer(args.output)
        target, grid = open_target(args.target), fields.new_grid(args)
        # Python has one keyword for both systems, so the field is told its own first.
        if "crs" in grid and "crs" in options:
            naming = Naming(**{key: options.pop(key) for key in Naming._fields if key in options})
            dataset = locate_field(dataset, arguments.first_field(args, dataset), naming)[0]
        result = dataset.uhwt.regrid(args.var, target=target, **grid, **options)
        results = result if isinstance(result, xr.Dataset) else result.to_dataset()
        for each in results.values() if target is not None else ():
            target = _described(target, each)
        results = with_provenance(results.assign_attrs(history=result.attrs["history"]), dataset)
        write(results, args.output, cell_bounds_from=target)
    return announce(args.output)


def _onto_mesh(source: Any, args: Namespace, options: dict[str, Any]) -> None:
    from uhwt.accessors.mesh_accessor import MeshAccessor
    from uhwt.io.meshes import mesh_suffixes, read_mesh

    arguments.require_one_field(args, "a mesh takes one at a time")
    if args.region:
        raise ValueError("--region is the extent of a new grid. Use it with --resolution.")
    target = read_mesh(args.target)
    require_suffix("--output", args.output, mesh_suffixes(target, needs_values=True))
    write(MeshAccessor(target).regrid(source, args.var, **options), args.output)
    announce(args.output)


def _described(target: xr.Dataset, result: xr.DataArray) -> xr.Dataset:
    """Have the target name the result as a field on its faces, so that a UGRID mesh is written with it."""
    for mesh in topologies(target):
        if (dim := mesh.dim("face")) in result.dims:
            attrs = {"mesh": mesh.name, "location": "face"}
            return target.assign({result.name: (dim, np.zeros(target.sizes[dim]), attrs)})
    return target.drop_vars([result.name], errors="ignore")
