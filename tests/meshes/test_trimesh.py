import numpy as np
import pytest
import pyvista as pv
import trimesh

import uhwt

QUICK = {"method": "forest", "n_estimators": 20}


@pytest.fixture
def ball():
    ball = trimesh.creation.icosphere(2)
    ball.vertex_attributes["t"] = np.where(np.arange(162) % 3, ball.vertices[:, 2], np.nan).astype(np.float32)
    ball.face_attributes["wear"] = np.where(np.arange(320) % 4, ball.triangles_center[:, 0], np.nan)
    ball.vertex_attributes["label"] = np.array(["a"] * 162)
    ball.visual.vertex_colors = [9, 8, 7, 255]
    return ball


@pytest.mark.parametrize("function", ["fill", "denoise"])
@pytest.mark.parametrize(("name", "kind"), [("t", "vertex_attributes"), ("wear", "face_attributes")])
def test_a_trimesh_gets_what_pyvista_gets_and_keeps_the_rest(ball, function, name, kind):
    before = getattr(ball, kind)[name].copy()
    result = getattr(uhwt, function)(ball, scalars=name, interval=0.8, **QUICK)
    twin = pv.PolyData.from_regular_faces(ball.vertices, ball.faces)
    twin[name] = before
    expected = getattr(twin.uhwt, function)(name, interval=0.8, **QUICK)
    for each in (name, f"{name}_lower", f"{name}_upper"):
        np.testing.assert_array_equal(getattr(result, kind)[each], np.asarray(expected[each]), strict=True)
    np.testing.assert_array_equal(getattr(ball, kind)[name], before)
    assert f"{name}_lower" not in getattr(ball, kind)
    assert (result.vertex_attributes["label"][0], result.visual.vertex_colors[0, 0]) == ("a", 9)
    np.testing.assert_array_equal(result.faces, ball.faces)
    assert getattr(uhwt, function)(twin, scalars=name, interval=0.8, **QUICK) == expected


def test_the_properties_of_a_ply_file_that_trimesh_read_are_found(ball, tmp_path):
    uhwt.write(ball, tmp_path / "ball.ply")
    filled = uhwt.fill(trimesh.load(tmp_path / "ball.ply"), scalars="t", **QUICK)
    assert np.abs(filled.vertex_attributes["t"] - filled.vertices[:, 2]).max() < 0.3


def test_a_trimesh_is_a_source_and_a_target(ball):
    target = trimesh.creation.icosphere(3)
    fit = pv.Icosphere(nsub=2).uhwt.fit_field("t", source=ball, **QUICK)
    assert np.abs(fit.predict(target).vertex_attributes["t"] - target.vertices[:, 2]).mean() < 0.1
    assert not target.vertex_attributes


@pytest.mark.parametrize(
    "wrap", [lambda mesh: mesh, pv.from_trimesh, lambda mesh: trimesh.PointCloud(mesh.vertices)]
)
def test_a_mesh_stands_for_its_points(wrap):
    ball = trimesh.creation.icosphere(2).apply_transform(trimesh.transformations.euler_matrix(0.1, 0.2, 0.3))
    x, y, z = ball.vertices.T
    lon_lat = np.degrees([np.arctan2(y, x), np.arcsin(z)]).T
    for domain, X in [(uhwt.Surface(ball), ball.vertices), (uhwt.Box(), ball.vertices), (None, lon_lat)]:
        forest = uhwt.UHForestRegressor(domain, n_estimators=20, random_state=0).fit(X, x)
        np.testing.assert_allclose(forest.predict(wrap(ball)), forest.predict(X))
        np.testing.assert_allclose(forest.predict_interval(wrap(ball)), forest.predict_interval(X))


@pytest.mark.parametrize("centre", [(0, 0, 0), (100, 50, 0)])
def test_a_flat_mesh_is_not_taken_for_a_globe(centre):
    with pytest.raises(ValueError, match="no globe"):
        uhwt.UHTreeRegressor().fit([[0, 0]], [1]).predict(pv.Plane(center=centre))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "name an array.*'t'.*'wear'"),
        ({"scalars": "thick"}, "no point or cell array 'thick'"),
        ({"scalars": "t", "channel_axis": 0}, "is for arrays"),
        ({"scalars": "t", "inplace": True}, "never changed"),
    ],
)
def test_a_mistake_is_named(ball, options, message):
    with pytest.raises(ValueError, match=message):
        uhwt.fill(ball, **options)


def test_an_array_has_no_scalars():
    with pytest.raises(ValueError, match="attribute of a mesh"):
        uhwt.fill(np.eye(3), scalars="t")
