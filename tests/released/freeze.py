"""Record what a release offers and what its models predict, for every later release to be tested against.

Run it once for each release, with that release installed: `python tests/released/freeze.py COMMIT`. All data is
generated. A folder that exists is never written again.
"""

import argparse
import gzip
import inspect
import json
import pickle
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pyvista as pv
import xarray as xr
from scipy.spatial import ConvexHull
from sklearn.base import BaseEstimator

import uhwt
from uhwt.cli import main
from uhwt.cli.parser import build_parser
from uhwt.datasets import f4, sample_sphere

VERTICES = sample_sphere(40, 0)
DOMAINS = {
    "sphere": lambda: uhwt.Sphere(coords="xyz"),
    "surface": lambda: uhwt.Surface((VERTICES, ConvexHull(VERTICES).simplices)),
    "box": uhwt.Box,
}
SHORT_CHAINS = {"n_draws": 6, "n_burn": 20, "n_chains": 2}
ESTIMATORS = {
    "tree": lambda: uhwt.UHTreeRegressor(soft_threshold=0.1),
    "boosting": lambda: uhwt.UHBoostingRegressor(n_estimators=3, smooth=True),
    "forest": lambda: uhwt.UHForestRegressor(n_estimators=6, max_depth=2),
    "bayesian_tree": lambda: uhwt.BayesianUHTreeRegressor(max_depth=2, **SHORT_CHAINS),
    "bayesian_ensemble": lambda: uhwt.BayesianUHEnsembleRegressor(n_estimators=3, **SHORT_CHAINS),
}


def places(n, seed):
    """Points inside the faces of the surface, which suit every domain, and one covariate."""
    rng = np.random.default_rng(seed)
    corners = VERTICES[rng.choice(ConvexHull(VERTICES).simplices, n)]
    position = np.einsum("ni,nij->nj", rng.dirichlet(np.ones(3), n), corners)
    return np.column_stack([position, rng.normal(size=n)])


def fit(estimator, domain):
    X = places(60, 1)
    model = ESTIMATORS[estimator]().set_params(domain=DOMAINS[domain](), random_state=0)
    return model.fit(X, f4(X[:, :3]) + 0.5 * X[:, 3]), places(20, 2)


def fit_round_a_hole(**parameters):
    """The queries run from amid the data into a wide gap, and the covariate has gaps of its own."""
    rng = np.random.default_rng(0)
    X = rng.uniform([-60, -60, 0], [60, 60, 1], (500, 3))
    y = np.sin(X[:, 0] / 15) * np.cos(X[:, 1] / 20) + 0.2 * X[:, 2] + rng.normal(0, 0.02, len(X))
    X[::9, 2] = np.nan
    X[:40, 0], X[:40, 1] = np.linspace(-55, 0, 40), 0
    rows = 40 + np.flatnonzero(np.hypot(X[40:, 0], X[40:, 1]) > 35)
    model = uhwt.UHBoostingRegressor(random_state=0, **parameters)
    return model.fit(X[rows], y[rows], rng.uniform(0.5, 2, len(rows))), X[:40]


def fit_on_a_fine_surface():
    """With over 2048 vertices, a frame moves whole tiles of faces."""
    mesh = pv.Plane(i_resolution=64, j_resolution=32, i_size=2)
    X = np.random.default_rng(0).permutation(np.array(mesh.points, float))
    model = uhwt.UHBoostingRegressor(uhwt.Surface(mesh), n_estimators=3, max_depth=9, smooth=True)
    return model.set_params(random_state=0).fit(X[:200], np.sin(4 * X[:200, 0]) + X[:200, 1]), X[200:260]


def fit_on_an_octahedron():
    X = sample_sphere(80, 3)
    tree = uhwt.UHTreeRegressor(uhwt.Sphere("xyz", base=pv.Octahedron()), split="adapt_vertex", max_depth=2)
    return tree.fit(X[:60], f4(X[:60])), X[60:]


def fit_series(lazy=False):
    """Three years with gaps, the last one empty, on a rotated grid with a covariate and weights."""
    lon, lat = np.arange(-55, 60, 10.0), np.arange(-25, 30, 10.0)
    values = np.cos(np.radians(lon)) * np.cos(np.radians(lat))[:, None] + np.arange(3)[:, None, None]
    values[0, 2, 3:6] = values[2] = np.nan
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    source = xr.Dataset(
        {
            "anomaly": (("time", "rlat", "rlon"), values, {"units": "K", "grid_mapping": "pole"}),
            "height": (("rlat", "rlon"), np.random.default_rng(0).random(values.shape[1:])),
            "area": ("rlat", np.cos(np.radians(lat))),
            "pole": ((), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole}),
        },
        {"time": xr.date_range("2000", periods=3, freq="YS"), "rlat": lat, "rlon": lon},
    )
    source = source.chunk(time=1) if lazy else source
    return source.uhwt.fit("anomaly", covariates="height", weights="area"), None


def stations():
    lon, lat = np.random.default_rng(0).uniform([5, 44], [15, 48], (50, 2)).T
    coords = {"lon": ("id", lon), "lat": ("id", lat), "id": [f"S{number}" for number in range(50)]}
    return xr.DataArray(np.sin(lon) + lat, coords, "id", name="t")


def fit_stations():
    return stations().uhwt.fit(method="forest", n_estimators=10), None


MODELS = {
    **{f"{kind}_on_{domain}": partial(fit, kind, domain) for kind in ESTIMATORS for domain in DOMAINS},
    "default_round_a_hole": fit_round_a_hole,
    "trees_round_a_hole": partial(fit_round_a_hole, smooth=False, n_estimators=5, max_depth=2),
    "boosting_on_a_fine_surface": fit_on_a_fine_surface,
    "tree_on_an_octahedron": fit_on_an_octahedron,
    "series": fit_series,
    "lazy_series": partial(fit_series, lazy=True),
    "stations": fit_stations,
}


def unfitted_objects():
    """What else may be in a user's pickle. An xarray object keeps the accessor that it last made."""
    used = stations()
    assert used.uhwt
    folds = uhwt.SphericalBlockKFold(3, 500, 0)
    return [*(make() for make in (*DOMAINS.values(), *ESTIMATORS.values())), folds, used]


def two_balls():
    """A mesh of two pieces, with a cell array that only the first has values of."""
    ball = pv.Icosphere(nsub=1)
    mesh = pv.merge([ball, ball.translate([3, 0, 0])])
    x, y, z = np.array(mesh.cell_centers().points, float).T
    mesh.cell_data["depth"] = y
    mesh.cell_data["t"] = np.where((x < 1.5) & (np.arange(mesh.n_cells) % 4 > 0), z + y**2, np.nan)
    return mesh


def mesh_answers(model_path, mesh_path):
    """What `uhwt predict` makes of a model of a mesh's array."""
    with tempfile.TemporaryDirectory() as folder:
        output = f"{folder}/predicted.vtp"
        assert main(["predict", str(model_path), str(mesh_path), "--interval=0.8", "--output", output]) == 0
        return {name: np.array(pv.read(output).cell_data[name]) for name in ("t", "t_lower", "t_upper")}


def answers(model, X):
    """Every number that a model can be asked for, by name."""
    if isinstance(model, uhwt.FieldFit):
        found = {"predict": model.predict(), "near": model.predict(max_distance_km=1), "fill": model.fill()}
        found |= {"observed": model.observed, "validation_rmse": model.validation_rmse}
        return {name: each.values for name, each in (found | dict(model.predict_interval(level=0.8))).items()}
    questions = {
        "predict": lambda: model.predict(X),
        "predict_interval": lambda: model.predict_interval(X, 0.8),
        "predict_quantiles": lambda: model.predict_quantiles(X, [0.2, 0.5]),
        "staged_predict": lambda: np.array(list(model.staged_predict(X))),
        "sample_posterior": lambda: model.sample_posterior(X),
        "basis": lambda: model.basis(X).toarray(),
    }
    return {name: ask() for name, ask in questions.items() if hasattr(model, name)} | {
        name: np.array(getattr(model, name))
        for name in dir(model)
        if name.endswith("_") and name[0] != "_" and name not in ("domain_", "settings_")
    }


def labels(model):
    """Everything else that a model holds, as JSON's types."""
    if isinstance(model, uhwt.FieldFit):
        coords = {name: each.values.astype(str).tolist() for name, each in model.observed.coords.items()}
        found = [model.name, model.slice_dims, model.covariates, model.observed.attrs, coords]
    else:
        found = [type(model).__name__, model.domain_, model.get_params(), model.settings_]
    return json.loads(json.dumps(found, default=repr))


def public_objects():
    """Everything that is exported or reached through `.uhwt`, and the public members that uhwt gives a class."""
    found = {name: getattr(uhwt, name) for name in uhwt.__all__}
    found |= {f"datasets.{name}": getattr(uhwt.datasets, name) for name in uhwt.datasets.__all__}
    accessors = {
        "Dataset.uhwt": type(xr.Dataset().uhwt),
        "DataArray.uhwt": type(xr.DataArray().uhwt),
        "mesh.uhwt": type(pv.Sphere().uhwt),
    }
    for name, kind in (found | accessors).items():
        # Only the arguments of a domain are public.
        if inspect.isclass(kind) and name not in ("Sphere", "Surface", "Box"):
            own = [base for base in kind.__mro__ if base.__module__.startswith("uhwt")]
            members = {each for base in own for each in vars(base) if each[0] != "_"}
            members -= {
                each for each in members if each.startswith("set_") and issubclass(kind, BaseEstimator)
            }
            found |= {f"{name}.{each}": getattr(kind, each) for each in sorted(members)}
    return found


def signatures():
    """Each public name with its parameters, as [name, kind, default]; None if users do not call it."""
    return {
        name: [
            [each.name, each.kind.name, "required" if each.default is each.empty else repr(each.default)]
            for each in inspect.signature(found).parameters.values()
        ]
        if callable(found) and name not in ("FieldFit", "MeshFit")
        else None
        for name, found in public_objects().items()
    }


def flags():
    """Each command's arguments and flags, with what they take."""
    program = build_parser()
    (commands,) = (each.choices for each in program._actions if isinstance(each, argparse._SubParsersAction))
    return {
        f"{name} {flag}": {
            "action": type(each).__name__,
            "nargs": each.nargs,
            "required": each.required,
            "default": repr(each.default),
            "choices": list(each.choices or []),
        }
        for name, parser in {"uhwt": program, **commands}.items()
        for place, each in enumerate(sorted(parser._actions, key=lambda each: bool(each.option_strings)))
        for flag in each.option_strings or [f"argument {place + 1}"]
    }


def write_json(path, entries):
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_pickle(path, value):
    path.write_bytes(gzip.compress(pickle.dumps(value), mtime=0))


def freeze(folder):
    folder.mkdir()
    write_json(folder / "signatures.json", signatures())
    write_json(folder / "flags.json", flags())
    write_pickle(folder / "unfitted.pickle.gz", unfitted_objects())
    described = {"unfitted": [repr(each) for each in unfitted_objects()[:-1]]}
    for name, make in MODELS.items():
        model, X = make()
        if not name.startswith("lazy"):  # saving computes it
            model.save(folder / f"{name}.nc")
        write_pickle(folder / f"{name}.pickle.gz", model)
        np.savez(folder / f"{name}.npz", X=[] if X is None else X, **answers(model, X))
        described[name] = labels(model)
    write_json(folder / "labels.json", described)
    mesh, model = folder / "two_balls.vtp", folder / "mesh.nc"
    two_balls().save(mesh)
    assert main(["fit", str(mesh), "--var", "t", "--covariates", "depth", "--model", str(model)]) == 0
    np.savez(folder / "mesh.npz", **mesh_answers(model, mesh))


if __name__ == "__main__":
    freeze(Path(__file__).with_name(sys.argv[1]))
