"""UGRID is read and written as its version 1.0 says."""

import numpy as np
import pyproj
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt
from uhwt.cli import main
from uhwt.domains.geography import lon_lat

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
QUICK = {"method": "tree", "outliers": "keep"}
UTM = pyproj.CRS(32631)
X, Y = (
    each.ravel() for each in np.meshgrid(4e5 + 2e3 * np.arange(5), 57e5 + 2e3 * np.arange(5), indexing="ij")
)
# Nine squares and a triangle. Node 0 belongs to no face.
_CORNER = np.array([5 * i + j for i in range(3) for j in range(1, 4)])
FACES = np.r_[np.c_[_CORNER, _CORNER + 5, _CORNER + 6, _CORNER + 1], [[16, 21, 17, -1]]]
EDGES = np.unique(np.sort(np.c_[FACES[:9].ravel(), np.roll(FACES[:9], 1, 1).ravel()]), axis=0)
ROWS = {"node": np.arange(25)[:, None], "edge": EDGES, "face": FACES}


def middles(location):
    rows = np.ma.masked_less(ROWS[location], 0)
    return [np.ma.array(axis[rows], mask=rows.mask).mean(axis=1).data for axis in (X, Y)]


def ugrid(location, is_projected=True, start=None):
    """A mesh with only what the convention requires."""
    about = {"cf_role": "mesh_topology", "topology_dimension": 2, "node_coordinates": "node_x node_y"}
    mesh = xr.Dataset(
        {"mesh": ((), 0, about | {f"{each}_node_connectivity": f"{each}s" for each in ("edge", "face")})}
    )
    for kind in ("edge", "face"):
        numbers = np.where(ROWS[kind] < 0, -1, ROWS[kind] + (start or 0))
        mesh[f"{kind}s"] = (kind, f"{kind}_corner"), numbers, {"start_index": start} if start else {}
    mesh["v"] = location, np.add(*middles(location)) / 1e3 - 6100, {"mesh": "mesh", "location": location}
    if is_projected:
        mesh["crs"], mesh.v.attrs["grid_mapping"] = ((), 0, UTM.to_cf()), "crs"
        return mesh.assign(node_x=("node", X), node_y=("node", Y))
    lon, lat = pyproj.Proj(UTM)(X, Y, inverse=True)
    east, north = ({"units": f"degrees_{each}"} for each in ("east", "north"))
    return mesh.assign(node_x=("node", lon, east), node_y=("node", lat, north))


@pytest.mark.parametrize(("is_projected", "start"), [(True, None), (False, 1)])
@pytest.mark.parametrize("location", ["face", "edge"])
def test_a_field_lies_where_its_topology_says(location, is_projected, start, tmp_path):
    mesh = ugrid(location, is_projected, start)
    mesh.v[3] = np.nan
    mesh["faces"] = mesh.faces.T if start and location == "face" else mesh.faces
    fit = mesh.uhwt.fit(faces=True, **QUICK)
    filled = fit.fill()
    assert filled.notnull().all()
    found = pyproj.Proj(UTM)(filled[f"mesh_{location}_lon"].values, filled[f"mesh_{location}_lat"].values)
    assert_allclose(found, middles(location), atol=1, rtol=0)
    assert_array_equal(fit.predict(mesh), fit.predict())
    uhwt.write(filled, tmp_path / "out.nc", cell_bounds_from=mesh)
    written = xr.load_dataset(tmp_path / "out.nc")
    assert written.Conventions == "CF-1.9 UGRID-1.0"
    assert_array_equal(written.uhwt.fill("v", faces=True, **QUICK), filled)


def test_stated_middles_of_the_border_are_on_the_mesh():
    mesh = ugrid("edge")
    for axis, values in zip("xy", middles("edge"), strict=True):
        mesh.coords[f"edge_{axis}"] = "edge", values + 0.5, {"standard_name": f"projection_{axis}_coordinate"}
    assert_array_equal(mesh.uhwt.fill("v", faces=True, **QUICK), mesh.v)


def test_a_field_may_lie_on_a_set_of_faces():
    whole = ugrid("face", is_projected=False)
    about = {"cf_role": "location_index_set", "mesh": "mesh", "location": "face", "start_index": 1}
    mesh = whole.assign(
        some=("few", [10, 2, 5], about), w=("few", [1.0, 2, 4], {"location_index_set": "some"})
    )
    found, every = (mesh.uhwt.denoise(name, **QUICK).mesh_face_lon for name in "wv")
    assert_array_equal(found, every[[9, 1, 4]])


def test_nodes_with_no_place_on_earth_are_explained():
    mesh = ugrid("face").drop_vars("crs")
    mesh.node_x.attrs, mesh.node_y.attrs = (
        {"standard_name": f"projection_{each}_coordinate"} for each in "xy"
    )
    with pytest.raises(ValueError, match=r"projected coordinates.*grid mapping 'crs'.*absent"):
        mesh.uhwt.fit("v")


@pytest.mark.parametrize("is_projected", [True, False])
def test_read_mesh_gives_the_files_nodes_faces_and_arrays(is_projected, tmp_path):
    source = ugrid("face", is_projected, start=1)
    source["h"] = ("time", "node"), [X, Y], {"units": "m"}
    source["cover"] = "node", np.arange(25, dtype="i4") % 2 * 4, {"flag_values": [0, 4]}
    source.assign(flux=("edge", EDGES[:, 0])).assign_coords(time=[3, 6]).to_netcdf(tmp_path / "in.nc")
    with pytest.warns(UserWarning, match="'flux'.*left out"):
        mesh = uhwt.read_mesh(tmp_path / "in.nc")
    found = mesh.points[:, :2].T if is_projected else lon_lat(mesh.points)
    assert_allclose(found, [source.node_x, source.node_y])
    assert [each.tolist() for each in mesh.irregular_faces] == [row[row >= 0].tolist() for row in FACES]
    assert_array_equal(mesh.cell_data["v"], source.v)
    again = uhwt.to_ugrid(mesh)
    assert_array_equal(again.h, source.h)
    assert (again.h.units, again.time.values.tolist()) == ("m", [3, 6])
    with pytest.warns(UserWarning, match="take no part"):
        smooth = mesh.uhwt.denoise("cover", method="tree", max_depth=0)["cover"]
    assert set(smooth[~np.isnan(smooth)]) <= {0, 4}


def test_uneven_times_of_a_mesh_are_not_taken_as_even_in_silence(tmp_path):
    source = ugrid("node").assign(v=(("time", "node"), [X, X, X])).assign_coords(time=[0, 1, 9])
    source.to_netcdf(tmp_path / "in.nc")
    with pytest.raises(UserWarning, match="even steps, but along 'time'"):
        uhwt.read_mesh(tmp_path / "in.nc").uhwt.fill("v", along="component")


def test_a_file_with_no_topology_is_not_called_damaged(tmp_path):
    ugrid("node").drop_vars("mesh").to_netcdf(tmp_path / "in.nc")
    with pytest.raises(ValueError, match=r"no UGRID topology.*read_netcdf"):
        uhwt.read_mesh(tmp_path / "in.nc")


def test_sensors_are_fitted_onto_a_ugrid_target(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ball = pv.Icosphere(nsub=1)
    sensors = pv.PolyData(ball.points)
    sensors["t"] = ball.points[:, 2].copy()
    sensors.save("sensors.vtp")
    uhwt.write(ball, "ball.nc")
    assert main(["fit", "sensors.vtp", "--target", "ball.nc", "--method", "tree", "--output", "out.nc"]) == 0
    assert np.corrcoef(uhwt.read_mesh("out.nc")["t"], sensors["t"])[0, 1] > 0.8


@pytest.mark.parametrize("radius", [1, 6371e3])
@pytest.mark.parametrize("is_clipped", [False, True])
def test_a_globe_is_written_in_degrees_and_anticlockwise(radius, is_clipped, tmp_path):
    ball = pv.Icosphere(radius=radius, nsub=2)
    ball = ball.clip((1, 2, 3), origin=(0, 0, -0.7 * radius)) if is_clipped else ball
    faces = ball.triangulate().regular_faces.copy()
    faces[::2] = faces[::2, ::-1]
    uhwt.write(pv.PolyData.from_regular_faces(ball.points, faces), tmp_path / "out.nc")
    written = xr.load_dataset(tmp_path / "out.nc")
    assert_allclose([written.node_lon, written.node_lat], lon_lat(ball.points.astype(float)))
    assert (np.linalg.det(ball.points.astype(float)[written.face_node_connectivity.values]) > 0).all()
    assert_allclose(uhwt.read_mesh(tmp_path / "out.nc").points, ball.points, atol=0.02 * radius)


@pytest.mark.parametrize(
    "mesh",
    [
        pv.Plane(center=(5e5, 5e6, 0), direction=(0, 0, -1), i_size=100, j_size=100),
        pv.Plane(center=(0, 0, 1e3)),
        pv.Disc(center=(0, 0, 5), inner=0.99, outer=1, c_res=9),
        pv.Cube(),
        pv.Cylinder(height=3),
        pv.Icosphere(nsub=1).scale((2, 2, 2.4)),
        pv.Icosphere(center=(0.5, 0, 0), nsub=1),
    ],
)
def test_any_other_mesh_keeps_its_coordinates(mesh, tmp_path):
    uhwt.write(mesh, tmp_path / "out.nc")
    again = uhwt.read_mesh(tmp_path / "out.nc")
    assert_array_equal(again.points, mesh.points)
    if np.ptp(mesh.points[:, 2]) < 1e-6:
        assert (again.face_normals[:, 2] > 0).all()
    else:
        assert again.volume == pytest.approx(mesh.triangulate().volume)
