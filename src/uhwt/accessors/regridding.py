"""Regridding between any two front ends. Each reads its own cells, and the target's labels the result."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from uhwt.domains.geography import LAT_ATTRS, LON_ATTRS
from uhwt.fields.field import Field
from uhwt.fields.positions import NamedPositions
from uhwt.fields.roles import find_roles
from uhwt.fields.variables import Labelled, as_dataset
from uhwt.io.systems import axis_attrs
from uhwt.labelled import regridding as labelled
from uhwt.labelled.variables import as_one_dataset, several
from uhwt.mesh_files.recognition import is_trimesh
from uhwt.messages import once_each, option
from uhwt.options import MESH, READING, FitOptions, names_about
from uhwt.overlaps import CellSet
from uhwt.placing.finding import Naming, is_on_earth, projection_of
from uhwt.results.prediction import Target
from uhwt.results.regridding import check_coverage, regrid


def of_labelled(
    source: Labelled,
    var: Any,
    target: Any,
    min_coverage: float,
    options: FitOptions,
    **where: Any,
) -> xr.DataArray | xr.Dataset:
    check_coverage(min_coverage)
    if isinstance(var, xr.Dataset | xr.DataArray):
        raise TypeError("The first argument is the name of a variable. Give the other grid as target=.")
    names = several(source, var, options)
    dataset, name = (as_dataset(source)[0], names[0]) if names else as_dataset(source, var)
    if where["spacing"] is not None and options.crs is not None:
        naming = Naming.of(options)
        if is_on_earth(dataset, name if name in dataset else None, naming):
            where, options = where | {"crs": options.crs}, replace(options, crs=None)
    move = partial(_moved, target=target, min_coverage=min_coverage, where=where)

    def regridded(name: Hashable | None) -> xr.DataArray:
        field, cells = labelled.read_cells(source, name, options)
        return labelled.labelled_result(field, *move(field, cells))

    if names is None:
        return regridded(var)
    with once_each():
        is_vector = find_roles([dataset[name] for name in names], options)
        return as_one_dataset(
            labelled.of_vector(source, names, options, move) if is_vector else [*map(regridded, names)]
        )


def _moved(
    field: Field, cells: CellSet, target: Any, min_coverage: float, where: dict[str, Any]
) -> tuple[xr.Variable, Target]:
    if not (is_trimesh(target) or hasattr(target, "n_cells")) or isinstance(
        target, xr.Dataset | xr.DataArray
    ):
        return labelled.onto_target(field, cells, target, min_coverage, **where)
    if any(each is not None for each in where.values()):
        raise ValueError(f"Give only one of {option('target')} and {option('resolution')}.")
    values, empty = _onto_faces(field, cells, target, "cell", min_coverage)
    own = field.positions
    attrs = (LON_ATTRS, LAT_ATTRS) if own.is_on_globe else axis_attrs(None, own.length_unit)
    axes = zip(own.axis_names, empty.positions.axes, attrs, strict=True)
    coords = xr.Coordinates({name: ("cell", axis.values, described) for name, axis, described in axes})
    positions = replace(field.positions.with_axes(empty.positions.axes, ("cell",)), mapping_name=None)
    return values, Target(positions, {}, coords)


def onto_mesh(
    mesh: Any,
    source: Any,
    scalars: Any,
    onto: str,
    preference: str,
    min_coverage: float,
    inplace: bool,
    keywords: dict[str, Any],
) -> Any:
    from uhwt.domains.meshes import as_pyvista  # pyvista takes a second to import
    from uhwt.meshes.arrays import with_arrays
    from uhwt.meshes.regridding import read_cells

    check_coverage(min_coverage)
    if unknown := keywords.keys() - {"mask", "faces", "kind", *names_about(READING)}:
        raise TypeError(f"regrid() fits nothing, and has no keyword {unknown.pop()!r}.")
    options = FitOptions(**keywords)
    if isinstance(source, xr.Dataset | xr.DataArray):
        field, cells = labelled.read_cells(source, scalars, options)
    else:
        replace(options, mask=None).require_use(MESH, "{} has no meaning on a mesh. Leave it out.")
        field, cells = read_cells(as_pyvista(source), scalars, preference, options)
    values = _onto_faces(field, cells, mesh, onto, min_coverage)[0].transpose(onto, ...)
    table = xr.Variable((onto, "component"), values.values.reshape(len(values), -1))
    name = "value" if field.values.name is None else str(field.values.name)
    return with_arrays(mesh, onto, {name: table[:, 0] if table.shape[1] == 1 else table}, inplace)


def _onto_faces(
    field: Field, cells: CellSet, mesh: Any, onto: str, min_coverage: float
) -> tuple[xr.Variable, Field]:
    from uhwt.domains.meshes import as_pyvista
    from uhwt.io.mesh_systems import on_unit_sphere
    from uhwt.meshes.regridding import mesh_cells

    crs = (
        projection_of(field.positions, field.values) if isinstance(field.positions, NamedPositions) else None
    )
    mesh = on_unit_sphere(as_pyvista(mesh)) if cells.shapes.curved else as_pyvista(mesh)
    empty, new = mesh_cells(mesh, onto, "onto", crs)
    if new.shapes.curved != cells.shapes.curved:
        round_, flat = ("the target", field.label) if new.shapes.curved else (field.label, "the target")
        raise ValueError(
            f"The cells of {round_} lie on the globe, and those of {flat} do not. "
            "Put both on a sphere about the origin, with x towards longitude 0 and z to the north, or both on a plane."
        )
    return regrid(field, cells, empty, new, min_coverage), empty
