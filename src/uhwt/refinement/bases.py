"""The triangles that a refinement starts from, on the sphere or on a surface, and the face of each observation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.domains.geography import Region, lon_lat, unit_vectors
from uhwt.domains.meshes import edge_keys
from uhwt.domains.sphere import Sphere, inward_normals
from uhwt.domains.surface import Surface
from uhwt.kernels.domains.sphere import find_faces

# A region starts with about so many faces at most: enough to follow its outline, and few enough to stay coarse.
_REGIONAL_FACES = 400
_SHARE_OF_BUDGET = 0.2  # and with no more than this share of `max_faces`
_NARROWEST = 1e-4  # degrees: the size that one station is taken to cover
# A region is widened until its narrow side is this share of its long one, or a transect's faces would fall apart.
_THINNEST = 0.05
_PROBES = 200  # along each side of a region


@dataclass(frozen=True)
class BaseMesh:
    """Vertices in the user's coordinates, and faces."""

    domain: Domain
    vertices: np.ndarray
    faces: np.ndarray
    find: Callable[[Points], np.ndarray]  # the face of each located point
    keeps_edges: bool  # whether its edges must not be flipped; only the icosahedron's mean nothing to users

    @property
    def curved(self) -> bool:
        return isinstance(self.domain, Sphere)


def on_surface(surface: Surface) -> BaseMesh:
    """Return a surface's own triangles, but for those with a repeated corner."""
    vertices, faces = surface.triangles()
    is_proper = (faces != np.roll(faces, 1, axis=1)).all(axis=1)
    number = np.cumsum(is_proper) - 1
    vertices, faces = _without_unused(vertices, faces[is_proper])
    return BaseMesh(surface, vertices, faces, lambda points: number[surface.face_under(points)], True)


def on_sphere(sphere: Sphere, region: Region, points: Points, max_faces: int | None) -> BaseMesh:
    """Return the sphere's base. For a region, quarter it again and again, and keep the faces that meet the region."""
    base = _spherical(sphere, *sphere.triangles())
    if region.is_whole_globe:
        return base
    region = _widened(region)
    lon, lat = (
        np.linspace(region.west, region.east, _PROBES),
        np.linspace(region.south, region.north, _PROBES),
    )
    probes = Points(np.vstack([unit_vectors(lon, lat[:, None]).reshape(-1, 3), points.position]), 3)
    most = min(_REGIONAL_FACES, _SHARE_OF_BUDGET * (max_faces or np.inf))
    base = _cropped(sphere, base, region, probes)
    while True:
        finer = _cropped(sphere, _spherical(sphere, *_quartered(base.vertices, base.faces)), region, probes)
        # A small region stays within a few faces until they have shrunk to its size.
        if len(finer.faces) > max(most, min(6, max_faces or 6)):
            return base
        base = finer


def _widened(region: Region) -> Region:
    parallel = np.cos(np.radians(region.middle[1]))
    least = max(_THINNEST * max(parallel * region.width, region.height), _NARROWEST)
    sideways = region.padded(max(least / parallel - region.width, 0) / 2)
    upright = region.padded(max(least - region.height, 0) / 2)
    return Region(sideways.west, sideways.east, upright.south, upright.north)


def _spherical(sphere: Sphere, vertices: np.ndarray, faces: np.ndarray) -> BaseMesh:
    inward = inward_normals(vertices[faces])
    return BaseMesh(
        sphere, vertices, faces, lambda points: find_faces(points.columns, inward), sphere.has_own_base
    )


def _cropped(sphere: Sphere, base: BaseMesh, region: Region, probes: Points) -> BaseMesh:
    lon, lat = lon_lat(base.vertices)
    is_inside = ((lon - region.west) % 360 < region.width) & (lat > region.south) & (lat < region.north)
    is_kept = is_inside[base.faces].any(axis=1)
    is_kept[base.find(probes)] = True
    return _spherical(sphere, *_without_unused(base.vertices, base.faces[is_kept]))


def _quartered(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    keys, edges = np.unique(edge_keys(faces, len(vertices)), return_inverse=True)
    middles = vertices[keys // len(vertices)] + vertices[keys % len(vertices)]
    middle = len(vertices) + edges.reshape(-1, 3)
    at_corners = np.stack([faces, middle, np.roll(middle, 1, axis=1)], axis=2).reshape(-1, 3)
    middles /= np.linalg.norm(middles, axis=1, keepdims=True)
    return np.vstack([vertices, middles]), np.vstack([at_corners, middle])


def _without_unused(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    used, faces = np.unique(faces, return_inverse=True)
    return vertices[used], faces.reshape(-1, 3)
