"""The filters behind ``mesh.uhwt``: each reads an array into a `Field`, has it fitted, and writes the result back."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.domains.base import UnobservedPieceWarning
from uhwt.domains.meshes import as_pyvista
from uhwt.estimators.bayesian_tree import BayesianUHTreeRegressor
from uhwt.estimators.checks import check_level
from uhwt.fields.constraints import Constraints
from uhwt.fields.field import Field, as_names, with_constraints
from uhwt.fields.times import as_steps
from uhwt.fields.vectors import vector_constraints
from uhwt.fitting.methods import make_estimator
from uhwt.fitting.slices import SliceFit
from uhwt.io.mesh_labels import labelled_array
from uhwt.mesh_files.recognition import is_mesh
from uhwt.meshes.arrays import arrays_of, read_covariates, read_scalars, read_weights, with_arrays
from uhwt.meshes.fit import MeshFit, own_target
from uhwt.meshes.geometry import Geometry, geometry_of
from uhwt.meshes.images import filter_image
from uhwt.meshes.models import labels_of, on_its_pieces, write_results
from uhwt.meshes.positions import MeshPositions, free_positions, lie_beyond, own_positions
from uhwt.messages import list_names, option, warn
from uhwt.models import Abilities, Ability, OfMeshArray, abilities_of, as_estimator, setting, with_settings
from uhwt.options import ARRAY, MESH, FitOptions
from uhwt.results.fit import Fit
from uhwt.results.prediction import Target

_EVEN = 0.15  # of a step, which allows for the lengths of the months


class MeshFilter:
    """One call of a filter: the mesh, and an array of its own or of a `source` near it.

    `MeshAccessor.fit` describes the keywords.
    """

    def __init__(
        self,
        mesh: pv.DataSet,
        source: Any,
        scalars: str | None,
        /,
        preference: str = "point",
        progress_bar: bool | None = False,
        **keywords: Any,
    ) -> None:
        self.is_own, source = source is None, as_pyvista(source) if is_mesh(source) else source
        if not (self.is_own or isinstance(source, pv.DataSet)):
            raise TypeError(
                f"source must be a pyvista dataset or a trimesh, not a {type(source).__name__}. "
                "Make one with pyvista.PolyData(points), and add the values as an array."
            )
        self.mesh, self.source, self.progress_bar = mesh, mesh if self.is_own else source, progress_bar
        options, self.arguments = FitOptions.read(keywords)
        options.require_use(MESH, "{} has no meaning on a mesh. Leave it out.")
        self.covariates = tuple(as_names(options.covariates))
        self.values = read_scalars(self.source, scalars, preference, options.missing_value)
        self.name, self.association = str(self.values.name), str(self.values.dims[0])
        self.options = replace(options, along=_checked_along(options.along, self.values))
        if self.options.along is not None:
            _warn_of_uneven_steps(labelled_array(self.source, self.name, self.association, self.association))
        if any(isinstance(name, str) and name == self.name for name in self.covariates):
            raise ValueError(f"{self.name!r} cannot be one of its own covariates.")

    def fit_field(self, onto: str | None, max_distance: float | None) -> MeshFit:
        """The fit keeps copies of the mesh and the source."""
        arrays_of(self.mesh, onto := onto or (self.association if self.is_own else "point"), "onto")
        self.mesh = self.mesh.copy()
        self.source = self.mesh if self.is_own else self.source.copy()
        field = self.read_field(onto, max_distance)[0]
        return MeshFit(self._fit(field, self._estimator(field), onto), self.mesh)

    def read_field(
        self, onto: str = "point", max_distance: float | None = None, geometry: Geometry | None = None
    ) -> tuple[Field, MeshPositions]:
        """Place the values in the domain. Return also the mesh's own positions: theirs, or for sensors `onto`."""
        values, options = self.values, self.options
        own = own_positions(
            self.mesh,
            self.association if self.is_own else onto,
            geometry,
            max_distance,
            None if self.is_own else self.source,
        )
        positions = own if self.is_own else free_positions(self.source, self.association, own.geometry)
        has_value = values.notnull().any(values.dims[1:]).values
        if n_stray := int((has_value & ~positions.is_attached).sum()):
            cell = ("cell", "line", "face", "solid cell")[own.geometry.n_dimensions]
            warn(
                f"{n_stray:,} value(s) of {self.name!r} take no part in the fit: their {self.association}s "
                f"belong to no {cell}, or have no position."
            )
        if not self.is_own:
            positions = positions.without(is_beyond := lie_beyond(positions, has_value))
            if n_beyond := int((is_beyond & has_value).sum()):
                warn(
                    f"{n_beyond:,} of the {has_value.sum():,} samples of {self.name!r} lie beyond the border of "
                    f"the {own.geometry.noun}, and are left out."
                )
        weights = read_weights(self.source, options, values)
        covariates = read_covariates(self.source, self.covariates, self.association, options.missing_value)
        field = Field(values, positions, covariates, weights, options.plain())
        return (_as_vectors if options.kind == "vector" else with_constraints)(field, options), own

    def fit(self) -> Any:
        """Return bare estimators, as scikit-learn's users expect them."""
        (field := self.read_field()[0]).require_values(in_every_slice=True)
        estimators = [as_estimator(model) for model in Fit.of(field, self._estimator(field)).models if model]
        return estimators[0] if len(estimators) == 1 else estimators

    def fill_or_denoise(self, interval: float | None, inplace: bool, *, fills: bool) -> pv.DataSet:
        """Fill the gaps, or else denoise the observed values."""
        box = None
        if isinstance(self.mesh, pv.ImageData):
            if interval is None and not self.options.unusable(ARRAY):
                arguments = self.arguments | ({"progress": True} if self.progress_bar else {})
                values = filter_image(self.mesh, self.values, fills, arguments)
                return with_arrays(self.mesh, self.association, {self.name: values}, inplace)
            # A flat image needs no triangles either, and a large one is fitted far sooner without them.
            box = None if self.mesh.HasAnyBlankCells() else geometry_of(self.mesh, None)
        estimator = self._estimator(field := self.read_field(geometry=box)[0], interval)
        if fills and interval is None and self.values.notnull().all():
            # There is nothing to do, and integers stay integers.
            result = self.mesh if inplace else self.mesh.copy()
            result.set_active_scalars(self.name, "point" if self.association == "point" else "cell")
            return result
        fit, where = self._fit(field, estimator), own_target(field, only_observed=not fills)
        return write_results(fit, Fit.fill if fills else Fit.denoise, where, interval, inplace)

    def interpolate(
        self, onto: str, max_distance: float | None, interval: float | None, inplace: bool
    ) -> pv.DataSet:
        """Fit the sensors, and predict on the whole mesh. What it lacks is refused before the fit."""
        arrays_of(self.mesh, onto, "onto")
        if self.is_own:
            raise TypeError(
                "source must be a pyvista dataset or a trimesh. To fill the mesh's own array, use fill."
            )
        field, own = self.read_field(onto, max_distance)
        where = Target(own, read_covariates(self.mesh, self.covariates, onto, self.options.missing_value))
        fit = self._fit(field, self._estimator(field, interval))
        return write_results(fit, Fit.evaluate, where, interval, inplace)

    def partition(self) -> pv.DataSet:
        """Fit one tree, and return its leaves. Those on a piece with no data are NaN."""
        if isinstance(self.options.method, str) and self.options.method == "bayes":
            self.arguments["method"] = BayesianUHTreeRegressor()
        estimator = self._estimator(field := self.read_field()[0])
        Abilities.of(estimator).require(Ability.LEAVES)
        if field.n_slices > 1:
            raise ValueError(f"{field.label} has {field.n_slices} components. Give one an array of its own.")
        return MeshFit(self._fit(field, estimator), self.mesh).partition()

    def _estimator(self, field: Field, interval: float | None = None) -> Any:
        """Return the unfitted estimator, having checked that it gives any interval that is asked for."""
        if "domain" in self.arguments:
            raise ValueError("A mesh is its own domain. Leave domain= out.")
        estimator = make_estimator(domain=field.positions.geometry, **self.arguments)
        if interval is not None:
            check_level(interval)
            field.kind.abilities(abilities_of(estimator, field.along)).require(Ability.INTERVALS)
        if self.progress_bar or (self.progress_bar is not None and setting(estimator, "progress") is None):
            with_settings(estimator, progress=bool(self.progress_bar))
        return estimator

    def _fit(self, field: Field, estimator: Any, onto: str | None = None) -> Fit:
        """Fit each component, and label its model with the array."""
        field.require_values(in_every_slice=True)
        geometry = field.positions.geometry

        def labelled(fit: SliceFit) -> SliceFit:
            pieces = tuple(np.unique(geometry.pieces_under(fit.informed_places)).tolist())
            model = OfMeshArray(fit.model, self.name, onto or self.association, self.covariates, pieces)
            return on_its_pieces(replace(fit, model=model), geometry)

        with warnings.catch_warnings(
            action="ignore", category=UnobservedPieceWarning
        ):  # the one below says more
            fit = Fit.of(field, estimator).map(labelled)
        if n_unseen := max(geometry.n_pieces - len(labels_of(model).pieces) for model in fit.models if model):
            warn(
                f"{field.label} has no data on {n_unseen:,} of the mesh's {geometry.n_pieces:,} pieces. "
                "Nothing is predicted there: they are left NaN."
            )
        return fit


def _as_vectors(field: Field, options: FitOptions) -> Field:
    if options.along is not None:
        raise ValueError(
            f"{option('along')} takes the components for times, and {option('kind', 'vector')} for x, y and z. "
            "Leave one of them out."
        )
    if (count := field.values.sizes.get("component", 1)) != 3:
        raise ValueError(
            f"On a mesh, {option('kind', 'vector')} takes an array of x, y and z, and {field.label} has {count} "
            "component(s). For a flow on a flat mesh, add a third of zeros."
        )
    plain = Constraints.read(field.values, replace(options, kind="number"))
    return replace(field, constraints=vector_constraints(plain, "component", 3, is_on_globe=False))


def _warn_of_uneven_steps(labelled: xr.DataArray) -> None:
    """A refined mesh, or one from a UGRID file, knows the labels of its components."""
    *slices, _ = labelled.dims
    numbers = as_steps({slices[0]: labelled[slices[0]].variable})[0] if len(slices) == 1 else None
    steps = np.diff(numbers) if numbers is not None else np.ones(1)
    if len(slices) > 1 or np.ptp(steps) > _EVEN * abs(np.median(steps)):
        warn(
            f"The components of {labelled.name!r} are taken as even steps, but along {list_names(slices)} they are "
            "not. Fit the Dataset of uhwt.to_ugrid, which uses their labels."
        )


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
