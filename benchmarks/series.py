"""Real series with gaps cut into them: `along` beside slice by slice and three peers; and how cost grows."""

import argparse
import contextlib
import io
import resource
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from kriging import Kriging
from problems import DATA, unit_vectors
from report import print_section, timed

import uhwt  # noqa: F401


def from_grid(grid):
    points = grid.astype(float).stack(point=("lat", "lon")).reset_index("point")
    return points.isel(point=points.notnull().any("time").values)


def from_table(file, column, times):
    table = pd.read_csv(DATA / "series" / file, dtype={"station": str})
    wide = table.pivot_table(index="time", columns="station", values=column).iloc[times]
    wide = wide.loc[:, wide.count() >= 12]
    places = table.groupby("station")[["lon", "lat"]].first().loc[wide.columns]
    coords = {"time": pd.to_datetime(wide.index).values} | {
        name: ("point", places[name].values) for name in places
    }
    return xr.DataArray(wide.values, coords, ("time", "point"), column)


def with_outages(truth, length, seed):
    """Each station is down once, for `length` steps."""
    rng, step = np.random.default_rng(seed), np.arange(len(truth))[:, None]
    start = np.array([rng.integers(len(truth) - length) for _ in range(truth.shape[1])])
    return truth, (start <= step) & (step < start + length)


def with_clouds(truth, seed, width=0.2):
    """Blobs about `width` radians wide hide 40% of each slice."""
    rng = np.random.default_rng(seed)
    places = unit_vectors(truth.lon.values.astype(float), truth.lat.values.astype(float))
    waves = np.cos(places @ rng.normal(size=(3, 200)) / width + rng.uniform(0, 7, 200))
    height = rng.normal(size=(len(truth), 200)) @ waves.T
    return truth, height < np.quantile(height, 0.4, axis=1, keepdims=True)


def gistemp():
    """The first third of the years have the coverage of 1877 and 1893."""
    truth = from_grid(
        xr.load_dataset(DATA / "gistemp/gistemp_v3_annual_1951-2018.nc").tempanomaly[:, 1::3, 1::3]
    )
    gaps = xr.load_dataset(DATA / "gaps/hadcrut4_two_months.nc").tas.isnull()
    then = gaps.sel(
        lon=xr.DataArray(truth.lon.values % 360), lat=xr.DataArray(truth.lat.values), method="nearest"
    )
    hidden, early = np.zeros(truth.shape, bool), np.arange(len(truth) // 3)
    hidden[early] = then.values[early % 2]
    return truth, hidden


def alboran():
    """The four clearest days get the clouds of the next four."""
    days = xr.load_dataset(DATA / "series/alboran_sst.nc")
    truth = from_grid(days.sst.where(days.sea > 0)[:, ::3, ::3])
    order, hidden = np.argsort(truth.isnull().mean("point").values), np.zeros(truth.shape, bool)
    hidden[order[:4]] = truth.isnull().values[order[4:8]]
    return truth, hidden


def cases(seed):
    yield (
        "colorado",
        with_outages(from_table("stations_colorado_monthly.csv.gz", "tmax", slice(-120, None)), 18, seed),
    )
    yield (
        "csm",
        with_clouds(from_grid(xr.load_dataset(DATA / "series/csm1_ts_monthly.nc").ts[:, 1::2, ::2]), seed),
    )
    yield "ozone", with_outages(from_table("stations_ozone2.csv", "ozone", slice(None)), 14, seed)
    yield "gistemp", gistemp()
    yield "alboran", alboran()


def climatology(gappy):
    """Each place's mean, by calendar month in a monthly series. A mean for each slice is fitted with it."""
    is_monthly = gappy.time.dtype.kind == "M" and 28 <= gappy.time.diff("time").dt.days.median() <= 31
    season, levels = gappy.time.dt.month if is_monthly else xr.zeros_like(gappy.time, int), 0
    for _ in range(10):
        normal = (gappy - levels).groupby(season.rename("season")).mean()
        normal = normal.fillna(normal.mean("point")).isel(
            season=("time", np.unique(season, return_inverse=True)[1])
        )
        normal = gappy.copy(data=normal.transpose(*gappy.dims).values)
        levels = (gappy - normal).mean("point").fillna(0)
    return normal + levels


def kriged_anomalies(gappy):
    """The climatology, plus each slice's kriged departures from it. The fullest slice gives the covariance."""
    normal, X = climatology(gappy).values, unit_vectors(gappy.lon.values, gappy.lat.values)
    anomalies, is_seen = gappy.values - normal, gappy.notnull().values
    some = np.random.default_rng(0).permutation(
        np.flatnonzero(is_seen[fullest := is_seen.sum(axis=1).argmax()])
    )[:1500]
    kriging = Kriging().fit(X[some], anomalies[fullest, some])
    for values, seen in zip(anomalies, is_seen, strict=True):
        if not seen.all():
            values[~seen] = (
                kriging.condition(X[seen], values[seen]).predict(X[~seen]) if seen.sum() > 2 else 0
            )
    return normal + anomalies


def dineof(gappy):
    """Up to 20 modes, chosen on its own validation points. It takes logarithms, so it is given exponentials."""
    import pydineof

    centre, unit, n_modes = float(gappy.mean()), float(gappy.std()), min(20, len(gappy) - 7)
    coords = {"time": pd.date_range("2000", periods=len(gappy)), "y": [0], "x": np.arange(gappy.shape[1])}
    cube = xr.DataArray(np.exp((gappy.values[:, None] - centre) / unit), coords, list(coords))
    with contextlib.redirect_stdout(io.StringIO()):
        filled = pydineof.run_2D(cube, nev=n_modes, ncv=n_modes + 6, seed=0)
    return centre + unit * np.log(
        filled.transpose(*coords).fillna(1).values[:, 0]
    )  # what it leaves gets the mean


def vecchia(gappy, n_fitted=10_000):
    """A space-time exponential covariance, on departures from each place's mean, fitted to a run of slices."""
    import gpboost

    means = gappy.mean("time").fillna(gappy.mean()).values
    values, places = gappy.values - means, unit_vectors(gappy.lon.values, gappy.lat.values).astype(float)
    t, place = np.indices(values.shape).reshape(2, -1)
    X, y, seen = np.c_[t, places[place]], values.ravel(), ~np.isnan(values.ravel())
    options = {
        "cov_function": "matern_space_time",
        "cov_fct_shape": 0.5,
        "gp_approx": "vecchia",
        "num_neighbors": 20,
    }
    part = np.flatnonzero(seen)[-n_fitted:]
    settings = gpboost.GPModel(gp_coords=X[part], **options).fit(y=y[part]).get_cov_pars()
    model = gpboost.GPModel(gp_coords=X[seen], **options)
    y[~seen] = model.predict(y=y[seen], gp_coords_pred=X[~seen], cov_pars=np.ravel(settings))["mu"]
    return y.reshape(values.shape) + means


def accuracy(seed, peers):
    for name, (truth, hidden) in cases(seed):
        gappy, is_scored = truth.where(~hidden), hidden & truth.notnull().values
        methods = [lambda x: x.uhwt.fill(), lambda x: x.uhwt.fill(along="time"), *peers]
        results, seconds = zip(*(timed(method, gappy) for method in methods), strict=True)
        plain, alone, *others = (
            np.mean((np.asarray(each) - truth.values)[is_scored] ** 2)
            for each in (climatology(gappy), *results)
        )
        # A peer with twice the climatology's error has failed, and its figure would only flatter the others.
        ratios = [each / alone if each < 2 * plain else "fails" for each in others]
        bounds = gappy.uhwt.fit(along="time").predict_interval()
        covered = ((bounds.lower <= truth) & (truth <= bounds.upper)).values[is_scored].mean()
        yield name, alone, *ratios, f"{covered:.0%}", *seconds


def made_up(n_slices, side, lazy=False):
    """A regional grid with a rough climate, a drifting pattern, noise and 30% gaps."""
    rng, shape = np.random.default_rng(0), (n_slices, side, side)
    if lazy:
        import dask.array

        uniform = dask.array.random.default_rng(0).random(shape, chunks=(100, -1, -1))
    else:
        uniform = rng.random(shape, "f")
    axis = np.linspace(0, 40, side, dtype="f")
    uniform = xr.DataArray(uniform, {"time": np.arange(n_slices, dtype="f"), "lat": axis, "lon": axis})
    t = xr.DataArray(uniform.time.values, dims="time")
    weather = np.sin(uniform.lon / 3 + (t.chunk(100) if lazy else t) / 5) * np.cos(uniform.lat / 4)
    return (uniform + weather + np.random.default_rng(1).normal(size=shape[1:]).astype("f")).where(
        uniform > 0.3
    )


def measure(task):
    """Print a row of the table of costs. Each task has a process of its own, for its peak memory."""
    made_up(8, 12).uhwt.fill(along="time")
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    is_real = task == "crutem"
    series = (
        xr.load_dataset(DATA / "series/crutem3_boxmeans.nc").anom
        if is_real
        else made_up(*map(int, task.split(",")))
    )
    seconds, peak = (
        timed(series.uhwt.fill, along="time")[1],
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    cells = "CRUTEM3" if is_real else "made up", f"{len(series):,}", f"{series[0].size:,}"
    print(
        f"| {' | '.join(cells)} | {seconds:.1f} | {peak / 1e6:.2f} | {(peak - before) / 1e6:.2f} |",
        flush=True,
    )


def beyond_memory():
    from dask.distributed import Client

    def totals(series):
        filled = series.uhwt.fill(along="time", random_state=0).variable
        return xr.Dataset({"count": filled.count(), "sums": filled.sum(["lat", "lon"])})

    series = made_up(20_000, 100, lazy=True)
    with Client(
        n_workers=2, threads_per_worker=1, memory_limit="1.5GB", host="127.0.0.1", dashboard_address=None
    ):
        found, seconds = timed(totals(series).compute)
    difference = float(abs(found["sums"] - totals(series.compute())["sums"]).max())
    yield series.nbytes / 1e9, 1.5, series.size - int(found["count"]), difference, seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the gaps")
    parser.add_argument(
        "--cluster", action="store_true", help="only fill a series larger than a worker's memory"
    )
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.measure:
        measure(args.measure)
    elif args.cluster:
        header = ["series, GB", "a worker, GB", "gaps left", "largest difference", "seconds"]
        print_section("On a cluster", header, beyond_memory())
    else:
        print_section("Cost", ["series", "slices", "places", "seconds", "peak GB", "GB above a tiny fit"], [])
        for task in ("crutem", "100,50", "1000,50", "100,158"):
            subprocess.run([sys.executable, __file__, "--measure", task], check=True)
        names = ["along", "kriged anomalies", "pyDINEOF", "GPBoost"]
        header = ["case", "MSE alone", *names, "90% covers", *(f"{name}, s" for name in ["alone", *names])]
        print_section(
            "Error over that of slice by slice",
            header,
            accuracy(args.seed, [kriged_anomalies, dineof, vecchia]),
        )
