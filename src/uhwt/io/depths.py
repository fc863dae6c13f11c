"""Which of a mesh's arrays is its depth, and which way that array counts."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyvista as pv

from uhwt.io.cf.units import metres_in, units_of
from uhwt.io.mesh_labels import labelled_array
from uhwt.mesh_files.flow.contents import CURVE, DEPTH, OPEN_BOUNDARY
from uhwt.messages import list_names, warn

_DOWN, _UP = 1, -1  # the factor that makes a depth
_STANDARD_NAMES = {
    _DOWN: "(sea_floor_)?depth(_below_.*)?",
    _UP: "(surface_|bedrock_|ground_level_)?altitude|height(_above_.*)?",
}
# "bathymetry" is in neither, since it is used both ways. ROSE is ETOPO's relief of the surface of the Earth.
_WORDS = {
    _DOWN: "depths?|deptho",
    _UP: "z|elev(ation)?|altitude|height|relief|topo(graphy)?|orog(raphy)?|dem|rose",
}
_REMEDY = (
    f"To say what the file should hold, make a point array {DEPTH!r}, positive down, the active scalars."
)


def depth_for_model(mesh: pv.DataSet, is_globe: bool, is_as_read: bool) -> np.ndarray:
    """Return a depth for each point, positive down, and warn of whatever had to be guessed."""
    if (name := _chosen(mesh)) is None:
        if not is_globe and mesh.points[:, 2].any():
            return 0 - np.array(mesh.points[:, 2], float)
        warn(f"The mesh has no values, so every depth is written as 0. {_REMEDY}")
        return np.zeros(mesh.n_points)
    values, attrs = _read(mesh, name, is_globe)
    if values.ndim > 1:
        raise ValueError(
            f"{name!r} has {values.shape[1]} components, and the file holds one depth for each node. Select one slice "
            f"first, or make one component the active point array {DEPTH!r}."
        )
    if len(gaps := np.flatnonzero(~np.isfinite(values))):
        raise ValueError(
            f"{name!r} is NaN or infinite at {len(gaps):,} of {len(values):,} nodes, first at point {gaps[0]}, and "
            "the file needs a depth at each. Fill them, or remove their faces."
        )
    if (sign := _sign(name, attrs)) is None:
        sign = _UP if np.median(values) < 0 else _DOWN
        action = "mostly negative, so its sign is changed" if sign == _UP else "written as it is"
        warn(f"Nothing says whether {name!r} is a depth or a height. It is {action}. {_REMEDY}")
    elif _stated_sign(attrs) is None and (sign * values).max() < 0 and not (is_as_read and name == DEPTH):
        kind = "height" if sign == _UP else "depth"
        warn(f"By its name, {name!r} is a {kind}, and then every node is above the water. {_REMEDY}")
    if f"{name}_lower" in mesh.point_data:
        warn(f"The file holds only depths, so the interval of {name!r} is left out. Write .vtp to keep it.")
    return sign * values + 0.0  # which makes -0 plain


def known_depth(mesh: pv.DataSet, is_globe: bool) -> np.ndarray | None:
    """Return the active point array as a depth, if it is known to be a depth or a height."""
    if (name := mesh.point_data.active_scalars_name) is None or mesh.point_data[name].dtype.kind not in "iuf":
        return None
    values, attrs = _read(mesh, name, is_globe)
    return None if (sign := _sign(name, attrs)) is None else sign * values + 0.0


def _chosen(mesh: pv.DataSet) -> str | None:
    """Prefer the active array if it is a depth or a height, then any other that is, and then any array."""
    names = [
        name
        for name, values in mesh.point_data.items()
        if name not in (OPEN_BOUNDARY, CURVE) and values.dtype.kind in "iuf"
    ]
    active = mesh.active_scalars_name
    known = [name for name in names if _sign(name, labelled_array(mesh, name, "point", "node").attrs)]
    is_on_cells = active is not None and active not in names and active in mesh.cell_data
    if is_on_cells and (not known or _sign(str(active), {})):
        raise ValueError(
            f"{active!r} lies on the cells, and the file has depths at its nodes. Move it there with pyvista's "
            "cell_data_to_point_data(), or write .vtp."
        )
    if active in known or DEPTH in known or len(known) == 1:
        name = active if active in known else DEPTH if DEPTH in known else known[0]
        if others := {active, DEPTH} & {*names, *mesh.cell_data.keys()} - {name}:
            warn(
                f"The file holds one depth, which is taken from {name!r}, and not {list_names(others)}. {_REMEDY}"
            )
        return name
    if active in names:
        return active
    # Normals, colours and texture coordinates are no depths.
    if len(names := [name for name in names if mesh.point_data[name].ndim == 1]) > 1:
        raise ValueError(f"The mesh has the arrays {list_names(names)}, and the file holds one. {_REMEDY}")
    return names[0] if names else None


def _read(mesh: pv.DataSet, name: str, is_globe: bool) -> tuple[np.ndarray, dict[str, Any]]:
    """On the globe the models need metres. On a plane, the depths' unit is the user's to match with that of x and y."""
    attrs = labelled_array(mesh, name, "point", "node").attrs
    values = np.array(mesh.point_data[name], float).reshape(mesh.n_points, -1)
    values *= (is_globe and metres_in(units_of(attrs))) or 1
    return values[:, 0] if values.shape[1] == 1 else values, attrs


def _stated_sign(attrs: Mapping[str, Any]) -> int | None:
    if (positive := str(attrs.get("positive")).strip().lower()) in ("down", "up"):
        return _DOWN if positive == "down" else _UP
    standard_name = str(attrs.get("standard_name"))
    return next((sign for sign, names in _STANDARD_NAMES.items() if re.fullmatch(names, standard_name)), None)


def _sign(name: str, attrs: Mapping[str, Any]) -> int | None:
    """Go by ``positive`` and the standard name, then by the words of the name, and then by those of the long name."""
    if stated := _stated_sign(attrs):
        return stated
    for text in (name, str(attrs.get("long_name", ""))):
        words = re.findall("[a-z]+", text.lower())
        signs = [sign for sign, known in _WORDS.items() if any(re.fullmatch(known, word) for word in words)]
        if len(signs) == 1:
            return signs[0]
    return None
