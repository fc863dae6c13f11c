"""``mask=`` and ``faces=``: the part of the globe or of a plane that a field lives on."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from uhwt.domains.masked import Masked, triangles_of_cells, triangles_of_polygons
from uhwt.fields.field import Field
from uhwt.fields.positions import NamedPositions
from uhwt.fields.variables import aligned, as_dataset, require_variable
from uhwt.globe.cells import mask_corners
from uhwt.io.ugrid.topology import locate
from uhwt.messages import list_names, option, remedy, warn
from uhwt.placing.connectivity import ModelMesh, centres, read_faces
from uhwt.placing.finding import locate_target
from uhwt.placing.stated import read_bounds


def with_mask(
    field: Field[NamedPositions], dataset: xr.Dataset, var: Hashable, mask: Any, faces: Any
) -> Field[NamedPositions]:
    """Give the field's positions a surface, or one for each level of the mask. Values outside become gaps."""
    positions = field.positions
    if faces is None or faces is False:
        is_open, grid, owner = read_mask(field, dataset, mask)
        corners = mask_corners(grid, read_bounds(owner, grid))
        surfaces = _each_level(is_open, grid.dims, lambda cells: _of_cells(positions, corners, cells))
        is_inside = is_open if grid is positions else None
    else:
        mesh, is_inside = read_faces(dataset, var, faces, positions), None
        is_open = xr.Variable((), True).set_dims(positions.sizes)
        if mask is not None:
            is_open, grid, _ = read_mask(field, dataset, mask)
            if grid is not positions or positions.dims[0] not in (mesh.node_dim, mesh.face_dim):
                raise ValueError(
                    f"With {option('faces')}, the field and its mask must lie on the nodes or faces."
                )
        on = positions.dims[0] if mask is not None else None
        surfaces = _each_level(is_open, positions.dims, lambda cells: _of_mesh(positions, mesh, cells, on))
        if mask is None:
            positions = _on_own_elements(positions, surfaces, dataset, var)
    if all(surface is None for surface in surfaces.values.flat):
        raise ValueError(
            f"{option('mask')} leaves nothing open. It must be True, or 1, where the field lives."
        )
    if is_inside is None:
        is_inside = _covered(surfaces, positions)
        if not field.is_lazy and (count := int((field.placed & ~is_inside).sum())):
            where = "the mask" if mask is not None else "the faces"
            warn(f"{count:,} value(s) of {field.label} lie outside {where}. They are left out, and give NaN.")
    values = field.values.variable.where(is_inside | ~positions.known)
    if not field.is_lazy and field.values.notnull().any() and values.isnull().all():
        raise ValueError(
            f"Every value of {field.label} lies outside {option('mask')}. It must be True, or 1, where the field lives."
        )
    return replace(field.with_values(values), positions=replace(positions, surfaces=surfaces))  # type: ignore[type-var]


def read_mask(
    field: Field[NamedPositions], dataset: xr.Dataset, mask: Any
) -> tuple[xr.Variable, NamedPositions, xr.Dataset]:
    """Return where the mask is open, its positions, and the dataset of those. Only points may have it on a grid."""
    label, positions, owner = option("mask"), field.positions, None
    if not isinstance(mask, xr.DataArray):
        if not isinstance(mask, Hashable):
            raise TypeError(f"mask= takes a name or a DataArray, not a {type(mask).__name__}.")
        require_variable(dataset, "mask", mask)
        mask, owner = dataset[mask], dataset
    mask = mask.squeeze([dim for dim, size in mask.sizes.items() if size == 1 and dim not in positions.dims])
    are_points = len(positions.dims) == 1 or bool(positions.moving_sizes)
    if are_points and mask.ndim > 1 and not set(mask.dims) & set(positions.dims):
        owner, name = (owner, mask.name) if owner else as_dataset(mask)
        owner, grid = locate_target(positions, field.values, owner, name, label=label)
        like = field.one_per_slice
    else:
        grid, owner, like = positions, dataset, field.values
        if positions.moving_sizes:
            raise ValueError(f"The field's positions move, so {label} needs a fixed grid of its own.")
    advice = remedy(
        "Bring it onto the field's grid, as with interp_like(field, method='nearest').", "Regrid it."
    )
    if not set(mask.dims) <= {*grid.dims, *field.slice_dims}:
        raise ValueError(
            f"{label} is on another grid: it lies along {mask.dims}, and the field along {field.values.dims}. {advice}"
        )
    try:
        mask = aligned(mask, like, label)
    except ValueError as error:
        raise ValueError(f"{label} is on another grid. {error}") from None
    is_open = _as_booleans(mask.variable.compute(), label)
    for dim in set(is_open.dims) - set(grid.dims):
        is_open = is_open.isel({dim: 0}) if (is_open == is_open.isel({dim: 0})).all() else is_open
    if field.series_dim in is_open.dims:
        raise ValueError(
            f"{label} changes along {field.series_dim!r}, but the slices of a series share one mask."
        )
    levels = {dim: size for dim, size in is_open.sizes.items() if dim not in grid.dims}
    return is_open.set_dims(levels | grid.sizes), grid, owner


def _as_booleans(mask: xr.Variable, label: str) -> xr.Variable:
    found = np.unique(mask.values) if mask.dtype.kind in "biuf" else None
    if found is None or not np.isin(found[~np.isnan(found)], (0, 1)).all():
        held = mask.dtype if found is None else list_names(found.tolist(), most=6)
        raise ValueError(
            f"{label} holds {held}. It must be True or 1 where the field lives, and False, 0 or missing elsewhere"
            + remedy(", as in mask=ds.land == 0.", ".")
        )
    return mask == 1


def _each_level(is_open: xr.Variable, dims: tuple[Hashable, ...], make: Any) -> xr.Variable:
    levels = is_open.transpose(..., *dims)
    surfaces = np.full(levels.shape[: -len(dims)], None, object)
    for index in np.ndindex(surfaces.shape):
        surfaces[index] = make(levels.values[index].ravel())
    return xr.Variable(levels.dims[: -len(dims)], surfaces)


def _of_cells(positions: NamedPositions, corners: np.ndarray, is_open: np.ndarray) -> Masked | None:
    is_open = is_open & np.isfinite(corners).all(axis=(1, 2))
    return positions.surface(*triangles_of_cells(corners[is_open])) if is_open.any() else None


def _of_mesh(
    positions: NamedPositions, mesh: ModelMesh, is_open: np.ndarray, on: Hashable | None
) -> Masked | None:
    """Keep the open faces, or those whose nodes are all open."""
    is_kept = np.isfinite(mesh.nodes).all(axis=1)[mesh.polygons].all(axis=1)
    if on is not None:
        is_kept &= is_open if on == mesh.face_dim else is_open[mesh.polygons].all(axis=1)
    return (
        positions.surface(*triangles_of_polygons(mesh.nodes, mesh.polygons[is_kept]))
        if is_kept.any()
        else None
    )


def _on_own_elements(
    positions: NamedPositions, surfaces: xr.Variable, dataset: xr.Dataset, var: Hashable
) -> NamedPositions:
    """The stated middle of an edge on the border, or a face's circumcentre, may lie just off the mesh. Take our own."""
    location = locate(dataset, var)
    if location is None or location.kind == "node" or positions.axes[0].dims != (location.dim,):
        return positions
    is_kept = _covered(surfaces, positions) | ~positions.known
    if is_kept.all():
        return positions
    own = centres(location, var, positions.angle_units)
    axes = [
        axis.copy(data=np.where(is_kept, axis, new)) for axis, new in zip(positions.axes, own, strict=True)
    ]
    return positions.with_axes(axes, positions.dims)


def _covered(surfaces: xr.Variable, positions: NamedPositions) -> xr.Variable:
    pooled = positions.pooled
    X = pooled.flat()
    is_known, is_inside = np.isfinite(X).all(axis=1), np.zeros((*surfaces.shape, len(X)), bool)
    for index, surface in np.ndenumerate(surfaces.values):
        if surface is not None:
            is_inside[index][is_known] = surface.pieces_under(X[is_known]) >= 0
    sizes = {**surfaces.sizes, **pooled.sizes}
    return xr.Variable(list(sizes), is_inside.reshape(*sizes.values()))
