"""Stations, with the faults that station lists have."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt  # noqa: F401


def points(lon, lat, values):
    lon, lat, values = np.broadcast_arrays(lon, lat, values)
    return xr.DataArray(values, {"lon": ("station", lon), "lat": ("station", lat)}, "station", name="t")


def test_bad_positions_are_counted_and_skipped(stations):
    source = xr.concat([stations.t, points([np.nan, -790.2, 10, 3], [5, 5, np.nan, 99], 5.0)], "station")
    with pytest.warns(UserWarning, match="Dropped 4 of 304 positions"):
        fit = source.uhwt.fit(method="tree")
    assert_array_equal(fit.predict()[:300], stations.uhwt.fit(method="tree").predict())
    assert fit.predict()[300:].isnull().all()
    assert (fit.denoise()[300:] == 5).all()


def test_targets_without_a_position_give_nan(stations):
    fit = stations.uhwt.fit(method="tree")
    assert fit.predict(lon=[np.nan, 4, 4], lat=[1, np.nan, 1]).isnull().values.tolist() == [True, True, False]
    with pytest.warns(UserWarning, match="1 of the target's 3 positions are impossible"):
        assert fit.predict(lon=[-790, 4, 5], lat=[1, 2, 3]).isnull().values.tolist() == [True, False, False]


AWKWARD = {
    "one point": points([10.0], 20, 3.0),
    "one place": points(10.0, 20, np.arange(50.0)),
    "repeated places": points(np.repeat([0.0, 40, 80], 20), 20, np.repeat([1.0, 2, 3], 20)),
    "a meridian": points(30.0, np.linspace(-60, 60, 50), np.linspace(0, 1, 50)),
    "the equator": points(np.linspace(-50, 50, 50), 0, np.linspace(0, 1, 50)),
    "a constant": points(np.linspace(0, 300, 50), np.linspace(-80, 80, 50), 7.0),
}


@pytest.mark.parametrize("method", ["tree", "boosting"])
@pytest.mark.parametrize("source", AWKWARD.values(), ids=AWKWARD)
def test_awkward_layouts_give_a_sensible_fit(source, method):
    fit = source.uhwt.fit(method=method)
    spread = 1e-8 + np.ptp(source.values)
    place_means = source.to_dataframe().groupby(["lon", "lat"]).t.transform("mean")
    assert_allclose(fit.predict(), place_means, atol=0.1 * spread)
    # Far away, a trend may run on a little.
    for result in (fit.predict(resolution=5), fit.predict(lon=-120, lat=-70)):
        assert_allclose(result, source.mean().item(), atol=1.5 * spread)


def test_a_patch_one_kilometre_wide_is_resolved():
    east, north = np.random.default_rng(0).random((2, 300))
    source = points(8.5 + 0.013 * east, 47.4 + 0.009 * north, east + 2 * north)
    fitted = source[:200].uhwt.fit().predict(source[200:])
    assert (fitted - source[200:]).std() < 0.2 * source.std()


def test_swapped_axes_are_refused(stations):
    with pytest.raises(ValueError, match="look swapped"):
        stations.rename(lon="lat", lat="lon").uhwt.fit()


def test_metres_are_refused(stations):
    with pytest.raises(ValueError, match="look like metres"):
        stations.assign_coords(lon=5e5 + 1e3 * stations.lon, lat=4e6 + 1e3 * stations.lat).uhwt.fit()
    stations.lon.attrs["units"] = "km"
    with pytest.raises(ValueError, match="a length"):
        stations.uhwt.fit()


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    ("fill", "shown"), [(-999, "-999"), (9999, "9999"), (1e20, r"1e\+20"), (-99.9, "-99.9")]
)
def test_an_undeclared_fill_value_is_named(grid, predicted, fill, shown, dtype):
    clean = grid.astype(dtype)
    with pytest.warns(UserWarning, match=f"missing_value={shown}"):
        clean.fillna(fill).uhwt.fit(method="tree")
    assert_array_equal(predicted(clean.fillna(fill), missing_value=fill), predicted(clean))


@pytest.mark.filterwarnings("error")
def test_a_round_number_among_its_like_is_data():
    pressure = points(np.arange(50.0), 10, np.linspace(950, 999, 50))
    assert_allclose(pressure.uhwt.fit(method="tree").observed, pressure)


@pytest.mark.parametrize(
    ("weight", "message"), [(-1, "negative"), (np.inf, "infinite"), (0, "weight 0"), ("a", "not numbers")]
)
def test_bad_weights_are_refused(stations, weight, message):
    with pytest.raises(ValueError, match=message):
        stations.uhwt.fit(weights=xr.DataArray(np.full(300, weight), dims="station"))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (points([1.0, 2], 3, [1, np.inf]), "1 infinite value"),
        (points([1.0, 2], 3, np.nan), "no valid value"),
        (points([1.0, 2], 3, ["a", "b"]), "not real numbers"),
        (points([1.0, 2], 3, 1j), "not real numbers"),
        (points([1.0, 2], np.nan, 1), "no valid position"),
        (points([], 3, 1), "is empty"),
    ],
)
def test_bad_values_are_refused(source, message):
    with pytest.raises(ValueError, match=message):
        source.uhwt.fit()
