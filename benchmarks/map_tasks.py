"""Real single maps, each with the hold-out that its users face. Columns are longitude, latitude, then any covariates.

A task is a list of splits. Planar data is laid on the equator, a few degrees wide, where the globe is all but flat.
So the same numbers also serve as x and y.
"""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from PIL import Image
from problems import DATA, take

LON_LAT = ["lon", "lat"]


def read(path):
    return pd.read_csv(DATA / path, encoding="latin1")


def on_equator(table, x, y, degrees=5):
    places = table[[x, y]].to_numpy(float)
    lon, lat = ((places - places.mean(axis=0)) * degrees / np.ptp(places, axis=0).max()).T
    return table.assign(lon=lon, lat=lat)


def held_out(table, name, is_test, covariates=()):
    X, is_test = table[[*LON_LAT, *covariates]].to_numpy(float), np.asarray(is_test)
    return take(X, table[name].to_numpy(float), ~is_test, is_test)


def folds(table, name, seed, covariates=(), block=None):
    """Five random folds; or one fifth of the squares that are `block` degrees wide."""
    table, group = table.dropna(subset=[*LON_LAT, *covariates, name]), None
    if block:
        group = np.unique(table[LON_LAT].to_numpy() // block, axis=0, return_inverse=True)[1].ravel()
    group = np.arange(len(table)) if group is None else group
    fold = np.random.default_rng(seed).permutation(group.max() + 1)[group] % 5
    return [held_out(table, name, fold == number, covariates) for number in range(1 if block else 5)]


def sampled(grid, count, seed):
    """So many cells of a global grid, drawn by area, predict 3000 others."""
    table = grid.rename("value").rename(dict(zip(grid.dims, LON_LAT[::-1], strict=True))).to_dataframe()
    table = table.reset_index().dropna(subset="value")
    table = table.sample(count + 3000, weights=np.cos(np.radians(table.lat)).clip(1e-9), random_state=seed)
    return [held_out(table, "value", np.arange(len(table)) >= count)]


def jura(seed, covariates=()):
    table = on_equator(read("merging/jura.csv"), "Xloc", "Yloc")
    return [held_out(table, "Cd", table.split != "train", covariates)]


def kaust(seed, kind):
    table = on_equator(read(f"contests/kaust2021_{kind}.csv.gz"), "x", "y")
    return [held_out(table, "z", table.split != "train")]


def walker(seed):
    truth = read("merging/walker_exhaustive.csv.gz").sample(5000, random_state=seed)
    table = on_equator(pd.concat([sample := read("merging/walker_sample.csv"), truth]), "X", "Y")
    return [held_out(table, "V", np.arange(len(table)) >= len(sample))]


def pm10(seed):
    table = on_equator(read("merging/pm10_europe_ctm.csv"), "x.coord", "y.coord")
    return folds(table, "pm10.obs", seed, ["pm10.ctm"])


def gauges(seed):
    table, radar = (
        read("merging/radolan_gauges.csv"),
        xr.load_dataset(DATA / "merging/radolan_hour.nc4").radar,
    )
    table["radar"] = radar.sel(x=xr.DataArray(table.x), y=xr.DataArray(table.y), method="nearest").values
    return folds(on_equator(table, "x", "y"), "rainfall_amount", seed, ["radar"])


def voids(seed):
    """Twenty round voids of 3 to 12 cells' radius, in 160 by 160 cells of a terrain model."""
    heights = np.asarray(Image.open(DATA / "terrain/bigtujunga.tif"), float)[200:360, 200:360]
    row, column = np.indices(heights.shape).reshape(2, -1)
    discs = np.random.default_rng(seed).uniform([12, 12, 3], [148, 148, 12], (20, 3))
    is_hidden = np.any([np.hypot(row - a, column - b) < radius for a, b, radius in discs], axis=0)
    table = on_equator(pd.DataFrame({"x": column, "y": row, "z": heights.ravel()}), "x", "y")
    return [held_out(table, "z", is_hidden)]


def argo(seed):
    return folds(read("ocean/argo2016.csv.gz"), "temp100", seed, block=2)


def ships(seed):
    table = read("terrain/baja-bathymetry.csv.xz").rename(columns={"longitude": "lon", "latitude": "lat"})
    return folds(table, "bathymetry_m", seed, block=0.15)


def reports(seed, name, plausible, covariates=()):
    table = read("vectors/sao_hourly_19950318.csv.gz")
    table = table.query("time == '1995-03-18T18' and -130 < lon < -60 and 24 < lat < 60")
    return folds(table[table[name].between(*plausible, "neither")], name, seed, covariates)


def wind(seed):
    return sampled(xr.load_dataset(DATA / "vectors/gfs_10m_wind_2014.nc4").u, 2000, seed)


PLANAR = {
    "Jura, cadmium": jura,
    "Jura, with nickel and zinc": partial(jura, covariates=["Ni", "Zn"]),
    "Walker Lake": walker,
    "PM10, with a model": pm10,
    "gauges, with radar": gauges,
    "voids in terrain": voids,
    **{f"KAUST, {kind}": partial(kaust, kind=kind) for kind in ("smooth", "rough", "noisy")},
}
TASKS = PLANAR | {
    "temperature, with height": partial(reports, name="T", plausible=(-50, 45), covariates=["elev"]),
    "pressure": partial(reports, name="PSL", plausible=(950, 1060)),
    "eastward wind": wind,
    "Argo floats": argo,
    "ship soundings": ships,
}
