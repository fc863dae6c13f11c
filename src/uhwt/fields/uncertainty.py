"""What a fitted field does not know: whole-field draws, area means with their errors, and the error in its gaps."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from uhwt.estimators import checks
from uhwt.fields.labels import slice_coords
from uhwt.fields.predictor import FieldPredictor
from uhwt.fields.targets import find_target, within
from uhwt.fields.variables import Labelled
from uhwt.fitting.gap_errors import gap_rmse
from uhwt.fitting.protocols import require_draws

_SEED = ("uhwt", "seed")  # a covariate's name that no variable has


class FieldUncertainty(FieldPredictor):
    """The part of `FieldFit` that gives draws and means."""

    @property
    def gap_rmse(self) -> xr.DataArray:
        """The root mean squared error to expect at each slice's missing values; NaN if it has none.

        Unlike `validation_rmse`, it knows how far they lie from the data. Only a series, the default method,
        ``"kriging"`` and ``"uhwt"`` give it.

        Examples
        --------
        >>> import uhwt
        >>> fit = uhwt.datasets.load_sst().sst[::10, ::10].uhwt.fit()
        >>> bool(fit.gap_rmse > fit.validation_rmse)
        True
        """
        fits = self._fits.compute()
        errors = np.reshape(
            [gap_rmse(self._field, fits, index) for index in np.ndindex(fits.shape)], fits.shape
        )
        return xr.DataArray(errors, slice_coords(self._field), self.slice_dims, name="gap_rmse")

    def sample(
        self,
        target: Labelled | None = None,
        *,
        n_draws: int = 100,
        random_state: Any = 0,
        noise: bool = False,
        max_distance_km: float | None = None,
        **where: Any,
    ) -> xr.DataArray:
        """Draw whole fields that could have given the data.

        They scatter about the prediction as the intervals say, are as rough as the data, and pass through
        observations that show no noise. Slices are drawn independently.

        Parameters
        ----------
        target, max_distance_km, **where
            Where to draw, as in `predict`.
        n_draws : int
            How many.
        random_state : int or numpy generator, optional
            With the same integer, a place gets the same values in any target, however that is chunked.
        noise : bool
            Draw new observations, not the noise-free field.

        Returns
        -------
        DataArray
            With ``draw`` before the other dimensions.

        Examples
        --------
        >>> import uhwt
        >>> fit = uhwt.datasets.load_sst().sst[::10, ::10].uhwt.fit()
        >>> fit.sample(n_draws=5, resolution=30).shape
        (5, 6, 12)
        """
        require_draws(self._template)
        checks.check_count("n_draws", n_draws, 1)
        checks.check_choice("noise", noise, (True, False))
        places = within(find_target(self._field, target, **where), max_distance_km)
        # As a last column, each slice's seed reaches every block of a lazy result.
        seeds = xr.Variable(self._fits.dims, self._seeds(random_state).astype(float))
        places = replace(places, covariates={**places.covariates, _SEED: seeds})
        method = partial(_draws, count=n_draws, noise=noise)
        return self._predict(places, method, "drawn", {"draw": n_draws}).assign_coords(
            draw=np.arange(n_draws)
        )

    def area_mean(self, region: Any = None, *, level: float = 0.9, random_state: Any = 0) -> xr.Dataset:
        """Average each slice over an area, with the error that its gaps and its noise leave.

        On a grid or a mesh this is the mean of `fill`, weighted by the cells' areas. For stations it is the
        mean of the prediction over the region. A mask leaves out its outside, and its basins that have no data.
        Directions are averaged as unit vectors, and classes give each one's share of the area, along ``class``.

        Parameters
        ----------
        region : (west, east, south, north), DataArray or shapely geometry, optional
            The default is the whole extent. A DataArray is a mask, or weights that multiply the areas; it may have
            a grid of its own. A geometry is in degrees of longitude and latitude.
        level : float
            The probability that the bounds hold the true mean.
        random_state : int or numpy generator, optional
            Of the draws that give the error.

        Returns
        -------
        Dataset
            With ``mean``, ``sd``, ``lower`` and ``upper``, along `slice_dims`.

        Examples
        --------
        >>> import uhwt
        >>> fit = uhwt.datasets.load_sst().sst[::10, ::10].uhwt.fit()
        >>> nino = fit.area_mean(region=(190, 240, -5, 5))
        >>> bool(24 < nino["lower"] < nino["mean"] < nino["upper"] < 30)
        True
        """
        from uhwt.fields.means import area_means  # with shapely, which nothing else needs so early

        require_draws(self._template)
        checks.check_level(level)
        seeds = self._seeds(random_state)
        return area_means(self._field, self._fits.compute(), self._template, region, level, seeds)

    def _seeds(self, random_state: Any) -> np.ndarray:
        """Return a seed for each slice, which a float64 holds exactly."""
        return checks.random_generator(random_state).integers(2**53, size=self._fits.shape)


def _draws(estimator: Any, X: np.ndarray, count: int, noise: bool) -> np.ndarray:
    return estimator.sample_y(X[:, :-1], count, int(X[0, -1]), noise=noise).T
