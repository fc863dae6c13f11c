"""Cokriging the sites' means of several series, for the places at which one of them has no record at all.

A series carries its means to such places as one map. So the variables' means are cokriged as any other maps are.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from uhwt.fields.field import Field
from uhwt.fields.positions import NamedPositions
from uhwt.fitting.cokriging import Cokriging
from uhwt.fitting.slices import SliceFit
from uhwt.fitting.surveys import Survey, covariates_at_sites
from uhwt.models import FittedSeries, SliceOfSeries
from uhwt.models.cokriged import Cokriged


def cokrige_means(surveys: Sequence[Survey], estimator: Any) -> dict[int, FittedSeries]:
    """Return the series whose means gain by it, under their numbers in the list."""
    found = {
        number: own.series
        for number, each in enumerate(surveys)
        if each.fits[0] and (own := each.fits[0].model.layer(SliceOfSeries))
    }
    first, numbers = surveys[0], list(found)
    is_own = [each.find_sites(first.places).is_site for each in found.values()]
    # Tracks are pooled onto different sites for each variable.
    are_shared = all(
        flags.sum() == len(each.model.sites) for flags, each in zip(is_own, found.values(), strict=True)
    )
    n_layouts = len({each.model.is_static.tobytes() for each in found.values()})
    if (
        np.all(is_own)
        or not are_shared
        or n_layouts > 1
        or not isinstance(first.field.positions, NamedPositions)
    ):
        return {}
    static = covariates_at_sites(surveys).mean(axis=1)[:, found[numbers[0]].model.is_static > 0]
    maps, follows = [_map_of_means(first, each, static) for each in found.values()], np.zeros(1, bool)
    if not (cokriging := Cokriging.learn(maps, follows, estimator)):
        return {}
    results = zip(cokriging.numbers, cokriging.gains, cokriging.correct(maps, follows, [0], 1), strict=True)
    return {
        numbers[at]: replace(found[numbers[at]], of_means=corrected)
        for at, gain, (fit,) in results
        if gain and fit and (corrected := fit.model.layer(Cokriged))
    }


def with_series(survey: Survey, series: FittedSeries) -> Survey:
    """Put another series under the transforms of each slice."""

    def changed(model: Any) -> Any:
        is_slice = isinstance(model, SliceOfSeries)
        return replace(model, series=series) if is_slice else replace(model, inner=changed(model.inner))

    return replace(survey, fits=[fit and replace(fit, model=changed(fit.model)) for fit in survey.fits])


def _map_of_means(like: Survey, series: FittedSeries, static: np.ndarray) -> Survey:
    model, (_, site, is_site) = series.model, series.find_sites(like.places)
    means = xr.DataArray(
        np.where(is_site, model.centre + model.unit * model.means[site], np.nan), dims="site"
    )
    axes, covariates = ([xr.Variable("site", each) for each in table.T] for table in (like.places, static))
    positions = like.field.positions.with_axes(axes, ("site",))
    fit = SliceFit(series.of_means, like.places, is_site, positions.mask)
    return Survey(Field(means, positions, dict(enumerate(covariates))), [fit], like.sites, like.places)
