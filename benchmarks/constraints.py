"""Bounds on daily rain, outliers in GISTEMP, and leaks through Panama, each beside the same fit without the option."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from problems import (
    DATA,
    EARTH_RADIUS_KM,
    MAPS,
    STATIONS,
    YEARS,
    degrees,
    gistemp,
    gistemp_map,
    station_folds,
)
from report import print_table
from scipy import sparse
from scipy.ndimage import label
from scipy.sparse.csgraph import connected_components
from series import cases
from sklearn.dummy import DummyRegressor

import uhwt


def points(lon, lat, values):
    return xr.DataArray(values, {"lon": ("point", lon), "lat": ("point", lat)}, "point", "value")


def rain_folds(n_days):
    """Yield five folds of each day's gauges: those to fit, where the others are, and their rain."""
    table = pd.read_csv(DATA / "series" / "stations_noaa_daily.csv.gz").dropna(subset="precip")
    for day in np.random.default_rng(0).choice(table["time"].unique(), n_days, replace=False):
        lon, lat, y = table[table["time"] == day][["lon", "lat", "precip"]].to_numpy().T
        fold = np.random.default_rng(0).permutation(len(y)) % 5
        for test in (fold == number for number in range(5)):
            yield points(lon[~test], lat[~test], y[~test]), {"lon": lon[test], "lat": lat[test]}, y[test]


def rain(args):
    found = {"plain": [], "default": []}
    for gauges, where, y in rain_folds(args.days):
        for name, options in (("plain", {"bounds": None, "outliers": "keep"}), ("default", {})):
            fit = gauges.uhwt.fit(n_jobs=1, **options)
            ends, least = fit.predict_interval(**where), fit.sample(n_draws=10, **where).min("draw")
            found[name].append([y, fit.predict(**where), ends.lower, ends.upper, least])
    plain, default = (np.hstack([np.array(each) for each in rows]) for rows in found.values())
    for name, rows in (("no bounds", plain), ("that, clipped", plain.clip(0)), ("default", default)):
        y, mean, lower, upper, _ = rows
        score = upper - lower + 20 * (np.maximum(lower - y, 0) + np.maximum(y - upper, 0))
        is_covered = (lower <= y) & (y <= upper)
        shares = rows[1:] < 0, mean[y == 0] == 0, is_covered, is_covered[y > 0]
        bias = f"{np.mean(mean) / np.mean(y) - 1:+.1%}"
        yield name, np.mean((mean - y) ** 2), bias, *(f"{each.mean():.0%}" for each in shares), score.mean()


def outliers(args):
    """Spoil GISTEMP's 1941 cells, and give the error over the clean fit's."""
    for count, size in ((1, 50), (20, 10)):
        rows = []
        for name in MAPS + YEARS:
            for seed in range(args.seeds):
                split, rng = gistemp(name, seed).without_covariates(), np.random.default_rng(seed + 100)
                bad, y = rng.choice(len(split.y), count, replace=False), split.y.copy()
                y[bad] += size * rng.choice([-1, 1], count)
                is_far = (split.X_test @ split.X[bad].T).max(axis=1) < np.cos(1500 / EARTH_RADIUS_KM)
                lon, lat = degrees(split.X_test)
                fits = [points(*degrees(split.X), split.y).uhwt.fit()]
                fits += [
                    points(*degrees(split.X), y).uhwt.fit(outliers=how) for how in ("keep", "warn", "drop")
                ]
                errors = np.array([(fit.predict(lon=lon, lat=lat) - split.y_test) ** 2 for fit in fits])
                far, whole = errors[:, is_far].mean(axis=1), errors.mean(axis=1)
                rows.append([fits[2].outliers[bad].mean(), *far[1:3] / far[0], whole[3] / whole[0]])
        named, *ratios = np.transpose(rows)
        figures = [*np.exp(np.log(ratios).mean(axis=1)), *np.max(ratios[1:], axis=1)]
        yield f"{count} by {size} K", f"{named.mean():.1%}", *figures


def named(args):
    """Count what is named in data that nobody has spoilt."""
    fields = {f"GISTEMP {name}": (gistemp_map(name), None) for name in MAPS + YEARS}
    for name, (file, lon, lat, value, _) in STATIONS.items():
        fields[name] = points(*pd.read_csv(DATA / "stations" / file)[[lon, lat, value]].to_numpy().T), None
    for file, names in (("noaa_daily", ("precip", "tmax")), ("colorado_monthly", ("ppt", "tmax"))):
        table = uhwt.read_table(DATA / "series" / f"stations_{file}.csv.gz").set_coords("time")
        fields |= {f"{file} {name}": (table[name], "time") for name in names}
    for name, (field, by) in fields.items():
        flags = field.uhwt.fit(method=DummyRegressor(), by=by).outliers
        yield name, int(flags.sum()), f"{int(field.count()):,}"


def screening(args):
    """Give the default's error over that of `outliers="keep"`, on the other benchmarks' unspoilt data."""

    def held_out(splits):
        for split in splits:
            where = dict(zip(("lon", "lat"), degrees(split.X_test), strict=True))
            yield points(*degrees(split.X), split.y), where, split.y_test

    def compare(trials, **options):
        errors, count = np.zeros(2), 0
        for field, where, truth in trials:
            fits = [field.uhwt.fit(outliers=how, **options) for how in ("warn", "keep")]
            errors += [np.nansum((fit.predict(**where).values - truth) ** 2) for fit in fits]
            count += int(fits[0].outliers.sum())
        return count, errors[0] / errors[1]

    yield "GISTEMP", *compare(held_out(gistemp(name, 0) for name in MAPS + YEARS))
    for name in STATIONS:
        yield name, *compare(held_out(station_folds(name, 0)))
    yield "daily rain", *compare(rain_folds(args.days))
    for name, (truth, hidden) in cases(0):
        trial = truth.where(~hidden), {}, truth.where(hidden).values
        yield f"{name}, slice by slice", *compare([trial])
        yield f"{name}, along time", *compare([trial], along="time")


def sides_of_panama(lon, lat, pieces):
    """Return the Pacific and the south-west Caribbean. `pieces` numbers the connected parts of some positions."""
    lon = lon % 360
    piece = pieces((lon > 190) & (lon < 290) & (abs(lat) < 40))
    is_pacific = piece == piece.flat[np.argmin(np.hypot(lon - 250, lat))]
    return is_pacific, (piece >= 0) & ~is_pacific & (lon > 276) & (lon < 284) & (lat > 8) & (lat < 14)


def coasts(args):
    """Hide the south-west Caribbean, add 5 to the Pacific, and see how far the hidden part moves."""
    sst = uhwt.datasets.load_sst()["sst"]
    land = xr.load_dataset(DATA / "masks" / "landsea.nc")["LSMASK"].sel(lat=sst.lat, lon=sst.lon % 360)
    is_sea = sst.notnull() & (land.to_numpy() == 0)
    grid = xr.Dataset({"value": sst.where(is_sea), "sea": is_sea})
    lon, lat = np.meshgrid(sst.lon, sst.lat)
    fields = [("1° sea temperature", grid, {"mask": "sea"})]
    sides = [sides_of_panama(lon, lat, lambda within: label(within & is_sea.to_numpy())[0] - 1)]

    waves = xr.load_dataset(DATA / "netcdf" / "ww3_gbl_tri_hs.nc").isel(time=0).rename(hs="value")
    triangles = waves["tri"].to_numpy() - 1

    def pieces(within):
        kept = triangles[within[triangles].all(axis=1)]
        links = sparse.coo_array(
            (np.ones(kept.size), (kept.ravel(), np.roll(kept, 1, 1).ravel())), (len(within),) * 2
        )
        return np.where(within, connected_components(links, directed=False)[1], -1)

    fields.append(("wave heights", waves, {"faces": "tri"}))
    sides.append(sides_of_panama(waves["longitude"].to_numpy(), waves["latitude"].to_numpy(), pieces))

    for (name, dataset, option), (is_pacific, is_hidden) in zip(fields, sides, strict=True):
        truth = dataset["value"]
        dataset.assign(value=truth.where(~is_hidden)).uhwt.fill("value", **option)  # loads the kernels
        for options in ({}, option):
            start, filled = time.perf_counter(), []
            for added in (0, 5):
                given = dataset.assign(value=(truth + added * is_pacific).where(~is_hidden))
                filled.append(given.uhwt.fill("value", **options).to_numpy()[is_hidden])
            error = np.sqrt(np.mean((filled[0] - truth.to_numpy()[is_hidden]) ** 2))
            move, seconds = np.abs(filled[1] - filled[0]).max(), (time.perf_counter() - start) / 2
            yield name, ", ".join(options) or "none", move, error, seconds


HEADERS = {
    rain: "fit, MSE, bias, below 0, dry gauges at 0, 90% coverage, that of wet gauges, interval score",
    outliers: "spoilt, named, far with keep, far by default, everywhere with drop, worst far, worst with drop",
    named: "clean data, named, values",
    screening: "clean case, named, MSE over that with keep",
    coasts: "field, option, moves by, RMSE in the gap, seconds",
}

if __name__ == "__main__":
    parts = {part.__name__: part for part in HEADERS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--days", type=int, default=60)
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.only:
        print_table(HEADERS[parts[name]].split(", "), parts[name](arguments))
