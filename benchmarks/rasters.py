"""Voids in a terrain model beside GDAL's fill, a plane beside the equator, and an area mean with a terrain model."""

import sys
import tempfile
import warnings
from contextlib import chdir
from itertools import product

import numpy as np
import pandas as pd
import rasterio
import xarray as xr
from problems import DATA
from rasterio.fill import fillnodata
from report import least_run, print_section, timed


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def round_voids(shape, count, radii, seed):
    rng, (row, column) = np.random.default_rng(seed), np.indices(shape)
    voids = rng.uniform([radii[1], radii[1], radii[0]], [*np.subtract(shape, radii[1]), radii[1]], (count, 3))
    return np.any([np.hypot(row - a, column - b) < radius for a, b, radius in voids], axis=0)


def best_of_gdal(truth, is_void):
    """Its reach and its smoothing are chosen by the true error, which no user could do."""
    found = []
    for reach, smoothing in product((25, 50, 100), (0, 1, 3, 10, 30, 100, 300, 1000)):
        gapped = np.where(is_void, np.nan, truth).astype(np.float32)
        filled, seconds = timed(fillnodata, gapped, ~is_void, reach, smoothing)
        found.append((np.nan_to_num(rmse((filled - truth)[is_void]), nan=np.inf), seconds, reach, smoothing))
    return min(found)


def voids():
    with rasterio.open(DATA / "terrain/bigtujunga.tif") as source:
        truth, profile = source.read(1), source.profile
    for count, radii in ((200, (3, 12)), (20, (15, 40))):
        is_void = round_voids(truth.shape, count, radii, 0)
        with rasterio.open("voids.tif", "w", **profile) as cut:
            cut.write(np.where(is_void, profile["nodata"], truth).astype(truth.dtype), 1)
        cost = least_run(
            sys.executable, "-m", "uhwt", "fit", "voids.tif", "--keep-observed", "--output", "filled.tif"
        )
        with rasterio.open("filled.tif") as result:
            filled = result.read(1)
            assert (result.transform, result.crs) == (profile["transform"], profile["crs"])
            assert np.array_equal(filled[~is_void], truth[~is_void])
        error, seconds, reach, smoothing = best_of_gdal(truth, is_void)
        ours = rmse((filled - truth)[is_void]), *cost
        yield (
            f"{count} of radius {radii[0]} to {radii[1]}",
            f"{is_void.sum():,}",
            *ours,
            error,
            seconds,
            reach,
            smoothing,
        )


def planar_tasks():
    """Yield a name, a table with x and y, the field, its covariates, and the rows of each test."""

    def read(path, x, y):
        return pd.read_csv(DATA / path, encoding="latin1").rename(columns={x: "x", y: "y"})

    def folds(table):
        return np.random.default_rng(0).permutation(len(table)) % 5 == np.arange(5)[:, None]

    for name, table, var, covariates in (
        ("Swiss rain", read("gaps/sic97.csv", "x", "y"), "rainfall", []),
        ("Jura", jura := read("merging/jura.csv", "Xloc", "Yloc"), "Cd", []),
        ("Jura, with two metals", jura, "Cd", ["Ni", "Zn"]),
        ("KAUST, rough", read("contests/kaust2021_rough.csv.gz", "x", "y"), "z", []),
    ):
        yield name, table, var, covariates, [(table.split != "train").values]
    monitors = read("merging/pm10_europe_ctm.csv", "x.coord", "y.coord").dropna(
        subset=["pm10.obs", "pm10.ctm"]
    )
    yield "PM10, with a model", monitors, "pm10.obs", ["pm10.ctm"], folds(monitors)
    gauges = read("merging/radolan_gauges.csv", "x", "y").dropna(subset="rainfall_amount")
    radar = xr.load_dataset(DATA / "merging/radolan_hour.nc4").radar
    gauges["radar"] = radar.sel(x=xr.DataArray(gauges.x), y=xr.DataArray(gauges.y), method="nearest").values
    yield "gauges, with radar", gauges, "rainfall_amount", ["radar"], folds(gauges)


def held_out_error(table, var, tests, **options):
    found = pd.concat(table[~test].uhwt.fit(var, **options).predict(table[test])[var] for test in tests)
    return rmse(found - table[var][found.index])


def planes():
    for name, table, var, covariates, tests in planar_tasks():
        plane = table[["x", "y", var, *covariates]]
        degrees = (plane[["x", "y"]] - plane[["x", "y"]].mean()) / max(np.ptp(plane.x), np.ptp(plane.y))
        equator = plane.drop(columns=["x", "y"]).assign(lon=degrees.x, lat=degrees.y)
        errors = [
            held_out_error(each, var, tests, covariates=covariates, random_state=seed)
            for each, seed in ((plane, 0), (equator, 0), (equator, 1))
        ]
        yield name, *errors, f"{errors[0] / errors[1]:.3f}"


def colorado():
    table = pd.read_csv(DATA / "series/stations_colorado_monthly.csv.gz")
    terrain = xr.load_dataset(DATA / "terrain/colorado_elev.nc4").z
    box = -109, -102, 37, 41
    cells = terrain.sel(x=slice(*box[:2]), y=slice(*box[2:]))
    for month in ("1960-04", "1990-01", "1990-07"):
        stations = table[table.time.str.startswith(month)].dropna(subset="tmax")
        fit = stations.uhwt.fit("tmax", covariates=[terrain])
        found = fit.area_mean(box)
        of_map = float(fit.predict(cells).weighted(np.cos(np.radians(cells.y))).mean())
        mean, sd = float(found["mean"]), float(found["sd"])
        yield month, f"{mean:.3f}", sd, f"{of_map:.3f}", f"{(mean - of_map) / sd:.2f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        header = [
            "voids",
            "cells",
            "uhwt, RMSE",
            "s",
            "GB",
            "fillnodata, RMSE",
            "s",
            "its reach",
            "its smoothing",
        ]
        print_section("Voids in 643 × 1197 cells of terrain, in metres", header, voids())
    header = ["task", "as x and y", "on the equator", "there with another seed", "ratio of the first two"]
    print_section("RMSE at held-out points", header, planes())
    header = ["month", "area mean", "its sd", "mean of the map", "difference in sds"]
    print_section("Colorado's mean daily maximum in °C, with a terrain model", header, colorado())
