"""Fields on meshes, beside biharmonic interpolation on the edge graph and scipy's RBF on x, y and z."""

import argparse
import resource
import runpy
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyvista as pv
import xarray as xr
from problems import DATA, signal, unit_vectors
from report import print_section
from scipy import sparse
from scipy.interpolate import RBFInterpolator
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import spsolve

import uhwt
from uhwt import datasets

SHAPES = runpy.run_path(str(Path(__file__).parents[1] / "meshes" / "make_meshes.py"))


def biharmonic(mesh, values):
    """Minimise the squared graph Laplacian, with the observed values fixed."""
    faces, gaps = mesh.regular_faces, np.isnan(values)
    ends = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    edges = sparse.csr_array((np.ones(faces.size), ends), shape=(len(values),) * 2)
    operator = laplacian(((edges + edges.T) > 0).astype(float)).tocsr()
    rows = (operator @ operator + 1e-12 * sparse.eye_array(len(values)))[gaps]
    filled = values.copy()
    filled[gaps] = spsolve(rows[:, gaps].tocsc(), -rows[:, ~gaps] @ values[~gaps])
    return filled


def thin_plate(mesh, values):
    seen = ~np.isnan(values)
    return RBFInterpolator(mesh.points[seen], values[seen])(mesh.points)


def filtered(mesh, values, **options):
    mesh = mesh.copy()
    mesh["field"] = values
    return mesh.uhwt.fill("field", **options)["field"]


METHODS = {
    "default": filtered,
    'method="uhwt"': partial(filtered, method="uhwt"),
    'method="forest"': partial(filtered, method="forest"),
    "biharmonic": biharmonic,
    "RBF on xyz": thin_plate,
}


def sampled(truth, n, seed):
    values, rows = np.full(len(truth), np.nan), np.random.default_rng(seed).permutation(len(truth))[:n]
    values[rows] = truth[rows]
    return values


def ocean():
    """The wave model's mesh on the unit sphere, with its longitudes and latitudes."""
    waves = xr.load_dataset(DATA / "netcdf" / "ww3_gbl_tri_hs.nc")
    lon, lat = waves["longitude"].to_numpy(), waves["latitude"].to_numpy()
    mesh = pv.PolyData.from_regular_faces(unit_vectors(lon, lat), waves["tri"].to_numpy().astype(int) - 1)
    mesh["hs"] = waves["hs"].to_numpy()[0].astype(float)
    return mesh, lon, lat


def accuracy(seeds):
    cortex, roll = pv.read(DATA / "meshes" / "fsaverage5_left_pial.vtp"), SHAPES["rolled_sheet"]()
    for label, mesh, name, n in [
        ("cortex thickness", cortex, "thick", 2000),
        ("rolled sheet", roll, "signal", 1000),
        ("rolled sheet", roll, "signal", 150),
        ("wave height", ocean()[0], "hs", 2000),
    ]:
        truth = np.array(mesh[name], float)
        samples = [sampled(truth, n, seed) for seed in seeds]
        errors = [
            np.mean([(method(mesh, values) - truth)[np.isnan(values)] ** 2 for values in samples])
            for method in METHODS.values()
        ]
        yield f"{label}, {n} of {mesh.n_points}", *errors


def against_the_sphere(seeds):
    domains = uhwt.Surface(pv.Icosphere(nsub=6)), uhwt.Sphere(coords="xyz")
    for function in (datasets.f1, datasets.f2, datasets.f4):
        splits = [signal(function, 1000, seed) for seed in seeds]
        models = [uhwt.UHBoostingRegressor(domain, random_state=0) for domain in domains]
        surface, sphere = (
            np.mean([split.error(model.fit(split.X, split.y)) for split in splits]) for model in models
        )
        yield function.__name__, surface, sphere, surface / sphere


def panama():
    """Raise the Caribbean's samples by 10 m, and see how far the filled Pacific moves; and the other way."""
    mesh, lon, lat = ocean()
    is_near = (abs(lon + 80) < 8) & (abs(lat - 9) < 7)
    # Cut out of the mesh, the neighbourhood falls into the two oceans.
    mesh["row"] = np.arange(mesh.n_points)
    parts = mesh.extract_points(is_near, adjacent_cells=False).connectivity()
    sides = [parts["row"][parts.point_data["RegionId"] == part] for part in (0, 1)]
    pacific, caribbean = sorted(sides, key=lambda rows: lat[rows].mean())
    values = sampled(np.array(mesh["hs"]), 2000, 0)
    before = [method(mesh, values) for method in METHODS.values()]
    for label, raised, watched in [("Caribbean", caribbean, pacific), ("Pacific", pacific, caribbean)]:
        changed = values + 10 * np.isin(np.arange(len(values)), raised)
        after = [method(mesh, changed) for method in METHODS.values()]
        yield label, *np.abs(np.subtract(after, before))[:, watched].max(axis=1)


def torus(n_faces):
    n_across = round(np.sqrt(n_faces / 4))
    mesh = SHAPES["torus"](2 * n_across, n_across)
    return mesh, np.array(mesh["signal"]), 0.0


def print_costs(description, make, sizes):
    """Read the command line, and fill what `make` gives at each size. Return the seeds for the other tables.

    Each fill runs in a process of its own, and before all else, since a child starts from its parent's peak memory.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="one seed, and a tenth of the large mesh")
    parser.add_argument("--large", type=int, metavar="CELLS", help="only fill a mesh of this size")
    args = parser.parse_args()
    if args.large:
        fill_large(*make(args.large), args.large // 10)
        sys.exit()
    print_section(
        "Filling a large mesh", ["cells", "samples", "seconds", "CPU seconds", "peak GB", "test MSE"], []
    )
    for size in [10**5] if args.quick else sizes:
        subprocess.run([sys.executable, sys.argv[0], "--large", str(size)], check=True)
    return range(1 if args.quick else 5)


def fill_large(mesh, truth, noise, n_samples):
    mesh["field"] = sampled(truth + noise, n_samples, 0)
    start, cpu = time.perf_counter(), time.process_time()
    filled = mesh.uhwt.fill("field")["field"]
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    error = np.mean((filled - truth)[np.isnan(mesh["field"])] ** 2)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(
        f"| {mesh.n_cells:,} | {n_samples:,} | {seconds:.1f} | {cpu:.1f} | {peak / 1e9:.2f} | {error:.2g} |"
    )


if __name__ == "__main__":
    seeds = print_costs(__doc__, torus, [10**6])
    print_section(f"Test MSE, {len(seeds)} seed(s)", ["vertices observed", *METHODS], accuracy(seeds))
    print_section(
        "Test MSE from 1000 noisy points, on an icosphere of 81,920 faces and on the sphere",
        ["signal", "Surface", "Sphere", "ratio"],
        against_the_sphere(seeds),
    )
    print_section(
        "Largest change across Panama (m), when one side rises by 10 m", ["raised", *METHODS], panama()
    )
