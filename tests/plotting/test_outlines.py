import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from matplotlib.image import imread

import uhwt
from uhwt.domains.geography import Region, unit_vectors
from uhwt.plotting.outlines import outlines
from uhwt.plotting.triangles import on_pixels

needs_opengl = pytest.mark.usefixtures("_opengl")


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


def ball(nsub):
    mesh = pv.Icosphere(nsub=nsub)
    mesh["t"] = mesh.points[:, 0].astype(float)
    return mesh


def test_every_face_is_outlined_once_and_a_leaf_only_round_its_border():
    plane = pv.Plane(i_resolution=4, j_resolution=4)
    assert len(outlines(plane, curved=False).segments) == 40
    plane.cell_data["leaf"] = plane.cell_centers().points[:, 0] > 0
    points, segments, _ = outlines(plane.explode(0), curved=False)
    assert np.linalg.norm(np.diff(points[segments], axis=1), axis=2).sum() == pytest.approx(5)


def test_lines_get_thinner_as_the_faces_get_more():
    widths = [ball(nsub).uhwt.plot_map().collections[-1].get_linewidth()[0] for nsub in (1, 4, 5)]
    assert widths[0] > widths[1] == pytest.approx(2 * widths[2], rel=0.05)


@pytest.mark.parametrize("region", [Region(-180, 180, -90, 90), Region(150, 220, -10, 90)])
def test_pixels_interpolate_a_point_array(region):
    mesh = ball(3)
    field = on_pixels(mesh, mesh["t"], "point", region)
    np.testing.assert_allclose(
        field, unit_vectors(field.lon.values, field.lat.values[:, None])[..., 0], atol=0.006
    )


def test_a_map_of_a_refined_slice_has_its_units_and_its_label():
    coords = {"year": [1990, 2020], "lat": np.arange(-20.0, 21, 4), "lon": np.arange(160.0, 201, 4)}
    field = xr.DataArray(np.arange(242.0).reshape(2, 11, 11), coords, name="t", attrs={"units": "K"})
    mesh = field.uhwt.refine(max_faces=200)
    ax = mesh.uhwt.plot_map(component=1)
    assert (ax.get_title(), ax.figure.axes[-1].get_xlabel()) == ("t, year = 2020", "t (K)")
    assert np.diff(ax.get_xlim()) < 90
    with pytest.raises(ValueError, match="component="):
        mesh.uhwt.plot_map()


def test_only_a_globe_has_a_map():
    with pytest.raises(ValueError, match="unit sphere"):
        ball(1).scale(2).uhwt.plot_map()


@needs_opengl
@pytest.mark.parametrize("method", ["plot", "plot_globe"])
def test_one_value_has_one_colour_all_over(tmp_path, method):
    mesh = ball(3)
    mesh["t"][:] = 0.7
    getattr(mesh.uhwt, method)(
        screenshot=tmp_path / "ball.png", cmap="viridis", vmin=0, vmax=1, triangles=False
    )
    pixels = imread(tmp_path / "ball.png")[150:850, :, :3].reshape(-1, 3)
    coloured = pixels[np.ptp(pixels, axis=1) > 0.1]
    assert np.mean(np.abs(coloured - mpl.colormaps["viridis"](0.7)[:3]).max(axis=1) < 0.01) > 0.95


@needs_opengl
def test_a_picture_of_leaves_has_lines_but_not_one_for_every_face(tmp_path):
    def ink(mesh, **keywords):
        mesh.uhwt.plot(
            screenshot=tmp_path / "leaves.png", cmap=mpl.colors.ListedColormap(["white"]), **keywords
        )
        return (1 - imread(tmp_path / "leaves.png")[..., 0]).sum()

    leaves = ball(3).uhwt.partition("t", max_leaves=12)
    bare = ink(leaves, triangles=False)
    assert 500 < ink(leaves) - bare < (ink(ball(3), triangles=True) - bare) / 3


@needs_opengl
@pytest.mark.parametrize("n_axes", [1, 2, 3])
def test_the_leaves_of_a_box_are_drawn(tmp_path, n_axes):
    X = np.random.default_rng(0).random((50, n_axes))
    leaves = uhwt.UHTreeRegressor(uhwt.Box(), max_leaves=6).fit(X, X.sum(axis=1)).partition()
    leaves.uhwt.plot("value", screenshot=tmp_path / "leaves.png")
    assert imread(tmp_path / "leaves.png")[100:850].min() < 0.5
