"""Fitting several variables on the same positions, so that they help one another."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from uhwt.fields.field import Field
from uhwt.fitting.pipeline import fit_field


def fit_together(
    fields: Sequence[Field], estimator: Any, only_with_gaps: bool = False
) -> list[tuple[Field, xr.Variable]]:
    """Return what `fit_field` does, for each field."""
    return [fit_field(field, estimator, only_with_gaps) for field in fields]
