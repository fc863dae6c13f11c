"""A fit hands the right values and positions to the maps and globes."""

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import LineCollection, PathCollection, QuadMesh
from numpy.testing import assert_allclose

import uhwt  # noqa: F401


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def drawn(ax, kind):
    return [artist for artist in ax.collections if isinstance(artist, kind)]


def cell_values(ax):
    return np.unique(np.ma.compressed(drawn(ax, QuadMesh)[0].get_array()))


def test_a_map_shows_the_prediction_and_takes_keywords(grid):
    fit = grid.t.assign_attrs(long_name="Coût <$5 $6").uhwt.fit(method="tree")
    ax = fit.plot(projection=ccrs.Mollweide(), cmap="magma")
    assert_allclose(cell_values(ax), np.unique(fit.predict()))
    assert (ax.get_title(), type(ax.projection)) == ("Coût <$5 $6", ccrs.Mollweide)
    assert drawn(ax, QuadMesh)[0].get_cmap().name == "magma"
    assert not drawn(ax, PathCollection)


def test_stations_are_marked_on_a_grid_around_them(stations):
    region = stations.where((abs(stations.lon) > 140) & (abs(stations.lat) < 40), drop=True)
    ax = region.uhwt.fit(method="tree").plot()
    assert_allclose(drawn(ax, PathCollection)[0].get_array(), region.t)
    assert drawn(ax, QuadMesh)
    assert 70 < np.ptp(ax.get_xlim()) < 90


def test_what_is_far_from_every_station_is_blank(stations):
    fit = stations.where(abs(stations.lat) > 50, drop=True).uhwt.fit(method="tree")
    near, everywhere = fit.to_pyvista(), fit.to_pyvista(max_distance_km=np.inf)
    assert np.isnan(near["t"][abs(near.points[:, 2]) < 0.1]).all()
    assert np.isfinite(near["t"][abs(near.points[:, 2]) > 0.9]).all()
    assert np.isfinite(everywhere["t"]).all()


def test_gaps_can_be_kept(grid):
    fit = grid.uhwt.fit(n_estimators=10, smooth=False)
    assert_allclose(cell_values(fit.plot(keep_gaps=True)), np.unique(fit.denoise())[:-1])
    with pytest.raises(ValueError, match="own cells"):
        fit.plot(keep_gaps=True, resolution=5)


def test_unstructured_cells_are_drawn_as_cells(stations):
    fit = stations.rename(station="nCells").uhwt.fit(method="tree")
    ax = fit.plot()
    assert_allclose(cell_values(ax), np.unique(fit.predict()))
    assert not drawn(ax, PathCollection)


def test_stations_with_covariates_are_dots(stations):
    fit = stations.assign(height=stations.t**2).uhwt.fit("t", method="tree", covariates="height")
    assert_allclose(drawn(fit.plot(), PathCollection)[0].get_array(), fit.predict())


def test_one_station_can_be_drawn(stations):
    assert_allclose(cell_values(stations.isel(station=[0]).uhwt.fit(method="tree").plot()), stations.t[0])


def test_only_a_tree_has_triangles(grid):
    assert drawn(grid.uhwt.fit(method="tree", max_depth=1).plot(triangles=True), LineCollection)
    with pytest.raises(ValueError, match="method='tree'"):
        grid.uhwt.fit(n_estimators=2, smooth=False).plot(triangles=True)


def test_a_picture_needs_one_slice(series):
    fit = series.chunk(time=1).uhwt.fit(method="tree")
    with pytest.raises(ValueError, match=r"fit\.isel\(time=0\)"):
        fit.plot()
    assert fit.isel(time=[1]).plot().get_title() == "Temperature, 2001-01-01"


def test_the_map_of_an_intervals_width(grid):
    fit = grid.uhwt.fit(n_estimators=20, smooth=False)
    bounds = fit.predict_interval(level=0.8)
    assert_allclose(cell_values(fit.plot_interval_width(level=0.8)), np.unique(bounds.upper - bounds.lower))


@pytest.mark.parametrize(
    ("options", "first"),
    [
        ({"inference": "exact", "split": "balance", "max_depth": 2}, "MAP partition"),
        ({"n_estimators": 5, "n_draws": 10, "n_burn": 5}, "One posterior draw"),
    ],
)
def test_the_four_panels_of_a_posterior(grid, options, first):
    fit = grid.uhwt.fit(method="bayes", **options)
    panels = fit.plot_posterior().axes[:4]
    assert panels[0].get_title() == first
    assert_allclose(cell_values(panels[1]), np.unique(fit.predict()))


def test_the_globe_carries_the_prediction(grid):
    fit = grid.uhwt.fit(method="tree")
    mesh = fit.to_pyvista(resolution=20)
    assert_allclose(np.unique(mesh["t"]), np.unique(fit.predict(resolution=20)))
    assert_allclose(np.linalg.norm(mesh.points, axis=1), 1)


def test_a_globe_is_written(grid, tmp_path):
    try:
        grid.uhwt.fit(method="tree", max_depth=1).plot_globe(
            screenshot=tmp_path / "globe.png", triangles=True
        )
    except RuntimeError as error:
        if "OpenGL" not in str(error):
            raise
        pytest.skip("OpenGL does not work here")
    assert plt.imread(tmp_path / "globe.png").std() > 0.1
