"""The error to expect in a field's own gaps."""

import numpy as np
import xarray as xr

from uhwt.fitting.field import Field

_MOST_GAPS = 2000  # a mean over so many is within a few per cent


def gap_rmse(field: Field, fits: xr.Variable, index: tuple[int, ...]) -> float:
    """Return it for one slice, each missing value counting alike. NaN with no gap, or if the method cannot tell."""
    fit = fits.values[index]
    if fit is None or not hasattr(fit.estimator, "predict_rmse"):
        return np.nan
    one = field.isel(dict(zip(fits.dims, index, strict=True)))
    gaps = np.flatnonzero(one.flat(one.values.variable.isnull() & one.positions.known))
    gaps = gaps[fit.covers(one.rows(gaps))] if fit.mask else gaps
    if not len(gaps):
        return np.nan
    gaps = np.random.default_rng(0).choice(gaps, min(len(gaps), _MOST_GAPS), replace=False)
    return float(np.sqrt(np.mean(fit.estimator.predict_rmse(one.rows(gaps)) ** 2)))
