"""What keeps the code easy to follow and free to move."""

import inspect
import io
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
import xarray as xr

import uhwt
from uhwt import names

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "uhwt"


def public_objects():
    for module in (uhwt, uhwt.datasets):
        yield from ((name, getattr(module, name)) for name in module.__all__ if name[0] != "_")
    yield from ((name, names.find(name)) for name in ("FieldAccessor", "MeshAccessor"))


def documented_objects():
    for name, found in public_objects():
        if not inspect.ismodule(found):
            yield name, found
        if inspect.isclass(found) and name not in ("Sphere", "Surface", "Volume", "Box"):
            for member, value in inspect.getmembers(found):
                value = value.fget if isinstance(value, property) else value
                if member[0] != "_" and getattr(value, "__module__", "").startswith("uhwt"):
                    yield f"{name}.{member}", value


def test_every_public_name_has_an_example_and_names_its_parameters():
    for name, found in documented_objects():
        text = inspect.getdoc(found) or ""
        assert ">>>" in text, name
        if name not in ("FieldFit", "MeshFit", "FieldAccessor", "MeshAccessor"):  # users do not call these
            parameters = set(inspect.signature(found).parameters) - {"self"}
            assert parameters <= set(re.findall(r"\w+", text)), name


def test_the_architecture_page_lists_every_package_and_only_files_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    packages = {path.stem for path in SOURCE.iterdir() if path.name[0] != "_" and path.suffix != ".typed"}
    assert {name for name in packages if f"`{name}`" not in page} == set()
    paths = re.findall(r"`([\w/]+\.py)`", page)
    assert [path for path in paths if not ((SOURCE / path).exists() or (ROOT / path).exists())] == []


def modules_named_by(value):
    modules = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    Listing(io.BytesIO(pickle.dumps(value))).load()
    return {module for module in modules if module.startswith("uhwt")}


def field():
    values = np.random.default_rng(0).random((2, 6, 8))
    coords = {"lat": np.linspace(-50, 50, 6), "lon": np.linspace(0, 300, 8)}
    return xr.DataArray(values, coords, ("time", "lat", "lon"), "t")


def mesh():
    ball = pv.Icosphere(nsub=1)
    ball["t"] = ball.points[:, 2].copy()
    return ball


@pytest.mark.filterwarnings("ignore:The chains")
@pytest.mark.parametrize(
    "make",
    [
        lambda: field().uhwt.fit(n_estimators=3),
        lambda: field().uhwt.fit(method="tree"),
        lambda: field().uhwt.fit(method="forest", n_estimators=3),
        lambda: field().uhwt.fit(method="bayes", n_estimators=3, n_draws=4, n_burn=2),
        lambda: field().uhwt.fit(method="bayes", inference="exact", max_depth=1, n_draws=4),
        lambda: field().chunk(time=1).uhwt.fit(weights=abs(field().chunk(time=1))),
        lambda: field().uhwt.fit(method="tree", bounds=(0, 1)).estimators,
        lambda: field().uhwt.fit(along="time"),
        lambda: field().chunk(time=1).uhwt.fit(along="time", bounds=(0, 1)),
        lambda: field().uhwt.fit(method="tree", kind="direction"),
        lambda: field().round().uhwt.fit(method="tree", kind="class"),
        lambda: field().uhwt,
        lambda: (
            field()
            .rename(lon="x", lat="y")
            .uhwt.fit(method="tree", mask=field()[0].rename(lon="x", lat="y") < 2)
        ),
        lambda: field().chunk().uhwt.fit(method="tree", covariates=field()[0, ::2]),
        lambda: field().to_dataframe().uhwt,
        lambda: mesh().uhwt.fit_field("t"),
        lambda: mesh().uhwt,
        lambda: pv.SolidSphere().uhwt.fit_field("t", source=mesh().scale(0.5), method="tree"),
        lambda: mesh().extract_all_edges().uhwt.fit_field("t", method="tree"),
        lambda: pv.MultiBlock([mesh().cast_to_poly_points()]).uhwt.fit_field("t", method="tree"),
        lambda: [uhwt.Box(), uhwt.SphericalBlockKFold(), uhwt.UHTreeRegressor()],
    ],
)
def test_a_pickle_names_no_private_module(make):
    assert modules_named_by(make()) == {"uhwt"}
