"""The error of adaptive meshes beside uniform and decimated ones with as many faces, and the cost of large ones."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyvista as pv
import xarray as xr
from problems import DATA, unit_vectors
from report import print_table, timed
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from uhwt import datasets

FIELDS = {
    "GISTEMP": ("gistemp/amaps_2023-11.nc", "TEMPANOMALY"),
    "ETOPO": ("masks/etopo60.cdf", "ROSE"),
}
N_FACES = 5120
WARP = 0.1  # radii for each sd of the field


def degrees(points):
    x, y, z = np.asarray(points, float).T
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def read_off(field, points):
    """Interpolate the grid bilinearly. A gap has the value of the nearest cell."""
    lat, lon = (field[dim].values.astype(float) for dim in field.dims)
    values = field.values[tuple(distance_transform_edt(field.isnull(), return_indices=True)[1])].astype(float)
    axes, closed = (lat, np.append(lon, lon[0] + 360)), np.column_stack([values, values[:, 0]])
    east, north = degrees(points)
    return RegularGridInterpolator(axes, closed)(
        (north.clip(lat[0], lat[-1]), (east - lon[0]) % 360 + lon[0])
    )


def along_rays(mesh, name, directions):
    """Return the field where each ray from the origin meets the mesh."""
    corners, values = np.asarray(mesh.points, float)[mesh.regular_faces], mesh[name][mesh.regular_faces]
    inverse, tree = np.linalg.pinv(corners), KDTree(corners.mean(axis=1))
    result, rows = np.empty(len(directions)), np.arange(len(directions))
    for count in (4, 40, 400):
        near = tree.query(directions[rows], count)[1]
        shares = np.einsum("ni,nkij->nkj", directions[rows], inverse[near])
        best = np.arange(len(rows)), shares.min(axis=2).argmax(axis=1)
        result[rows] = np.average(values[near[best]], axis=1, weights=shares[best])
        rows = rows[shares[best].min(axis=1) < -1e-9]
    return result


def uniform(field):
    mesh = pv.Icosphere(nsub=4)
    mesh[field.name] = read_off(field, mesh.points)
    return mesh


def decimated(field):
    """Warp a fine sphere by the field, decimate it with VTK, and read the field from the radii."""
    fine, mean, sd = pv.Icosphere(nsub=6), float(field.mean()), float(field.std())
    fine.points = fine.points * (1 + WARP * (read_off(field, fine.points)[:, None] - mean) / sd)
    mesh = fine.decimate(1 - N_FACES / fine.n_cells)
    radii = np.linalg.norm(mesh.points, axis=1)
    mesh.points, mesh[field.name] = mesh.points / radii[:, None], mean + sd * (radii - 1) / WARP
    return mesh


MESHES = {
    "uniform": uniform,
    "uhwt": lambda field: field.uhwt.refine(max_faces=N_FACES),
    "uhwt, min_angle=0": lambda field: field.uhwt.refine(max_faces=N_FACES, min_angle=0),
    "VTK's decimation": decimated,
}


def compare(label):
    path, name = FIELDS[label]
    field = xr.load_dataset(DATA / path)[name]
    lat, lon = (
        field[dim].broadcast_like(field).values[field.notnull().values].astype(float) for dim in field.dims
    )
    cells, values, between = (
        unit_vectors(lon, lat),
        field.values[field.notnull().values],
        datasets.sample_sphere(10**5, 0),
    )
    first = None
    for method, make in MESHES.items():
        mesh, seconds = timed(make, field)
        at_cells = np.average((along_rays(mesh, name, cells) - values) ** 2, weights=np.cos(np.radians(lat)))
        errors = np.sqrt(
            [at_cells, np.mean((along_rays(mesh, name, between) - read_off(field, between)) ** 2)]
        )
        first = errors if first is None else first
        yield [
            label,
            method,
            errors[0],
            *errors / first,
            mesh.cell_quality("min_angle")["min_angle"].min(),
            seconds,
        ]


def cost(n_points, goal):
    X = datasets.sample_sphere(n_points, 0)
    coords = dict(zip(("lon", "lat"), (("id", axis) for axis in degrees(X)), strict=True))
    field = xr.DataArray(datasets.f4(X) + np.cos(10 * X[:, 1]), coords, "id", "t")
    field[:2000].uhwt.refine(**goal)  # loads the kernels
    mesh, seconds = timed(field.uhwt.refine, **goal)
    peak = round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
    return [
        f"{n_points:,}",
        ", ".join(f"{name}={value}" for name, value in goal.items()),
        f"{mesh.n_cells:,}",
        seconds,
        peak,
    ]


def in_new_process(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(cost, *arguments).result()


def main():
    in_new_process(2000, {"tolerance": 0.1})  # compiles
    goals = [{"max_faces": 20_000}, {"max_faces": 200_000}, {"tolerance": 0.01}]
    print_table(
        ["observations", "goal", "faces", "seconds", "peak, MB"],
        (in_new_process(10**6, goal) for goal in goals),
    )
    if DATA.exists():
        datasets.load_sst().sst[::10, ::10].uhwt.refine(max_faces=100)  # loads the kernels
        header = [
            "field",
            "mesh",
            "RMSE",
            "over uniform's",
            "the same between cells",
            "least angle",
            "seconds",
        ]
        print_table(header, (row for label in FIELDS for row in compare(label)))


if __name__ == "__main__":
    main()
