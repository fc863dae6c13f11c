"""What `docs/architecture.md` says of extending the library, tried on a vector and the options."""

import inspect
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt
from uhwt import names
from uhwt.cli import main
from uhwt.fields import constraints
from uhwt.models.abilities import Ability
from uhwt.models.estimator import fit_model
from uhwt.models.kinds import Composite, Numbers, of_composite
from uhwt.options import MESH, OPTIONS, names_not_on

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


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
    for kind in (Mirrored, VectorModel):
        monkeypatch.setitem(names._HOMES, kind.__name__, __name__)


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
