"""A whole monthly record, filled and averaged by the command beside CDO; a month of daily fields; and empty slices."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from problems import DATA
from regression import both_sources
from report import print_section, timed
from scipy.ndimage import distance_transform_edt, gaussian_filter

import uhwt  # noqa: F401

N_MONTHS, SCORED_EVERY = 1740, 58


def stand_in(n_months, seed):
    """Return the truth and the observations of a record like GISTEMP's: its annual maps, plus a model's weather.

    The gaps are those of HadCRUT4 in 1877 and 1893, which shrink until they are gone after 55% of the record.
    """
    rng = np.random.default_rng(seed)
    years = xr.load_dataset(DATA / "gistemp/gistemp_v3_annual_1951-2018.nc").tempanomaly
    years = years.fillna(years.mean("lon")).fillna(0)
    model = xr.load_dataset(DATA / "series/csm1_ts_monthly.nc").ts
    weather = (model.groupby("time.month") - model.groupby("time.month").mean()).pad(lon=1, mode="wrap")
    weather["lon"] = np.r_[model.lon[-1] - 360, model.lon, 360]
    weather = weather.interp(lon=years.lon % 360, lat=years.lat.clip(model.lat.min(), model.lat.max())).values
    gaps = xr.load_dataset(DATA / "gaps/hadcrut4_two_months.nc").tas.isnull()
    gaps = gaps.sel(lon=years.lon.values % 360, lat=years.lat.values, method="nearest").values
    from_data = [distance_transform_edt(np.tile(each, 3))[:, 180:360] for each in gaps]
    truth, is_seen = np.empty((n_months, 90, 180), "f"), np.empty((n_months, 90, 180), bool)
    for month in range(n_months):
        if month % len(weather) == 0:
            turn, sign = rng.integers(-6, 7), rng.choice([-0.5, 0.5])
        own = sign * np.roll(weather[month % len(weather)], turn, 1)
        truth[month] = years.values[month * len(years) // n_months] + own
        reach = 3 + 22 * (month / (0.55 * n_months)) ** 2 + rng.uniform(0, 1)
        is_seen[month] = (rng.random((90, 180)) >= 0.005) & (from_data[month // 12 % 2] <= reach)
    coords = {
        "time": pd.date_range("1880-01", periods=n_months, freq="MS"),
        "lat": years.lat,
        "lon": years.lon,
    }
    truth = xr.DataArray(truth, coords, name="tempanomaly", attrs={"units": "K"})
    return truth, truth.where(is_seen)


def cloudy_month(seed):
    """Thirty days at 0.25° of a rough climate and of weather that lasts, under clouds that hide half of each day."""
    rng = np.random.default_rng(seed)

    def field(*widths):
        parts = [gaussian_filter(rng.standard_normal((720, 1440), "f"), each, mode="wrap") for each in widths]
        return sum(
            part / part.std() * (each / widths[-1]) ** 0.7 for part, each in zip(parts, widths, strict=True)
        )

    climate, weather, days = 3 * field(1, 5, 25), field(1, 5, 25), []
    for _ in range(30):
        weather = 0.8 * weather + 0.6 * field(1, 5, 25)
        days.append((climate + weather, field(3, 15) > 0))
    coords = {"time": pd.date_range("2020", periods=30), "lat": np.arange(-89.875, 90, 0.25)}
    values, is_seen = map(np.array, zip(*days, strict=True))
    truth = xr.DataArray(values.astype("f"), coords | {"lon": np.arange(0.125, 360, 0.25)}, name="sst")
    return truth, truth.where(is_seen)


def run(*command, source=None, n_cores=2):
    """Return the seconds and the peak GB of a command."""
    cores, start = sorted(os.sched_getaffinity(0))[:n_cores], time.perf_counter()
    process = subprocess.Popen(
        ["taskset", "-c", ",".join(map(str, cores)), *command],
        env=os.environ | ({"PYTHONPATH": str(source)} if source else {}),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return time.perf_counter() - start, usage.ru_maxrss / 1e6


def fill(*flags, **options):
    command = sys.executable, "-m", "uhwt", "fit", "in.nc", "--keep-observed", "--output", "out.nc"
    return run(*command, *flags, **options)


def error(truth, observed, every=1):
    """The area-weighted mean squared error in the gaps of out.nc."""
    squares = (xr.load_dataset("out.nc")[truth.name].values - truth) ** 2
    return float(squares.where(observed.isnull())[::every].weighted(np.cos(np.radians(truth.lat))).mean())


def coverage(truth):
    means, true = pd.read_csv("mean.csv"), truth.weighted(np.cos(np.radians(truth.lat))).mean(["lat", "lon"])
    return f"{np.mean((means.lower <= true.values) & (true.values <= means.upper)):.0%}"


def together(seed, _):
    truth, observed = stand_in(N_MONTHS, seed)
    observed[:24].to_netcdf("in.nc")
    fill("--along", "time", "--area-mean", "mean.csv")  # compiles
    observed.to_netcdf("in.nc")
    usual, peak = run("cdo", "-P", "2", "setmisstodis", "in.nc", "out.nc")
    yield "`cdo -P 2 setmisstodis`", usual, 1.0, peak, error(truth, observed, SCORED_EVERY), ""
    for n_cores, name in ((2, "`--along time`"), (1, "the same on one core")):
        seconds, peak = fill("--along", "time", "--area-mean", "mean.csv", n_cores=n_cores)
        yield name, seconds, seconds / usual, peak, error(truth, observed, SCORED_EVERY), coverage(truth)
    seconds, peak = fill("--along", "time", "--area-mean", "mean.csv", "--period", "YS", "--n-draws", "200")
    years = truth.resample(time="YS").mean()
    yield (
        "with annual means and 200 draws",
        seconds,
        seconds / usual,
        peak,
        error(truth, observed, SCORED_EVERY),
        coverage(years),
    )


def apart(seed, commit):
    truth, observed = stand_in(60, seed)
    with both_sources(commit) as sources:
        for name, source in zip((commit, "this checkout"), sources, strict=True):
            observed[[0, -1]].to_netcdf("in.nc")
            fill("--area-mean", "mean.csv", source=source)  # compiles
            observed.to_netcdf("in.nc")
            yield (
                name,
                *fill("--area-mean", "mean.csv", source=source),
                error(truth, observed),
                coverage(truth),
            )


def daily(seed, _):
    truth, observed = cloudy_month(seed)
    observed.to_netcdf("in.nc")
    yield "`--along time`", *fill("--along", "time"), error(truth, observed)


def storm(seed, _):
    """Every fifth of 64 times is emptied."""
    for name, truth in xr.load_dataset(DATA / "weather/storm_1996_6hourly.nc4").items():
        gappy = truth.where(xr.DataArray(np.arange(len(truth)) % 5 != 2, dims="time"))
        filled, seconds = timed(gappy.uhwt.fill, along="time", random_state=seed)
        ours, linear = (((each - truth)[2::5] ** 2).mean() for each in (filled, gappy.interpolate_na("time")))
        yield name, float(ours / linear), seconds


PARTS = {
    together: ("The whole record", ["way", "seconds", "over CDO's", "peak GB", "MSE", "means covered"]),
    apart: ("60 months, slice by slice", ["code", "seconds", "peak GB", "MSE", "means covered"]),
    daily: ("30 days of 720 × 1440 cells", ["way", "seconds", "peak GB", "MSE"]),
    storm: ("Empty slices of a storm", ["variable", "MSE over linear interpolation's", "seconds"]),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    names = [part.__name__ for part in PARTS]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--commit", default="b49f510", help="to compare slice by slice with")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for part in (part for part in PARTS if part.__name__ in args.only):
            print_section(*PARTS[part], part(args.seed, args.commit))
