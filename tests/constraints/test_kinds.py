import pickle

import numpy as np
import pytest
import pyvista as pv
import xarray as xr

import uhwt

WIND = {"standard_name": "wind_from_direction", "units": "degree"}
COVER = {"flag_values": np.array([2, 5, 8, 9], "u1"), "flag_meanings": "grass rock lake ice"}


def veering(lon, lat, t=0):
    return 6 * (lon - 10) + 2 * (lat - 46) + 15 * np.sin(t)


def cover(lon, lat, t=0):
    return np.where(lon < 6 + t / 6, 2, np.where(lat < 46, 8, 5)).astype(float)


def off_by(first, second, turn=360):
    return abs((first - second + turn / 2) % turn - turn / 2)


def test_directions_wrap_and_their_intervals_and_draws_are_calibrated(stations):
    wind, new = ((stations(veering, 400, seed, noise=10) % 360).assign_attrs(WIND) for seed in (0, 1))
    fit = wind.uhwt.fit()
    mean, bounds = fit.predict(new), fit.predict_interval(new)
    assert mean.min() >= 0
    assert mean.max() < 360
    assert off_by(mean, veering(new.lon, new.lat)).max() < 12
    assert ((bounds.lower < mean) & (mean < bounds.upper)).all()
    assert 0.84 < ((new - bounds.lower) % 360 <= bounds.upper - bounds.lower).mean() < 0.96
    assert 8 < np.sqrt((off_by(fit.sample(new, n_draws=20, noise=True), mean) ** 2).mean()) < 13
    assert 8 < fit.validation_rmse < 13
    area = fit.area_mean()
    assert off_by(area["mean"], 0) < 3
    assert 0 < area["sd"] < 3
    assert wind.uhwt.cross_validate(block_km=300, n_splits=2).rmse.max() < 15
    assert "directions, from 0 to 360" in repr(fit)


@pytest.mark.usefixtures("hasty")
def test_directions_keep_their_units_and_convention(stations):
    angles = np.radians(stations(veering) % 360 - 180).assign_attrs(units="radians")
    predicted = angles.uhwt.fit(kind="direction").predict(resolution=1)
    assert -np.pi <= predicted.min() < -3
    assert 3 < predicted.max() < np.pi
    truth = np.radians(veering(predicted.lon, predicted.lat) - 180)
    assert off_by(predicted, truth, 2 * np.pi).max() < 0.05


def test_a_reversed_vane_is_an_outlier(stations):
    wind = stations(veering, noise=2)
    wind[7] += 180
    with pytest.warns(UserWarning, match="1 outlier.*S7"):
        fit = (wind % 360).uhwt.fit(kind="direction", outliers="drop")
    assert off_by(fit.predict()[7], wind[7] - 180) < 8


@pytest.mark.parametrize(
    ("attrs", "kind"),
    [
        (WIND, "direction"),
        ({"standard_name": "sea_water_velocity_to_direction"}, "direction"),
        (WIND | {"standard_name": "wind_from_direction standard_error"}, None),
        ({"standard_name": "upward_derivative_of_wind_from_direction", "units": "degree m-1"}, None),
        (COVER, "classes"),
        ({"flag_values": "2, 5, 8"}, "classes"),
        ({"flag_values": [8, 251], "flag_meanings": "coast land"}, None),
    ],
)
def test_the_kind_follows_the_attributes_unless_it_is_given(stations, attrs, kind):
    field = stations(cover, 40, **attrs)
    summary = repr(field.uhwt.fit(method="tree"))
    assert "kind:" not in summary if kind is None else kind in summary
    assert "kind:" not in repr(field.uhwt.fit(method="tree", kind="number"))


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("method", ["kriging", "tree", "forest"])
def test_classes_stay_classes_and_have_probabilities(stations, method):
    params = {"n_estimators": 20} if method == "forest" else {}
    fit = stations(cover, 200, **COVER).uhwt.fit(method=method, **params)
    predicted, shares = fit.predict(resolution=0.5), fit.predict_proba(resolution=0.5)
    assert set(np.unique(predicted)) == {2, 5, 8}
    lat, lon = xr.broadcast(predicted.lat, predicted.lon)
    assert (predicted == cover(lon, lat)).mean() > 0.9
    assert shares["meaning"].values.tolist() == ["grass", "rock", "lake"]
    assert shares.min() >= 0
    np.testing.assert_allclose(shares.sum("class"), 1)
    np.testing.assert_array_equal(shares.idxmax("class"), predicted)
    assert "wrong" in fit.summary(block_km=300)


@pytest.mark.usefixtures("hasty")
def test_classes_have_draws_shares_of_the_area_and_a_legend(seas):
    truth = (2 + 6 * (seas.lon + seas.lat / 2 > 27)).assign_attrs(COVER)
    fit = truth.where(abs(seas.lat - 10) > 3).uhwt.fit()
    draws = fit.sample(n_draws=20)
    assert set(np.unique(draws)) == {2, 8}
    assert (draws != draws[0]).any()
    assert abs((draws == 8).mean("draw") - fit.predict_proba()[1]).max() < 0.4
    shares = fit.area_mean()
    expected = (fit.fill() == 8).weighted(np.cos(np.radians(seas.lat))).mean()
    assert shares["mean"].sel({"class": 8}) == pytest.approx(float(expected))
    assert shares["mean"].sum() == pytest.approx(1)
    bar = fit.plot().figure.axes[-1]
    assert [label.get_text() for label in bar.get_xticklabels()] == ["grass", "lake"]
    assert list(fit.to_dataset(probabilities=True))[1:] == [
        "value_probability_grass",
        "value_probability_lake",
    ]


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize(("make", "attrs"), [(lambda *where: veering(*where) % 360, WIND), (cover, COVER)])
def test_a_series_of_either_kind_is_lazy_saved_and_pickled(series, make, attrs, tmp_path):
    field = series(make, **attrs)[:10]
    fit = field.uhwt.fit(along="time", method="kriging")
    truth = np.array([make(field.lon.values, field.lat.values, t) for t in range(10)])
    assert (off_by(fit.fill(), truth) < 1).values[field.isnull()].mean() > 0.8
    assert field.chunk(time=4).uhwt.fill(along="time", method="kriging").equals(fit.fill())
    fit.save(tmp_path / "model.nc")
    predicted, draws = fit.predict(resolution=2), fit.isel(time=0).sample(n_draws=2)
    for copy in (uhwt.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(fit))):
        assert copy.predict(resolution=2).identical(predicted)
        assert copy.isel(time=0).sample(n_draws=2).equals(draws)
        assert repr(copy) == repr(fit)


@pytest.mark.usefixtures("hasty")
def test_classes_on_a_mesh_and_within_a_mask(seas, tmp_path):
    mesh = pv.Icosphere(nsub=3)
    truth = np.where(mesh.points[:, 2] > 0.2, 1.0, 40.0)
    mesh["part"] = np.where(np.arange(mesh.n_points) % 3, truth, np.nan)
    fit = mesh.uhwt.fit_field("part", kind="class")
    assert (fit.fill()["part"] == truth).mean() > 0.97
    np.testing.assert_array_equal(
        np.array([1, 40])[fit.predict_proba().argmax(axis=1)], fit.predict()["part"]
    )
    fit.save(tmp_path / "model.nc")
    assert set(mesh.uhwt.predict(uhwt.load(tmp_path / "model.nc"))["part"]) == {1, 40}
    sides = seas.north.where(seas.north | (seas.lon - seas.lat > 20))
    assert sides.uhwt.fill(kind="class", mask=seas.sea).equals(seas.north.where(seas.sea))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda field: field.uhwt.fit(kind="angle"), "'number', 'direction', 'class' or 'vector'"),
        (lambda field: field.uhwt.fit(bounds=(0, 9)), "no meaning for a class"),
        (lambda field: field.uhwt.fit(outliers="drop"), "no meaning for a class"),
        (lambda field: (field + field.lon).uhwt.fit(kind="class"), "100 different values"),
        (lambda field: (200 * field).uhwt.fit(kind="direction"), "a whole turn is 360"),
        (lambda field: field.uhwt.fit(method="tree").predict_interval(), "predict_proba"),
        (lambda field: field.uhwt.fit(kind="number", method="tree").predict_proba(), "kind='class'"),
        (lambda field: field.uhwt.fit(method="tree").wavelets(), "several components"),
        (lambda field: field.uhwt.fit(method="tree").refine(max_faces=99), "linear on each face"),
    ],
)
def test_what_a_kind_does_not_have_is_refused(stations, call, message):
    with pytest.raises(ValueError, match=message):
        call(stations(cover, 100, **COVER))
