"""Time, error, memory and model size of uhwt, LightGBM and local RBF interpolation, with the same threads.

Each fit runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import multiprocessing
import pickle
import resource
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import xarray as xr
from peers import lightgbm_large, local_rbf, tune_lightgbm, uhwt_default, uhwt_kriging, uhwt_trees
from problems import DATA, Split, take, unit_vectors
from report import print_table, timed

from uhwt import datasets

MODELS = {
    "default": uhwt_default,
    'method="uhwt"': uhwt_trees,
    'method="kriging"': uhwt_kriging,
    "LightGBM": lightgbm_large,
    "RBF, 32 neighbours": local_rbf,
}
HEADER = ["data", "model", "fit, s", "0.25° grid, s", "test MSE", "peak, MB", "model, MB"]


def rippled_jumps(n):
    def field(X):
        return datasets.f4(X) + np.cos(10 * X[:, 1])

    rng = np.random.default_rng(0)
    X, X_test = datasets.sample_sphere(n, rng), datasets.sample_sphere(100_000, rng)
    return Split(X, field(X) + rng.normal(0, 0.3, n), X_test, field(X_test))


def relief():
    height = xr.load_dataset(DATA / "masks" / "etopo60.cdf")["ROSE"]
    lon, lat = np.meshgrid(height["ETOPO60X"], height["ETOPO60Y"])
    order = np.random.default_rng(0).permutation(height.size)
    X, y = unit_vectors(lon.ravel(), lat.ravel()), height.to_numpy().ravel().astype(float)
    return take(X, y, order[:40_000], order[40_000:])


def problem(size):
    return relief() if size == "etopo60" else rippled_jumps(size)


def tune(size, threads):
    return tune_lightgbm(*problem(size)[:2], threads)


@cache
def lightgbm_settings(size, threads):
    return in_new_process(tune, size, threads)  # since a process starts with its parent's peak memory


def measure(size, name, threads, settings):
    warm_up = rippled_jumps(1000 if size == "etopo60" else min(size, 60_000))  # loads the kernels
    MODELS[name](threads).fit(warm_up.X, warm_up.y).predict(warm_up.X)
    split = problem(size)
    model, fit_time = timed(MODELS[name](threads, **settings).fit, split.X, split.y)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    lon, lat = np.meshgrid(np.arange(0.125, 360, 0.25), np.arange(-89.875, 90, 0.25))
    grid = unit_vectors(lon.ravel(), lat.ravel())
    # The RBF solves a system for each query, at an even pace, so a tenth of the grid tells its time.
    share = 10 if name.startswith("RBF") else 1
    _, predict_time = timed(model.predict, grid[::share])
    label = size if size == "etopo60" else f"{size:,} points"
    megabytes = len(pickle.dumps(model)) / 1e6
    return [label, name, fit_time, share * predict_time, split.error(model), round(peak), megabytes]


def settings_of(size, name, threads):
    """LightGBM is tuned beforehand, on at most a million points, and that time is not counted."""
    largest = size if size == "etopo60" else min(size, 10**6)
    return lightgbm_settings(largest, threads) if name == "LightGBM" else {}


def in_new_process(task, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(task, *arguments).result()


def by_turns(threads, n_rounds=7):
    """Time the fits of a million points in turn, since a machine's speed drifts by more than they differ."""
    split = rippled_jumps(10**6)
    fits = [('method="uhwt"', threads), ('method="uhwt"', 1), ("default", threads), ("LightGBM", threads)]
    models = [MODELS[name](n, **settings_of(10**6, name, threads)) for name, n in fits]
    seconds = np.array([[timed(model.fit, split.X, split.y)[1] for model in models] for _ in range(n_rounds)])
    for fit, own in zip(fits, seconds.T, strict=True):
        yield [*fit, np.median(own), np.median(own / seconds[:, -1]), np.median(own / seconds[:, 0])]


def everyday_times():
    def python(code):
        return float(subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout)

    month = xr.load_dataset(DATA / "gistemp" / "amaps_2023-11.nc")
    years = xr.load_dataset(DATA / "gistemp" / "gistemp_v3_annual_1951-2018.nc")
    month.uhwt.fit("TEMPANOMALY")
    importing = "import xarray, time; t = time.perf_counter(); import uhwt; print(time.perf_counter() - t)"
    yield "`import uhwt` after xarray", python(importing)
    yield (
        "fit 16,007 GISTEMP cells, predict a 1° grid",
        timed(lambda: month.uhwt.fit("TEMPANOMALY").predict(resolution=1))[1],
    )
    yield "fill 68 years of GISTEMP", timed(years.uhwt.fill, "tempanomaly")[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--largest", type=int, default=10_000_000, help="the most points")
    options = parser.parse_args()
    sizes = [10**power for power in range(3, 8) if 10**power <= options.largest]
    runs = [
        (size, name, options.threads) for size in [*sizes, *["etopo60"] * DATA.exists()] for name in MODELS
    ]
    print_table(HEADER, (in_new_process(measure, *run, settings_of(*run)) for run in runs))
    if 10**6 in sizes:
        header = ["a million points", "threads", "fit, s", "over LightGBM's", "over the first row's"]
        print_table(header, by_turns(options.threads))
    if DATA.exists():
        print_table(["task", "seconds"], everyday_times())


if __name__ == "__main__":
    main()
