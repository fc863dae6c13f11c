import socket
from itertools import pairwise

import cartopy
import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
import pyvista as pv
import shapely
import xarray as xr

from uhwt.datasets import sample_sphere
from uhwt.domains.geography import Region, unit_vectors
from uhwt.plotting.coastlines import coastlines
from uhwt.plotting.maps import plot_interval_width, plot_map, plot_posterior, save_figure
from uhwt.plotting.triangles import draw_triangles, on_pixels

GLOBAL_LAT = np.arange(-88.0, 90, 4)
PLACES = [(-177.0, 11.0), (177.0, 11.0), (-1.0, -41.0), (1.0, -41.0), (100.0, 53.0)]


@pytest.fixture(autouse=True)
def _offline_and_tidy(monkeypatch, tmp_path):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("a map used the network"))
    for folder in ("pre_existing_data_dir", "data_dir"):
        monkeypatch.setitem(cartopy.config, folder, tmp_path)
    yield
    plt.close("all")


def truth(lon, lat):
    return 5 + unit_vectors(lon, lat) @ [1.0, 0.7, 0.4]


def grid(lon=None, lat=GLOBAL_LAT, **attrs):
    lon = np.arange(-178.0, 180, 4) if lon is None else lon
    values = truth(lon, lat[:, None])
    return xr.DataArray(values, {"lat": lat, "lon": lon}, name="t", attrs=attrs)


def draw(field, **options):
    return plot_map(field, field.lon, field.lat, **options)


def values_seen(ax, places):
    """Read values back from the rendered picture, which must have been drawn in greys from 3 to 7."""
    for graticule in list(ax.artists):
        graticule.remove()
    for decoration in ax.get_children():
        decoration.set_visible(decoration is ax.patch or hasattr(decoration, "get_coordinates"))
    ax.figure.canvas.draw()
    picture = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, 0]
    projected = ax.projection.transform_points(ccrs.PlateCarree(), *np.transpose(places))[:, :2]
    column, row = ax.transData.transform(projected).astype(int).T
    return 3 + 4 * (picture[row, column] / 255)


def assert_shows_truth(field, places=PLACES, **options):
    ax = draw(field, cmap="gray", vmin=3, vmax=7, **options)
    np.testing.assert_allclose(values_seen(ax, places), truth(*np.transpose(places)), atol=0.1)
    return ax


@pytest.mark.parametrize(
    "field",
    [
        grid(np.arange(0.0, 361, 4), np.arange(90.0, -91, -4)),
        grid(np.arange(22.0, 380, 4)).T,
        grid().stack(cell=["lat", "lon"]).reset_index("cell"),
    ],
    ids=["0 and 360 with poles", "past 360, transposed", "as a table"],
)
def test_values_are_drawn_where_they_belong_with_no_seam(field):
    assert_shows_truth(field)


def test_a_map_centred_on_the_pacific_has_no_seam():
    assert_shows_truth(grid(), [(179.9, 10), (-179.9, 10), (5, 0)], projection=ccrs.Mollweide(180))


def test_unstructured_cells_cover_the_globe():
    x, y, z = pv.Icosphere(nsub=4).points.T
    lon, lat = np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z.clip(-1, 1)))
    assert_shows_truth(xr.DataArray(truth(lon, lat), {"lon": ("cell", lon), "lat": ("cell", lat)}, "cell"))


def test_a_curvilinear_patch_is_not_smeared_beyond_its_border():
    i, j = np.mgrid[-15:16, -15:16]
    lon, lat = 180.0 + i + 0.9 * j, 1.0 * j - 0.9 * i
    field = xr.DataArray(truth(lon, lat), {"lon": (("i", "j"), lon), "lat": (("i", "j"), lat)}, ("i", "j"))
    ax = assert_shows_truth(field, [(175, 3), (-170, -5)])
    assert values_seen(ax, [(155, 25)]) == pytest.approx(3 + 4 * 0xD0 / 255)  # The grey of no data.


def test_a_region_across_180_gets_a_regional_map():
    field = grid(np.r_[-179:-150:2, 151:180:2].astype(float), np.arange(-39.0, 0, 2))
    ax = assert_shows_truth(field, [(179, -20), (-179, -20), (153, -35), (-153, -3)])
    assert np.ptp(ax.get_xlim()) == pytest.approx(60)


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("dots", [True, False])
def test_very_few_stations_are_drawn_and_impossible_ones_left_out(count, dots):
    lon, lat = [-790, np.nan, 10, 10.01, 10.03][: count + 2], [0, 0, 50, 50.02, 50.01][: count + 2]
    field = xr.DataArray(np.ones(count + 2), {"lon": ("station", lon), "lat": ("station", lat)}, "station")
    assert np.ptp(draw(field, dots=dots).get_xlim()) <= 2


def colour_bar(ax):
    return next(artist.colorbar for artist in ax.collections if artist.colorbar)


def test_anomalies_are_centred_on_zero_and_other_fields_are_not():
    bar = colour_bar(draw(grid(long_name="Temperature anomaly", units="K")))
    assert bar.vmin == -bar.vmax
    assert bar.ax.get_xlabel() == "Temperature anomaly (K)"
    assert colour_bar(draw(grid(long_name="Heat exchange"))).vmin > 3


def test_titles_are_shown_as_typed(tmp_path):
    name = r"Coût <$\nonsense{> in $"  # Matplotlib would fail to set this as mathematics.
    ax = draw(grid(long_name=name, units="$").assign_coords(time=np.datetime64("2023-11-01")))
    save_figure(ax.figure, tmp_path / "map.png")
    assert ax.get_title() == f"{name}, 2023-11-01"


def test_an_ocean_field_is_not_drawn_over_land_unless_asked():
    field = grid(standard_name="sea_water_temperature")
    ax = assert_shows_truth(field, [(-140, -10), (80, -30)])
    assert values_seen(ax, [(10, 22), (100, 53)]) == pytest.approx(3 + 4 * 0xD0 / 255)
    assert_shows_truth(field, land=True)


def test_a_title_gives_the_time_once_and_readably():
    lead = ((), 6.0, {"standard_name": "forecast_period"})
    field = grid(long_name="Salinity").assign_coords(
        lead=lead, time=((), 20981118.5, {"units": "day as %Y%m%d.%f"})
    )
    assert draw(field).get_title() == "Salinity, 2098-11-18"


def test_long_numbers_on_the_colour_bar_do_not_run_together():
    ax = draw(95_000 + 1500 * grid())
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in colour_bar(ax).ax.get_xticklabels()]
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_the_width_of_an_interval_is_mapped_in_the_units_of_the_field():
    lower = grid(units="K")
    bar = colour_bar(plot_interval_width(lower, lower + 2, lower.lon, lower.lat, level=0.9))
    np.testing.assert_allclose(bar.mappable.get_array().compressed(), 2)
    assert bar.ax.get_xlabel() == "Width of the 90% interval (K)"


def test_what_cannot_be_drawn_is_refused_with_the_reason():
    with pytest.raises(ValueError, match="time"):
        draw(grid().expand_dims(time=2))
    with pytest.raises(ValueError, match="every value"):
        draw(grid() * np.nan)
    with pytest.raises(TypeError, match="cartopy map"):
        draw(grid(), ax=plt.subplot())


def test_coastlines_with_no_shapefiles_pass_by_known_capes():
    coast = shapely.MultiLineString(coastlines())
    for cape in [(20.0, -34.8), (178.5, -37.7), (-9.0, 37.0), (77.5, 8.1)]:
        assert coast.distance(shapely.Point(cape)) < 0.6
    assert coast.distance(shapely.Point(-140, -40)) > 10


@pytest.fixture
def icosahedron():
    partition = pv.Icosahedron().rotate_x(20)
    partition.points /= np.linalg.norm(partition.points, axis=1, keepdims=True)
    partition.cell_data["value"] = np.arange(20.0)
    return partition


def test_triangle_edges_follow_great_circles_and_never_jump_across_the_map(icosahedron):
    lines = draw_triangles(plt.subplot(projection=ccrs.PlateCarree()), icosahedron)
    paths = [path.vertices for path in lines.get_paths()]
    assert max(np.nanmax(np.abs(np.diff(path[:, 0]))) for path in paths) <= 90
    points = np.concatenate(paths)
    points = unit_vectors(*points[np.isfinite(points[:, 0])].T)
    nearest = np.sort(points @ icosahedron.cell_centers().points.T, axis=1)
    np.testing.assert_allclose(nearest[:, -1], nearest[:, -2], atol=1e-5)  # On the border of two faces.


def test_each_pixel_takes_the_value_of_its_triangle(icosahedron):
    leaves = on_pixels(icosahedron, icosahedron["value"], "cell", Region(-180, 180, -90, 90))
    pixels = unit_vectors(leaves.lon.values, leaves.lat.values[:, None])
    assert np.mean(leaves == (pixels @ icosahedron.cell_centers().points.T).argmax(axis=-1)) > 0.999


def test_the_posterior_has_four_panels_and_the_tree_shares_the_scale_of_the_mean(icosahedron):
    mean = grid()
    figure = plot_posterior(mean, mean / 10, mean / 2, mean.lon, mean.lat, partition=icosahedron)
    tree, middle, sd, width = (colour_bar(ax) for ax in figure.axes[:4])
    assert tree.norm is middle.norm
    assert sd.vmax < 1 < width.vmin


def test_an_ensemble_shows_a_draw_in_place_of_a_tree():
    mean = grid()
    first = plot_posterior(mean, mean / 10, mean / 2, mean.lon, mean.lat, draw=mean + 1).axes[0]
    assert first.get_title() == "One posterior draw"
    assert colour_bar(first).mappable.get_array().max() == pytest.approx(mean.max() + 1)


def test_stations_share_the_scale_of_the_field():
    lon, lat = 60 * sample_sphere(20, random_state=0).T[:2]
    ax = draw(grid(), stations=(lon, lat, truth(lon, lat)))
    assert ax.collections[-1].norm is colour_bar(ax).norm
    assert len(ax.collections[-1].get_offsets()) == 20


def test_an_edge_along_the_cut_does_not_cross_the_map():
    corners = np.array([[-1, 0, 0], [-0.6, 0, 0.8], [-0.8, -0.36, 0.48], [-0.8, -0.6, 0]])
    ax = plt.figure().add_subplot(projection=ccrs.PlateCarree())
    lines = draw_triangles(ax, pv.PolyData(corners, [4, 0, 1, 2, 3]))
    steps = np.concatenate([np.diff(path.vertices[:, 0]) for path in lines.get_paths()])
    assert np.nanmax(np.abs(steps)) < 5
