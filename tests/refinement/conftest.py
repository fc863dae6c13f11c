"""Checks of a mesh that share no code with the refinement."""

import numpy as np
import pytest
import trimesh
import xarray as xr
from scipy.spatial import KDTree


class Check:
    @staticmethod
    def vectors(lon, lat):
        east, north = np.broadcast_arrays(np.radians(lon), np.radians(lat))
        return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)

    @staticmethod
    def along_rays(mesh, name, directions):
        """Return the field where each ray from the origin meets the mesh, or NaN, and the face there."""
        faces = mesh.regular_faces
        corners, values = np.asarray(mesh.points)[faces], np.asarray(mesh.point_data[name])
        inverse, tree = np.linalg.inv(corners), KDTree(corners.mean(axis=1))
        result, face = np.full((len(directions), *values.shape[1:]), np.nan), np.full(len(directions), -1)
        for count in (4, 50, len(faces)):
            rows = np.flatnonzero(face < 0)
            near = tree.query(directions[rows], range(1, min(count, len(faces)) + 1))[1]
            shares = np.einsum("ni,nkij->nkj", directions[rows], inverse[near])
            best = np.arange(len(rows)), shares.min(axis=2).argmax(axis=1)
            is_inside = shares[best].min(axis=1) > -1e-9
            rows, near, shares = rows[is_inside], near[best][is_inside], shares[best][is_inside]
            result[rows] = np.einsum(
                "nc,nc...->n...", shares / shares.sum(axis=1)[:, None], values[faces[near]]
            )
            face[rows] = near
        return result, face

    @staticmethod
    def on_surface(mesh, name, points):
        corners = np.asarray(mesh.points)[mesh.regular_faces]
        face = mesh.find_closest_cell(points)
        shares = trimesh.triangles.points_to_barycentric(corners[face], points)
        return np.einsum(
            "nc,nc...->n...", shares, np.asarray(mesh.point_data[name])[mesh.regular_faces[face]]
        )

    @staticmethod
    def as_trimesh(mesh):
        return trimesh.Trimesh(mesh.points, mesh.regular_faces, process=False)

    @staticmethod
    def angles(mesh, geodesic=False):
        corners = np.asarray(mesh.points)[mesh.regular_faces]
        a, b = np.roll(corners, 1, axis=1) - corners, np.roll(corners, 2, axis=1) - corners
        if geodesic:
            a, b = np.cross(corners, a), np.cross(corners, b)
        return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=2), (a * b).sum(axis=2)))

    def area(self, mesh):
        """By Girard's theorem."""
        return np.radians(self.angles(mesh, geodesic=True).sum(axis=1) - 180).sum()

    def on_sphere(self, mesh, min_angle=20, euler_number=2):
        solid = self.as_trimesh(mesh)
        np.testing.assert_allclose(np.linalg.norm(mesh.points, axis=1), 1, rtol=1e-14)
        assert (np.linalg.det(solid.triangles) > 0).all()
        assert solid.is_winding_consistent
        assert solid.euler_number == euler_number
        assert len(np.unique(solid.faces)) == len(np.unique(mesh.points, axis=0)) == mesh.n_points
        assert min(self.angles(mesh).min(), self.angles(mesh, geodesic=True).min()) >= min_angle
        assert solid.is_watertight == (euler_number == 2)
        if euler_number == 2:
            assert self.area(mesh) == pytest.approx(4 * np.pi, rel=1e-7)


@pytest.fixture
def check():
    return Check()


@pytest.fixture
def front():
    """A 4° global grid with a sharp front on a smooth field."""
    lon, lat = np.arange(-178.0, 180, 4), np.arange(-88.0, 90, 4)
    x, y, z = np.moveaxis(Check.vectors(lon, lat[:, None]), -1, 0)
    values = 2 * np.tanh(12 * (z - 0.4 * np.sin(3 * x))) + x * y
    return xr.DataArray(values, {"lat": lat, "lon": lon}, name="t", attrs={"units": "K", "long_name": "Heat"})
