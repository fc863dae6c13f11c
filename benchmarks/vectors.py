"""Real winds as vectors, beside their components fitted apart; and the cost of a million vectors."""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from problems import DATA
from report import print_section, run, timed

import uhwt

UV = ["u", "v"]


def scattered(u, v, count, seed, is_hidden=None):
    """Some cells of a grid, drawn by area, predict 2000 others, or those that are hidden."""
    lon, lat = (each.ravel().astype(float) for each in np.meshgrid(u[u.dims[1]], u[u.dims[0]]))
    cells = pd.DataFrame({"lon": lon, "lat": lat, "u": u.values.ravel(), "v": v.values.ravel()}).dropna()
    keys = np.random.default_rng(seed).exponential(size=len(cells)) / np.cos(np.radians(cells.lat)).clip(1e-9)
    cells = cells.iloc[np.argsort(keys.to_numpy())].astype(float)
    if is_hidden is None:
        return cells[:count], cells[count:][:2000]
    return cells[~is_hidden(cells)][:count], cells[is_hidden(cells)][:2000]


def tasks(seed):
    jet = xr.load_dataset(DATA / "vectors/ncep_200hpa_monthly_uv.nc4")
    for name, cap in ("jet stream", None), ("polar cap", lambda cells: (cells.lat > 72) & (cells.lat < 90)):
        yield name, [scattered(jet.uwnd[t], jet.vwnd[t], 400, seed + t, cap) for t in (0, 6)]
    storm = xr.load_dataset(DATA / "weather/storm_1996_6hourly.nc4")
    for name, u, v in ("storm at 500 hPa", storm.u500, storm.v500), ("storm at the ground", storm.u, storm.v):
        yield name, [scattered(u[t], v[t], 100, seed + t) for t in (10, 25, 40, 55)]
    gfs = xr.load_dataset(DATA / "vectors/gfs_10m_wind_2014.nc4")
    yield "GFS at 10 m", [scattered(gfs.u, gfs.v, 600, seed)]
    table = pd.read_csv(DATA / "stations/texas-wind.csv").sample(frac=1, random_state=seed)
    table = table[["longitude", "latitude", *table.columns[-2:]]].set_axis(["lon", "lat", *UV], axis=1)
    fold = np.arange(len(table)) % 3
    yield "stations in Texas", [(table[fold != k], table[fold == k]) for k in range(3)]


def scores(train, test):
    places, truth = test[["lon", "lat"]], test[UV].to_numpy()
    fits, apart_seconds = timed(lambda: [train.uhwt.fit(name, kind="number") for name in UV])
    apart = np.column_stack([fit.predict(places)[fit.name] for fit in fits])
    fit, seconds = timed(train.uhwt.fit, UV, kind="vector")
    found = fit.to_dataset(places, interval=0.9)
    covered = [test[name].between(found[f"{name}_lower"], found[f"{name}_upper"]).mean() for name in UV]
    errors = [((each - truth) ** 2).sum(axis=1).mean() for each in (apart, found[UV].to_numpy())]
    return *errors, np.mean(covered), apart_seconds, seconds


def rows(seed):
    for name, splits in tasks(seed):
        apart, together, covered, *seconds = np.mean([scores(*split) for split in splits], axis=0)
        yield name, apart, together, together / apart, covered, *seconds


def fit_a_million(noise, as_vector):
    """A Rossby-Haurwitz wave, at random places."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-np.pi, np.pi, 10**6), np.arcsin(rng.uniform(-1, 1, 10**6))
    u = 20 * np.cos(y) + 10 * np.cos(4 * x) * np.cos(y) ** 3 * (4 * np.sin(y) ** 2 - np.cos(y) ** 2)
    v = -40 * np.sin(4 * x) * np.cos(y) ** 3 * np.sin(y)
    values = {name: ("site", rng.normal(each, noise)) for name, each in zip(UV, (u, v), strict=True)}
    winds = xr.Dataset(values, {"lon": ("site", np.degrees(x)), "lat": ("site", np.degrees(y))})
    return winds.uhwt.fit(UV, kind="vector") if as_vector else [winds.uhwt.fit(name) for name in UV]


def costs():
    for noise in (3, 0):
        apart, together = (
            run(sys.executable, __file__, "million", str(noise), way) for way in ("apart", "vector")
        )
        yield noise, *apart, *together, together[0] / apart[0]


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    if sys.argv[1:2] == ["million"]:
        fit_a_million(float(sys.argv[2]), sys.argv[3] == "vector")
        sys.exit()
    print(f"uhwt {uhwt.__version__}")
    header = "winds", "MSE apart", "as a vector", "ratio", "covered at 90%", "seconds apart", "as a vector"
    print_section("Vectors", header, rows(int(sys.argv[1]) if sys.argv[1:] else 0))
    header = "sd of the noise", "seconds apart", "GB", "seconds as a vector", "GB", "ratio of times"
    print_section("A million vectors", header, costs())
