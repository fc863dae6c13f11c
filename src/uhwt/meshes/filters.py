"""The filters behind ``mesh.uhwt``: each reads an array into a `Field`, has it fitted, and writes the result back."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.arrays.operations import denoise_array, fill_array
from uhwt.domains.base import UnobservedPieceWarning
from uhwt.domains.meshes import as_pyvista
from uhwt.estimators.bayesian_tree import BayesianUHTreeRegressor
from uhwt.fitting import methods
from uhwt.fitting.field import Field, as_names, with_traits
from uhwt.fitting.pipeline import fit_field
from uhwt.fitting.traits import TRAIT_OPTIONS, refuse_on_arrays
from uhwt.mesh_files.recognition import is_trimesh
from uhwt.meshes.arrays import arrays_of, read_covariates, read_scalars, read_weights, with_arrays
from uhwt.meshes.fit import MeshFit, require_one_component
from uhwt.meshes.positions import MeshPositions, free_positions, own_positions
from uhwt.meshes.prediction import target_at
from uhwt.messages import option, warn


class MeshFilter:
    """One call of a filter: the mesh, and the values of an array that it or some sensors near it hold.

    `MeshAccessor.fit` describes the keywords.
    """

    def __init__(
        self,
        mesh: pv.DataSet,
        source: Any,
        scalars: str | None,
        /,
        method: Any = "boosting",
        covariates: Any = None,
        weights: Any = None,
        preference: str = "point",
        missing_value: Any = None,
        random_state: Any = 0,
        progress_bar: bool | None = False,
        along: str | None = None,
        **params: Any,
    ) -> None:
        source = as_pyvista(source) if is_trimesh(source) else source
        if not isinstance(source, pv.DataSet):
            raise TypeError(
                f"source must be a pyvista dataset or a trimesh, not a {type(source).__name__}. "
                "Make one with pyvista.PolyData(points), and add the values as an array."
            )
        self.mesh, self.source, self.covariates, self.weights = mesh, source, as_names(covariates), weights
        self.traits = {name: params.pop(name) for name in TRAIT_OPTIONS if name in params}
        self.method, self.params = method, params | {"random_state": random_state}
        self.missing_value, self.progress_bar = missing_value, progress_bar
        self.values = read_scalars(source, scalars, preference, missing_value)
        self.name, self.association = str(self.values.name), str(self.values.dims[0])
        self.along = _checked_along(along, self.values)
        if any(isinstance(name, str) and name == self.name for name in self.covariates):
            raise ValueError(f"{self.name!r} cannot be one of its own covariates.")

    def fit_field(self, is_own: bool, onto: str | None, max_distance: float | None) -> MeshFit:
        """Fit an array of the mesh's own, or of sensors near it. The fit keeps copies of both."""
        arrays_of(self.mesh, onto := onto or (self.association if is_own else "point"), "onto")
        self.mesh = self.mesh.copy()
        self.source = self.mesh if is_own else self.source.copy()
        field = self.read_field(is_own, onto, max_distance)
        return self._fit(field, self._estimator(field), onto)

    def read_field(self, is_own: bool, onto: str, max_distance: float | None) -> Field:
        """Place the values on the mesh's surface."""
        positions = own_positions(self.mesh, self.association if is_own else onto, None, max_distance)
        return self._field(positions) if is_own else self._field_of_sensors(positions)

    def fit(self) -> Any:
        """Return bare estimators, as scikit-learn's users expect them."""
        field = self._field()
        field.require_values(in_every_slice=True)
        estimators = [fit.estimator for fit in fit_field(field, self._estimator(field)).fits.values.flat]
        return estimators[0] if len(estimators) == 1 else estimators

    def fill_or_denoise(self, interval: float | None, inplace: bool, *, fills: bool) -> pv.DataSet:
        """Fill the gaps, or else denoise the observed values."""
        if isinstance(self.mesh, pv.ImageData):
            values = self._on_image(self.mesh.dimensions, fills, interval)
            return with_arrays(self.mesh, self.association, {self.name: values}, inplace)
        field = self._field()
        estimator = self._estimator(field, interval)
        if fills and interval is None and self.values.notnull().all():
            # There is nothing to do, and integers stay integers.
            result = self.mesh if inplace else self.mesh.copy()
            result.set_active_scalars(self.name, "point" if self.association == "point" else "cell")
            return result
        return self._fit(field, estimator)._fill_or_denoise(interval, inplace, fills=fills)

    def interpolate(
        self, onto: str, max_distance: float | None, interval: float | None, inplace: bool
    ) -> pv.DataSet:
        """Fit the sensors, and predict on the whole mesh."""
        arrays_of(self.mesh, onto, "onto")
        field = self._field_of_sensors(positions := own_positions(self.mesh, onto, None, max_distance))
        where = target_at(positions, self._covariates(self.mesh, onto))  # refused now, and not after the fit
        return self._fit(field, self._estimator(field, interval))._predict(
            self.mesh, where, interval, inplace
        )

    def partition(self) -> pv.PolyData:
        """Fit one tree, and return its leaves. Those on a piece with no data are NaN."""
        if isinstance(self.method, str) and self.method == "bayes":
            self.method = BayesianUHTreeRegressor()
        field = self._field()
        methods.require_one_tree(estimator := self._estimator(field))
        require_one_component(field)
        return self._fit(field, estimator).partition()

    def _covariates(self, dataset: pv.DataSet, association: str) -> dict[Hashable, xr.Variable]:
        return read_covariates(dataset, self.covariates, association, self.missing_value)

    def _field_of_sensors(self, on_mesh: MeshPositions) -> Field:
        return self._field(free_positions(self.source, self.association, on_mesh.surface))

    def _field(self, positions: MeshPositions | None = None) -> Field:
        """Join the values to their positions, by default on the mesh's own faces, and to the rest of a field."""
        values, positions = self.values, positions or own_positions(self.mesh, self.association)
        if n_stray := int((values.notnull().any(values.dims[1:]) & ~positions.known).sum()):
            warn(
                f"{n_stray:,} value(s) of {self.name!r} take no part in the fit: their {self.association}s "
                "belong to no face, or have no position."
            )
        weights = None if self.weights is None else read_weights(self.source, self.weights, values)
        covariates = self._covariates(self.source, self.association)
        field = Field(values, positions, covariates, weights, self.missing_value, self.along)
        return with_traits(field, **self.traits)

    def _estimator(self, field: Field, interval: float | None = None) -> Any:
        """Return the unfitted estimator, having checked that it gives any interval that is asked for."""
        if "domain" in self.params:
            raise ValueError("A mesh is its own domain. Leave domain= out.")
        estimator = methods.make_estimator(self.method, field.positions.surface, **self.params)
        methods.require_intervals(estimator, interval, field.traits.kind)
        has_no_setting = getattr(estimator, "progress", None) is None
        if self.progress_bar or (self.progress_bar is not None and has_no_setting):
            methods.with_known_parameters(estimator, progress=bool(self.progress_bar))
        return estimator

    def _fit(self, field: Field, estimator: Any, onto: str | None = None) -> MeshFit:
        """Fit each component, and label its estimator as `meshes.prediction` says."""
        field.require_values(in_every_slice=True)
        # The warning below says more.
        with warnings.catch_warnings(action="ignore", category=UnobservedPieceWarning):
            field, fits = fit_field(field, estimator)
        surface, n_unseen = field.positions.surface, 0
        labels = {"name": self.name, "onto": onto or self.association, "covariates": self.covariates}
        for fit in fits.values.flat:
            pieces = np.unique(surface.pieces_under(fit.informed_places)).tolist()
            fit.estimator._labels = labels | {"pieces": pieces}
            n_unseen = max(n_unseen, surface.n_pieces - len(pieces))
        if n_unseen:
            warn(
                f"{field.label} has no data on {n_unseen:,} of the mesh's {surface.n_pieces:,} pieces. "
                "Nothing is predicted there: they are left NaN."
            )
        return MeshFit(self.mesh, self.source, field, fits, estimator)

    def _on_image(self, dimensions: tuple[int, ...], fills: bool, interval: float | None) -> xr.Variable:
        options = {"interval": interval, "covariates": self.covariates or None, "weights": self.weights}
        options["along"] = self.along
        refuse_on_arrays(self.traits, "A filter of ImageData treats")
        if given := [name for name, value in options.items() if value is not None]:
            raise ValueError(
                f"ImageData is filtered as a plain array, with no {given[0]}. Leave it out, or fit an estimator "
                "with domain=uhwt.Box()."
            )
        values, shape = self.values, np.maximum(np.array(dimensions[::-1]) - (self.association == "cell"), 1)
        array = values.values.reshape(*(shape[shape > 1] if shape.max() > 1 else [1]), *values.shape[1:])
        params = self.params | ({"progress": True} if self.progress_bar else {})
        function: Any = fill_array if fills else denoise_array
        result = function(array, self.method, -1 if values.ndim > 1 else None, **params)
        return values.variable.copy(data=result.reshape(values.shape))


def _checked_along(along: Any, values: xr.DataArray) -> str | None:
    """A mesh does not say what an array's components are. They count as even steps, under either name."""
    if along is None:
        return None
    if not (isinstance(along, str) and along in ("component", "time")):
        raise ValueError(
            f"On a mesh, the series is an array's components: pass {option('along', 'component')}, not {along!r}."
        )
    if values.ndim < 2:
        raise ValueError(
            f"{values.name!r} has one component, and so is no series. Leave {option('along')} out."
        )
    return "component"
