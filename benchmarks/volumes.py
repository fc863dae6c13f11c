"""Fields in solids and along lines, beside pyvista's interpolate and scipy's RBF, each tuned on the observed nodes."""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pyvista as pv
from problems import DATA
from report import print_section
from scipy.interpolate import RBFInterpolator
from sklearn.model_selection import KFold

from meshes import print_costs

STRETCHES = 0.1, 0.3, 1, 3  # of z, since uhwt fits an anisotropy too


def rbf(X, y, targets, stretch, kernel, smoothing):
    X, place = np.unique(X, axis=0, return_inverse=True)  # a repeated node would make the system singular
    y = np.bincount(place, y) / np.bincount(place)
    return RBFInterpolator(X * [1, 1, stretch], y, kernel=kernel, smoothing=smoothing)(
        targets * [1, 1, stretch]
    )


def interpolate(X, y, targets, stretch, sharpness, reach):
    """A Gaussian kernel on the nearest so many points, or within a radius, and beyond that the nearest value."""
    source = pv.PolyData(X * [1, 1, stretch])
    source["y"] = y
    within = {"n_points": reach} if isinstance(reach, int) else {"radius": reach * source.length}
    cloud = pv.PolyData(targets * [1, 1, stretch])
    return cloud.interpolate(source, sharpness=sharpness, strategy="closest_point", **within)["y"]


PEERS = {
    interpolate: list(product(STRETCHES, (1, 2, 4, 8, 16), (2, 4, 8, 16, 0.01, 0.02, 0.05, 0.1, 0.2))),
    rbf: list(product(STRETCHES, ("linear", "thin_plate_spline", "cubic"), (1e-9, 1e-4, 1e-3, 0.01, 0.1))),
}


def tuned(peer, X, y, targets):
    """Choose the settings by ten-fold cross-validation."""
    folds = list(KFold(10, shuffle=True, random_state=0).split(X))

    def error(settings):
        return sum(
            ((peer(X[seen], y[seen], X[held], *settings) - y[held]) ** 2).sum() for seen, held in folds
        )

    return peer(X, y, targets, *min(PEERS[peer], key=error))


def post():
    mesh = pv.read(DATA / "model_meshes" / "post_tets.vtk")
    return mesh, np.array(mesh["Pressure"], float)


def slit_block():
    """Hexahedra, with a slit one cell wide. The field is smooth, and differs by up to 2 across the slit."""
    grid = pv.ImageData(dimensions=(22, 15, 7), spacing=(1 / 21, 1 / 14, 1 / 14))
    x, y, _ = grid.cell_centers().points.T
    mesh = grid.extract_cells((abs(x - 0.5) > 0.02) | (y < 0.3))
    x, y, z = mesh.points.T
    return mesh, np.sign(x - 0.5) * np.clip(y / 0.3 - 1, 0, 1) + 0.3 * np.sin(4 * y + 3 * z)


def coil():
    """A wire of 20 close turns, along which the field is a wave."""
    along = np.linspace(0, 1, 2000)
    mesh = pv.lines_from_points(
        np.column_stack([np.cos(40 * np.pi * along), np.sin(40 * np.pi * along), along / 2])
    )
    return mesh, np.sin(70 * along)


def scores(mesh, truth, seed):
    X, is_hidden = (
        np.array(mesh.points, float),
        np.random.default_rng(seed).permutation(len(truth)) < 0.8 * len(truth),
    )
    mesh["field"] = np.where(is_hidden, np.nan, truth)
    filled, hidden = mesh.uhwt.fill("field", interval=0.9), truth[is_hidden]
    found = [
        filled["field"][is_hidden],
        *(tuned(peer, X[~is_hidden], truth[~is_hidden], X[is_hidden]) for peer in PEERS),
    ]
    is_covered = (filled["field_lower"] <= truth) & (truth <= filled["field_upper"])
    return [*(np.mean((each - hidden) ** 2) for each in found), is_covered[is_hidden].mean()]


def accuracy(seeds):
    for label, make in {
        "flow round a post": post,
        "block with a slit": slit_block,
        "coil of wire": coil,
    }.items():
        found = np.array(list(map(partial(scores, *make()), seeds)))
        n_won, covered = (found[:, 0] < found[:, 1:3].min(axis=1)).sum(), found[:, 3]
        shares = f"{covered.mean():.0%} ({covered.min():.0%} to {covered.max():.0%})"
        yield label, *found[:, :3].mean(axis=0), f"{n_won} of {len(found)}", shares


def cube(n_cells):
    """Return jittered tetrahedra, a field with a jump, and its noise."""
    rng, side = np.random.default_rng(0), int(np.ceil((n_cells / 5) ** (1 / 3)))
    mesh = pv.ImageData(dimensions=[side + 1] * 3, spacing=[1 / side] * 3).to_tetrahedra()
    mesh.points = mesh.points + rng.uniform(-0.15, 0.15, (mesh.n_points, 3)) / side
    x, y, z = mesh.points.T
    return mesh, np.sin(6 * x) * np.cos(5 * y) + z + (x + y * z > 0.8), rng.normal(0, 0.05, mesh.n_points)


if __name__ == "__main__":
    seeds = print_costs(__doc__, cube, [10**5, 10**6])
    warnings.filterwarnings("ignore", "Ill-conditioned")
    header = ["80% of the nodes hidden", "default", "pyvista", "RBF", "seeds won", "90% interval covers"]
    print_section("Test MSE", header, accuracy(seeds))
