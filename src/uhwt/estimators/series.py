"""The estimator of one slice of a series that was fitted with ``along``."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uhwt.domains.base import Domain, Points, Search
from uhwt.estimators import checks
from uhwt.io.models.records import as_parts
from uhwt.names import Portable
from uhwt.series.between import Kriged, Neighbourhood
from uhwt.series.draws import draw_errors
from uhwt.series.model import BETWEEN_SITES, SeriesModel, SliceState
from uhwt.threads import chunks
from uhwt.uncertainty.conformal import raise_too_few_scores
from uhwt.uncertainty.matching import MATCHED_QUANTILES, matched_sd

_BATCH_ROWS = 2**19  # whose kriging weights take 110 MB, and are kept for the next slice
_DRAWN_ROWS = 2**16


@dataclass(eq=False)
class FittedSeries(Portable):
    """What the slices of a series share. `of_means` is the estimator that carries the sites' means elsewhere."""

    domain: Domain
    model: SeriesModel
    of_means: Any
    share: float  # of each slice's own estimator
    error_ratio: float
    validation_error: float

    @property
    def n_jobs(self) -> int | None:
        return getattr(self.of_means, "n_jobs", None)

    @property
    def n_features(self) -> int:
        return self.model.places.shape[1] + len(self.model.slopes)

    def find_sites(self, X: np.ndarray) -> tuple[Points, np.ndarray, np.ndarray]:
        """Locate the rows, and return the nearest site of each, and whether it lies on that."""
        points = self.model.sites.locate(self.domain, X[:, : self.model.places.shape[1]], self.n_jobs)
        distances, site = self._search(points, 1)
        return points, site[:, 0], distances[:, 0] <= self.model.sites.tolerance

    def between_sites(self, X: np.ndarray, points: Points) -> tuple[np.ndarray, Kriged]:
        """Return the mean at rows that lie on no site, and the weights of the sites' anomalies."""
        columns = self.model.static_columns(X)
        return self._once(
            "between",
            columns,
            lambda: (
                np.ravel(self.of_means.predict(columns)),
                self._neighbourhood.krige(points, self.n_jobs),
            ),
        )

    def mean_offsets(self, X: np.ndarray, quantiles: np.ndarray | None) -> np.ndarray:
        """Return how far the quantiles of the mean at such rows lie from it. With none, its RMSE."""
        columns, estimator = self.model.static_columns(X), self.of_means

        def compute() -> np.ndarray:
            if quantiles is not None:
                return estimator.predict_quantiles(columns, quantiles) - estimator.predict(columns)[:, None]
            if hasattr(estimator, "predict_rmse"):
                return estimator.predict_rmse(columns)[:, None]
            return np.full((len(X), 1), np.sqrt(getattr(estimator, "validation_error_", np.nan)))

        return self._once("offsets", np.append(columns, [] if quantiles is None else quantiles), compute)

    def _once(self, name: str, key: np.ndarray, compute: Any) -> Any:
        """Slice after slice asks for the same places, so the last result is kept."""
        last = self._last.get(name)
        if last is None or not np.array_equal(last[0], key, equal_nan=True):
            self._last[name] = last = key, compute()
        return last[1]

    @cached_property
    def _last(self) -> dict[str, tuple[np.ndarray, Any]]:
        return {}

    @cached_property
    def _search(self) -> Search:
        return self.domain.search(self.model.sites.points)

    @cached_property
    def _neighbourhood(self) -> Neighbourhood:
        return Neighbourhood(self.domain, self.model.kernel, self.model.sites.points, BETWEEN_SITES)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return state | {"model": as_parts(self.model)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, model=SeriesModel.from_parts(as_parts(state["model"])))


@dataclass(eq=False, repr=False)
class SeriesSlice(Portable):
    """One slice of a fitted series. It predicts as the estimators do, but cannot be fitted by itself."""

    series: FittedSeries
    state: SliceState
    alone: Any = None  # an estimator fitted to this slice only, if that has a share
    _labels: dict[str, Any] | None = None

    def __repr__(self) -> str:
        return f"<slice of a series at {len(self.series.model.sites):,} places>"

    @property
    def domain_(self) -> Domain:
        return self.series.domain

    @property
    def n_features_in_(self) -> int:
        return self.series.n_features

    @property
    def validation_error_(self) -> float:
        """The mean squared error in the gaps that the whole series borrowed."""
        return self.series.validation_error

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Predict the field at rows of positions and covariates."""
        return self._evaluate(X, np.empty(0))[:, 0]

    def predict_quantiles(self, X: ArrayLike, quantiles: ArrayLike) -> np.ndarray:
        """Predict quantiles of a new observation, with a row for each of X."""
        results = self._evaluate(X, checks.check_quantiles(quantiles))
        return results[:, :1] + results[:, 1:]

    def predict_interval(self, X: ArrayLike, level: float = 0.9) -> np.ndarray:
        """Predict the lower and upper bounds that hold a new observation with probability `level`."""
        return self.predict_quantiles(X, checks.check_level(level))

    def predict_rmse(self, X: ArrayLike) -> np.ndarray:
        """Predict the root mean squared error for a new observation; NaN if no value could be held out."""
        return (
            self._evaluate(X, None)[:, 1]
            if self.series.model.at_sites
            else np.full(len(self._table(X)), np.nan)
        )

    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0, *, noise: bool = False
    ) -> np.ndarray:
        """Draw the field, or with `noise` new observations, as (rows, n_samples). They scatter as the intervals say."""
        checks.check_count("n_samples", n_samples, 1)
        series, table, seed = (
            self.series,
            self._table(X),
            int(checks.random_generator(random_state).integers(2**63)),
        )
        draws, seen = np.empty((len(table), n_samples)), np.flatnonzero(self.state.lapse == 0)
        for rows in chunks(len(table), _DRAWN_ROWS):
            mean, lower, upper = self._evaluate(table[rows], MATCHED_QUANTILES).T
            points = series.find_sites(table[rows])[0]
            errors, sd = draw_errors(
                series.model, series.domain, seen, points, n_samples, seed, noise, series.n_jobs
            )
            draws[rows] = mean[:, None] + errors * (matched_sd(lower, upper) / sd)[:, None]
        return draws

    def _table(self, X: ArrayLike) -> np.ndarray:
        table, series = np.asarray(checks.unmasked(X), float), self.series
        if table.ndim != 2 or table.shape[1] != series.n_features:
            raise ValueError(f"X must have {series.n_features} columns, but its shape is {table.shape}.")
        checks.check_positions(table, series.model.places.shape[1])
        return table

    def _evaluate(self, X: ArrayLike, quantiles: np.ndarray | None) -> np.ndarray:
        """Return the prediction, and beside it how far each quantile lies from it, or else the RMSE."""
        table, series = self._table(X), self.series
        results = np.empty((len(table), 2 if quantiles is None else 1 + len(quantiles)))
        for rows in chunks(len(table), _BATCH_ROWS):
            results[rows] = self._of_series(table[rows], quantiles)
        if self.alone is not None:
            results[:, 0] += series.share * (np.ravel(self.alone.predict(table)) - results[:, 0])
            results[:, 1:] *= series.error_ratio
        return results

    def _of_series(self, X: np.ndarray, quantiles: np.ndarray | None) -> np.ndarray:
        series, model, values = self.series, self.series.model, self.state.values.astype(float)
        points, site, is_site = series.find_sites(X)
        mean, between = model.centre + model.unit * values[site], np.flatnonzero(~is_site)
        if len(between):
            means, kriged = series.between_sites(X[between], points[between])
            static = model.departures(X[between])[:, model.is_static > 0]
            mean[between] = means + model.unit * model.anomalies_between(self.state, kriged, static)
        mean += model.covariate_effect(X)
        if quantiles is not None and not len(quantiles):
            return mean[:, None]
        if model.at_sites is None or model.between_sites is None:
            raise_too_few_scores(MATCHED_QUANTILES if quantiles is None else quantiles, 0)
        features = model.error_features(series.domain, self.state, points, site, series.n_jobs)
        offsets = model.at_sites.offsets(features, quantiles)
        if len(between):
            # The errors of the mean and of the anomaly are independent, so their squares add, each with its sign.
            parts = (
                series.mean_offsets(X[between], quantiles),
                model.between_sites.offsets(features[between], quantiles),
            )
            squares = sum(part * np.abs(part) for part in parts)
            offsets[between] = np.sign(squares) * np.sqrt(np.abs(squares))
        return np.column_stack([mean, offsets])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"state": as_parts(self.state)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, state=SliceState.from_parts(as_parts(state["state"])))
