"""A list of plain variables: the joint solver against dense algebra, and the laws of the result."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import uhwt
from uhwt.cokriging.learning import select_slopes
from uhwt.cokriging.operators import local_operators
from uhwt.cokriging.system import Equation, JointField, SiteGraph
from uhwt.domains.plane import Plane
from uhwt.fitting import series
from uhwt.process.covariance import Covariance
from uhwt.series.sites import choose_sites
from uhwt.series.triangle import Ancestry

QUICK = {"method": "kriging", "random_state": 0, "n_jobs": 1, "outliers": "keep"}
QUICKER = QUICK | {"method": "tree"}  # a series has its own intervals, whatever the method
RHO, N_SITES = 0.95, 500


def matern(distances):
    return (1 + distances) * np.exp(-distances)


@cache
def two_maps(rho=RHO):
    """Return the truth, the data, the truth at new places, and the covariance. Each variable lacks its own sites."""
    rng = np.random.default_rng(1)
    position = rng.random((N_SITES + 400, 2))
    covariance = matern(cdist(position, position) / 0.06) + 0.01 * np.eye(len(position))
    first, second = rng.normal(size=(2, len(position))) @ np.linalg.cholesky(covariance).T
    truth = xr.Dataset(
        {"a": ("i", first), "b": ("i", 50 + 20 * (rho * first + np.sqrt(1 - rho**2) * second))},
        {"x": ("i", position[:, 0]), "y": ("i", position[:, 1])},
    )
    sites = truth.isel(i=slice(N_SITES))
    data = sites.assign(
        a=sites.a.where(rng.random(N_SITES) > 0.6), b=sites.b.where(rng.random(N_SITES) > 0.1)
    )
    return sites, data, truth.isel(i=slice(N_SITES, None)), covariance[:N_SITES, :N_SITES]


@pytest.fixture(scope="module")
def together():
    return two_maps()[1].uhwt.fit(["a", "b"], **QUICK)


@pytest.fixture(scope="module")
def alone():
    return two_maps()[1].uhwt.fit("a", **QUICK)


@cache
def pressure_and_wind():
    """A wind that follows the gradient of a pressure, on a grid; and both under clouds of their own."""
    rng, axis = np.random.default_rng(2), np.linspace(0, 1, 12)
    position = np.stack(np.meshgrid(axis, axis), axis=-1)
    waves, phases = rng.normal(size=(2, 40)) * 5, rng.uniform(0, 7, (3, 24, 1, 1, 40))
    pressure, *clouds = np.cos(position @ waves + phases).sum(axis=-1)
    wind = np.sin(position @ waves + phases[0]) @ waves[0]
    dims, coords = ("time", "y", "x"), {"time": pd.date_range("2000", periods=24), "x": axis, "y": axis}
    noise = 0.02 * rng.normal(size=(2, *wind.shape))
    truth = xr.Dataset(
        {"p": (dims, pressure / pressure.std() + noise[0]), "v": (dims, wind / wind.std() + noise[1])}, coords
    )
    return truth, truth.assign(p=truth.p.where(clouds[0] < 2), v=truth.v.where(clouds[1] < 2))


def error(found, truth, where=True):
    return float(((found - truth) ** 2).where(where).mean())


def coverage(interval, truth):
    return (interval.lower <= truth) & (truth <= interval.upper)


def test_the_solver_agrees_with_dense_cokriging():
    # With so few sites, each has all the earlier ones as parents, and Vecchia's approximation is exact.
    rng, domain, (n_sites, n_times) = np.random.default_rng(0), Plane(), (20, 4)
    sites, _ = choose_sites(domain, rng.random((n_sites, 2)), np.ones(n_sites), n_sites)
    operators = local_operators(domain, sites, 1)
    graph = SiteGraph(domain, sites, Ancestry.of(domain, sites.points, 1), operators)
    metric = np.eye(sites.position.shape[1])[None] / (2 * sites.spacing)
    covariance = Covariance(np.ones(1, np.int32), np.ones(1), metric, 1.0, 0.1)
    slopes, sds = 0.2 * rng.normal(size=(2, 2, len(operators), 2)), [1.0, 0.5]
    slopes[0, 0], slopes[1, 0, :, 1] = 0, 0
    follows = np.array([False, True, False, True])
    values = np.where(rng.random((2, n_sites, n_times)) < 0.4, np.nan, rng.normal(size=(2, n_sites, n_times)))

    equations = [Equation(slopes[i], covariance, sds[i], unlagged=2.0) for i in range(2)]
    found = JointField(graph, equations, 1).condition(values, follows, np.zeros_like(values), 1e-5, 1)

    lags = np.eye(n_times), np.diag(follows[1:], -1)
    drift = sum(
        np.kron(np.kron(slopes[:, lag, number], operator.toarray()), lags[lag])
        for lag in range(2)
        for number, operator in enumerate(operators)
    )
    in_space = 1 + matern(cdist(sites.position, sites.position) / (2 * sites.spacing)) + 0.1 * np.eye(n_sites)
    residuals = np.kron(np.kron(np.diag(np.square(sds)), in_space), np.diag(np.where(follows, 1, 4)))
    response, gaps = np.linalg.inv(np.eye(values.size) - drift), np.isnan(values).ravel()
    joint = response @ residuals @ response.T
    expected = joint[gaps][:, ~gaps] @ np.linalg.solve(joint[~gaps][:, ~gaps], values.ravel()[~gaps])
    np.testing.assert_allclose(found.ravel()[gaps], expected, atol=1e-3)


def test_selection_keeps_the_true_terms_with_their_least_squares_slopes():
    rng = np.random.default_rng(0)
    terms = rng.normal(size=(400, 12)) * np.geomspace(1e-3, 1e3, 12)
    y = 500 * terms[:, 0] - 1e-3 * terms[:, 11] + rng.normal(size=400)
    table, expected = np.c_[terms, y], np.zeros(12)
    expected[[0, 11]] = np.linalg.lstsq(terms[:, [0, 11]], y)[0]
    np.testing.assert_allclose(select_slopes(table.T @ table, 400), expected, rtol=1e-4)


def test_a_map_comes_near_to_cokriging_with_the_true_covariance(together, alone):
    truth, data, _, covariance = two_maps()
    joint, z = np.kron([[1, RHO], [RHO, 1]], covariance), np.r_[data.a, (data.b - 50) / 20]
    seen = ~np.isnan(z)
    best = (joint[:, seen] @ np.linalg.solve(joint[seen][:, seen], z[seen]))[:N_SITES]
    least, gaps = error(truth.a.copy(data=best), truth.a, data.a.isnull()), data.a.isnull()
    assert (
        error(together["a"].fill(), truth.a, gaps) < 1.25 * least < 0.5 * error(alone.fill(), truth.a, gaps)
    )


def test_intervals_cover_where_the_other_is_observed_and_at_new_places(together, alone):
    truth, data, new, _ = two_maps()
    helped = data.a.isnull() & data.b.notnull()
    assert 0.86 < coverage(together["a"].predict_interval(), truth.a).where(helped).mean() < 0.94
    assert 0.86 < coverage(together["a"].predict_interval(new), new.a).mean() < 0.94
    assert error(together["a"].predict(new), new.a) < 0.8 * error(alone.predict(new), new.a)


def test_draws_err_together_where_neither_is_observed_and_keep_their_spread(together):
    far = {"x": [1.3, 1.5], "y": [0.5, 0.5]}
    a, b = (together[name].sample(**far, n_draws=400, random_state=3).values.reshape(400, 2) for name in "ab")
    assert np.corrcoef(a[:, 0], b[:, 0])[0, 1] == pytest.approx(RHO, abs=0.05)
    bounds = together["a"].predict_interval(**far, level=0.9, noise=False)
    np.testing.assert_allclose(a.std(axis=0), (bounds.upper - bounds.lower).values.ravel() / 3.29, rtol=0.15)


def test_an_unrelated_variable_changes_nothing_and_is_drawn_independently():
    data = two_maps(0.0)[1]
    fit = data.uhwt.fit(["a", "b"], **QUICK)
    np.testing.assert_array_equal(fit["a"].fill(), data.uhwt.fill("a", **QUICK))
    a, b = (fit[name].sample(x=[1.5], y=[0.5], n_draws=400, random_state=3).values.ravel() for name in "ab")
    assert abs(np.corrcoef(a, b)[0, 1]) < 0.3


def test_the_orders_of_the_list_and_the_rows_and_the_threads_do_not_matter():
    data, order = two_maps()[1], np.random.default_rng(0).permutation(N_SITES)
    filled = data.uhwt.fill(["a", "b"], **QUICKER)
    other = data.isel(i=order).uhwt.fill(["b", "a"], **QUICKER | {"n_jobs": 2})
    assert not filled.a.equals(data.uhwt.fill("a", **QUICKER))
    for name in "ab":
        np.testing.assert_array_equal(other[name], filled[name][order])


def test_a_model_survives_a_file_and_a_pickle(together, tmp_path):
    fit, new = together["a"], two_maps()[2]
    fit.save(tmp_path / "a.nc")
    for again in (uhwt.load(tmp_path / "a.nc"), pickle.loads(pickle.dumps(fit))):
        xr.testing.assert_equal(again.predict_interval(new), fit.predict_interval(new))
        xr.testing.assert_equal(*(each.sample(new, n_draws=2, random_state=0) for each in (again, fit)))


def test_bounds_hold_and_a_direction_is_fitted_alone():
    truth, data, *_ = two_maps()
    heading = (40 * truth.a % 360).where(data.a.notnull())
    data = data.assign(
        a=data.a.clip(0), d=heading.assign_attrs(standard_name="wind_from_direction", units="degree")
    )
    fit = data.uhwt.fit(["a", "b", "d"], **QUICKER)
    assert fit["a"].fill().min() == 0
    assert error(fit["a"].fill(), truth.a.clip(0)) < 0.8 * error(
        data.uhwt.fill("a", **QUICKER), truth.a.clip(0)
    )
    np.testing.assert_array_equal(fit["d"].fill(), data.uhwt.fill("d", **QUICKER))


def test_a_series_uses_a_gradient_and_is_the_same_in_chunks(monkeypatch):
    monkeypatch.setattr(series, "_LEAST_WINDOW", 8)
    monkeypatch.setattr(series, "SAMPLE_VALUES", 3 * 8 * 144)  # three windows
    truth, data = pressure_and_wind()
    fit = data.uhwt.fit(["p", "v"], along="time", **QUICKER)
    filled, gaps = fit["v"].fill(), data.v.isnull()
    assert error(filled, truth.v) < 0.6 * error(data.uhwt.fill("v", along="time", **QUICKER), truth.v)
    assert 0.86 < coverage(fit["v"].predict_interval(), truth.v).where(gaps).mean() < 0.94

    lazy = data.chunk(time=5).uhwt.fill(["p", "v"], along="time", **QUICKER)
    assert lazy.v.chunks is not None
    np.testing.assert_array_equal(lazy.v.compute(scheduler="synchronous"), filled)


def test_a_station_with_no_record_of_one_variable_gets_its_mean_from_another(tmp_path):
    rng, climate = np.random.default_rng(3), two_maps()[0].isel(i=slice(120))
    weather = xr.DataArray(0.2 * rng.normal(size=(6, 120)), {"time": np.arange(6)}, ("time", "i"))
    truth = climate.assign(a=weather + climate.a, b=20 * weather.copy(data=weather.values[::-1]) + climate.b)
    data = truth.assign(a=truth.a.where(xr.DataArray(np.arange(120) % 3 > 0, dims="i")))
    data.uhwt.fit(["a", "b"], along="time", **QUICKER)["a"].save(tmp_path / "a.nc")
    filled, alone = uhwt.load(tmp_path / "a.nc").fill(), data.uhwt.fill("a", along="time", **QUICKER)
    assert error(filled, truth.a) < 0.6 * error(alone, truth.a)


def test_nickel_and_zinc_help_with_the_cadmium_of_the_jura(data_dir):
    table = pd.read_csv(data_dir / "merging/jura.csv")
    truth = (
        table[["Cd", "Ni", "Zn"]].to_xarray().assign_coords(x=("index", table.Xloc), y=("index", table.Yloc))
    )
    is_test = (table.split != "train").to_numpy()
    filled = truth.assign(Cd=truth.Cd.where(~is_test)).uhwt.fill(["Cd", "Ni", "Zn"], **QUICK)
    assert np.abs(filled.Cd - truth.Cd)[is_test].mean() < 0.5  # it is 0.58 alone
