"""Error bars for what papers report: decades, trends and global means under lasting gaps; known errors; and rain."""

import argparse
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from problems import DATA, unit_vectors
from report import print_section
from series import from_grid, from_table, with_outages

import uhwt  # noqa: F401


def records():
    """Yield complete records, or nearly, each with the period of its means."""
    years = xr.load_dataset(DATA / "gistemp/gistemp_v3_annual_1951-2018.nc").tempanomaly[8:, 1::3, 1::3]
    yield "GISTEMP's years", from_grid(years.where(years.notnull().all("time"))), "10YS"
    yield (
        "the model's months",
        from_grid(xr.load_dataset(DATA / "series/csm1_ts_monthly.nc").ts[:96, 1::2, ::2]),
        "2YS",
    )
    yield "Colorado", from_table("stations_colorado_monthly.csv.gz", "tmax", slice(-240, None)), "5YS"


def lasting_gaps(truth, seed):
    """Yield the values to hide: a third of the places, alone or in blobs, for the first half or for good."""
    rng, places = (
        np.random.default_rng(seed),
        unit_vectors(truth.lon.values.astype(float), truth.lat.values.astype(float)),
    )
    width = np.linalg.norm(places.std(axis=0)) / 5
    blobs = np.cos(places @ rng.normal(size=(3, 200)) / width + rng.uniform(0, 7, 200)) @ rng.normal(size=200)
    is_early = (np.arange(len(truth)) < len(truth) // 2)[:, None]
    for shape, height in (("places", rng.random(len(places))), ("regions", blobs)):
        chosen = height < np.quantile(height, 1 / 3)
        yield f"{shape}, first half", chosen & is_early
        yield f"{shape}, for good", chosen & np.ones_like(is_early)
    if seed == 0 and truth.name == "tempanomaly":
        yield "as in 1870 to 1929", early_coverage(truth)


def early_coverage(truth):
    """Each year has the coverage that CRUTEM3 had in a year from 1870 on: some of the land, and none of the sea."""
    counts = xr.load_dataset(DATA / "series/crutem3_boxmeans.nc").anom.sel(time=slice("1870", None))[6::12][
        : len(truth)
    ]
    lon = (truth.lon.values - float(counts.lon.min()) + 2.5) % 360 + float(counts.lon.min()) - 2.5
    return (
        counts.sel(lon=xr.DataArray(lon), lat=xr.DataArray(truth.lat.values), method="nearest")
        .isnull()
        .values
    )


def covered(found, truth, where):
    return float(((found.lower <= truth) & (truth <= found.upper)).values[np.asarray(where)].mean())


def cover_lasting_gaps(seeds):
    for name, truth, period in records():
        shares = {}
        for seed in range(seeds):
            for gap, hidden in lasting_gaps(truth, seed):
                fit, hidden = truth.where(~hidden).uhwt.fit(along="time"), truth.copy(data=hidden)
                # A station's own few gaps count as they are predicted.
                whole, is_judged = (
                    truth.fillna(fit.predict()),
                    hidden.any("time") & (truth.count("time") > 0.9 * len(truth)),
                )
                decades = (
                    (whole.time - whole.time[0]).values.astype("m8[s]").astype(float) / (86400 * 3652.425)
                    if whole.time.dtype.kind == "M"
                    else np.arange(len(whole)) / 120
                )
                slopes = np.polyfit(decades, whole.values, 1)[0]
                in_gap = hidden.resample(time=period).all() & is_judged
                found = (
                    covered(fit.predict_interval(), truth, hidden & truth.notnull()),
                    covered(fit.time_mean(period=period), whole.resample(time=period).mean(), in_gap),
                    covered(fit.time_mean(), whole.mean("time"), is_judged),
                    covered(fit.trend(), slopes, is_judged),
                )
                shares.setdefault(gap, []).append(found)
        for gap, found in shares.items():
            yield name, gap, *(f"{share:.0%}" for share in np.mean(found, axis=0))


def cover_global_means(seeds):
    """The grids are complete but for the gaps that are cut, so their own mean is the truth."""
    years = xr.load_dataset(DATA / "gistemp/gistemp_v3_annual_1951-2018.nc").tempanomaly[8:, 1::3, 1::3]
    months = xr.load_dataset(DATA / "series/csm1_ts_monthly.nc").ts[:96, 1::2, ::2]
    for name, grid, period in (("GISTEMP's years", years, "10YS"), ("the model's months", months, "2YS")):
        areas, shares = np.cos(np.radians(grid.lat)) * xr.ones_like(grid.lon), {}
        grid = grid.astype(float).assign_coords(area=areas).assign_attrs(cell_measures="area: area")
        points, is_whole = grid.stack(point=("lat", "lon")), grid.notnull().all("time")
        truth = grid.where(is_whole).weighted(areas).mean(["lat", "lon"])
        for seed in range(seeds):
            for gap, hidden in lasting_gaps(points, seed):
                hidden = grid.copy(data=hidden.reshape(grid.shape))
                fit, is_gappy = grid.where(~hidden).uhwt.fit(along="time"), hidden.any(["lat", "lon"])
                by_period = (
                    fit.area_mean(is_whole, period=period),
                    truth.resample(time=period).mean(),
                    is_gappy.resample(time=period).all(),
                )
                shares.setdefault(gap, []).append(
                    [covered(fit.area_mean(is_whole), truth, is_gappy), covered(*by_period)]
                )
        for gap, found in shares.items():
            yield name, gap, *(f"{share:.0%}" for share in np.mean(found, axis=0))


def waves(rng, width):
    frequencies, phases = rng.normal(size=(2, 200)) / width, rng.uniform(0, 7, 200)
    return lambda lon, lat: 0.1 * np.cos(np.c_[lon, lat] @ frequencies + phases).sum(axis=1)


def cover_known_errors(seeds):
    """Every other value has an error of sd 0.1, and the rest of sd 1. A fifth of them are held out."""
    for name, n_times, n_places in (("one map", 1, 1000), ("a series", 40, 200)):
        for keyword in ("sigma", "weights"):
            shares = []
            for seed in range(seeds):
                rng = np.random.default_rng(seed)
                lon, lat = rng.uniform(0, 20, (2, n_places))
                field = np.array([waves(rng, 2.0)(lon, lat) for _ in range(n_times)])
                sd, hidden = rng.choice([0.1, 1.0], field.shape), rng.random(field.shape) < 0.2
                values, dims = field + sd * rng.normal(size=field.shape), ("time", "point")
                columns = {"v": np.where(hidden, np.nan, values), "sigma": sd, "weights": sd**-2}
                coords = {
                    "time": pd.date_range("2000", periods=n_times, freq="MS"),
                    "lon": ("point", lon),
                    "lat": ("point", lat),
                }
                data = xr.Dataset({key: (dims, each) for key, each in columns.items()}, coords)
                fit = data.uhwt.fit("v", along="time" if n_times > 1 else None, **{keyword: keyword})
                new = fit.predict_interval()
                of_values = [covered(new, values, hidden & (sd == each)) for each in (0.1, 1)]
                shares.append([covered(fit.predict_interval(noise=False), field, hidden), *of_values])
            yield name, f"`{keyword}`", *(f"{share:.0%}" for share in np.mean(shares, axis=0))


def draw_rain(seeds):
    truth = from_table("stations_noaa_daily.csv.gz", "precip", slice(120, 240))
    for gap in ("outages of 30 days", "a fifth, scattered"):
        found = []
        for seed in range(seeds):
            scattered = np.random.default_rng(seed).random(truth.shape) < 0.2
            hidden = (
                with_outages(truth, 30, seed)[1] if "outages" in gap else scattered
            ) & truth.notnull().values
            fit, rain = truth.where(~hidden).uhwt.fit(along="time"), truth.values[hidden]
            results = rain, fit.sample(n_draws=10).values[:, hidden], fit.predict().values[hidden]
            found.append(
                [
                    *(np.mean(each > 0) for each in results),
                    *(each.mean() / rain.mean() for each in results[1:]),
                ]
            )
        yield gap, *np.mean(found, axis=0)


def hadcrut():
    """HadCRUT4's mean is that of its two hemispheres' observed cells. Five pairs of 95% bounds follow it."""
    months = xr.load_dataset(DATA / "gaps/hadcrut4_two_months.nc").tas
    published = pd.read_csv(
        DATA / "global_means/HadCRUT.4.5.0.0.monthly_ns_avg.txt", sep=r"\s+", header=None, index_col=0
    )
    ours = months.uhwt.fit().area_mean(level=0.95)
    halves = months.groupby(months.lat > 0).map(
        lambda half: half.weighted(np.cos(np.radians(half.lat))).mean(["lat", "lon"])
    )
    for number, month in enumerate(("1877/09", "1893/08")):
        row, own = published.loc[month], ours.isel(time=number)
        bounds = [
            (row[1], row[6], row[7]),
            (row[1], row[10], row[11]),
            [float(own[key]) for key in ("mean", "lower", "upper")],
        ]
        yield (
            month,
            f"{float(halves.isel(time=number).mean()):.2f}",
            *("{:.2f} ({:.2f} to {:.2f})".format(*each) for each in bounds),
        )


SECTIONS = {
    "lasting": (
        "Lasting gaps",
        ["record", "hidden", "one value", "a period", "whole record", "trend"],
        cover_lasting_gaps,
    ),
    "global": ("Global means", ["record", "hidden", "one slice", "a period"], cover_global_means),
    "sigma": (
        "Known errors",
        ["data", "given as", "field", "precise values", "noisy values"],
        cover_known_errors,
    ),
    "rain": (
        "Rain",
        ["hidden", "wet", "wet in draws", "wet in the prediction", "draws' total", "prediction's total"],
        draw_rain,
    ),
    "hadcrut": (
        "HadCRUT4",
        ["month", "observed cells", "published, coverage alone", "published, all errors", "uhwt"],
        lambda _: hadcrut(),
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS), help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for title, header, rows in map(SECTIONS.get, arguments.sections):
        print_section(title, header, rows(arguments.seeds))
