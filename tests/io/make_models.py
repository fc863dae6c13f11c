"""Write a small model of each kind, from generated data, for every later release to open.

Run it only for a new format version: `python tests/io/make_models.py`. Files that exist are never written again.
"""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy.spatial import ConvexHull

import uhwt
from uhwt.datasets import f4, sample_sphere
from uhwt.io.model_file import FORMAT_VERSION

FOLDER = Path(__file__).parent / "models"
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
    return np.column_stack(
        [np.einsum("ni,nij->nj", rng.dirichlet(np.ones(3), n), corners), rng.normal(size=n)]
    )


def fit(estimator, domain):
    X = places(60, 1)
    model = ESTIMATORS[estimator]().set_params(domain=DOMAINS[domain](), random_state=0)
    return model.fit(X, f4(X[:, :3]) + 0.5 * X[:, 3])


def fit_field():
    lon, lat = np.arange(15, 360, 30.0), np.arange(-75, 90, 30.0)
    values = np.cos(np.radians(lon)) * np.cos(np.radians(lat))[:, None] + np.array([0, 1])[:, None, None]
    values[0, 2, 3:6] = np.nan
    coords = {"time": xr.date_range("2000", periods=2, freq="YS"), "lat": lat, "lon": lon}
    return xr.DataArray(values, coords, name="anomaly", attrs={"units": "K"}).uhwt.fit()


def answers(model, X):
    """Everything that a model can be asked, as one table."""
    if isinstance(model, uhwt.FieldFit):
        return np.column_stack(
            [model.predict().values.ravel(), model.predict_interval(level=0.8).upper.values.ravel()]
        )
    intervals = [model.predict_interval(X, 0.8)] if hasattr(model, "predict_interval") else []
    return np.column_stack([model.predict(X), *intervals])


if __name__ == "__main__":
    folder, queries = FOLDER / f"version_{FORMAT_VERSION}", places(20, 2)
    folder.mkdir(parents=True, exist_ok=True)
    makers = {
        f"{kind}_on_{domain}": lambda k=kind, d=domain: fit(k, d) for kind in ESTIMATORS for domain in DOMAINS
    }
    for name, make in {**makers, "field": fit_field}.items():
        if not (folder / f"{name}.nc").exists():
            model = make()
            model.save(folder / f"{name}.nc")
            np.savez(folder / f"{name}.npz", X=queries, answers=answers(model, queries))
