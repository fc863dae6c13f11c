"""Writing any mesh for a flow model: in degrees if it is of the globe, anticlockwise, and with its boundaries."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyvista as pv

from uhwt.domains.geography import Region, first_meridian, lon_lat
from uhwt.domains.meshes import triangulate
from uhwt.io.depths import depth_for_model, known_depth
from uhwt.io.mesh_systems import sphere_radius
from uhwt.mesh_files.edges import border_of, edges_of, normals_of
from uhwt.mesh_files.flow.adcirc import adcirc_lines
from uhwt.mesh_files.flow.boundaries import ADCIRC, SCHISM, find_boundaries, for_model
from uhwt.mesh_files.flow.contents import CURVE, DEPTH, OPEN_BOUNDARY, Extras, FlowMesh, fingerprint
from uhwt.mesh_files.flow.degrees import DEGREES, MARKS, judge_degrees, on_sphere
from uhwt.mesh_files.flow.faces import anticlockwise, as_four
from uhwt.mesh_files.flow.gmsh_writing import gmsh_lines, with_border
from uhwt.mesh_files.flow.reading import MODELS
from uhwt.messages import list_names, warn

_DECIMALS = 12  # of a degree: all that survive the way to the sphere and back
_ROUNDING = 1e-12  # on the unit sphere, and far more than two machines' sines differ by
# These cell arrays of every refined mesh stay out of a msh, since meshio cannot open one with lines and cell arrays.
_OF_REFINING = {"level", "error"}


def flow_lines(mesh: pv.DataSet, suffix: str) -> Iterator[str]:
    """Return the lines of a fort.14, a gr3 or a msh."""
    points, triangles, cells = triangulate(mesh)
    faces, cells = polygons(mesh, triangles, cells)
    if not np.isfinite(points).all():
        raise ValueError(
            "The mesh has a point with no position, on no face. Call remove_unused_points() first."
        )
    extras, is_open = _still_true(mesh, faces, suffix in MODELS)
    radius = sphere_radius(points, triangles) if points[:, 2].any() else None
    if suffix not in MODELS:
        flow = FlowMesh(
            points, faces, {}, {name: each[cells] for name, each in mesh.cell_data.items()}, extras
        )
        return gmsh_lines(_marked(*_for_gmsh(mesh, flow, radius, is_open)))
    faces = as_four(triangles) if MODELS[suffix] == ADCIRC else faces  # ADCIRC has only triangles.
    flow = FlowMesh(points, faces, {}, {}, extras)
    return adcirc_lines(_marked(*_for_model(mesh, flow, radius, is_open, MODELS[suffix])))


def polygons(mesh: pv.DataSet, faces: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep quadrilaterals whole, unless the mesh also has larger polygons or other kinds of face."""
    whole = np.flatnonzero(np.bincount(cells))
    if len(whole) < len(cells):
        grid = mesh.cast_to_unstructured_grid()
        kinds = grid.celltypes[whole]
        if np.isin(kinds, (pv.CellType.TRIANGLE, pv.CellType.QUAD)).all():
            corners = np.where(kinds[:, None] == pv.CellType.QUAD, [0, 1, 2, 3], [0, 1, 2, 2])
            starts = pv.convert_array(grid.GetCells().GetOffsetsArray())[whole]
            faces, cells = grid.cell_connectivity[starts[:, None] + corners], whole
    return as_four(faces), cells


def _still_true(mesh: pv.DataSet, faces: np.ndarray, is_for_model: bool) -> tuple[Extras, np.ndarray]:
    """Return what the mesh's file said, less any lists that have gone stale; and which nodes are open."""
    extras, is_open = Extras.of(mesh), np.zeros(mesh.n_points, bool)
    has_same_faces = extras.fingerprint == fingerprint(mesh.n_points, faces)
    listed = is_open = extras.open_nodes(mesh.n_points) if has_same_faces else is_open
    if OPEN_BOUNDARY in mesh.point_data:
        marks = np.asarray(mesh.point_data[OPEN_BOUNDARY])
        if marks.shape != is_open.shape or marks.dtype.kind not in "biuf" or not np.isfinite(marks).all():
            raise ValueError(
                f"{OPEN_BOUNDARY!r} must be 1 at each node of an open boundary, and 0 at the others."
            )
        is_open = marks > 0.5  # pyvista's filters interpolate them
    elif OPEN_BOUNDARY in mesh.cell_data:
        raise ValueError(f"{OPEN_BOUNDARY!r} must be a point array, and not a cell array.")
    if is_for_model and extras.boundaries is None and extras.unexplained_tags and not is_open.any():
        warn(
            f"Nothing says which of gmsh's groups {list_names(extras.unexplained_tags)} is open, so all of the border "
            f"is written as land. Set the point array {OPEN_BOUNDARY!r}, as from {CURVE!r}."
        )
    if has_same_faces and np.array_equal(is_open, listed):
        return extras, is_open
    if is_open.any() and not is_open[border_of(faces)].all(axis=1).any():
        warn(f"{OPEN_BOUNDARY!r} marks both ends of no edge of the border, so no boundary is open.")
    has_groups = not is_for_model and extras.unexplained_tags
    if has_groups or not all(each.is_plain for each in extras.boundaries or ()):
        warn(
            f"The faces or {OPEN_BOUNDARY!r} have changed since the mesh was read, so its boundaries are listed anew, "
            f"as open or land. The file's {'groups of lines' if has_groups else 'rivers and weirs'} are lost."
        )
    numbers = extras.node_numbers if has_same_faces else None
    return replace(extras, node_numbers=numbers, boundaries=None, elements=None, fingerprint=""), is_open


def _for_model(
    mesh: pv.DataSet, flow: FlowMesh, radius: float | None, is_open: np.ndarray, model: str
) -> tuple[FlowMesh, bool]:
    points, extras, is_globe = flow.points, flow.extras, radius is not None
    flow.point_data[DEPTH] = depth = depth_for_model(mesh, is_globe, extras.is_degrees is not None)
    degrees = _degrees(mesh, flow, may_wrap=True) if is_globe else None
    _lay_out(mesh, flow, degrees, is_globe)
    flow.points = flow.points * [1, 1, 0]
    if model == SCHISM != extras.model and not all(each.is_plain for each in extras.boundaries or ()):
        warn("SCHISM's boundaries are only open or land, so ADCIRC's rivers and weirs are written as land.")
        if any(each.partners for each in extras.boundaries or ()):
            extras.boundaries = None
    if extras.boundaries is None:
        up = (
            points / np.linalg.norm(points, axis=1)[:, None]
            if is_globe
            else np.tile([0, 0, 1], (len(points), 1))
        )
        extras.boundaries, extras.model = find_boundaries(points, up, flow.faces, is_open), ADCIRC
        if n_unused := len(points) - np.count_nonzero(np.bincount(flow.faces.ravel())):
            warn(
                f"{n_unused:,} nodes are on no face, which {model} refuses. Call remove_unused_points() first."
            )
    if extras.boundaries and extras.model != model:
        extras.boundaries = for_model(extras.boundaries, model)
    if not is_globe and np.ptp(points[:, 2]) and not np.allclose(abs(points[:, 2]), abs(depth)):
        warn(
            "The mesh is neither flat nor on a sphere about the origin. Its x and y are written, and its z is not."
        )
    extras.title = extras.title or "uhwt"
    return flow, is_globe


def _for_gmsh(
    mesh: pv.DataSet, flow: FlowMesh, radius: float | None, is_open: np.ndarray
) -> tuple[FlowMesh, bool]:
    """gmsh knows no degrees, so a mesh that goes round the globe stays on the sphere, where it has no seam."""
    extras, faces = flow.extras, flow.faces
    is_globe = radius == 1 and (DEGREES in mesh.field_data or extras.is_degrees is not False)
    degrees = _degrees(mesh, flow, may_wrap=False) if is_globe else None
    heights = normals_of(flow.points, faces)[:, 2]
    is_folded = radius is None and np.ptp(flow.points[:, 2]) and heights.min() <= 0 <= heights.max()
    _lay_out(mesh, flow, degrees, radius is not None)
    is_from_gmsh = extras.elements is not None
    # A folded surface has no above, and in gmsh's own file the winding says which way a surface faces.
    flow.faces = faces if is_folded or is_from_gmsh else flow.faces
    flow.extras = extras if is_from_gmsh else with_border(extras, flow.faces, is_open)
    if flow.cell_data.keys() >= _OF_REFINING:
        flow.cell_data = {name: each for name, each in flow.cell_data.items() if name not in _OF_REFINING}
    active = mesh.point_data.active_scalars_name
    # The first is read as the active one.
    names = sorted(mesh.point_data.keys(), key=lambda name: name != active)
    flow.point_data = {name: np.asarray(mesh.point_data[name]) for name in names}
    wants_depth = active == DEPTH or not (DEPTH in names or is_from_gmsh)
    if wants_depth and (depth := known_depth(mesh, is_globe)) is not None:
        flow.point_data[DEPTH] = depth
    return flow, degrees is not None


def _lay_out(mesh: pv.DataSet, flow: FlowMesh, degrees: np.ndarray | None, is_round: bool) -> None:
    """Give the mesh any degrees as its coordinates, and turn its faces anticlockwise."""
    points, faces = flow.points, flow.faces
    if degrees is not None:
        flow.points = np.column_stack([degrees, np.zeros(len(degrees))])
        # A sliver may run one way on the sphere, and the other way in the plane in which its file was made.
        is_round = not np.array_equal(degrees, _kept_degrees(mesh)) or _wraps(degrees, faces)
    areas = np.vecdot(normals_of(points, faces), points[faces[:, 0]]) if is_round else None
    flow.faces = anticlockwise(faces, normals_of(flow.points, faces)[:, 2] if areas is None else areas)


def _degrees(mesh: pv.DataSet, flow: FlowMesh, may_wrap: bool) -> np.ndarray | None:
    """Return the file's own degrees if the points have not moved, and else longitudes that no edge jumps between."""
    kept = _kept_degrees(mesh)
    is_same = len(kept) == len(flow.points) and abs(on_sphere(kept) - flow.points).max() < _ROUNDING
    if is_same and (may_wrap or not _wraps(kept, flow.faces)):
        return kept
    lon, lat = np.round(lon_lat(flow.points), _DECIMALS)
    box = Region.around(lon[abs(lat) < 90], lat)
    outside = box.west - (360 - box.width) / 2 - 360 * (box.east > 360)
    choices = [
        np.column_stack([np.round(lon - 360 * np.floor((lon - west) / 360), _DECIMALS), lat]) + 0.0
        for west in (first_meridian(kept[:, 0]), -180, 0, outside)
    ]
    return next((each for each in choices if not _wraps(each, flow.faces)), choices[0] if may_wrap else None)


def _kept_degrees(mesh: pv.DataSet) -> np.ndarray:
    return np.asarray(mesh.field_data.get(DEGREES, np.zeros((1, 2)))).reshape(-1, 2)


def _wraps(degrees: np.ndarray, faces: np.ndarray) -> bool:
    lon = np.where(abs(degrees[:, 1]) < 90, degrees[:, 0], np.nan)  # A pole has every longitude.
    return bool((abs(np.diff(lon[edges_of(faces)])) > 180).any())


def _marked(flow: FlowMesh, is_degrees: bool) -> FlowMesh:
    """Say in the title what the coordinates are, if they could be mistaken. A guess is not passed on as a fact."""
    if not flow.extras.is_guess and judge_degrees(flow) != (is_degrees, True):
        flow.extras.title = f"{flow.extras.title} {MARKS[is_degrees]}".strip()
    return flow
