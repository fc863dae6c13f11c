"""A grid of one's choosing, and one grid in two precisions."""

import cartopy.crs as ccrs
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt  # noqa: F401


@pytest.mark.parametrize(
    ("region", "resolution", "lon", "lat"),
    [
        ((-130, -60, 20, 55), 0.5, (-129.75, -60.25, 140), (20.25, 54.75, 70)),
        ((170, -170, -5, 5), 5, (172.5, 187.5, 4), (-2.5, 2.5, 2)),
        ((170, 190, -5, 5), 5, (172.5, 187.5, 4), (-2.5, 2.5, 2)),
        ((0, 0.3, 0.1, 0.8), 0.1, (0.05, 0.25, 3), (0.15, 0.75, 7)),
        ((0, 10, 0, 3), 4, (2, 10, 3), (2, 2, 1)),
        ((0, 360, -90, 90), 30, (15, 345, 12), (-75, 75, 6)),
    ],
)
def test_the_same_arguments_give_the_same_grid_for_any_fit(grid, stations, region, resolution, lon, lat):
    other = grid.assign_coords(lon=grid.lon % 360).isel(lat=slice(None, None, -1)).transpose()
    fits = [each.uhwt.fit(method="tree") for each in (stations, grid, other.rename(lon="longitude"))]
    first, *others = (fit.predict(resolution=resolution, region=region) for fit in fits)
    assert_allclose(first.lon, np.linspace(*lon))
    assert_allclose(first.lat, np.linspace(*lat))
    assert_array_equal(first, fits[0].predict(first))
    for result in others:
        assert result.dims == ("lat", "lon")
        assert result.coords.identical(first.coords)


def test_whatever_takes_a_resolution_takes_a_region(stations):
    fit = stations.uhwt.fit(method="bayes", inference="exact", max_depth=1, n_draws=4)
    where = {"resolution": 10, "region": (160, -160, 0, 30)}
    for method in (fit.predict_interval, fit.sample_posterior, fit.to_dataset):
        assert method(**where).lon.values.tolist() == [165, 175, 185, 195]
    assert fit.to_pyvista(**where).points[:, 0].max() < -0.8
    maps = [fit.plot(region=where["region"]), fit.plot_interval_width(**where)]
    for ax in (*maps, fit.plot_posterior(**where).axes[1]):
        assert_allclose(ax.get_extent(ccrs.PlateCarree(180)), [-20, 20, 0, 30], atol=0.1)


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ((0, 10, 20), "four numbers"),
        ("1234", "four numbers"),
        ((-130, 20, 55, -60), "South must be less than north"),
        ((20, 55, -130, -60), "between -90 and 90"),
        ((10, 10, 0, 5), "more than 0"),
        ((0, 400, 0, 5), "at most 360"),
        ((np.nan, 10, 0, 5), "West must"),
    ],
)
def test_a_bad_region_is_refused(stations, region, message):
    with pytest.raises(ValueError, match=message):
        stations.uhwt.fit(method="tree").predict(resolution=1, region=region)


def test_a_region_needs_a_resolution(stations):
    with pytest.raises(ValueError, match="Give its resolution="):
        stations.uhwt.fit(method="tree").predict(region=(0, 10, 0, 10))


@pytest.mark.parametrize(("of_field", "of_weights"), [("f8", "f4"), ("f4", "f8")])
def test_weights_on_the_same_grid_in_another_precision(grid, predicted, of_field, of_weights):
    def held_in(labelled, dtype):
        return labelled.assign_coords(
            {name: (grid[name] / 7 + 0.05).values.astype(dtype) for name in grid.dims}
        )

    weights, field = 1 + abs(grid.t.fillna(0)), held_in(grid, of_field)
    expected = predicted(field, weights=held_in(weights, of_field))
    assert_array_equal(predicted(field, weights=held_in(weights, of_weights)[::-1]), expected)
    shifted = held_in(weights, of_weights)
    with pytest.raises(ValueError, match="does not match"):
        field.uhwt.fit(weights=shifted.assign_coords(lon=shifted.lon + 0.01))


def test_a_covariate_on_the_same_levels_in_another_precision(grid):
    source = xr.concat([grid, 2 * grid], xr.DataArray([0.1, 0.995], dims="level")).assign(
        c=lambda ds: ds.t.round()
    )
    fit = source.uhwt.fit("t", covariates="c", method="tree")
    assert_array_equal(fit.predict(source.assign_coords(level=source.level.astype("f4"))), fit.predict())
