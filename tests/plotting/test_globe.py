import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from matplotlib.image import imread

from uhwt.plotting import opengl
from uhwt.plotting.globe import globe_mesh, plot_globe
from uhwt.plotting.scenes import plot_mesh


@pytest.fixture
def field():
    lat, lon = np.arange(-90.0, 91, 3), np.arange(0.0, 361, 3)
    height = np.sin(np.radians(lat))[:, None] * np.ones(lon.size)
    return xr.DataArray(height, {"lat": lat, "lon": lon}, name="anomaly")


def test_a_global_field_gives_a_closed_sphere_with_its_values_in_place(field):
    mesh = globe_mesh(field, field.lon, field.lat)
    assert mesh.n_open_edges == 0
    assert mesh.area == pytest.approx(4 * np.pi, rel=0.01)
    np.testing.assert_allclose(mesh["anomaly"], mesh.points[:, 2], atol=1e-3)


def test_a_region_gives_only_its_patch(field):
    patch = field.sel(lon=slice(150, 210), lat=slice(-30, 30))
    area = np.radians(63) * 2 * np.sin(np.radians(31.5))
    assert globe_mesh(patch, patch.lon, patch.lat).area == pytest.approx(area, rel=0.01)


@pytest.mark.usefixtures("_opengl")
def test_the_globe_has_north_at_the_top(field, tmp_path):
    plot_globe(field, field.lon, field.lat, screenshot=tmp_path / "globe.png", view=(-140, 0))
    picture = imread(tmp_path / "globe.png")
    redness = (picture[..., 0] - picture[..., 2])[:, 400:600]
    assert redness[200:300].mean() > 0.2
    assert redness[750:850].mean() < -0.2


@pytest.mark.usefixtures("_opengl")
def test_a_mesh_is_drawn_and_left_as_it_was(tmp_path):
    mesh = pv.Sphere()
    mesh.point_data["first"], mesh.point_data["second"] = mesh.points[:, 0], mesh.points[:, 2]
    plot_mesh(mesh, "second", screenshot=tmp_path / "mesh.png", cmap="Greens")
    red, green, _ = imread(tmp_path / "mesh.png")[400:600, 500:700, :3].mean(axis=(0, 1))
    assert green > red + 0.1
    assert mesh.active_scalars_name == "first"


def test_a_crash_in_opengl_becomes_a_message(field, tmp_path, monkeypatch):
    monkeypatch.setattr(opengl, "_TEST_PICTURE", "import os, signal; os.kill(os.getpid(), signal.SIGKILL)")
    monkeypatch.setattr(opengl, "can_render", opengl.can_render.__wrapped__)
    with pytest.raises(opengl.RenderingError, match="libosmesa6"):
        plot_globe(field, field.lon, field.lat, screenshot=tmp_path / "globe.png")
    assert not list(tmp_path.iterdir())


def test_an_unknown_array_is_named():
    with pytest.raises(ValueError, match="no array 'thick'"):
        plot_mesh(pv.Sphere(), "thick")
