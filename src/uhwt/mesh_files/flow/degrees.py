"""Whether a file's x and y are degrees, which none of these formats has a place to say."""

import re

import numpy as np
import pyvista as pv

from uhwt.mesh_files.flow.contents import DEPTH, FlowMesh

DEGREES = (
    "uhwt degrees"  # the field array of the file's own longitudes and latitudes, which a sphere would round
)
MARKS = {True: "[degrees]", False: "[planar]"}  # in a title, these settle it
_DEEPEST_TANK = 1000  # metres. Deeper water is an ocean's, wherever it lies.


def split_title(title: str) -> tuple[str, bool | None]:
    """Return a title without its mark, and whether that says degrees."""
    stated = next((is_degrees for is_degrees, mark in MARKS.items() if mark in title.lower()), None)
    return re.sub("|".join(map(re.escape, MARKS.values())), "", title, flags=re.IGNORECASE).strip(), stated


def judge_degrees(mesh: FlowMesh) -> tuple[bool, bool]:
    """Return whether the coordinates seem to be degrees, and whether that is sure.

    Within their range, there are two signs of degrees. In metres the water would be deeper than it is wide; and the
    mesh lies away from the origin, where a tank or a test case would be.
    """
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    if (np.maximum(-low, high)[:2] > (360, 90)).any():
        return False, True
    width, is_away = (high - low)[:2].max(), bool((low[:2] > 0).any() or (high[:2] < 0).any())
    if mesh.points[:, 2].any():  # a surface in space, unless z is a depth under degrees
        return False, not (is_away and high[2] - low[2] > width)
    if DEPTH not in mesh.point_data:
        return False, not is_away
    deepest = np.fmax.reduce(mesh.point_data[DEPTH], axis=None, initial=0)
    is_deep = bool(deepest > width)
    return is_deep or is_away, is_deep == is_away or bool(deepest > _DEEPEST_TANK)


def on_sphere(degrees: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(degrees).T
    return np.column_stack(pv.spherical_to_cartesian(np.ones(len(lon)), np.pi / 2 - lat, lon))
