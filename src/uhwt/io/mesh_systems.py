"""Whether a mesh lies on the globe or on a plane. A flat one keeps its reference system in its ``user_dict``."""

from typing import Any, NamedTuple, Self

import numpy as np
import pyproj
import pyvista as pv
import xarray as xr

from uhwt.domains.geography import LAT_ATTRS, LON_ATTRS, is_on_unit_sphere, lon_lat, unit_vectors
from uhwt.domains.meshes import dimension_of, triangulate
from uhwt.io import systems
from uhwt.mesh_files.edges import normals_of
from uhwt.mesh_files.notes import notes_of

_NOTE = "uhwt system"
_SAME_RADIUS = 1e-4  # allows for single precision, and for a few digits in a text file
_LEAST_ON_SPHERE = 0.25  # of the corners; a clipped face has one of three
# In radii, the least distance of a face's plane from the centre: an icosahedron's, and not a cube's.
_LEVEL = 0.75


class MeshSystem(NamedTuple):
    """How points relate to *positions*: degrees if they are on the globe in any way, and else the plane's x and y."""

    curved: bool
    crs: pyproj.CRS | None = None  # of a flat mesh's x and y
    units: str = ""  # of those, if they have no system
    names: tuple[str, str] = ("x", "y")

    @classmethod
    def noted(cls, mesh: pv.DataSet) -> Self | None:
        if not (note := notes_of(mesh, _NOTE)):
            return None
        return cls(False, note["crs"] and pyproj.CRS(note["crs"]), note["units"], tuple(note["names"]))

    @classmethod
    def of(cls, mesh: pv.DataSet, faces: np.ndarray | None = None) -> Self:
        """Give its triangles if they are at hand. With no faces to show a bend, only the unit sphere is the globe."""
        points = np.asarray(mesh.points, float)
        if dimension_of(mesh) == 2:
            is_round = sphere_radius(points, triangulate(mesh)[1] if faces is None else faces) is not None
        else:
            is_round = is_on_unit_sphere(points)
        return cls.noted(mesh) or cls(is_round)

    def note_on(self, mesh: pv.DataSet) -> None:
        if not self.curved:
            wkt = self.crs and self.crs.to_wkt()
            mesh.user_dict[_NOTE] = {"crs": wkt, "units": self.units, "names": list(self.names)}

    @property
    def is_on_globe(self) -> bool:
        return self.curved or self.crs is not None

    def points(self, a: Any, b: Any) -> np.ndarray:
        """Return x, y and z of some positions, along a new last axis."""
        if self.curved:
            return unit_vectors(a, b)
        x, y = (a, b) if self.crs is None else systems.from_degrees(a, b, self.crs)
        return np.stack(np.broadcast_arrays(x, y, 0.0), axis=-1)

    def positions(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.curved:
            return lon_lat(points)
        x, y, _ = points.T
        return (x, y) if self.crs is None else systems.to_degrees(x, y, self.crs)

    def coords(self, points: np.ndarray, dim: str) -> dict[str, xr.Variable]:
        """Return the coordinates of some points, with any grid mapping."""
        if self.curved:
            lon, lat = lon_lat(points)
            return {"lon": xr.Variable(dim, lon, LON_ATTRS), "lat": xr.Variable(dim, lat, LAT_ATTRS)}
        axes = zip(self.names, points.T, systems.axis_attrs(self.crs, self.units), strict=False)
        mapping = {} if self.crs is None else {systems.MAPPING: systems.as_mapping(self.crs)}
        return {name: xr.Variable(dim, axis, attrs) for name, axis, attrs in axes} | mapping


def on_unit_sphere(mesh: pv.DataSet) -> pv.DataSet:
    """Return a flat mesh that has a reference system as part of the globe, and any other as it is."""
    if (system := MeshSystem.noted(mesh)) is None or system.crs is None:
        return mesh
    moved = mesh.copy()
    moved.points = unit_vectors(*system.positions(np.asarray(mesh.points, float)))
    del moved.user_dict[_NOTE]
    return moved


def sphere_radius(points: np.ndarray, faces: np.ndarray) -> float | None:
    """Return the radius of the sphere about the origin that a mesh lies on, if there is one."""
    if is_on_unit_sphere(points):
        return 1.0
    corners = points[faces]
    if not (radius := float(np.linalg.norm(corners, axis=2).max())):
        return None
    corners = corners / radius
    depths = 1 - np.linalg.norm(corners, axis=2)
    # Any small patch that is far from the origin has nearly one radius. It must also bend as the sphere does.
    slack = min(_SAME_RADIUS, np.sum(np.ptp(corners, axis=(0, 1)) ** 2) / 100)
    # Clipping puts new points on the chords, under the sphere.
    sag = np.sum((corners - np.roll(corners, 1, axis=1)) ** 2, axis=2).max() / 4
    normals = normals_of(points / radius, faces)
    is_level = abs(np.sum(normals * corners.mean(axis=1), axis=1)) > _LEVEL * np.linalg.norm(normals, axis=1)
    if depths.max() > slack + sag or np.mean(depths <= slack) < _LEAST_ON_SPHERE or is_level.mean() < 0.9:
        return None
    if (
        np.linalg.matrix_rank(corners.reshape(-1, 3) - corners[0, 0], slack) < 3
    ):  # a disc, whose rim is on a sphere
        return None
    return 1.0 if abs(radius - 1) < _SAME_RADIUS else radius
