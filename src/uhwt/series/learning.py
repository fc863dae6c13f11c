"""Learning the field's parameters from a panel with gaps, by stochastic EM: draw the gaps, then fit as if complete."""

from dataclasses import replace

import numpy as np

from uhwt.domains.base import Domain
from uhwt.series.panel import Panel
from uhwt.series.precision import ROUGH, Precision, evaluate
from uhwt.series.sites import Sites
from uhwt.series.space import Regressions, find_covariance, regress
from uhwt.series.start import Smooth, first_guess, first_persistence
from uhwt.series.time import Dynamics, Times, count_drifts, fit_dynamics
from uhwt.series.triangle import Ancestry

# A draw goes on from the last. So many steps settle the small scales, from which the parameters are learned.
_STEPS_OF_A_DRAW = 20
_PRIOR_VALUES = 8  # a slice's variance is shrunk towards the usual one as by so many values
# As a share of the values' sd; single precision could not tell smaller anomalies from the climate.
_LEAST_ANOMALY = 1e-3


class Learning:
    """The state of the algorithm. Values are taken about `centre`, in units of the anomalies' sd."""

    def __init__(
        self,
        domain: Domain,
        sites: Sites,
        times: Times,
        panel: Panel,
        is_observed: np.ndarray,
        known_noise: float | None,
        smooth: Smooth,
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> None:
        self._domain, self._sites, self._times, self._rng, self._n_jobs = domain, sites, times, rng, n_jobs
        self._known_noise = known_noise
        self._ancestry = Ancestry.of(domain, sites.points, n_jobs)
        self.n_drifts = count_drifts(len(times.at))
        self.F = times.basis(self.n_drifts)[0]
        self._begin(panel, is_observed, smooth)
        anomalies = self._observed_anomalies()
        self.covariance = find_covariance(domain, sites, anomalies)
        self._persistence = first_persistence(domain, sites, self.covariance, times, anomalies, rng, n_jobs)
        del anomalies
        self.dynamics = Dynamics.first(sites.level.max() + 1, self.F.shape[1], self._persistence)
        self._maximise(np.zeros(is_observed.shape, bool))

    def _begin(self, panel: Panel, is_observed: np.ndarray, smooth: Smooth) -> None:
        """Choose the units, and guess the climate and the gaps."""
        seen = panel.values[is_observed]
        self.centre, values = float(seen.mean()), np.full(is_observed.shape, np.nan, np.float32)
        spread = float(seen.std()) or 1e-12 * abs(self.centre) or 1e-150
        values[is_observed] = (seen - self.centre) / spread
        climate, offsets = first_guess(values, self._times.basis(0)[0], smooth)
        share = max(float(np.sqrt(np.nanmean((values - climate) ** 2))), _LEAST_ANOMALY)
        self.unit, self._climate, self._x = spread * share, climate / share, (climate + offsets) / share
        self.panel = replace(panel, values=((panel.values - self.centre) / self.unit).astype(np.float32))
        self.observe(is_observed)

    def observe(self, is_observed: np.ndarray) -> None:
        """Go on with these of the panel's values."""
        self.is_observed = is_observed
        self._put_observations(self._x)

    def iterate(self, refit_covariance: bool = False, average: bool = False) -> None:
        """Take one step. To `average` the regressions with the last ones takes out some of the draws' noise."""
        (stream,) = self._rng.spawn(1)
        del self._climate  # the solver needs the room
        self._x, climate = self.precision.draw(
            self._put_observations(self._x), self._firmness(), ROUGH, stream, _STEPS_OF_A_DRAW
        )
        self._climate = evaluate(climate, self.F)
        if refit_covariance:
            anomalies = self._observed_anomalies()
            self.covariance = find_covariance(self._domain, self._sites, anomalies, self.covariance)
        self._maximise(self.is_observed, average)

    def expect(self, tolerance: float, start: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior means of the field and of its climate's coefficients. A `start` is used up."""
        x = self.precision.condition(
            self._put_observations(self._climate.copy() if start is None else start),
            self._firmness(),
            tolerance,
        )
        denoised = self.precision.without_noise(x, self.is_observed, self.covariance.nugget * self.scale)
        return denoised, self.precision.climate(x)

    @property
    def noise(self) -> float:
        """The variance of the noise at a full weight. Unless it is known, it is the whole nugget."""
        return self.covariance.nugget if self._known_noise is None else self._known_noise / self.unit**2

    def anomaly_sds(self) -> np.ndarray:
        return np.sqrt(np.mean((self._x - self._climate) ** 2, axis=1), dtype=float)

    def _put_observations(self, x: np.ndarray) -> np.ndarray:
        np.copyto(x, self.panel.values, where=self.is_observed)
        return x

    def _firmness(self) -> np.ndarray:
        return self.panel.firmness(self.noise, self.is_observed)

    def _observed_anomalies(self) -> np.ndarray:
        return np.where(self.is_observed, self._x - self._climate, np.float32(np.nan))

    def _maximise(self, is_counted: np.ndarray, average: bool = False) -> None:
        sites, times = self._sites, self._times
        anomalies = self._x - self._climate
        if is_counted.any():  # or a few stormy slices would decide the covariance
            anomalies /= _slice_sds(self.space.whiten(anomalies, self._n_jobs), is_counted)
        space, scale = regress(sites, self._ancestry, self.covariance, anomalies, is_counted, self._n_jobs)
        self.space: Regressions = space.averaged_with(self.space) if average else space
        # Each site's own variance, over that which the covariance gives it.
        self.scale: np.ndarray = (scale + self.scale) / 2 if average else scale
        e = self.space.whiten(self._x, self._n_jobs)
        earlier, usual = self.dynamics, self._persistence
        self.dynamics = fit_dynamics(times, self.n_drifts, sites.level, e, self.is_observed, earlier, usual)
        self.precision = Precision(self.space, self.dynamics, sites.level, times, self.F, self._n_jobs)


def _slice_sds(innovations: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
    """Return the size of each slice's innovations, relative to the others'."""
    squares = innovations**2 * is_counted
    usual = squares.sum(dtype=float) / is_counted.sum() + 1e-30
    variances = (squares.sum(axis=0) + _PRIOR_VALUES * usual) / (is_counted.sum(axis=0) + _PRIOR_VALUES)
    return np.sqrt(variances / variances.mean()).astype(np.float32)
