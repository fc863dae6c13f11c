"""Small models of every kind, from generated data. Each maker returns a model, and what to ask it about or None."""

from functools import partial
from itertools import cycle

import numpy as np
import pyvista as pv
import xarray as xr
from scipy.spatial import ConvexHull, Delaunay

import uhwt
from uhwt.datasets import f4, sample_sphere

VERTICES = sample_sphere(40, 0)
DOMAINS = {
    "sphere": lambda: uhwt.Sphere(coords="xyz"),
    "surface": lambda: uhwt.Surface((VERTICES, ConvexHull(VERTICES).simplices)),
    "box": uhwt.Box,
}
SHORT_CHAINS = {"n_draws": 6, "n_burn": 20, "n_chains": 2}
ESTIMATORS = {
    "tree": lambda: uhwt.UHTreeRegressor(soft_threshold=0.1),
    "boosting": lambda: uhwt.UHBoostingRegressor(n_estimators=3, smooth=True),
    "forest": lambda: uhwt.UHForestRegressor(n_estimators=6, max_depth=2),
    "bayesian_tree": lambda: uhwt.BayesianUHTreeRegressor(max_depth=2, **SHORT_CHAINS),
    "bayesian_ensemble": lambda: uhwt.BayesianUHEnsembleRegressor(n_estimators=3, **SHORT_CHAINS),
}


def places(n, seed):
    """Points inside the faces of the surface, which suit every domain, and one covariate."""
    rng = np.random.default_rng(seed)
    corners = VERTICES[rng.choice(ConvexHull(VERTICES).simplices, n)]
    position = np.einsum("ni,nij->nj", rng.dirichlet(np.ones(3), n), corners)
    return np.column_stack([position, rng.normal(size=n)])


def fit(estimator, domain):
    X = places(60, 1)
    model = ESTIMATORS[estimator]().set_params(domain=DOMAINS[domain](), random_state=0)
    return model.fit(X, f4(X[:, :3]) + 0.5 * X[:, 3]), places(20, 2)


def fit_round_a_hole(**parameters):
    """The queries run from amid the data into a wide gap, and the covariate has gaps of its own."""
    rng = np.random.default_rng(0)
    X = rng.uniform([-60, -60, 0], [60, 60, 1], (500, 3))
    y = np.sin(X[:, 0] / 15) * np.cos(X[:, 1] / 20) + 0.2 * X[:, 2] + rng.normal(0, 0.02, len(X))
    X[::9, 2] = np.nan
    X[:40, 0], X[:40, 1] = np.linspace(-55, 0, 40), 0
    rows = 40 + np.flatnonzero(np.hypot(X[40:, 0], X[40:, 1]) > 35)
    model = uhwt.UHBoostingRegressor(random_state=0, **parameters)
    return model.fit(X[rows], y[rows], rng.uniform(0.5, 2, len(rows))), X[:40]


def fit_on_a_fine_surface():
    """With over 2048 vertices, a frame moves whole tiles of faces."""
    mesh = pv.Plane(i_resolution=64, j_resolution=32, i_size=2)
    X = np.random.default_rng(0).permutation(np.array(mesh.points, float))
    model = uhwt.UHBoostingRegressor(uhwt.Surface(mesh), n_estimators=3, max_depth=9, smooth=True)
    return model.set_params(random_state=0).fit(X[:200], np.sin(4 * X[:200, 0]) + X[:200, 1]), X[200:260]


def fit_on_an_octahedron():
    X = sample_sphere(80, 3)
    tree = uhwt.UHTreeRegressor(uhwt.Sphere("xyz", base=pv.Octahedron()), split="adapt_vertex", max_depth=2)
    return tree.fit(X[:60], f4(X[:60])), X[60:]


def fit_series(lazy=False):
    """Three years with gaps, the last one empty, on a rotated grid with a covariate and weights."""
    lon, lat = np.arange(-55, 60, 10.0), np.arange(-25, 30, 10.0)
    values = np.cos(np.radians(lon)) * np.cos(np.radians(lat))[:, None] + np.arange(3)[:, None, None]
    values[0, 2, 3:6] = values[2] = np.nan
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    source = xr.Dataset(
        {
            "anomaly": (("time", "rlat", "rlon"), values, {"units": "K", "grid_mapping": "pole"}),
            "height": (("rlat", "rlon"), np.random.default_rng(0).random(values.shape[1:])),
            "area": ("rlat", np.cos(np.radians(lat))),
            "pole": ((), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole}),
        },
        {"time": xr.date_range("2000", periods=3, freq="YS"), "rlat": lat, "rlon": lon},
    )
    source = source.chunk(time=1) if lazy else source
    return source.uhwt.fit("anomaly", covariates="height", weights="area"), None


def stations():
    lon, lat = np.random.default_rng(0).uniform([5, 44], [15, 48], (50, 2)).T
    coords = {"lon": ("id", lon), "lat": ("id", lat), "id": [f"S{number}" for number in range(50)]}
    return xr.DataArray(np.sin(lon) + lat, coords, "id", name="t")


def fit_stations():
    return stations().uhwt.fit(method="forest", n_estimators=10), None


def record(n_times=14, persistence=0.8):
    """Months on a small grid, with seasons, weather that persists, scattered gaps and an empty month."""
    rng, lon, lat = np.random.default_rng(0), np.arange(0, 80, 10.0), np.arange(-20, 40, 10.0)
    x, y = np.meshgrid(lon / 25, lat / 25)
    patterns, weather = np.array([np.sin(x), np.cos(y), np.sin(x + y)]), rng.normal(size=(n_times, 3))
    for t in range(1, n_times):
        weather[t] += persistence * weather[t - 1]
    height, cloud = rng.random(x.shape), rng.random((n_times, *x.shape))
    values = (
        np.tensordot(weather, patterns, 1) + 4 * height**3 - 0.5 * cloud + rng.normal(0, 0.05, cloud.shape)
    )
    values[rng.random(values.shape) < 0.2] = values[5] = np.nan
    dims, times = ("time", "lat", "lon"), xr.date_range("2000", periods=n_times, freq="MS")
    variables = {"t": (dims, values, {"units": "K"}), "height": (dims[1:], height), "cloud": (dims, cloud)}
    return xr.Dataset(variables, {"time": times, "lat": lat, "lon": lon})


def between_cells(source):
    """A target whose cells are none of the source's, with the covariates there."""
    return source.drop_vars("t").assign_coords(lon=source.lon + 4, lat=source.lat - 3)


def fit_along_time():
    source = record(12)
    fit = source.uhwt.fit("t", along="time", covariates=["height", "cloud"], weights=2 + source.height)
    return fit, between_cells(source)


def fit_a_moving_front():
    """The series cannot follow the front, so the slices that are fitted alone get a share."""
    rng, lon, lat = np.random.default_rng(0), np.arange(0, 48, 4.0), np.arange(0, 40, 4.0)
    angle = rng.uniform(0, np.pi, (4, 1, 1))
    values = 1.0 * (np.cos(angle) * (lon - 22) + np.sin(angle) * (lat[:, None] - 18) > 0)
    values = np.where(rng.random(values.shape) < 0.2, np.nan, values + rng.normal(0, 0.15, values.shape))
    source = xr.DataArray(values, {"lat": lat, "lon": lon}, ("time", "lat", "lon"), "t")
    fit = source.uhwt.fit(along="time", outliers="keep")
    assert "slice by slice" in repr(fit)
    return fit, None


def fit_a_bounded_series(lazy=False):
    """With a pile at zero and an outlier."""
    source = record().t.clip(0)
    source[3, 2, 3] = 40
    return (source.chunk(time=7) if lazy else source).uhwt.fit(along="time"), None


def fit_a_table(**options):
    table = record(6).t.stack(row=[...]).dropna("row").reset_index("row")
    return table.uhwt.fit(**options), None


def gauges(values, n=100, **attrs):
    rng = np.random.default_rng(1)
    lon, lat = rng.uniform([5, 44], [15, 52], (n, 2)).T
    coords = {"lon": ("id", lon), "lat": ("id", lat)}
    return xr.DataArray(values(lon, lat, rng.normal(size=n)), coords, "id", "t", attrs)


def rain(lon, lat, noise):
    return np.maximum(np.sin(lon / 1.5) * np.cos(lat / 2) + 0.1 * noise, 0) ** 2


def two_faults(lon, lat, noise):
    return np.sin(lon / 2) + lat / 4 + 0.05 * noise + 30 * np.isin(np.arange(len(lon)), [7, 70])


def bearings(lon, lat, noise):
    return (np.degrees(np.arctan2(lat - 48, lon - 10)) + 5 * noise) % 360


def covers(lon, lat, noise):
    return np.digitize(lon + np.sin(lat), [8, 12]) * 10.0


def fit_gauges(values, attrs=None, lazy=False, **options):
    """The target runs past the gauges, and close by the first fault."""
    source = gauges(values, **attrs or {})
    lon = np.r_[np.linspace(2, 18, 25), source.lon[7].item() + np.linspace(0, 0.4, 8)]
    lat = np.r_[np.linspace(43, 53, 25), np.full(8, source.lat[7].item())]
    target = xr.Dataset(coords={"lon": ("point", lon), "lat": ("point", lat)})
    return (source.chunk() if lazy else source).uhwt.fit(**options), target


def fit_a_cluster_of_faults():
    """Outliers so close together that their spikes overlap."""
    rng = np.random.default_rng(2)
    lon, lat = np.meshgrid(np.arange(0, 20.0), np.arange(0, 20.0))
    values = np.sin(lon / 5) + rng.normal(0, 0.02, lon.shape)
    values[8:11, 8:11] = np.nan
    values[8, 8], values[8, 10], values[10, 8], values[10, 10], values[15, 3] = 20, -20, -25, 30, 25
    source = xr.DataArray(values, {"lat": lat[:, 0], "lon": lon[0]}, ("lat", "lon"), "t")
    return source.uhwt.fit(), xr.Dataset(coords={"lon": np.arange(7, 11, 0.3), "lat": np.arange(7, 11, 0.3)})


def fit_wide_gaps():
    """A globe without its poles, and with a hole."""
    lon, lat = np.arange(5, 360, 10.0), np.arange(-85, 90, 10.0)
    x, y = np.meshgrid(np.radians(lon), np.radians(lat))
    values = np.sin(3 * x) * np.cos(y) + y**2 + np.random.default_rng(0).normal(0, 0.05, x.shape)
    values[(abs(y) > 1.1) | (np.hypot(x - 2, y) < 0.7)] = np.nan
    fit = xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"), "t").uhwt.fit()
    assert "gap_share" in fit.estimator.settings_
    return fit, None


def fit_within_a_mask(**options):
    """Two seas and a lake with no data. At the second depth the eastern sea is gone."""
    source = record(7).t.rename(time="step").drop_vars("step")
    is_sea = ((source.lon != 30) & (source.lat != 20)) & ((source.lat < 30) | (source.lon < 20))
    source = source.where(source.lat < 30) + 5 * (source.lon > 30)
    if "along" in options:
        return source.uhwt.fit(mask=is_sea, **options), None
    is_sea = xr.concat([is_sea, is_sea & (source.lon < 30)], "depth")
    return source[:2].rename(step="depth").uhwt.fit(mask=is_sea), None


def fit_on_faces():
    source = gauges(lambda lon, lat, noise: np.where(noise > 0.8, np.nan, np.sin(lon / 2) + lat / 4), n=80)
    faces = Delaunay(np.column_stack([source.lon, source.lat])).simplices
    return source.to_dataset().assign(tri=(("face", "corner"), faces)).uhwt.fit("t", faces="tri"), None


def estimator_of(make):
    """What ``fit.estimator`` gives, which users pickle and save too."""
    fit, _ = make()
    fit = fit.isel(dict.fromkeys(fit.slice_dims, 3))
    lon, lat = (fit.observed[axis].broadcast_like(fit.observed).values.ravel() for axis in ("lon", "lat"))
    X = np.column_stack([lon, lat])[:30]
    return fit.estimator, np.vstack([X, X + 0.2])


def fit_a_mesh(name, **options):
    """Two balls, of which the second has no data."""
    mesh, rng = two_balls(nsub=2), np.random.default_rng(0)
    x, y, z = np.array(mesh.points, float).T
    arrays = {
        "wet": np.maximum(z - 0.2, 0) ** 2 + 9 * (np.arange(len(x)) == 5),
        "zone": np.digitize(z, [-0.3, 0.3]),
        "bearing": np.degrees(np.arctan2(y, x)),
        "months": np.outer(z, rng.normal(size=4)) + rng.normal(0, 0.3, (len(x), 1)),
    }
    for key, values in arrays.items():
        is_seen = (x < 1.5) & (rng.random(values.T.shape) < 0.8)
        mesh[key] = np.where(is_seen, values.T, np.nan).T
    return mesh.uhwt.fit_field(name, **options), mesh


def fit_sensors():
    mesh, sensors = pv.Icosphere(nsub=2), pv.PolyData(sample_sphere(60, 0))
    sensors["t"] = f4(np.array(sensors.points))
    return mesh.uhwt.fit_field("t", source=sensors, onto="cell"), mesh


def estimators_of_a_mesh(name, **options):
    fit, mesh = fit_a_mesh(name, **options)
    return fit.estimators, mesh


BEARING = {"standard_name": "wind_from_direction", "units": "degree"}
FLAGS = {"flag_values": [0, 10, 20], "flag_meanings": "water grass rock"}
CONSTRAINED = {
    "rain": partial(fit_gauges, rain),
    "bounded_tree": partial(fit_gauges, two_faults, bounds=(0, None), method="tree"),
    "bounded_bayes": partial(fit_gauges, rain, method="bayes", n_estimators=3, **SHORT_CHAINS),
    "directions": partial(fit_gauges, bearings, BEARING),
    "classes": partial(fit_gauges, covers, FLAGS),
    "bounded_series": fit_a_bounded_series,
    "moving_front": fit_a_moving_front,
}
MODELS = {
    **{f"{kind}_on_{domain}": partial(fit, kind, domain) for kind, domain in zip(ESTIMATORS, cycle(DOMAINS))},
    "default_round_a_hole": fit_round_a_hole,
    "trees_round_a_hole": partial(fit_round_a_hole, smooth=False, n_estimators=5, max_depth=2),
    "boosting_on_a_fine_surface": fit_on_a_fine_surface,
    "tree_on_an_octahedron": fit_on_an_octahedron,
    "series": fit_series,
    "lazy_series": partial(fit_series, lazy=True),
    "stations": fit_stations,
    **CONSTRAINED,
    **{f"estimator_of_{name}": partial(estimator_of, make) for name, make in CONSTRAINED.items()},
    "along_time": fit_along_time,
    "along_a_table": partial(fit_a_table, along="time"),
    "by_a_column": partial(fit_a_table, by="time"),
    "spikes": partial(fit_gauges, two_faults),
    "bounded_forest": partial(fit_gauges, rain, bounds=(0, 2), method="forest", n_estimators=10),
    "dropped_outliers": partial(fit_gauges, two_faults, outliers="drop"),
    "overlapping_spikes": fit_a_cluster_of_faults,
    "wide_gaps": fit_wide_gaps,
    "mask_by_depth": fit_within_a_mask,
    "masked_series": partial(fit_within_a_mask, along="step"),
    "faces": fit_on_faces,
    "lazy_rain": partial(fit_gauges, rain, lazy=True),
    "lazy_directions": partial(fit_gauges, bearings, BEARING, lazy=True),
    "lazy_bounded_series": partial(fit_a_bounded_series, lazy=True),
    "surface_cells": partial(fit_a_mesh, "t", covariates="depth"),
    "surface_rain": partial(fit_a_mesh, "wet"),
    "surface_tree": partial(fit_a_mesh, "wet", method="tree", bounds=None, outliers="keep"),
    "surface_classes": partial(fit_a_mesh, "zone", kind="class"),
    "surface_directions": partial(fit_a_mesh, "bearing", kind="direction"),
    "surface_series": partial(fit_a_mesh, "months", along="component"),
    "surface_sensors": fit_sensors,
    "surface_estimators": partial(estimators_of_a_mesh, "t", covariates="depth"),
    "surface_estimators_of_rain": partial(estimators_of_a_mesh, "wet"),
}


def unfitted_objects():
    """What else may be in a user's pickle. An xarray object keeps the accessor that it last made."""
    used = stations()
    assert used.uhwt
    folds = uhwt.SphericalBlockKFold(3, 500, 0)
    return [*(make() for make in (*DOMAINS.values(), *ESTIMATORS.values())), folds, used]


def two_balls(nsub=1):
    """A mesh of two pieces, with a cell array that only the first has values of."""
    ball = pv.Icosphere(nsub=nsub)
    mesh = pv.merge([ball, ball.translate([3, 0, 0])])
    x, y, z = np.array(mesh.cell_centers().points, float).T
    mesh.cell_data["depth"] = y
    mesh.cell_data["t"] = np.where((x < 1.5) & (np.arange(mesh.n_cells) % 4 > 0), z + y**2, np.nan)
    return mesh
