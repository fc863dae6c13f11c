"""Several variables that were fitted together. Each has an ordinary `Fit`, and their models share parts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from uhwt.fields.field import Field
from uhwt.fields.positions import Positions
from uhwt.fields.vectors import eastward, in_a_frame
from uhwt.fitting.pipeline import fit_field
from uhwt.fitting.slices import Slices, block_positions, inputs, numbered
from uhwt.fitting.together import fit_together
from uhwt.io.models.pickling import Versioned
from uhwt.lazy.blocks import blockwise
from uhwt.messages import list_names, option
from uhwt.models import Directions, SliceModel
from uhwt.models.components import AxisTable, Bearing, GridAxes, GridComponent, Speed
from uhwt.models.vectors import Component, VectorModel
from uhwt.names import portable
from uhwt.results.derivatives import of_flow, slopes
from uhwt.results.fit import Fit, new_streams

_AXES = {"east": 0, "north": 1, "x": 0, "y": 1}


@dataclass(frozen=True)
class Joint(Versioned):
    """A fit for each variable, as it was given."""

    fits: tuple[Fit, ...]

    @classmethod
    def of(cls, fields: Sequence[Field], template: Any, only_with_gaps: bool = False) -> Self:
        fit = _fit_vector if fields[0].role else fit_together
        fitted = fit(fields, template, only_with_gaps)
        return cls(
            tuple(Fit(field, slices, template, new_streams(field, slices)) for field, slices in fitted)
        )

    @property
    def is_vector(self) -> bool:
        return self.fits[0].field.role is not None

    @property
    def elsewhere(self) -> Self:
        """What to ask at other positions than the source's, where a grid's axes mean nothing."""
        return self if self.fits[0].field.axis_angle is None else self.eastward

    @property
    def eastward(self) -> Self:
        """A vector's eastward and then its northward component, which can be summed. Plain variables stay."""
        if not self.is_vector:
            return self
        first, fields = self.fits[0], eastward([each.field for each in self.fits])
        return type(self)(
            tuple(replace(first, field=each, slices=_viewed(first.slices, each)) for each in fields)
        )

    def vorticity(self) -> Fit:
        return self._of_flow("vorticity")

    def divergence(self) -> Fit:
        return self._of_flow("divergence")

    def _of_flow(self, name: str) -> Fit:
        if not self.is_vector:
            names = list_names([each.field.values.name for each in self.fits])
            raise ValueError(f"Only a vector has a {name}. Fit {names} with {option('kind', 'vector')}.")
        field = in_a_frame(*eastward([each.field for each in self.fits]))
        return of_flow(replace(self.fits[0], field=field), name)[0]


def gradient(fit: Fit) -> Joint:
    """Return the derivatives ``east`` and ``north`` of a field of numbers."""
    return Joint(tuple(slopes(fit, ("east", "north"))))


def _fit_vector(
    fields: Sequence[Field], template: Any, only_with_gaps: bool
) -> list[tuple[Field, xr.Variable]]:
    """Fit the vector once, and give each variable its view of the models."""
    # A calm's direction may be a gap, though its vector is none.
    is_polar = any(each.role == "speed" for each in fields)
    vector, slices = fit_field(in_a_frame(*eastward(fields)), template, only_with_gaps and not is_polar)
    flags = None if vector.outliers is None else vector.anywhere(vector.outliers)
    own = [
        replace(each, outliers=None if flags is None else flags.transpose(*each.values.dims))
        for each in fields
    ]
    grid = _grid_axes(fields[0])
    return [(each, _viewed(slices, each, grid)) for each in own]


def _grid_axes(field: Field) -> GridAxes | None:
    if (angle := field.axis_angle) is None:
        return None
    rows = np.column_stack(
        [each.set_dims(angle.sizes).values.ravel() for each in (*field.positions.axes, angle)]
    )
    return GridAxes(AxisTable(rows[np.isfinite(rows).all(axis=1)].astype(float)))


def _viewed(slices: xr.Variable, field: Field, grid: GridAxes | None = None) -> xr.Variable:
    """Return the slices with the models of one variable, in place of any that rest on the same vectors."""
    view: Callable[[VectorModel], SliceModel] = Speed
    if field.role in _AXES:
        axis = _AXES[field.role]
        view = partial(GridComponent, axis=axis, grid=grid) if grid else partial(Component, axis=axis)
    elif isinstance(field.kind, Directions):
        view = partial(Bearing, kind=field.kind, sign=1 if field.role == "to" else -1)
    block, own = partial(views_block, view=view, positions=field.positions), field.without_outliers()
    return blockwise(block, [slices, *numbered(own, inputs(own))], slices.dims, object, "uhwt-view")


@portable
def views_block(
    fits: xr.Variable,
    *variables: xr.Variable,
    view: Callable[[VectorModel], SliceModel],
    positions: Positions,
) -> np.ndarray:
    """Each variable has its own gaps."""
    positions, variables = block_positions(positions, variables)
    slices = Slices(positions, *variables)
    found = fits.set_dims(slices.sizes).values.copy()
    for index, fit in np.ndenumerate(found):
        if fit is not None:
            found[index] = replace(
                fit, model=view(fit.model.layer(VectorModel)), observed=slices.observed(index)
            )
    return xr.Variable(list(slices.sizes), found).transpose(*fits.dims).values
