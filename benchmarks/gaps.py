"""Wide gaps: fills and their intervals beside GPBoost, kriging and bilinear interpolation; global means; and draws."""

import argparse
import warnings
from itertools import product

import numpy as np
import pyvista as pv
import xarray as xr
from kriging import Kriging
from problems import DATA, MAPS, YEARS, gistemp_map, gistemp_years, take, unit_vectors
from report import geometric_mean, print_section, timed
from scipy.stats import norm

import uhwt

FIGURES = ["RMSE", "90% coverage", "`gap_rmse` over RMSE"]


def unobserved(field, k):
    """Where HadCRUT4 has no value in 1877 (k = 0) or in 1893 (k = 1)."""
    gaps = xr.load_dataset(DATA / "gaps" / "hadcrut4_two_months.nc")["tas"].isnull()[k]
    return gaps.sel(lon=field.lon % 360, lat=field.lat, method="nearest").values


def cell_split(truth, seen):
    lon, lat = np.meshgrid(truth.lon, truth.lat)
    y, is_seen = truth.values.ravel().astype(float), seen.notnull().values.ravel()
    return take(unit_vectors(lon.ravel(), lat.ravel()), y, is_seen, ~is_seen & np.isfinite(y))


def rmse(errors):
    return float(np.sqrt(np.nanmean(np.square(errors))))


def fill_figures(truth, seen):
    fit, hidden = seen.uhwt.fit(), truth.where(seen.isnull())
    error, bounds = rmse(fit.fill() - hidden), fit.predict_interval()
    coverage = ((bounds.lower <= hidden) & (hidden <= bounds.upper)).sum() / hidden.count()
    expected = getattr(fit, "gap_rmse", np.nan)  # the first release has none
    return error, float(coverage), float(expected) / error


def with_means(rows):
    seen = []
    for row in rows:
        seen.append(row[1:])
        yield row
    yield ["geometric mean", *map(geometric_mean, zip(*seen, strict=True))]


def ours_in_contest(seen):
    results = (fit := seen.uhwt.fit()).to_dataset(interval=0.95)
    return *(each.values[seen.isnull()] for each in results.values()), float(fit.gap_rmse)


def gpboost_in_contest(seen):
    """An exponential covariance and a linear trend, in Vecchia's form."""
    from gpboost import GPModel

    places = np.stack(np.meshgrid(seen.lon, seen.lat), axis=-1)
    known, wanted = places[seen.notnull()], places[seen.isnull()]
    trend, wanted_trend = (
        np.column_stack([np.ones(len(each)), each - known.mean(0)]) for each in (known, wanted)
    )
    model = GPModel(gp_coords=known, cov_function="exponential", gp_approx="vecchia")
    model.fit(y=seen.values[seen.notnull()], X=trend)
    found = model.predict(gp_coords_pred=wanted, X_pred=wanted_trend, predict_var=True)
    return found["mu"], *norm.interval(0.95, found["mu"], np.sqrt(found["var"])), np.sqrt(found["var"].mean())


def heaton(cases=(("satellite", "default"), ("simulated", "default"))):
    def row(name, method):
        data = xr.load_dataset(DATA / "gaps" / f"heaton_{name}.nc")
        (*found, expected), seconds = timed(methods[method], data["masked"])
        y = data["true"].values[data["masked"].isnull()]
        y, mean, lower, upper = np.array([y, *found])[:, np.isfinite(y)]
        miss = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
        score = np.mean(upper - lower + 2 / 0.05 * miss)
        return (
            name,
            method,
            np.abs(mean - y).mean(),
            rmse(mean - y),
            expected,
            score,
            np.mean(miss == 0),
            seconds,
        )

    methods = {"default": ours_in_contest, "GPBoost": gpboost_in_contest}
    header = ["data", "method", "MAE", "RMSE", "expected RMSE", "95% score", "95% coverage", "s"]
    print_section("Heaton's contest", header, (row(*case) for case in cases))


def gpboost():
    heaton([("satellite", "GPBoost")])


def early():
    def row(name, k):
        truth = gistemp_map(name)
        seen = truth.where(~unobserved(truth, k))
        split = cell_split(truth, seen)
        some = np.random.default_rng(0).permutation(len(split.y))[:1500]
        peer = split.error(Kriging().fit(split.X[some], split.y[some]).condition(split.X, split.y))
        figures = fill_figures(truth, seen)
        return f"{name}, as in {(1877, 1893)[k]}", figures[0] ** 2 / peer, *figures

    rows = with_means(row(name, k) for name, k in product(MAPS + YEARS, (0, 1)))
    print_section(
        "GISTEMP with the coverage of the 19th century", ["map", "MSE over kriging's", *FIGURES], rows
    )


def clouds():
    data = xr.load_dataset(DATA / "series" / "alboran_sst.nc")
    days = data["sst"].where(data["sea"] > 0)
    days = days[np.argsort(days.isnull().sum(["lat", "lon"]).values)]

    def row(clear, cloudy):
        # As a list of the cells at sea, so that land is no gap.
        truth, cover = (day.stack(cell=("lat", "lon")).reset_index("cell") for day in days[[clear, cloudy]])
        truth, cover = (each[truth.notnull().values] for each in (truth, cover))
        return f"{clear} under {cloudy}", *fill_figures(truth, truth.where(cover.notnull().values))

    rows = with_means(row(day, 4 + (day + shift) % 4) for day, shift in product(range(4), (0, 1)))
    print_section("Alboran's clearest days under the next four's clouds", ["day", *FIGURES], rows)


def regridding():
    def row(name, truth):
        coarse = truth[::4, ::4]
        cyclic = xr.concat([coarse, coarse[:, :1].assign_coords(lon=coarse.lon[:1] + 360)], "lon")
        bilinear = cyclic.interp_like(truth) - truth
        ours = (coarse.uhwt.fit().predict(truth) - truth).where(bilinear.notnull())
        return name, (rmse(ours) / rmse(bilinear)) ** 2

    relief = xr.load_dataset(DATA / "masks" / "etopo60.cdf")["ROSE"].rename(ETOPO60X="lon", ETOPO60Y="lat")
    fields = {name: gistemp_map(name) for name in MAPS + YEARS} | {"ETOPO": relief}
    rows = with_means(row(*each) for each in fields.items())
    print_section("From every fourth row and column", ["map", "MSE over bilinear interpolation's"], rows)


def means():
    def row(name, truth):
        hidden = np.array([unobserved(truth, 0), unobserved(truth, 1)])[np.arange(len(truth)) % 2]
        seen, area = truth.where(~hidden), np.cos(np.radians(truth.lat))
        true, naive = (each.weighted(area).mean(["lat", "lon"]) for each in (truth, seen))
        found = seen.uhwt.fit().area_mean(truth.notnull())
        coverage = float(((found["lower"] <= true) & (true <= found["upper"])).mean())
        error = rmse(found["mean"] - true)
        return (
            name,
            len(truth),
            error,
            rmse(found["sd"]),
            coverage,
            rmse(naive - true),
            error / rmse(naive - true),
        )

    months = xr.load_dataset(DATA / "series" / "csm1_ts_monthly.nc")["ts"].groupby("time.month")
    fields = {
        "GISTEMP's years": gistemp_years()[-50:],
        "a climate model's months": (months - months.mean())[::2],
    }
    header = ["fields", "count", "RMSE", "sd", "90% coverage", "RMSE of the observed cells' mean", "ratio"]
    print_section("Global means under that coverage", header, (row(*each) for each in fields.items()))


def draws():
    truth = gistemp_map(MAPS[0])
    fit = truth.where(~unobserved(truth, 0)).uhwt.fit()
    fit.sample(n_draws=1, resolution=90)  # loads the kernels
    rows = [
        ("100 draws of a 1° globe", timed(fit.sample, resolution=1)[1]),
        ("its mean", timed(fit.area_mean)[1]),
    ]
    print_section("GISTEMP as in 1877", ["task", "s"], rows)


def mesh_holes():
    def row(name, mesh):
        points, coverages = np.array(mesh.points, float), []
        x, y, z = ((points - points.mean(axis=0)) / points.std()).T
        for seed, values in enumerate(2 * [np.sin(1.5 * x) + z * np.cos(2 * y), z, np.sin(3 * x + y)]):
            distances = np.linalg.norm(points - np.random.default_rng(seed).choice(points), axis=1)
            is_hidden = distances < np.quantile(distances, 0.12)
            model = uhwt.UHBoostingRegressor(uhwt.Surface(mesh), random_state=0)
            lower, upper = (
                model.fit(points[~is_hidden], values[~is_hidden]).predict_interval(points[is_hidden]).T
            )
            coverages.append(np.mean((lower <= values[is_hidden]) & (values[is_hidden] <= upper)))
        return name, np.mean(coverages), min(coverages)

    files = {"cow": "spot_triangulated.obj", "cortex": "fsaverage5_left_pial.vtp"}
    meshes = {"ball": pv.Icosphere(nsub=4)} | {
        name: pv.read(DATA / "meshes" / file).clean() for name, file in files.items()
    }
    header = ["mesh", "90% coverage", "in the worst hole"]
    print_section("Smooth, exact fields with a hole of 12%", header, (row(*each) for each in meshes.items()))


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (heaton, gpboost, early, clouds, regridding, means, draws, mesh_holes)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    warnings.simplefilter("ignore")
    chosen = parser.parse_args().only
    small = gistemp_map(MAPS[0])[::3, ::3]
    small.where(small.lat > 0).uhwt.fill()  # loads the kernels
    for name in chosen:
        parts[name]()
