"""A fitted array of a mesh, as users hold it."""

import os
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.display import Display, Displayed
from uhwt.domains.meshes import as_pyvista
from uhwt.estimators.saving import write_model
from uhwt.fitting import methods, prediction
from uhwt.fitting.field import Field
from uhwt.fitting.prediction import Target
from uhwt.fitting.slices import with_each_estimator
from uhwt.fitting.summary import describe, display_fit
from uhwt.fitting.traits import require_classes
from uhwt.mesh_files.recognition import is_trimesh
from uhwt.meshes.arrays import read_covariates, through_pyvista
from uhwt.meshes.positions import free_positions, own_positions
from uhwt.meshes.prediction import target_at, with_results
from uhwt.names import Portable


class MeshFit(Displayed, Portable):
    """An array on a surface, fitted component by component. Made by ``mesh.uhwt.fit_field``.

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

    def __init__(
        self, mesh: pv.DataSet, source: pv.DataSet, field: Field, fits: xr.Variable, template: Any
    ) -> None:
        self._mesh, self._source = mesh, source  # the one with the faces, and the one with the values
        self._field, self._fits, self._template = field, fits, template

    def _display(self) -> Display:
        return display_fit("MeshFit", self._field, describe(self._field, self._fits, self._template))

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
        rows = describe(self._field, self._fits, self._template, random_state)
        return display_fit("MeshFit", self._field, rows).text()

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
        return [fit.estimator for fit in self._fits.values.flat]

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
        flags = self._field.outliers
        return np.zeros(self._field.values.shape, bool) if flags is None else flags.values.copy()

    def predict(self, target: Any = None, *, interval: float | None = None) -> Any:
        """Predict the field at every point or cell, whichever ``onto`` chose.

        Parameters
        ----------
        target : pyvista.DataSet or trimesh, optional
            Points or another mesh near the surface, with any covariates. The default is the mesh itself.
        interval : float, optional
            Add ``NAME_lower`` and ``NAME_upper``, which hold a new observation with this probability.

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
            return through_pyvista(target, partial(self.predict, interval=interval))
        return self._predict(*self._target(target), interval, False)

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
        labels = require_classes(self._field.traits, self._field.label)
        where = self._target(as_pyvista(target) if is_trimesh(target) else target)[1]
        return prediction.probabilities(self._fits, where, len(labels), np.dtype(float)).values.T

    def _target(self, target: pv.DataSet | None) -> tuple[pv.DataSet, Target]:
        labels, positions = self.estimators[0]._labels, self._field.positions
        if target is not None:
            positions = free_positions(target, labels["onto"], positions.surface)
        elif self._source is not self._mesh or positions.dims != (labels["onto"],):
            positions = own_positions(self._mesh, labels["onto"], positions.surface)
        mesh = self._mesh if target is None else target
        covariates = read_covariates(mesh, labels["covariates"], labels["onto"], self._field.missing_value)
        return mesh, target_at(positions, covariates)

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
        return self._fill_or_denoise(interval, fills=True)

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
        return self._fill_or_denoise(interval, fills=False)

    def partition(self) -> pv.PolyData:
        """Return the leaves of a single tree of one component, as ``mesh.uhwt.partition`` does.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> int(mesh.uhwt.fit_field("t", method="tree", max_leaves=9).partition()["leaf"].max())
        8
        """
        methods.require_one_tree(self.estimators[0])
        tree, surface = self._only_estimator(), self._field.positions.surface
        leaves, pieces = tree.partition(), tree._labels["pieces"]
        if len(pieces) < surface.n_pieces:
            centres = free_positions(leaves, "cell", surface).position
            leaves.cell_data["value"][~np.isin(surface.pieces_under(centres), pieces)] = np.nan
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
        methods.require_wavelets(self.estimators[0])
        return self._only_estimator().wavelets()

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
        methods.require_wavelets(self.estimators[0])
        fits = with_each_estimator(
            self._fits, lambda tree: tree.truncate(n_coefficients, max_level=max_level)
        )
        return type(self)(self._mesh, self._source, self._field, fits, self._template)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the estimators and the surface to one netCDF file, for `uhwt.load` and ``uhwt predict``.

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
        write_model(path, self.estimators)

    def _only_estimator(self) -> Any:
        require_one_component(self._field)
        return self.estimators[0]

    def _predict(self, mesh: pv.DataSet, where: Target, level: float | None, inplace: bool) -> pv.DataSet:
        values = prediction.evaluate(self._fits, where, prediction.mean, self._field.values.dtype)
        return with_results(mesh, str(self._field.values.name), values, self._fits, where, level, inplace)

    def _fill_or_denoise(self, level: float | None, inplace: bool = False, *, fills: bool) -> pv.DataSet:
        field, fits = self._field, self._fits
        where = target_at(field.positions, field.covariates)
        values = (prediction.filled if fills else prediction.denoised)(field, fits, where)
        where = where if fills else replace(where, only=field.placed)
        return with_results(self._source, str(field.values.name), values, fits, where, level, inplace)


def require_one_component(field: Field) -> None:
    if field.n_slices > 1:
        raise ValueError(f"{field.label} has {field.n_slices} components. Give one an array of its own.")
