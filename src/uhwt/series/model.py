"""What a fitted series keeps: one record for the whole series, and a small one for each slice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from uhwt import names
from uhwt.domains.base import Domain, Points
from uhwt.io.models.records import TINY, Deferred, Record
from uhwt.process.covariance import Covariance
from uhwt.process.kriging import Kriged, Neighbourhood, tiers
from uhwt.series.cells import NestedCells
from uhwt.series.errors import AT_SITES
from uhwt.series.histories import LONG_WAIT, Histories, Timeline
from uhwt.series.sites import Sites
from uhwt.series.space import Regressions
from uhwt.uncertainty.noise import Noise
from uhwt.uncertainty.scale import ErrorScale

# These are fixed by the model format.
BETWEEN_SITES = 14, 6, 6  # the neighbours that give a value: from all sites, and from two coarser sets
_FOR_ERRORS = (10,)  # the neighbours that give the size of its error, which is far less sensitive


@dataclass(frozen=True)
class SliceState(Record):
    """A slice's expected values at all sites, in the model's units, and how far in time each is from an observation."""

    values: np.ndarray
    waits: np.ndarray  # (2, sites): the slices since the last observation, and until the next
    basis: np.ndarray  # its row of F
    number: int  # among the slices of the series, in the order of time
    lapse: np.ndarray | None = (
        None  # format 2 kept the time to the nearest observation, and not the times themselves
    )

    @property
    def seen(self) -> np.ndarray:
        """The sites that it observes."""
        return np.flatnonzero(self.waits[0] == 0)


@dataclass(frozen=True)
class SeriesModel(Record):
    """A value is  centre + unit · (the field at the place) + slopes · (covariates − their centres)."""

    sites: Sites
    places: np.ndarray  # the sites' positions as X gives them
    covariance: Covariance
    space: Regressions | None  # format 2 kept neither this nor the next
    timeline: Timeline | None
    centre: float
    unit: float
    slopes: np.ndarray
    covariate_centres: np.ndarray
    is_static: np.ndarray  # 1 for the covariates that vary mostly from place to place
    stand_in_errors: np.ndarray  # the RMSE that each covariate's slope gives where that is missing
    climate: np.ndarray  # each site's coefficients of F
    means: np.ndarray  # each site's mean over time
    static: np.ndarray  # those covariates at the sites, less their centres
    # They turn a slice's anomalies into its slopes on those covariates, such as that month's lapse rate.
    slope_weights: np.ndarray
    site_features: np.ndarray  # (sites, 3): the logarithms of two sds, and of how short the record is
    at_sites: ErrorScale | None
    between_sites: ErrorScale | None
    # The squared errors of sums over the borrowed gaps, over their variances in the model.
    sum_factor: float | Deferred[float] = 1.0
    lasting_factor: float = 1.0  # multiplies the variance of the climate's error; see `lasting`
    noise: Noise = Noise()  # noqa: RUF009 (frozen)

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> Self:
        if cls is SeriesModel and parts["space"] is None:
            return names.find("SeriesOfFormat2").from_parts(parts)
        return super().from_parts(parts)

    def neighbourhood(self, domain: Domain, rows: np.ndarray, counts: Sequence[int]) -> Neighbourhood:
        """Prepare to krige from the sites in some rising `rows`."""
        in_tiers = tiers(np.arange(len(rows)), counts)
        return Neighbourhood(self.covariance, self.sites.points[rows], in_tiers, domain.search)

    def covariate_effect(self, X: np.ndarray, site: np.ndarray) -> np.ndarray:
        """A static covariate counts only as far as it departs from its mean at the `site`, and not at a site of -1."""
        departures, is_static = self.departures(X), self.is_static > 0
        if self.slopes[is_static].any():
            is_counted = ~np.isnan(X[:, self.places.shape[1] :][:, is_static]) & (site >= 0)[:, None]
            departures[:, is_static] = (departures[:, is_static] - self.static[site]) * is_counted
        return np.einsum("nc,c->n", departures, self.slopes)

    def stand_in_variance(self, X: np.ndarray) -> np.ndarray:
        """Return what the missing covariates of each row add to its squared error."""
        return np.einsum("nc,c->n", np.isnan(X[:, self.places.shape[1] :]), self.stand_in_errors**2)

    def histories(self, domain: Domain) -> Histories | None:
        """It is None for a model of format 2, whose slices err independently."""
        if self.timeline is None or self.space is None:
            return None
        return Histories(
            self.timeline,
            NestedCells(domain, self.sites),
            self.sites.level,
            self.space.variance,
            self.lasting_factor,
        )

    def departures(self, X: np.ndarray) -> np.ndarray:
        """Return the covariates less their centres. A missing one counts as its centre."""
        return np.nan_to_num(X[:, self.places.shape[1] :] - self.covariate_centres)

    def anomalies_between(self, state: SliceState, kriged: Kriged, static: np.ndarray) -> np.ndarray:
        """Regress a slice's anomalies on the static covariates, and krige what is left about its mean."""
        anomalies = state.values - self.means
        slopes = np.einsum("cn,n->c", self.slope_weights, anomalies)
        left = anomalies - np.einsum("nc,c->n", self.static, slopes)
        return left.mean() + kriged.apply(left - left.mean()) + np.einsum("nc,c->n", static, slopes)

    def static_columns(self, X: np.ndarray) -> np.ndarray:
        return X[:, np.append(np.ones(self.places.shape[1], bool), self.is_static > 0)]

    def error_features(
        self,
        domain: Domain,
        histories: Histories | None,
        state: SliceState,
        points: Points,
        site: np.ndarray,
        n_jobs: int | None,
    ) -> np.ndarray:
        """Return what `ErrorScale` takes, at points that lie on or near these sites."""
        features = np.zeros((len(points), len(AT_SITES)))
        features[:, 0], features[:, 1] = 1, np.log(self.covariance.variance) / 2
        if len(seen := state.seen):
            anomalies = state.values[seen] - np.einsum("nk,k->n", self.climate[seen], state.basis)
            kriged = self.neighbourhood(domain, seen, _FOR_ERRORS).krige(points, n_jobs, anomalies)
            features[:, 1], features[:, 2] = np.log(kriged.sd), np.log(kriged.roughness) / 2
        if histories:
            features[:, 3] = np.log(histories.factors(state.number, site, state.waits))
        elif state.lapse is not None:
            features[:, 3] = np.log(np.maximum(state.lapse[site], 1))
        features[:, 4:] = self.site_features[site]
        return features

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        for part in filter(
            None, (self.sites, self.space, self.timeline, self.at_sites, self.between_sites, self.noise)
        ):
            part.check(domain, n_axes, n_columns)
        self.covariance.check(domain, self.sites.position.shape[1], n_columns)
        count, n_covariates = len(self.sites), n_columns - n_axes
        if self.space:
            self.space.expect("variance", (count,))
            if self.timeline is None or (np.diff(self.sites.level, prepend=0) // 2).any():
                raise ValueError("the series lacks its times, or its levels are out of order.")
            self.timeline.expect("is_observed", (count, None), dtype=np.uint8)
            self.timeline.dynamics.expect("persistence", (self.sites.level[-1] + 1,))
        if not isinstance(self.sum_factor, Deferred):
            self.expect("sum_factor", least=0)
        _, n_positions = self.expect("places", (count, None))
        if domain.count_positions(n_positions + n_covariates) != n_positions:
            raise ValueError("places has the wrong number of columns.")
        self.expect("lasting_factor", least=0)
        self.expect("centre")
        self.expect("unit", least=TINY)
        self.expect("slopes", (n_covariates,))
        self.expect("covariate_centres", (n_covariates,))
        self.expect("stand_in_errors", (n_covariates,), least=0)
        self.expect("is_static", (n_covariates,), 0, 1, np.int8)
        self.expect("climate", (count, None), dtype=np.float32)
        self.expect("means", (count,))
        self.expect("static", (count, int(self.is_static.sum())))
        self.expect("slope_weights", self.static.T.shape)
        self.expect("site_features", (count, 3))
        for scale in filter(None, (self.at_sites, self.between_sites)):
            scale.expect("coefficients", AT_SITES.shape)

    def check_slice(self, state: SliceState) -> None:
        state.expect("values", (len(self.sites),), dtype=np.float32)
        state.expect("waits", (2, len(self.sites)), dtype=np.uint8)
        if self.timeline is None:
            state.expect("lapse", (len(self.sites),), least=0, dtype=np.float32)
        else:
            state.expect("number", (), 0, len(self.timeline.at) - 1, np.int64)
        state.expect("basis", (self.climate.shape[1],))


def slice_states(
    x: np.ndarray, is_observed: np.ndarray, numbers: np.ndarray, F: np.ndarray
) -> list[SliceState]:
    """Cut a complete field (sites, times) into slices, which have these rising `numbers` in the series."""
    waits = np.stack([np.where(is_observed.T, np.uint8(0), np.uint8(LONG_WAIT))] * 2, axis=1)
    for rows, own in ((waits[:, 0], numbers), (waits[::-1, 1], numbers[::-1])):
        for t, step in enumerate(np.abs(np.diff(own)).clip(max=LONG_WAIT).astype(np.uint8), 1):
            np.minimum(rows[t], np.minimum(rows[t - 1], LONG_WAIT - step) + step, out=rows[t])
    return [
        SliceState(x[:, t].copy(), waits[t].copy(), F[t].copy(), int(number))
        for t, number in enumerate(numbers)
    ]
