"""Prediction intervals from held-out residuals, by normalised conformal prediction.

The quantile q of a new observation is  prediction + s(x) · (the conformal quantile q of the scores r_i / s(x_i)).
The scale is log-linear in a few features: the learners' sd, the held-out errors nearby, and the distance from the data,

    log s(x) = β · features(x),

and β is fitted to the sizes of the residuals as the scale of Laplace errors. It differs from the split conformal method
in two ways. The same residuals give β and the scores, so coverage is approximate. And where the sd has grown far beyond
its value at the nearest data, a second β takes over, which is fitted to a block hold-out. Only kriging gives one, so
trees alone have no second β. In a sample with wide gaps, `gaps` takes over from both. The rows' weights take no part.
"""

from dataclasses import dataclass, replace

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.domains.samples import Sample
from uhwt.io.models.records import TINY, Record
from uhwt.learners.base import BlockHoldOut, HoldOut
from uhwt.threads import chunks, run_each

# The features: a constant, the learners' sd, the errors close by and around, the distance from the data, and how much
# the sd has grown from its value at the nearest data.
_CONSTANT, _SD, _CLOSE, _AROUND, _DISTANCE, _GROWTH = range(6)
# The prior means of β: the scale is the sd if there is one, and else follows the errors nearby, with
# coefficients that add up to under 1, since a local mean of errors is noisy. NaN leaves a feature out.
_PRIOR_WITH_SD = np.array([0, 1, 0, 0, 0, np.nan])
_PRIOR_WITHOUT_SD = np.array([0, np.nan, 0.2, 0.4, 0.3, np.nan])
_PRIOR_IN_GAPS = np.array([0, 1, np.nan, np.nan, np.nan, 0])
_PRIOR_COUNT = 20.0  # the prior is as firm as so many residuals, about the fewest that give a 90% interval
_GAP_MARGIN = 1.4  # a held-out block borrows covariances that were chosen with its hidden sites in view
# A left-out row lowered the sds of its neighbours, which a new point does not. Only this much of its growth is real.
_OWN_GROWTH = 0.6

# These are saved with a model.
_NEIGHBOURS = (10, 24)  # close by, to follow a front; and around, for a steadier mean
_FLOOR = 0.02  # of the mean error: no width is zero, even where the field is constant
# Ratios of the sd to that at the nearest data. Amid data it seldom passes the first; past the second only the gaps' β
# counts.
_GAP_GROWTH = np.log([1.3, 1.9])

# These are fixed by the model format.
_LEAST_DISTANCE = 0.2  # in spacings: keeps the logarithm finite on an observation
_MEAN_PRIOR = 0.01  # the weight of the overall mean in a local one, which matters only if all neighbours tie


@dataclass(frozen=True)
class Surroundings(Record):
    """The held-out points, with the size of their errors and of their sds, in `unit`."""

    position: np.ndarray
    faces: np.ndarray | None
    axis_scales: np.ndarray
    sizes: np.ndarray  # (2, points): the absolute residuals, and the sds
    unit: float
    spacing: float
    n_close: int
    n_around: int
    floor: float

    def features(
        self, domain: Domain, points: Points, sd: np.ndarray | None, n_jobs: int | None, own: bool = False
    ) -> np.ndarray:
        """Return a row of features for each point. With `own`, these are the held-out points, and none sees itself."""
        search = domain.search(Points(self.position, points.n_axes, self.faces))
        features = np.ones((len(points), len(_PRIOR_WITH_SD)))
        features[:, _SD] = 0 if sd is None else np.log(sd / self.unit + self.floor)

        def look_around(rows: slice) -> None:
            queries = Points(points.position[rows] / self.axis_scales, points.n_axes, points[rows].face)
            distances, found = search(queries, self.n_around + 1 + own)
            if own:
                is_itself = found == np.arange(rows.start, rows.stop)[:, None]
                others = np.argsort(is_itself, axis=1, kind="stable")[:, :-1]
                distances, found = (np.take_along_axis(each, others, 1) for each in (distances, found))
            distances, (errors, sds) = np.minimum(distances / self.spacing, 1e30), self.sizes[:, found]
            features[rows, _CLOSE] = self._log_mean(errors, distances, self.n_close)
            features[rows, _AROUND] = self._log_mean(errors, distances, self.n_around)
            features[rows, _DISTANCE] = np.log(distances[:, :3].mean(axis=1) + _LEAST_DISTANCE)
            growth = features[rows, _SD] - self._log_mean(sds, distances, self.n_close)
            features[rows, _GROWTH] = np.maximum(growth, 0)

        run_each(look_around, chunks(len(points), 2**12), n_jobs)
        return features

    def _log_mean(self, sizes: np.ndarray, distances: np.ndarray, count: int) -> np.ndarray:
        """Average the nearest `count` sizes with weights that reach zero at the next, so the mean is continuous."""
        weights = 1 - (distances[:, :count] / (distances[:, count, None] + 1e-9)) ** 2
        total = (weights * sizes[:, :count]).sum(axis=1) + _MEAN_PRIOR
        return np.log(total / (weights.sum(axis=1) + _MEAN_PRIOR) + self.floor)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        count, _ = self.expect("position", (None, n_axes))
        self.expect("axis_scales", (n_axes,), least=TINY, finite=False)
        self.expect("sizes", (2, max(count, 1)), least=0)
        for name in ("unit", "spacing", "floor"):
            self.expect(name, least=TINY)
        self.expect("n_around", (), 1, 1000, np.int64)
        self.expect("n_close", (), 1, self.n_around, np.int64)
        domain.check_faces(self.faces, count)


@dataclass(frozen=True)
class Calibration(Record):
    """The scale of the error at any place, and the sorted scores."""

    surroundings: Surroundings
    coefficients: np.ndarray  # β amid the data, and in gaps
    gap_growth: np.ndarray  # between these values of the last feature, the second takes over
    largest: float  # no scale exceeds this, however far from the data
    scores: np.ndarray

    def scales_at(
        self, domain: Domain, points: Points, sd: np.ndarray | None, n_jobs: int | None
    ) -> np.ndarray:
        """Return the scale of the error at each point, in the field's units."""
        return self.surroundings.unit * self.scales(self.surroundings.features(domain, points, sd, n_jobs))

    def scales(self, features: np.ndarray) -> np.ndarray:
        amid_data, in_gaps = ((features * each).sum(axis=1) for each in self.coefficients)
        logs = amid_data + np.interp(features[:, _GROWTH], self.gap_growth, [0, 1]) * (in_gaps - amid_data)
        return np.exp(np.clip(logs, -200, np.log(self.largest)))

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        super().check(domain, n_axes, n_columns)
        self.expect("coefficients", (2, len(_PRIOR_WITH_SD)))
        self.expect("gap_growth", (2,))
        self.expect("largest", least=TINY)
        self.expect("scores", (None,))


def calibrate(
    sample: Sample, hold_out: HoldOut, blocks: BlockHoldOut | None, n_jobs: int | None
) -> Calibration | None:
    """Fit the scale of the error and score the residuals. With no held-out row there is no calibration."""
    rows, residual, sd = hold_out
    if not len(rows):
        return None
    domain, points, y_sd = sample.domain, sample.points[rows], sample.y.std()
    scales = domain.axis_scales(points)
    places = Points(points.position / scales, points.n_axes, points.face)
    unit = max(float(np.abs(residual).mean()), float(1e-15 * y_sd), TINY)
    sizes = np.array([np.abs(residual) / unit, np.ones(len(points)) if sd is None else sd / unit])
    spacing, largest = _spacing(domain, places), float(max(y_sd / unit, sizes[0].max(), 1.0))
    around = Surroundings(places.columns, places.face, scales, sizes, unit, spacing, *_NEIGHBOURS, _FLOOR)
    features = around.features(domain, points, sd, n_jobs, own=True)
    amid_data = in_gaps = fit_scale(features, sizes[0], _PRIOR_WITHOUT_SD if sd is None else _PRIOR_WITH_SD)
    if blocks:
        in_gaps = _fit_scale_in_gaps(np.array(blocks) / unit, _tail(features, sizes[0], amid_data))
    unscored = Calibration(around, np.array([amid_data, in_gaps]), _GAP_GROWTH, largest, residual)
    features[:, _GROWTH] *= _OWN_GROWTH
    return replace(unscored, scores=np.sort(residual / unit / unscored.scales(features)))


def _fit_scale_in_gaps(blocks: np.ndarray, wanted_tail: float) -> np.ndarray:
    """Fit the blocks' errors, at a level that lets them share their scores with the errors amid the data."""
    errors, (with_gap, without) = np.abs(blocks[0]), np.log(blocks[1:] + _FLOOR)
    features = np.ones((len(errors), len(_PRIOR_IN_GAPS)))
    features[:, _SD], features[:, _GROWTH] = with_gap, np.maximum(with_gap - without, 0)
    beta = fit_scale(features, errors, _PRIOR_IN_GAPS)
    # Real gaps can be far wider than the blocks. There the error grows no slower than the sd.
    beta[_GROWTH] = max(beta[_GROWTH], 1 - beta[_SD])
    beta[_CONSTANT] += _tail(features, errors, beta) - wanted_tail + np.log(_GAP_MARGIN)
    return beta


def _tail(features: np.ndarray, errors: np.ndarray, beta: np.ndarray) -> float:
    """Return the log of the score that bounds the default 90% interval."""
    return float(np.quantile(np.log(errors + _FLOOR) - (features * beta).sum(axis=1), 0.9))


def _spacing(domain: Domain, places: Points) -> float:
    distances = domain.search(places)(places[:: 1 + len(places) // 500], 4)[0]
    distances = distances[(distances > 0) & (distances < np.inf)]
    return float(np.median(distances)) if len(distances) else 1.0


def fit_scale(
    features: np.ndarray, errors: np.ndarray, prior: np.ndarray, prior_count: float = _PRIOR_COUNT
) -> np.ndarray:
    """Fit Laplace errors by Fisher scoring. No coefficient may be negative: the width must not shrink in a gap."""
    is_free, prior = ~np.isnan(prior), np.nan_to_num(prior)
    penalty = np.diag([1e-9, *[prior_count] * (len(prior) - 1)])
    information, beta = np.einsum("ni,nj->ij", features, features) + penalty, prior.copy()
    # Half steps, as whole ones can oscillate. Six coefficients settle well within so many.
    for step in range(40):
        inverse_scales = np.exp(-np.einsum("ni,i->n", features, beta).clip(-50, 50))
        ratios = np.minimum((errors + _FLOOR) * inverse_scales, 10)  # or one wild residual would set β
        slope = np.einsum("ni,n->i", features, ratios - 1) - penalty @ (beta - prior)
        beta[is_free] += np.linalg.solve(information[is_free][:, is_free], slope[is_free]) / 2
        if step >= 10:  # the first steps may overshoot, and must not fix a coefficient at 0
            is_free[1:] &= beta[1:] >= 0
            beta[~is_free] = 0
    return beta
