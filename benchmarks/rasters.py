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
from map_tasks import PLANAR, TASKS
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


def held_out_error(splits, axes, seed):
    errors = []
    for X, y, queries, truth in splits:
        names = [*axes, *(f"covariate_{number}" for number in range(X.shape[1] - 2))]
        known = pd.DataFrame(X, columns=names).assign(value=y)
        fit = known.uhwt.fit("value", covariates=names[2:], random_state=seed)
        errors.append(fit.predict(pd.DataFrame(queries, columns=names))["value"] - truth)
    return np.mean(np.concatenate(errors) ** 2)


def planes():
    tasks = {name: TASKS[name](0) for name in PLANAR}
    tasks["four sets of voids"] = [split for seed in range(4) for split in TASKS["voids in terrain"](seed)]
    for name, splits in tasks.items():
        cases = (["x", "y"], 0), (["lon", "lat"], 0), (["lon", "lat"], 1)
        plane, equator, again = (held_out_error(splits, *each) for each in cases)
        yield name, f"{plane / equator:.3f}", f"{again / equator:.3f}"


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
    header = ["task", "as x and y", "on the equator, with another seed"]
    print_section("MSE over that on the equator", header, planes())
    header = ["month", "area mean", "its sd", "mean of the map", "difference in sds"]
    print_section("Colorado's mean daily maximum in °C, with a terrain model", header, colorado())
