"""From the accessor's arguments to a field and an estimator for it."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from uhwt.accessors import cross_validation
from uhwt.accessors.field_fit import FieldFit
from uhwt.accessors.methods import make_estimator
from uhwt.accessors.slices import fit_slices
from uhwt.domains.base import Domain
from uhwt.estimators.block_folds import SphericalBlockKFold
from uhwt.io.fields import Field, Labelled, read_field

_READING_OPTIONS = ("covariates", "weights", "lon", "lat", "angle_units", "missing_value")


def fit(labelled: Labelled, var: Hashable | None, only_with_gaps: bool = False, **options: Any) -> FieldFit:
    """Fit every slice, or only those that have something to fill."""
    field, estimator = _prepare(labelled, var, **options)
    return FieldFit(field, fit_slices(field, estimator, only_with_gaps), estimator)


def cross_validate(
    labelled: Labelled,
    var: Hashable | None,
    block_km: float,
    n_splits: int,
    random_state: Any = 0,
    **options: Any,
) -> xr.Dataset:
    """Cross-validate on blocks. One seed serves the folds and the estimator."""
    splitter = SphericalBlockKFold(n_splits, block_km, random_state)
    field, estimator = _prepare(labelled, var, random_state=random_state, **options)
    return cross_validation.cross_validate(field, estimator, splitter)


def _prepare(
    labelled: Labelled, var: Hashable | None, method: Any = "boosting", random_state: Any = 0, **params: Any
) -> tuple[Field, Any]:
    reading = {name: params.pop(name) for name in _READING_OPTIONS if name in params}
    estimator = make_estimator(method, params.pop("domain", None), random_state, **params)
    _check_domain(getattr(estimator, "domain", None))
    return read_field(labelled, var, **reading), estimator


def _check_domain(domain: Any) -> None:
    # A domain in three dimensions would take a covariate for z, and say nothing.
    if isinstance(domain, Domain) and domain.count_positions(n_columns=4) == 3:
        raise ValueError(
            f"A field has longitude and latitude, which domain={domain!r} does not take. Leave it out."
        )
