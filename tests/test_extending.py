"""What `docs/architecture.md` says of extending the library, tried on a plane, a vector and the options."""

import inspect
import pickle
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

import uhwt
from uhwt import names
from uhwt.cli import main
from uhwt.fields import constraints
from uhwt.fields.positions import NamedPositions, Places
from uhwt.labelled import reading
from uhwt.models.abilities import Ability
from uhwt.models.estimator import fit_model
from uhwt.models.kinds import Composite, Numbers, of_composite
from uhwt.options import MESH, OPTIONS, names_not_on
from uhwt.overlaps import BoxSet, CellSet

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@dataclass(frozen=True)
class Plane(NamedPositions):
    """Positions in km. A region is (left, right, bottom, top)."""

    x: xr.Variable
    y: xr.Variable
    dims: tuple

    names = property(lambda self: ["x", "y"])
    axes = property(lambda self: (self.x, self.y))

    @classmethod
    def of(cls, dataset, *_):
        x, y = dataset.variables["x"].to_base_variable(), dataset.variables["y"].to_base_variable()
        return cls(x, y, tuple(dict.fromkeys((*y.dims, *x.dims))))

    def places(self):
        return Places(self.flat())

    def with_axes(self, axes, dims):
        return Plane(*axes, dims)

    def about(self):
        return {"dims": self.dims}

    def in_target(self, dataset, *_):
        return Plane.of(dataset)

    def at_points(self, chunks, x, y):
        dataset = xr.Dataset(coords={"x": ("point", x), "y": ("point", y)})
        return Plane.of(dataset), dataset

    def grid(self, resolution, region):
        left, right, bottom, top = region or np.ravel([np.percentile(axis, [0, 100]) for axis in self.axes])
        ends = {"x": (left, right), "y": (bottom, top)}
        coords = xr.Coordinates(
            {n: np.arange(a + resolution / 2, b, resolution) for n, (a, b) in ends.items()}
        )
        return Plane.of(coords), coords

    def cells(self, coords, stated):
        if not self.is_regular:
            return None
        half = np.array([np.diff(axis)[0] / 2 for axis in self.axes])
        return CellSet.of(BoxSet(np.hstack([self.flat() - half, self.flat() + half]), curved=False))

    def outlines(self, regions):
        extent = [*self.flat().min(axis=0), *self.flat().max(axis=0)]
        boxes = [extent] if regions is None else [np.take(each.shape, [0, 2, 1, 3]) for each in regions]
        return CellSet.of(BoxSet(np.array(boxes, float), curved=False))

    @staticmethod
    def nearest(places, X, within_km=np.inf):
        return KDTree(places).query(X[:, :2], distance_upper_bound=within_km)[1]


@dataclass(frozen=True)
class Mirrored(Numbers):
    """Vectors whose two components are known to be opposite, so that each fills the other's gaps."""

    name: ClassVar[str] = "mirrored"
    sizes = property(lambda self: {"axis": 2})

    def components(self, values):
        return [values.isel(axis=0), values.isel(axis=1)]

    def fit(self, template, components):
        (X, y, weights), (more_X, more_y, more_weights) = components
        X, y, weights = np.r_[X, more_X], np.r_[y, -more_y], np.r_[weights, more_weights]
        return [fit_model(template, X, sign * y, weights) for sign in (1, -1)]

    def join(self, components):
        return VectorModel(self, tuple(components))

    def abilities(self, of_components):
        return of_composite(of_components, Ability.INTERVALS, Ability.DRAWS)


class VectorModel(Composite):
    def mean(self, X):
        return self._means(X).T

    def interval(self, X, level, against=True):
        return np.stack([each.interval(X, level) for each in self.components], axis=1)

    def draws(self, X, count, random_state, noise):
        return np.stack(list(self._draws(X, count, random_state, noise)), axis=1)


@pytest.fixture
def listed(monkeypatch):
    """In the library, these are lines in `names.py`."""
    for kind in (Plane, Mirrored, VectorModel):
        monkeypatch.setitem(names._HOMES, kind.__name__, __name__)


def hill(x, y):
    return np.sin(x / 4) + y / 10


@pytest.fixture
def plot(monkeypatch, listed):
    """A field on a plane. Its coordinates are far beyond those of the globe."""
    monkeypatch.setattr(reading, "find_positions", Plane.of)
    x, y = xr.DataArray(np.arange(1000.5, 1020), dims="x"), xr.DataArray(np.arange(500.5, 512), dims="y")
    whole = hill(x, y).assign_coords(x=x, y=y).T.rename("height")
    return whole.where(np.random.default_rng(0).random(whole.shape) > 0.3)


def test_a_plane_is_filled_and_predicted_wherever_the_globe_is(plot):
    fit = plot.uhwt.fit()
    results = (
        fit.fill(),
        fit.predict(resolution=0.5),
        fit.predict_interval(x=[1003.0], y=[507.0]).lower,
        fit.predict(plot[2:5]),
    )
    for found in results:
        assert abs(found - hill(found.x, found.y)).max(skipna=False) < 0.1
    near = fit.predict_interval(x=[1003.0, 1100.0], y=[507.0, 507.0], max_distance_km=5).upper
    assert near.isnull().values.tolist() == [False, True]
    assert fit.sample(resolution=2, n_draws=3).sizes == {"draw": 3, "y": 5, "x": 9}


def test_a_plane_has_area_means_of_its_cells_and_of_stations(plot):
    region = (1004, 1012, 502, 510)
    expected = hill(plot.x, plot.y).sel(x=slice(*region[:2]), y=slice(*region[2:])).mean()
    stations = plot.stack(station=("y", "x")).reset_index("station").dropna("station")
    for source in (plot, stations):
        assert_allclose(source.uhwt.fit().area_mean(region)["mean"], expected, atol=0.01)


def test_a_series_on_a_plane_is_saved_and_pickled(plot, tmp_path):
    whole = hill(plot.x, plot.y) + xr.DataArray(np.sin(np.arange(12.0)), {"time": np.arange(12)})
    fit = whole.where(np.random.default_rng(1).random(whole.shape) > 0.3).T.uhwt.fit(along="time")
    assert abs(fit.fill() - whole).max(skipna=False) < 0.1
    fit.save(tmp_path / "plane.nc")
    for again in (uhwt.load(tmp_path / "plane.nc"), pickle.loads(pickle.dumps(fit))):
        xr.testing.assert_equal(again.predict(resolution=3), fit.predict(resolution=3))


@pytest.fixture
def wind(monkeypatch, listed):
    """Two times of a whole vector field, and the same with one component missing in each half of the globe."""
    monkeypatch.setattr(constraints, "read_kind", lambda *_: Mirrored())
    coords = {
        "time": [1, 2],
        "axis": [1, -1],
        "lat": np.arange(-80.0, 90, 20),
        "lon": np.arange(10.0, 360, 20),
    }
    grid = xr.Dataset(coords=coords)
    whole = (grid.time * grid.axis * (2 + np.sin(np.radians(grid.lat))) + 0 * grid.lon).rename("wind")
    return whole, whole.where((grid.lon < 180) == (grid.axis > 0))


@pytest.mark.parametrize("is_lazy", [False, True])
def test_components_are_fitted_together_and_every_result_has_their_dimension(wind, is_lazy):
    whole, seen = wind
    fit = (seen.chunk(time=1) if is_lazy else seen).uhwt.fit()
    assert fit.validation_rmse.dims == ("time",)
    xr.testing.assert_allclose(fit.fill(), whole, atol=0.02)
    at = {"lon": [0.0, 200.0], "lat": [30.0, -30.0]}
    predicted, bounds, draws = fit.predict(**at), fit.predict_interval(**at), fit.sample(n_draws=50, **at)
    assert_allclose(predicted.sel(time=1).transpose("axis", ...), [[2.5, 1.5], [-2.5, -1.5]], atol=0.02)
    assert ((bounds.lower <= predicted) & (predicted <= bounds.upper)).all()
    assert abs(draws.mean("draw") - predicted).max(skipna=False) < 0.05
    assert_allclose(fit.area_mean()["mean"].transpose("time", "axis"), [[2, -2], [4, -4]], atol=0.02)


def test_components_are_saved_together(wind, tmp_path):
    (fit := wind[1].uhwt.fit()).save(tmp_path / "wind.nc")
    assert_array_equal(uhwt.load(tmp_path / "wind.nc").predict(resolution=30), fit.predict(resolution=30))


@pytest.mark.parametrize("name", OPTIONS)
def test_every_front_end_shows_an_option_with_its_help(name, capsys):
    methods = [getattr(xr.Dataset().uhwt, each) for each in ("fit", "fill", "denoise", "cross_validate")]
    if name not in (*names_not_on(MESH), "progress"):  # pyvista calls that progress_bar
        methods += [getattr(pv.Sphere().uhwt, each) for each in ("fit", "fit_field", "fill", "denoise")]
    for method in methods:
        assert name in inspect.signature(method).parameters
        assert name in method.__doc__
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    assert OPTIONS[name].flag.get("name", f"--{name.replace('_', '-')}") in capsys.readouterr().out
