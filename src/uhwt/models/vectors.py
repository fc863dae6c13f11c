"""Vectors. They are fitted as components in a frame that is smooth, and blended with a flow by held-out error.

On the globe and on a mesh the frame is x, y and z in space, which knows no pole. `components` has the models of what
users ask for, such as the eastward component or the speed.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from uhwt.domains.base import Domain, Points
from uhwt.domains.geography import east_and_north, standard_form
from uhwt.domains.samples import locate_positions
from uhwt.estimators.base import as_table
from uhwt.estimators.checks import random_generator
from uhwt.estimators.saving import check_record
from uhwt.io.models.records import TINY
from uhwt.learners.flow.vectors import Flow
from uhwt.models.abilities import Abilities, Ability
from uhwt.models.base import Residuals, SliceModel
from uhwt.models.combination import Combination, Term
from uhwt.models.estimator import setting
from uhwt.models.kinds import Composite, Measured, Numbers, of_composite
from uhwt.models.remembering import Remembering
from uhwt.models.spikes import Spiked
from uhwt.uncertainty.noise import Against

_MOST_REMEMBERED = 2**20  # rows; each component asks for the same vectors


@dataclass(frozen=True)
class Vectors(Numbers):
    """Values with three components in space along `dim`, or two: x and y on a plane, or east and north on the globe."""

    name: ClassVar[str] = "vector"
    dim: str
    size: int
    is_on_globe: bool

    @property
    def sizes(self) -> dict[Hashable, int]:
        return {self.dim: self.size}

    def components(self, values: xr.Variable) -> list[xr.Variable]:
        """Components in space are of use only all together."""
        values = values.where(values.notnull().all(self.dim)) if self.size == 3 else values
        return [values.isel({self.dim: number}) for number in range(self.size)]

    def join(self, components: Sequence[SliceModel]) -> SliceModel:
        return Composite(self, tuple(components))

    def abilities(self, of_components: Abilities) -> Abilities:
        return of_vectors(of_components)

    def frame(self, X: np.ndarray) -> np.ndarray:
        """Return the unit vectors of the components, as (rows, components, 3)."""
        if self.is_on_globe and self.size == 2:
            return east_and_north(*self.standardise(X)[:, :2].T)
        return np.broadcast_to(np.eye(3)[: self.size], (len(X), self.size, 3))

    def axes(self, X: np.ndarray) -> np.ndarray:
        """Return those that users measure along. At a pole, east and north depend on the longitude."""
        return east_and_north(*X[:, :2].T) if self.is_on_globe else self.frame(X)

    def standardise(self, X: np.ndarray) -> np.ndarray:
        return standard_form(X.copy()) if self.is_on_globe else X


@dataclass(frozen=True)
class MeasuredVectors(Vectors, Measured):
    """Vectors whose weights are the inverses of their components' known variances."""


def of_vectors(abilities: Abilities) -> Abilities:
    return of_composite(
        abilities, Ability.INTERVALS, Ability.QUANTILES, Ability.FIELD, Ability.RMSE, Ability.DRAWS
    )


@dataclass(frozen=True, eq=False, repr=False)
class VectorModel(Composite, Remembering):
    """With l the learners' vector and f the flow's, the prediction is l plus a share of the tangent part of f − l.

    At d > 1 times the flow's reach from the data, 1 − share is raised to the power d². In such a gap the learners are a
    Gaussian process of each component alone, of which the flow is the general form.

    On a mesh its normal part is then cut down to `tilt` times its length, so that it is as tangent as the data.
    The errors are those of the learners, times the `error_ratio` that held-out values showed.
    """

    _records: ClassVar = {"flow": Flow}

    kind: Vectors
    space: Domain  # another's regressor has no domain
    flow: Flow | None
    share: float  # amid the data
    error_ratio: float
    mean_squares: tuple[float, ...]  # of the held-out errors along the users' axes
    tilt: float
    is_faceted: bool  # see `Domain.tangent_axes`

    domain = property(lambda self: self.space)
    validation_error = property(lambda self: float(np.sum(self.mean_squares)))

    def vectors(self, X: np.ndarray) -> np.ndarray:
        """Return the vectors in space."""
        if self.flow and len(X) <= _MOST_REMEMBERED:
            return self._once("vectors", X, lambda: self._vectors(X))
        return self._vectors(X)

    def terms(self, X: np.ndarray, along: np.ndarray) -> list[Term]:
        """Return the terms of the error of the component along a unit vector at each row."""
        if self.tilt < 1:
            normal = self._normals(self._locate(X))
            # The tilt bounds the normal part of the error, as far as it is less than the learners' own.
            lean = self.tilt * np.linalg.norm(self.vectors(X), axis=1, keepdims=True)
            kept = np.minimum(lean / np.sqrt(np.nan_to_num(self.validation_error) + TINY), 1)
            along = along - (1 - kept) * _dot(normal, along) * normal
        factors, own = (
            np.einsum("nki,ni->kn", self.kind.frame(X), self.error_ratio * along),
            self.kind.standardise(X),
        )
        return [Term(model, own, factors[number], number) for number, model in enumerate(self.components)]

    def table(self, X: Any) -> np.ndarray:
        table = np.asarray(as_table(X, self.space), float)
        if table.ndim != 2 or table.shape[1] != self.n_features:
            raise ValueError(f"X must have {self.n_features} columns, but its shape is {table.shape}.")
        return table

    def mean(self, X: Any) -> np.ndarray:
        return np.einsum("nai,ni->na", self.kind.axes(table := self.table(X)), self.vectors(table))

    def quantiles(self, X: Any, levels: np.ndarray, against: Against = True) -> np.ndarray:
        return np.stack([each.quantiles(X, levels, against) for each in self._along_axes], axis=1)

    def rmse(self, X: Any) -> np.ndarray:
        return np.linalg.norm([each.rmse(X) for each in self._along_axes], axis=0)

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        seed = int(random_generator(random_state).integers(2**63))
        draws = np.stack([each.draws(X, count, seed, noise) for each in self._along_axes], axis=1)
        return (
            draws
            if self.tilt == 1
            else self._tangent(draws, self._normals(self._locate(self.table(X)))[..., None])
        )

    def check(self) -> None:
        kind = self.kind
        if not (isinstance(kind, Vectors) and len(self.components) == kind.size in (2, 3)):
            raise ValueError("a vector has the wrong number of components")
        if len(self.mean_squares) != (2 if kind.is_on_globe else kind.size):
            raise ValueError("a vector has the wrong number of errors")
        if not (0 <= self.share <= 1 and 0 <= self.tilt <= 1 and self.error_ratio >= 0):
            raise ValueError("a vector's shares are out of range")
        if self.flow:
            check_record(self.flow, self.space, self.n_features)

    @property
    def _along_axes(self) -> list["Component"]:
        return [Component(self, axis) for axis in range(len(self.mean_squares))]

    def _vectors(self, X: np.ndarray) -> np.ndarray:
        frame, own = self.kind.frame(X), self.kind.standardise(X)
        vectors = np.einsum("nki,kn->ni", frame, self._means(own))
        if not len(X) or (self.flow is None and self.tilt == 1):
            return vectors
        normal, n_jobs = self._normals(points := self._locate(own)), setting(self.estimator, "n_jobs")
        if self.flow:
            # The flow has not seen the outliers, and must not flatten their spikes.
            spiked = [each.layer(Spiked) for each in self.components]
            spikes = [each.apply(own, np.zeros(len(X))) if each else np.zeros(len(X)) for each in spiked]
            change = (
                self.flow.predict(self.space, points, n_jobs)[0]
                - vectors
                + np.einsum("nki,kn->ni", frame, spikes)
            )
            distance = self.flow.distance_from_data(self.space, points, n_jobs)
            share = 1 - (1 - self.share) ** (np.maximum(distance, 1) ** 2)
            vectors += share[:, None] * (change - _dot(normal, change) * normal)
        return vectors if self.tilt == 1 else self._tangent(vectors, normal)

    def _tangent(self, vectors: np.ndarray, normal: np.ndarray) -> np.ndarray:
        height = (normal * vectors).sum(axis=1, keepdims=True)
        tangent = vectors - height * normal
        most = np.linalg.norm(tangent, axis=1, keepdims=True) * self.tilt / np.sqrt(1 - self.tilt**2)
        return tangent + height.clip(-most, most) * normal

    def _locate(self, X: np.ndarray) -> Points:
        return locate_positions(self.space, X, setting(self.estimator, "n_jobs"))

    def _normals(self, points: Points) -> np.ndarray:
        return normals_at(self.space, points, self.is_faceted)


@dataclass(frozen=True, eq=False, repr=False)
class OfVector(SliceModel):
    """The base of the models of one number that a vector has."""

    has_bearing: ClassVar = True

    vector: VectorModel

    def __repr__(self) -> str:
        return repr(self.vector)

    estimator = property(lambda self: self.vector.estimator)
    abilities = property(lambda self: self.vector.abilities)
    domain = property(lambda self: self.vector.domain)
    n_features = property(lambda self: self.vector.n_features)

    def process(self, X: np.ndarray, y: np.ndarray) -> Residuals:
        raise ValueError(
            "A vector's component has no variogram of its own. For one, fit that variable alone."
        )

    def layer(self, kind: Any) -> Any:
        return super().layer(kind) or self.vector.layer(kind)


@dataclass(frozen=True, eq=False, repr=False)
class Component(OfVector, Combination):
    """The component along one of the users' axes."""

    axis: int

    validation_error = property(lambda self: self.vector.mean_squares[self.axis])

    def along(self, X: np.ndarray) -> np.ndarray:
        return self.vector.kind.axes(X)[:, self.axis]

    def mean(self, X: Any) -> np.ndarray:
        return _dot(self.along(table := self.vector.table(X)), self.vector.vectors(table))[:, 0]

    def terms(self, X: Any) -> list[Term]:
        return self.vector.terms(table := self.vector.table(X), self.along(table))

    def check(self) -> None:
        if self.axis not in range(len(self.vector.mean_squares)):
            raise ValueError("a vector has no such component")


def normals_at(domain: Domain, points: Points, is_faceted: bool) -> np.ndarray:
    return np.cross(*domain.tangent_axes(points, is_faceted).transpose(1, 0, 2))


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ni,ni->n", first, second)[:, None]
