"""What ``uhwt compile`` runs: each feature, on a little made-up data. A test checks that they reach every kernel."""

import numpy as np
import xarray as xr

import uhwt
from uhwt.domains.geography import Region
from uhwt.domains.samples import arrange
from uhwt.learners.pooling import number_sites
from uhwt.plotting.triangles import on_pixels

_BAYES = {"method": "bayes", "n_draws": 4, "random_state": 0}
_CHAINS = _BAYES | {"n_estimators": 2, "n_burn": 2}


def default_fits() -> None:
    islands = np.random.default_rng(0).uniform(-10, 10, (100, 2))
    islands[::2, 0] += 90
    model = uhwt.UHBoostingRegressor(smooth="only", random_state=0).fit(islands, np.sin(islands[:, 1] / 5))
    model.predict_interval([[45, 0]])  # in a wide gap
    fit = _record()[0].uhwt.fit(smooth="only")
    fit.predict_interval()
    fit.sample(n_draws=2, noise=True)
    fit.area_mean((0, 90, 0, 45))
    fit.area_mean()
    # Kriging pools the rows of a large sample. To fit one would take seconds.
    X, sphere = np.random.default_rng(0).uniform(-80, 80, (60_000, 2)), uhwt.Sphere()
    number_sites(arrange(sphere, sphere.locate(X), X[:, 1], np.ones(len(X)), 1))


def trees() -> None:
    X = np.random.default_rng(0).uniform(-80, 80, (40_000, 2))  # enough for a ball tree
    uhwt.UHBoostingRegressor(n_estimators=2, smooth=False, split="adapt", soft_threshold=0.3).fit(X, X[:, 1])
    X, y = X[:100], X[:100, 1]
    uhwt.UHForestRegressor(n_estimators=2).fit(X, y).predict_interval(X)
    tree = uhwt.UHTreeRegressor().fit(X, y)
    tree.wavelets()
    tree.truncate(3).predict(X)


def other_split_rules() -> None:
    for split in ("adapt_vertex", "frechet"):
        _record()[0].uhwt.fit(method="tree", split=split)


def bayesian_trees() -> None:
    field = _record()[0]
    field.uhwt.fit(**_CHAINS).predict_interval()
    uhwt.BayesianUHTreeRegressor(inference="mcmc", n_draws=4, n_burn=2).fit([[0, 0], [90, 45]], [1.0, 2.0])
    field.uhwt.fit(**_BAYES, inference="exact", max_depth=1).predict_interval()


def adaptive_meshes() -> None:
    mesh = _record()[-1].uhwt.refine(tolerance=0.3)
    _record()[-1].uhwt.refine(mask=(0, 40, 0, 30), tolerance=0.3, min_size=500)
    uhwt.datasets.make_anomalies(resolution=3).anomaly[-1].uhwt.refine(max_faces=100)  # enough to be sampled
    on_pixels(mesh, mesh["anomaly"], "point", Region(0, 10, 0, 1))


def arrays() -> None:
    image = np.random.default_rng(0).normal(np.arange(24) // 8, 0.1, (24, 24))
    uhwt.denoise(image)
    uhwt.denoise(image, method="bayes")


def surfaces() -> None:
    import pyvista as pv

    mesh = pv.Icosphere(nsub=2)
    mesh["height"] = np.where(np.arange(mesh.n_points) % 3, mesh.points[:, 2], np.nan)
    mesh.uhwt.fill("height", n_estimators=2)
    solid = pv.ImageData(dimensions=(2, 2, 2)).to_tetrahedra()
    uhwt.UHTreeRegressor(uhwt.Volume(solid)).fit([[0.1, 0.2, 0.3], [0.3, 0.2, 0.1]], [1.0, 2.0])
    field = _record()[-1]
    field.uhwt.fill(method="tree", mask=field.notnull())


def vectors() -> None:
    field = _record()[-1]
    fit = xr.Dataset({"u": field, "v": field.roll(lon=1)}).uhwt.fit(["u", "v"], kind="vector", smooth="only")
    fit.vorticity()


def series() -> None:
    fit = _record().uhwt.fit(along="time")
    fit.fill()
    fit.predict_interval()
    fit.sample(n_draws=2)
    fit.area_mean(n_draws=2)


def _record() -> xr.DataArray:
    return uhwt.datasets.make_anomalies(resolution=15).anomaly[::10]


# The slowest come first, and those that share kernels with others last, so that workers seldom wait.
REHEARSALS = (
    other_split_rules,
    bayesian_trees,
    adaptive_meshes,
    default_fits,
    trees,
    arrays,
    surfaces,
    series,
    vectors,
)
