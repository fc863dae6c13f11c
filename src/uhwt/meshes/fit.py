"""A fitted array as users of pyvista hold it. Each method locates its target, asks the `Fit`, and labels the result."""

import os
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.display import Display, Displayed
from uhwt.domains.meshes import as_pyvista
from uhwt.fields.field import Field
from uhwt.fields.periods import Periods
from uhwt.io.models.pickling import Versioned
from uhwt.mesh_files.recognition import is_mesh, is_trimesh
from uhwt.meshes.arrays import read_covariates, through_pyvista
from uhwt.meshes.averaging import MeshAveraging
from uhwt.meshes.derivatives import MeshDerivatives
from uhwt.meshes.models import labels_of, write_results
from uhwt.meshes.positions import free_positions, own_positions
from uhwt.models import Ability, ModelSaver, as_estimator
from uhwt.results.diagnostics import diagnose
from uhwt.results.fit import Fit
from uhwt.results.labels import numbered, with_errors
from uhwt.results.means import AreaCells
from uhwt.results.prediction import Target
from uhwt.results.summary import summarise
from uhwt.results.variogram import variogram


class MeshFit(MeshDerivatives, Displayed, Versioned):
    """An array of a mesh, fitted component by component. Made by ``mesh.uhwt.fit_field``.

    Print it to see how much data was used, which settings were chosen and the held-out error.

    Examples
    --------
    >>> import pyvista
    >>> mesh = pyvista.Icosphere(nsub=2)
    >>> mesh["t"] = mesh.points[:, 2].copy()
    >>> mesh["t"][::3] = float("nan")
    >>> print(mesh.uhwt.fit_field("t"))  # doctest: +ELLIPSIS
    <uhwt.MeshFit of 't'>
      surface:       320 faces
      method:        UHBoostingRegressor
      observations:  108 of 162 points, 54 missing
    ...
    """

    def __init__(self, fit: Fit, mesh: pv.DataSet) -> None:
        self._fit, self._mesh = fit, mesh  # it has the cells; the values may be those of sensors

    def _display(self) -> Display:
        return summarise(self._fit, "MeshFit")

    def summary(self, *, random_state: Any = 0) -> str:
        """Describe the fit as printing it does, but always with a held-out error.

        If the method holds out no data itself, the first component is fitted again without a random fifth.

        Parameters
        ----------
        random_state : int or numpy generator, optional
            Chooses what is held out.

        Returns
        -------
        str

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> mesh.uhwt.fit_field("t", method="tree").summary().endswith("(a random fifth of the values)")
        True
        """
        return summarise(self._fit, "MeshFit", random_state).text()

    @property
    def estimators(self) -> list[Any]:
        """The fitted estimator of each component. Its ``X`` is x, y, z and the covariates.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> (estimator,) = mesh.uhwt.fit_field("t").estimators
        >>> estimator.predict([[0, 0, 1]]).round(1)
        array([1.])
        """
        return [as_estimator(model) for model in self._fit.models if model]

    @property
    def outliers(self) -> np.ndarray:
        """True at the values that their neighbours contradict, in the shape of the array.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][7] = 100
        >>> mesh.uhwt.fit_field("t").outliers.nonzero()  # with a warning that names it
        (array([7]),)
        """
        return self._fit.field.outlier_flags.values

    @property
    def validation_rmse(self) -> xr.DataArray:
        """Each component's held-out or out-of-bag root mean squared error; NaN if its method gives none.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> bool(mesh.uhwt.fit_field("t").validation_rmse < 0.05)
        True
        """
        return self._fit.validation_rmse

    @property
    def gap_rmse(self) -> xr.DataArray:
        """The root mean squared error to expect at each component's missing values, as in `FieldFit.gap_rmse`.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> bool(0 < mesh.uhwt.fit_field("t").gap_rmse < 0.05)
        True
        """
        return self._fit.gap_rmse

    def predict(self, target: Any = None, *, interval: float | None = None, noise: bool = True) -> Any:
        """Predict the field at every point or cell, whichever ``onto`` chose.

        Parameters
        ----------
        target : pyvista.DataSet or trimesh, optional
            Points or another mesh in or near this one, with any covariates. The default is the mesh itself.
        interval : float, optional
            Add ``NAME_lower`` and ``NAME_upper``, which hold a new observation with this probability.
        noise : bool
            False gives the interval of the field itself.

        Returns
        -------
        pyvista.DataSet or trimesh
            A copy, with the result as the active scalars, or as an attribute.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> finer = mesh.uhwt.fit_field("t").predict(pyvista.Icosphere(nsub=3), interval=0.9)
        >>> finer.point_data.keys()
        ['t', 't_lower', 't_upper']
        """
        if is_trimesh(target):
            return through_pyvista(target, partial(self.predict, interval=interval, noise=noise))
        return write_results(self._fit, Fit.evaluate, self._target(target), interval, noise=noise)

    def predict_proba(self, target: Any = None) -> np.ndarray:
        """Give the probability of each class, for an array that was fitted with ``kind="class"``.

        Parameters
        ----------
        target : pyvista.DataSet or trimesh, optional
            As in `predict`.

        Returns
        -------
        ndarray of shape (points or cells, classes)
            The classes are in rising order. Several components have an axis between those two.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["half"] = (mesh.points[:, 2] > 0.1) * 5
        >>> mesh.uhwt.fit_field("half", kind="class").predict_proba().shape
        (162, 2)
        """
        return self._fit.probabilities(replace(self._target(target), dtype=float)).values.T

    def sample(
        self, target: Any = None, *, n_draws: int = 100, random_state: Any = 0, noise: bool = False
    ) -> xr.DataArray:
        """Draw whole fields that could have given the data.

        Parameters
        ----------
        target : pyvista.DataSet or trimesh, optional
            As in `predict`.
        n_draws, random_state, noise
            As in `FieldFit.sample`.

        Returns
        -------
        DataArray
            Along ``draw``, then ``point`` or ``cell``, and any ``component``. So each draw is an array for the mesh.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> draws = mesh.uhwt.fit_field("t").sample(n_draws=20)
        >>> mesh["chance of frost"] = (draws < 0).mean("draw").values
        >>> draws.shape
        (20, 162)
        """
        draws = self._fit.sample(where := self._target(target), n_draws, random_state, noise)
        draws = draws.transpose("draw", *where.positions.dims, ...)
        return numbered(xr.DataArray(draws, name=self._fit.field.values.name), "draw")

    def area_mean(
        self, region: Any = None, *, level: float = 0.9, n_draws: int | None = None, random_state: Any = 0
    ) -> xr.Dataset:
        """Average each component over the mesh, with the error that its gaps and its noise leave.

        This is the mean of `fill`, by length, area or volume, in which a vertex has an equal share of each simplex
        round it. The points of a cloud count alike. For sensors it is the mean of `predict`. Pieces of the mesh that
        have no data are left out.

        Parameters
        ----------
        region : str, array-like or dict, optional
            A mask, or weights that multiply the areas: a point or cell array of the mesh, or its name. A dict of
            those gives a mean for each, along ``region``.
        level, n_draws, random_state
            As in `FieldFit.area_mean`.

        Returns
        -------
        Dataset
            With ``mean``, ``sd``, ``lower`` and ``upper``, along any ``component``.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> north = mesh.uhwt.fit_field("t").area_mean(mesh.cell_centers().points[:, 2] > 0)
        >>> round(float(north["mean"]), 1)
        0.5
        """

        def cells_of(field: Field) -> AreaCells:
            is_own = field.positions.dataset is self._mesh
            return MeshAveraging(field, own_target(field) if is_own else self._target(None), is_own, region)

        return self._fit.area_mean(cells_of, level, random_state, None, n_draws)

    def time_mean(self, target: Any = None, *, level: float = 0.9) -> xr.Dataset:
        """Average the predictions over the components, as `FieldFit.time_mean` does over time.

        Parameters
        ----------
        target : pyvista.DataSet or trimesh, optional
            As in `predict`.
        level : float
            The probability that the bounds hold the true mean.

        Returns
        -------
        Dataset
            With ``mean``, ``sd``, ``lower`` and ``upper``, along ``point`` or ``cell``.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=1)
        >>> mesh["t"] = mesh.points[:, 2:] * np.arange(6)
        >>> mesh["t"][::3, 2] = float("nan")
        >>> mesh["mean"] = mesh.uhwt.fit_field("t", along="component").time_mean()["mean"].values
        """
        return self._summed(
            target, Periods.of_means(self._fit.field, None), level, "mean over the components"
        )

    def trend(self, target: Any = None, *, level: float = 0.9) -> xr.Dataset:
        """Give the least-squares slope of the predictions from one component to the next, as `FieldFit.trend` does.

        Parameters
        ----------
        target, level
            As in `time_mean`.

        Returns
        -------
        Dataset

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=1)
        >>> mesh["t"] = mesh.points[:, 2:] * np.arange(6)
        >>> mesh["t"][::3, 2] = float("nan")
        >>> slope = mesh.uhwt.fit_field("t", along="component").trend()["mean"]
        >>> bool(abs(slope - mesh.points[:, 2]).max() < 0.05)
        True
        """
        return self._summed(target, Periods.of_trend(self._fit.field, None), level, "trend per component")

    def variogram(self) -> xr.Dataset:
        """Compare the data's semivariance with the model's, as `FieldFit.variogram` does, in the mesh's units.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> list(mesh.uhwt.fit_field("t").variogram())
        ['observed', 'model', 'pairs']
        """
        return variogram(self._fit)

    def plot_diagnostics(self, *, random_state: Any = 0) -> Any:
        """Draw held-out residuals, the variogram and the coverage, as `FieldFit.plot_diagnostics` does.

        Parameters
        ----------
        random_state : int or numpy generator, optional
            Chooses what is held out.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> mesh.uhwt.fit_field("t").plot_diagnostics().savefig("checks.png")
        """
        from uhwt.plotting.diagnostics import plot_diagnostics

        return plot_diagnostics(**diagnose(self._fit, random_state))

    def fill(self, *, interval: float | None = None) -> pv.DataSet:
        """Return a copy of the dataset that held the values, with those bit for bit and predictions in the gaps.

        Parameters
        ----------
        interval : float, optional
            As in `predict`.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> bool(abs(mesh.uhwt.fit_field("t").fill()["t"] - mesh.points[:, 2]).max() < 0.05)
        True
        """
        return write_results(self._fit, Fit.fill, own_target(self._fit.field), interval)

    def denoise(self, *, interval: float | None = None) -> pv.DataSet:
        """Return a copy of the dataset that held the values, with fitted ones in their place. Gaps stay.

        Parameters
        ----------
        interval : float, optional
            As in `predict`.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> float(mesh.uhwt.fit_field("t").denoise()["t"][0])
        nan
        """
        return write_results(self._fit, Fit.denoise, own_target(self._fit.field, True), interval)

    def partition(self) -> pv.DataSet:
        """Return the leaves of a single tree of one component, as ``mesh.uhwt.partition`` does.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> int(mesh.uhwt.fit_field("t", method="tree", max_leaves=9).partition()["leaf"].max())
        8
        """
        leaves = self._fit.only_estimator(Ability.LEAVES).partition()
        if (fit := self._fit.slices.values.item()).surface:
            centres = free_positions(leaves, "cell", fit.surface).position
            leaves.cell_data["value"][~fit.covers(centres)] = np.nan
        return leaves

    def wavelets(self) -> xr.Dataset:
        """Describe each wavelet of a single tree of one component, as `UHTreeRegressor.wavelets` does.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> int(mesh.uhwt.fit_field("t", method="tree").wavelets().n_samples[0])
        162
        """
        return self._fit.only_estimator(Ability.WAVELETS).wavelets()

    def truncate(self, n_coefficients: int | None = None, *, max_level: int | None = None) -> Self:
        """Return a new fit in which each component's tree keeps some of its wavelets.

        Parameters
        ----------
        n_coefficients, max_level
            As in `UHTreeRegressor.truncate`.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> len(set(mesh.uhwt.fit_field("t", method="tree").truncate(max_level=1).predict()["t"]))
        2
        """
        return type(self)(self._fit.truncate(n_coefficients, max_level), self._mesh)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the estimators and the domain to one netCDF file, for `uhwt.load` and ``uhwt predict``.

        Parameters
        ----------
        path : path
            An earlier file is replaced only once the new one is complete.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> mesh.uhwt.fit_field("t").save("model.nc")
        >>> import uhwt
        >>> pyvista.Icosphere(nsub=3).uhwt.predict(uhwt.load("model.nc")).active_scalars_name
        't'
        """
        ModelSaver().write(path, self._fit.models)

    def _summed(self, target: Any, periods: Periods, level: float, action: str) -> xr.Dataset:
        results = xr.DataArray(self._fit.sum_over_time(self._target(target), periods, level))
        return with_errors(results, f"{action} of {self._fit.field.values.name}", None, level)

    def _target(self, target: Any) -> Target:
        field, labels = self._fit.field, labels_of(next(filter(None, self._fit.models)))
        where, onto = field.positions, labels.onto
        if target is not None:
            where = free_positions(as_pyvista(target) if is_mesh(target) else target, onto, where.geometry)
        elif where.dataset is not self._mesh or where.dims != (onto,):
            where = own_positions(self._mesh, onto, where.geometry)
        covariates = read_covariates(where.dataset, labels.covariates, onto, field.options.missing_value)
        return Target(where, covariates)


def own_target(field: Field, only_observed: bool = False) -> Target:
    return Target(field.positions, field.covariates, only=field.placed if only_observed else None)
