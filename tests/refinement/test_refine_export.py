import numpy as np
import pytest
import pyvista as pv
import trimesh
import xarray as xr
import xugrid

import uhwt


@pytest.fixture(params=["standard", "360_day"])
def series(front, request):
    time = xr.date_range("2000", periods=2, calendar=request.param)
    scale = xr.DataArray(
        [[1, 2, 3], [4, 5, 6]], {"time": time, "level": ("level", [850, 500, 200], {"units": "hPa"})}
    )
    return (scale * front).rename("t").assign_attrs(front.attrs).assign_coords(run="control")


@pytest.mark.parametrize("suffix", [".vtp", ".vtk", ".ply"])
def test_a_mesh_file_holds_everything(front, tmp_path, suffix):
    mesh = front.uhwt.refine(max_faces=200)
    uhwt.write(mesh, path := tmp_path / f"mesh{suffix}")
    again = uhwt.read_mesh(path)
    for found, expected in [(again.points, mesh.points), (again.regular_faces, mesh.regular_faces)]:
        np.testing.assert_array_equal(found, expected)
    for name in ("t", "level", "error"):
        np.testing.assert_array_equal(again[name], mesh[name])


def test_trimesh_gets_a_solid_with_attributes(front, tmp_path):
    mesh = front.uhwt.refine(max_faces=200)
    solid = pv.to_trimesh(mesh)
    assert solid.is_volume
    np.testing.assert_array_equal(solid.face_attributes["error"], mesh["error"])
    xr.testing.assert_identical(uhwt.to_ugrid(solid), uhwt.to_ugrid(mesh))
    uhwt.write(solid, tmp_path / "mesh.ply")
    assert trimesh.load(tmp_path / "mesh.ply").is_volume


@pytest.mark.parametrize("write", [uhwt.write, lambda mesh, path: uhwt.to_ugrid(mesh).to_netcdf(path)])
def test_xugrid_and_uhwt_read_the_ugrid_file(check, series, tmp_path, write):
    mesh = series.uhwt.refine(max_faces=200)
    uhwt.write(mesh, tmp_path / "mesh.vtp")
    write(uhwt.read_mesh(tmp_path / "mesh.vtp"), tmp_path / "mesh.nc")
    with xugrid.open_dataset(tmp_path / "mesh.nc") as opened:
        grid = opened.ugrid.grid
        np.testing.assert_array_equal(grid.face_node_connectivity, mesh.regular_faces)
        np.testing.assert_allclose(check.vectors(grid.node_x, grid.node_y), mesh.points, atol=1e-12)
        assert opened["error"].dims == opened["face_level"].dims == (grid.face_dimension,)
    dataset = xr.load_dataset(tmp_path / "mesh.nc")
    assert (dataset.t.dims, dataset.t.units, dataset.level.units) == (("time", "level", "n_node"), "K", "hPa")
    assert dataset.indexes["time"].equals(series.indexes["time"])
    np.testing.assert_array_equal(dataset.t.sel(level=500)[1], mesh["t"][:, 4])
    np.testing.assert_allclose(dataset.uhwt.fit("t", method="tree").predict(), dataset.t)
    assert dataset.uhwt.fit("error", method="tree").predict().dims == ("n_face",)


def test_any_other_surface_gets_x_y_and_z(tmp_path):
    mesh = pv.Plane(i_resolution=2, j_resolution=1, center=(5, 5, 7))
    mesh.cell_data["t"], mesh.point_data["t"] = [1.0, 2.0], np.arange(6.0)
    uhwt.write(mesh, tmp_path / "mesh.nc")
    with xugrid.open_dataset(tmp_path / "mesh.nc") as opened:
        assert opened.ugrid.grid.area.sum() == pytest.approx(1)
        assert (opened["face_t"].values.tolist(), set(opened["node_z"].values)) == ([1, 1, 2, 2], {7})
        assert opened["Normals"].shape == (3, 6)


def test_a_point_cloud_is_no_ugrid():
    with pytest.raises(ValueError, match="no faces"):
        uhwt.to_ugrid(pv.PolyData(np.eye(3)))
