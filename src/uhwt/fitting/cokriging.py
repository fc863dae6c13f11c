"""Correcting each variable's own fits by cokriging, as far as held-out values bear that out.

The coupling is learned from all the data. Each variable that it could help is then fitted again without some values,
and cokriged without them, which gives the shares of its correction and the error that is left.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from uhwt.cokriging.gains import Gain, Gaps, nearest_observed, semivariances
from uhwt.cokriging.holdout import N_FOLDS, blocks_and_folds, gaps_in_series
from uhwt.cokriging.learning import Coupling
from uhwt.fitting.slices import SliceFit
from uhwt.fitting.surveys import Survey, covariates_at_sites
from uhwt.models import Ability, Rooted, SliceModel, Spiked, setting
from uhwt.models.bounds import Bounded
from uhwt.models.cokriged import Cokriged, Correction, SiteKriging
from uhwt.models.correlated import Correlated, Streams
from uhwt.series.precision import FINE, ROUGH

_FEWEST_VALUES = 16  # fewer would leave too little to hold out
_DENSE = 0.9  # a helper that is observed at this share of a map's sites can serve as a plain covariate
_ROUNDING = 1e-6  # anomalies under this share of the values' size are those of a constant
_ENOUGH_VALUES, _ENOUGH_BLOCKS = 2000, 16  # so many held-out ones give the shares closely enough
_MOST_SCORED = 10_000  # more in one fold would hardly move them
_N_REGIONS = 8  # a series' errors are taken as independent between slices, and between so many parts of one


class Solved(NamedTuple):
    """Standardised anomalies (variables, sites, times), and each value's nearest observed site."""

    own: np.ndarray  # NaN where a variable's own fit gives none
    refitted: np.ndarray  # by the own method with the dense helpers as covariates, or NaN
    apart: np.ndarray
    together: np.ndarray
    nearest: np.ndarray


@dataclass(frozen=True)
class Cokriging:
    """What has been learned of the variables that take part, which have these `numbers` in the list."""

    numbers: list[int]
    units: np.ndarray
    coupling: Coupling
    are_covariates: np.ndarray  # (variables, variables): the helpers that each is also fitted with
    krigings: Sequence[SiteKriging]
    gains: Sequence[Gain | None]

    @classmethod
    def learn(cls, surveys: Sequence[Survey], follows: np.ndarray, estimator: Any) -> Self | None:
        """Return None if fewer than two variables have enough values. `follows` flags a series' successive times."""
        if len(numbers := [number for number, each in enumerate(surveys) if _can_take_part(each)]) < 2:
            return None
        surveys, n_jobs = [surveys[number] for number in numbers], setting(estimator, "n_jobs")
        first, units = surveys[0], np.array([np.nanstd(each.anomalies) for each in surveys])
        domain, values = (
            first.field.positions.domain,
            _standardised([each.anomalies for each in surveys], units),
        )
        coupling = Coupling.learn(domain, first.sites, values, follows, n_jobs)
        width = first.places.shape[1]
        krigings = [SiteKriging(domain, first.sites, each, width) for each in coupling.covariances]
        is_dense = (np.mean(~np.isnan(values), axis=(1, 2)) >= _DENSE) & (len(follows) == 1)
        untried = cls(
            numbers, units, coupling, coupling.are_linked & is_dense, krigings, [None] * len(numbers)
        )
        return replace(
            untried, gains=untried._judge(surveys, covariates_at_sites(surveys), follows, estimator)
        )

    def correct(
        self, surveys: Sequence[Survey], follows: np.ndarray, kept: Sequence[int], n_jobs: int | None
    ) -> list[list[SliceFit | None]]:
        """Return the fits of the `kept` slices, for each variable that takes part."""
        surveys = [surveys[number] for number in self.numbers]
        is_seen = ~np.isnan([each.anomalies for each in surveys])
        solved = None
        if any(self.gains):
            is_asked = ~is_seen & np.array([bool(each) for each in self.gains])[:, None, None]
            solved = self._solve(surveys, covariates_at_sites(surveys), is_asked, follows, FINE, n_jobs)
        found = []
        for t in kept:
            fits = [each.fits[t] for each in surveys]
            models = [
                fit and self._corrected(i, core_of(fit.model), survey, solved, is_seen[i, :, t], t)
                for i, (fit, survey) in enumerate(zip(fits, surveys, strict=True))
            ]
            found.append([fit and with_core(fit, self._correlated(i, models)) for i, fit in enumerate(fits)])
        return [list(each) for each in zip(*found, strict=True)]

    def _judge(
        self, surveys: Sequence[Survey], covariates: np.ndarray, follows: np.ndarray, estimator: Any
    ) -> list[Gain | None]:
        is_seen, has_lags = ~np.isnan([each.anomalies for each in surveys]), len(follows) > 1
        is_wanted = self.coupling.are_linked.any(axis=1) & np.array([each.has_gaps for each in surveys])
        is_tried = is_wanted & [each.can_be_corrected for each in surveys]
        if not is_tried.any():
            return [None] * len(surveys)
        scored: list[list[tuple[np.ndarray, ...]]] = [[] for _ in surveys]
        rng = np.random.default_rng(0)
        for hidden, group in self._hold_outs(is_seen, is_wanted, rng):
            trials = [
                each.without(flags).fitted(estimator) if is_refitted else each.without(flags)
                for each, flags, is_refitted in zip(surveys, hidden, is_tried, strict=True)
            ]
            chance = is_tried * _MOST_SCORED / np.maximum(hidden.sum(axis=(1, 2)), 1)
            is_asked = hidden & (rng.random(hidden.shape, np.float32) < chance[:, None, None])
            solved = self._without_hidden(trials, follows, estimator)._solve(
                trials, covariates, is_asked, follows, ROUGH, setting(estimator, "n_jobs")
            )
            for i in np.flatnonzero(is_tried & [each.can_be_corrected for each in trials]).tolist():
                residual, sd, weight = surveys[i].errors_of(trials[i], is_asked[i])
                at = np.nonzero(np.isfinite(residual) & (sd > 0))
                errors = residual[at] / self.units[i], sd[at], weight[at], group[i][at]
                scored[i].append((*self._gaps(i, solved, *at), *errors))
        return [_gain(parts, has_lags) for parts in scored]

    def _without_hidden(self, trials: Sequence[Survey], follows: np.ndarray, estimator: Any) -> Self:
        """Learn the coupling of a small map again, since slopes that have seen the hidden values flatter it."""
        first = trials[0]
        if len(follows) > 1 or len(first.sites) > N_FOLDS * _ENOUGH_VALUES:
            return self
        values, domain = (
            _standardised([each.anomalies for each in trials], self.units),
            self.krigings[0].space,
        )
        again = Coupling.learn(domain, first.sites, values, follows, setting(estimator, "n_jobs"))
        # If no link is found again, the others add nothing.
        return replace(
            self, coupling=again if again.together else self.coupling._replace(together=self.coupling.apart)
        )

    def _hold_outs(
        self, is_seen: np.ndarray, is_wanted: np.ndarray, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the values to hide, and the groups within which their errors are not independent."""
        domain, sites = self.krigings[0].space, self.krigings[0].sites
        if (n_times := is_seen.shape[2]) > 1:
            hidden = gaps_in_series(is_seen, sites.position, rng)
            region = domain.search(sites.points[:_N_REGIONS])(sites.points, 1)[1]
            yield (
                hidden & is_wanted[:, None, None],
                np.broadcast_to(region * n_times + np.arange(n_times), hidden.shape),
            )
            return
        block, fold = np.full((2, *is_seen.shape), -1)
        for i in np.flatnonzero(is_wanted):
            block[i, :, 0], fold[i, :, 0] = blocks_and_folds(domain, sites.points, is_seen[i, :, 0], rng)
        for number in range(N_FOLDS):
            yield fold == number, block
            done = [block[i][(fold[i] >= 0) & (fold[i] <= number)] for i in np.flatnonzero(is_wanted)]
            if all(len(each) >= _ENOUGH_VALUES and len(np.unique(each)) >= _ENOUGH_BLOCKS for each in done):
                return

    def _solve(
        self,
        surveys: Sequence[Survey],
        covariates: np.ndarray,
        is_asked: np.ndarray,
        follows: np.ndarray,
        tolerance: float,
        n_jobs: int | None,
    ) -> Solved:
        """Cokrige all the gaps. The variables' own methods predict only the values that `is_asked` flags."""
        apart, together, kriging = self.coupling.apart, self.coupling.together, self.krigings[0]
        assert apart is not None
        assert together is not None
        values = _standardised([each.anomalies for each in surveys], self.units)
        without = apart.condition(values, follows, np.zeros_like(values), tolerance, n_jobs)
        own, refitted = np.full((2, *values.shape), np.nan, np.float32)
        for i in np.flatnonzero(is_asked.any(axis=(1, 2))).tolist():
            own[i] = surveys[i].predicted(is_asked[i], covariates) / self.units[i]
            if len(others := without[self.are_covariates[i], :, 0]):
                refitted[i] = surveys[i].refitted(is_asked[i], covariates, others.T, n_jobs) / self.units[i]
        nearest = np.array(
            [nearest_observed(kriging.space, kriging.sites, each) for each in ~np.isnan(values)]
        )
        return Solved(
            own, refitted, without, together.condition(values, follows, without, tolerance, n_jobs), nearest
        )

    def _gaps(self, i: int, solved: Solved, site: np.ndarray, t: np.ndarray | int) -> Gaps:
        own, refitted, apart, together, nearest = (each[:, site, t] for each in solved)
        measure = partial(semivariances, self.krigings[i].covariance, self.krigings[i].sites, site)
        semivariance = measure(nearest[i])
        others = np.array([measure(each) for each in nearest[self.coupling.are_linked[i]]])
        ratios = np.minimum(others, semivariance) / semivariance
        return Gaps(
            together[i] - apart[i],
            np.nan_to_num(apart[i] - own[i]),
            refitted[i] - own[i],
            semivariance,
            ratios,
        )

    def _corrected(
        self, i: int, model: SliceModel, survey: Survey, solved: Solved | None, is_seen: np.ndarray, t: int
    ) -> SliceModel:
        """A variable that gains nothing still says where it is observed, if others are drawn with it."""
        gain, gaps = self.gains[i], np.flatnonzero(~is_seen)
        if not (gain or (survey.can_be_corrected and np.count_nonzero(self.coupling.correlation[i]) > 1)):
            return model
        shift, factor = np.zeros(len(is_seen)), np.ones(len(is_seen), np.float32)
        semivariance = np.float32(self.krigings[i].covariance.variance) * ~is_seen
        if gain and solved:
            known = self._gaps(i, solved, gaps, t)
            shift[gaps], factor[gaps] = gain.apply(known)
            semivariance[gaps] = np.maximum(known.semivariance, np.finfo(np.float32).tiny)
        correction = Correction(self.units[i] * shift, factor, semivariance)
        return Cokriged(model, self.krigings[i], correction, gain.ratio if gain else 1.0)

    def _correlated(self, i: int, models: Sequence[Any]) -> SliceModel:
        """The errors of amounts are far from normal, and are not mixed."""
        is_mixed = np.array([isinstance(each, Cokriged) and not each.layer(Rooted) for each in models])
        others = np.flatnonzero(is_mixed & is_mixed[i] & (self.coupling.correlation[i] != 0))
        members = [i, *others[others != i]]
        correlation = self.coupling.correlation[np.ix_(members, members)]
        return in_stream(
            models[i], np.take(self.numbers, members), [models[j] for j in members[1:]], correlation
        )


def in_stream(
    model: SliceModel, numbers: Any, others: Sequence[SliceModel] = (), correlation: Any = ((1.0,),)
) -> SliceModel:
    """Give a model that can be drawn a random stream of its own, or with one seed all variables would err alike."""
    if Ability.DRAWS not in model.abilities:
        return model
    return Correlated(model, tuple(others), Streams(np.array(numbers, np.int64), np.array(correlation)))


def core_of(model: SliceModel) -> SliceModel:
    """Return the model under any spikes and bounds, which stay outermost."""
    return core_of(model.inner) if isinstance(model, Bounded | Spiked) else model


def with_core(fit: SliceFit, core: SliceModel) -> SliceFit:
    def rebuilt(model: SliceModel) -> SliceModel:
        if isinstance(model, Spiked) and (corrected := core.layer(Cokriged)):
            # The field still passes through its outliers.
            spikes = replace(model.spikes, height=model.spikes.height - corrected.shift(model.spikes.places))
            model = replace(model, spikes=spikes)
        return replace(model, inner=rebuilt(model.inner)) if isinstance(model, Bounded | Spiked) else core

    return replace(fit, model=rebuilt(fit.model))


def _gain(folds: Sequence[tuple[np.ndarray, ...]], has_lags: bool) -> Gain | None:
    if sum(len(each[0]) for each in folds) < 2:
        return None
    *gaps, residual, sd, weight, group = (np.concatenate(each, axis=-1) for each in zip(*folds, strict=True))
    return Gain.judge(Gaps(*gaps), residual, sd, weight, group, has_lags)


def _can_take_part(survey: Survey) -> bool:
    if survey.field.series_dim is not None and not all(survey.fits):
        return False
    if np.count_nonzero(~np.isnan(anomalies := survey.anomalies)) < _FEWEST_VALUES:
        return False
    return bool(np.nanstd(anomalies) > _ROUNDING * np.nanmax(np.abs(survey.field.values.values)))


def _standardised(anomalies: Sequence[np.ndarray], units: np.ndarray) -> np.ndarray:
    return np.array([each / unit for each, unit in zip(anomalies, units, strict=True)], np.float32)
