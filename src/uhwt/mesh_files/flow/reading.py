"""The file of a flow model as a pyvista mesh."""

import json
from pathlib import Path

import numpy as np
import pyvista as pv

from uhwt.mesh_files.flow.adcirc import read_adcirc
from uhwt.mesh_files.flow.boundaries import ADCIRC, SCHISM
from uhwt.mesh_files.flow.contents import CURVE, DEPTH, OPEN_BOUNDARY, FlowMesh, fingerprint
from uhwt.mesh_files.flow.degrees import DEGREES, MARKS, judge_degrees, on_sphere, split_title
from uhwt.mesh_files.flow.faces import as_cells
from uhwt.mesh_files.flow.gmsh_reading import read_gmsh
from uhwt.mesh_files.notes import FLOW_MESH
from uhwt.messages import remedy, warn

MODELS = {".14": ADCIRC, ".gr3": SCHISM, ".ll": SCHISM}


def read_flow_mesh(path: Path, suffix: str, degrees: bool | None) -> pv.PolyData:
    """Put degrees on the unit sphere, and keep what is needed to write the same file again."""
    content = path.read_bytes()
    found = read_adcirc(content, MODELS[suffix]) if suffix in MODELS else read_gmsh(content)
    points, extras = found.points, found.extras
    fields = [name for name in found.point_data if name not in (CURVE, OPEN_BOUNDARY)]
    is_degrees = _settle_degrees(found, path.name, suffix, degrees)
    mesh = pv.PolyData(on_sphere(points[:, :2]) if is_degrees else points, as_cells(found.faces))
    if is_degrees:
        mesh.field_data[DEGREES] = points[:, :2].copy()
        if points[:, 2].any():
            found.point_data.setdefault("z", points[:, 2].copy())
            fields.append("z")
    found.point_data.setdefault(OPEN_BOUNDARY, extras.open_nodes(len(points)).astype(np.uint8))
    for arrays, own in ((mesh.point_data, found.point_data), (mesh.cell_data, found.cell_data)):
        for name, values in own.items():
            arrays.set_array(np.ascontiguousarray(values), name)
    if fields:
        mesh.set_active_scalars(DEPTH if DEPTH in fields else fields[0], "point")
    extras.fingerprint = fingerprint(len(points), found.faces)
    mesh.user_dict[FLOW_MESH] = json.loads(json.dumps(vars(extras)))  # plain lists, as in any copy
    return mesh


def _settle_degrees(found: FlowMesh, name: str, suffix: str, degrees: bool | None) -> bool:
    """Go by the user, the title, the suffix and the numbers, in that order."""
    found.extras.title, stated = split_title(found.extras.title)
    told = next((bool(each) for each in (degrees, stated, suffix == ".ll" or None) if each is not None), None)
    is_degrees, is_sure = judge_degrees(found) if told is None else (told, True)
    if is_degrees and (farthest := abs(found.points[:, 1]).max()) > 90:
        raise ValueError(f"it is not in degrees, since its y reaches {farthest:g}.")
    if not is_sure:
        where = "the file's first line" if suffix in MODELS else "a section $Comments of the file"
        advice = remedy(
            "Pass degrees=True or degrees=False to uhwt.read_mesh.",
            f"To settle it, write {MARKS[True]} or {MARKS[False]} in {where}.",
        )
        taken = "longitudes and latitudes" if is_degrees else "lengths"
        warn(f"The x and y of {name} could be degrees or lengths, and are taken as {taken}. {advice}")
    found.extras.is_degrees, found.extras.is_guess = is_degrees, not is_sure
    return is_degrees
