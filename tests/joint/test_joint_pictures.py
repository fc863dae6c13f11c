"""Arrows point where the flow goes, on any projection."""

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyproj
import pytest
import pyvista as pv
import xarray as xr
from matplotlib.quiver import Quiver, QuiverKey
from scipy.spatial import KDTree

import uhwt  # noqa: F401 (it adds the accessors)
from uhwt.cli import main
from uhwt.plotting import opengl
from uhwt.plotting.maps import plot_map
from uhwt.plotting.vectors import Arrows

pytestmark = [pytest.mark.filterwarnings("ignore:.*near a pole"), pytest.mark.usefixtures("hasty")]
UV = ["u", "v"]
GLOBE, CAP, PACIFIC = (0, 360, -90, 90), (0, 360, 60, 90), (150, 220, 30, 70)


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


@pytest.fixture
def _opengl():
    if not opengl.can_render():
        pytest.skip("OpenGL does not work here")


def rotation(lon, lat):
    """A solid rotation about the axis through 0°N 0°E, which blows straight across the poles."""
    x, y = np.radians(lon), np.radians(lat)
    return 10 * np.sin(y) * np.cos(x), -10 * np.sin(x) + 0 * y


def winds(box=GLOBE, step=20.0):
    west, east, south, north = box
    grid = xr.Dataset(
        coords={
            "lat": np.arange(south + step / 2, north, step),
            "lon": np.arange(west + step / 2, east, step),
        }
    )
    parts = zip(UV, rotation(grid.lon, grid.lat), strict=True)
    return grid.assign(
        {name: each.transpose("lat", "lon").assign_attrs(units="m s-1") for name, each in parts}
    )


def quiver_of(ax):
    ax.figure.canvas.draw()
    (quiver,) = (each for each in ax.collections if isinstance(each, Quiver))
    return quiver


def drawn(quiver):
    """Return each arrow's tail-to-tip vector in pixels, from the polygon that is painted."""
    outlines = np.array([quiver.get_transform().transform(path.vertices) for path in quiver.get_paths()])
    return (outlines[:, 3] - (outlines[:, 0] + outlines[:, 6]) / 2) @ [1, 1j]


@pytest.mark.parametrize(
    ("box", "projection"),
    [
        (GLOBE, None),
        (GLOBE, ccrs.Mollweide(central_longitude=150)),
        (GLOBE, ccrs.Orthographic(20, 50)),
        (CAP, None),
        ((0, 360, -90, -55), None),
        (PACIFIC, None),
    ],
)
def test_arrows_follow_pyprojs_geodesics_and_are_even_on_the_page(box, projection):
    data = winds(box, 1.0)
    ax = plot_map(
        np.hypot(data.u, data.v), data.lon, data.lat, projection=projection, arrows=Arrows.of(data.u, data.v)
    )
    quiver = quiver_of(ax)
    to_map = pyproj.Transformer.from_crs("EPSG:4326", ax.projection, always_xy=True)
    lon, lat = to_map.transform(quiver.X, quiver.Y, direction="INVERSE")
    u, v = rotation(lon, lat)
    speed = np.hypot(u, v)
    ahead = pyproj.Geod(ellps="WGS84").fwd(lon, lat, np.degrees(np.arctan2(u, v)), np.full(len(u), 100.0))
    here = ax.transData.transform(quiver.XY)
    expected = (ax.transData.transform(np.column_stack(to_map.transform(*ahead[:2]))) - here) @ [1, 1j]
    arrows, is_fast = drawn(quiver), speed > 4
    # The arrow is that of the nearest cell, whose small difference the rim of a globe magnifies.
    assert np.percentile(abs(np.angle(arrows / expected, deg=True))[is_fast], 98) < 2
    lengths = abs(arrows[is_fast]) / speed[is_fast]
    assert lengths.max() < 1.06 * lengths.min()
    apart = KDTree(here).query(here, k=[2])[0]
    assert len(here) > 150
    assert apart.max() < 1.5 * apart.min()


def test_a_vector_is_mapped_as_its_speed_with_a_key_and_no_arrow_in_a_gap():
    data = winds()
    data = data.assign(v=data.v.where(data.lat < 20))
    ax = data.uhwt.fit(UV, kind="vector", method="kriging").plot(
        keep_gaps=True, projection=ccrs.PlateCarree()
    )
    quiver = quiver_of(ax)
    assert quiver.Y.max() < 30
    assert quiver.Y.min() < -70
    assert np.nanmax(ax.collections[-2].get_array()) == pytest.approx(10, rel=0.03)
    (key,) = (each for each in ax.artists if isinstance(each, QuiverKey))
    assert key.label == f"{key.U:g} m s-1"


def test_arrows_on_a_bare_plane_lie_along_its_axes():
    x, y = np.random.default_rng(0).uniform([-2, -1], [2, 1], (150, 2)).T
    fit = pd.DataFrame({"x": x, "y": y, "u": -y, "v": x}).uhwt.fit(UV, kind="vector", method="kriging")
    for ax in (fit.plot(spacing=0.05), fit.plot()):
        quiver = quiver_of(ax)
        place = quiver.XY @ [1, 1j]
        is_fast = (abs(place) > 0.7) & (abs(quiver.X) < 1.8) & (abs(quiver.Y) < 0.9)
        np.testing.assert_allclose(np.angle(drawn(quiver) / place, deg=True)[is_fast], 90, atol=5)


def test_crowded_stations_are_thinned():
    lon, lat = xr.DataArray(np.random.default_rng(0).normal(40, 4, (2, 3000)), dims=["axis", "point"])
    u, v = rotation(lon, lat)
    ax = plot_map(np.hypot(u, v), lon, lat, dots=True, arrows=Arrows.of(u, v))
    stations = ax.projection.transform_points(ccrs.PlateCarree(), lon.values, lat.values)[:, :2]
    quiver = quiver_of(ax)
    assert 100 < quiver.N < 1000
    assert KDTree(stations).query(quiver.XY)[0].max() < 1e-6


def test_panels_share_the_scale_of_their_arrows():
    data = winds(step=30) * xr.DataArray([1.0, 2.0], dims="level")
    figure = data.uhwt.fit(UV, kind="vector", method="tree").plot(col="level")
    slow, fast = (abs(drawn(quiver_of(ax))).max() for ax in figure.axes[:2])
    assert fast == pytest.approx(2 * slow, rel=0.05)


def test_plain_variables_get_a_map_each():
    fit = winds().uhwt.fit(UV, method="kriging")
    assert [ax.get_title() for ax in fit.plot().axes if ax.get_title()] == UV
    with pytest.raises(ValueError, match=r"fit\['u'\].plot\(ax=...\)"):
        fit.plot(ax=plt.gca())
    with pytest.raises(ValueError, match=r"fit\['u'\].plot_globe"):
        fit.plot_globe()


def test_the_command_draws_every_picture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (winds(step=30).expand_dims(time=pd.date_range("2000", periods=4, freq="YS")) + 0).to_netcdf("in.nc")
    pictures = "--plot a.png --plot-interval b.png --plot-trend c.png --plot-diagnostics d.png"
    assert not main(
        f"fit in.nc --var u v --kind vector --method forest --set n_estimators=5 {pictures}".split()
    )
    assert {path.stem for path in tmp_path.glob("*.png")} == {"a", "b", "c", "d_u", "d_v"}


def axes_of_glyphs(plotter):
    """Return the middle of each glyph, and its vector."""
    glyphs = plotter.actors["arrows"].mapper.dataset
    vectors = np.asarray(glyphs["GlyphVector"])
    count = np.flatnonzero((vectors != vectors[0]).any(axis=1))[0]
    return glyphs.points.reshape(-1, count, 3).mean(axis=1), vectors[::count]


@pytest.mark.usefixtures("_opengl")
def test_glyphs_turn_about_the_axis_of_a_rotation():
    ball = pv.Icosphere(nsub=3)
    ball["flow"], ball["height"] = np.cross([-1, 0, 0], ball.points), ball.points[:, 2].copy()
    fit = winds().uhwt.fit(UV, kind="vector", method="kriging")
    for plotter in (fit.plot_globe(show=False), ball.uhwt.plot("flow", arrows=True, show=False)):
        places, vectors = axes_of_glyphs(plotter)
        plotter.close()
        expected = np.cross([-1, 0, 0], places)
        is_fast = np.linalg.norm(expected, axis=1) > 0.5
        cosines = (vectors * expected).sum(axis=1) / np.linalg.norm([vectors, expected], axis=2).prod(
            axis=0
        ).clip(1e-9)
        assert is_fast.sum() > 50
        assert cosines[is_fast].min() > 0.98
    with pytest.raises(ValueError, match="'height' has 1 component"):
        ball.uhwt.plot("height", arrows=True, show=False)
