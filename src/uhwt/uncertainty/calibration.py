"""The `ErrorScale` of one slice's stack, from the residuals of its held-out rows.

Its features are the learners' sd, the held-out errors nearby, and the distance from the data. Where the sd has grown
far beyond its value at the nearest data, a second set of coefficients takes over, which is fitted to held-out blocks.
Only kriging gives those, so trees alone have no second set. In a sample with wide gaps, `gaps` takes over from both.
The residuals are those of rows of the mean weight; see `noise`.
"""

from dataclasses import dataclass

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.domains.samples import Sample
from uhwt.io.models.records import TINY, Record
from uhwt.learners.base import BlockHoldOut, HoldOut
from uhwt.threads import chunks, run_each
from uhwt.uncertainty.scale import FLOOR, ErrorScale, fit_scale

# The features: a constant, the learners' sd, the errors close by and around, the distance from the data, and how much
# the sd has grown from its value at the nearest data.
_CONSTANT, _SD, _CLOSE, _AROUND, _DISTANCE, _GROWTH = range(6)
# The prior means of β: the scale is the sd if there is one, and else follows the errors nearby, with
# coefficients that add up to under 1, since a local mean of errors is noisy. NaN leaves a feature out.
_PRIOR_WITH_SD = np.array([0, 1, 0, 0, 0, np.nan])
_PRIOR_WITHOUT_SD = np.array([0, np.nan, 0.2, 0.4, 0.3, np.nan])
_PRIOR_IN_GAPS = np.array([0, 1, np.nan, np.nan, np.nan, 0])
# Errors in held-out blocks are too small by about this factor: the covariances were chosen with those sites in view.
_GAP_MARGIN = 1.4
# A left-out row lowered the sds of its neighbours, which a new point does not. Only this much of its growth is real.
_OWN_GROWTH = 0.6

_N_NEAREST = 4  # a mean distance over so many sites has no kinks to speak of

# These are saved with a model.
_NEIGHBOURS = (10, 24)  # held-out rows close by, which follow a front, and around, which give a steadier mean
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
    """The error at any place. The scale has the coefficients amid the data, and then those in gaps."""

    surroundings: Surroundings
    gap_growth: np.ndarray  # between these values of the last feature, the second coefficients take over
    scale: ErrorScale

    def offsets(
        self,
        domain: Domain,
        points: Points,
        sd: np.ndarray | None,
        quantiles: np.ndarray | None,
        n_jobs: int | None,
    ) -> np.ndarray:
        """Do as `ErrorScale.offsets`, in the field's units."""
        features = _amid_and_in_gaps(self.surroundings.features(domain, points, sd, n_jobs), self.gap_growth)
        return self.surroundings.unit * self.scale.offsets(features, quantiles)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        super().check(domain, n_axes, n_columns)
        self.scale.expect("coefficients", (2 * len(_PRIOR_WITH_SD),))
        self.expect("gap_growth", (2,))


def margin_in_gaps(domain: Domain, sites: Points, points: Points) -> np.ndarray:
    """Return the factor by which a calibration would widen the sd at each point, judged without held-out rows.

    The growth of the sd is taken to be that of the distance to the nearest sites, from the nearest site to the point.
    """
    scales = domain.axis_scales(sites)
    sites, points = (Points(each.position / scales, each.n_axes, each.face) for each in (sites, points))
    distances, found = (search := domain.search(sites))(points, _N_NEAREST)
    usual = search(sites[found[:, 0]], 1 + _N_NEAREST)[0][:, 1:]
    here, there = (np.log(each.mean(axis=1).clip(TINY, 1e30)) for each in (distances, usual))
    return np.interp(here - there, _GAP_GROWTH, [1, _GAP_MARGIN])


def _amid_and_in_gaps(features: np.ndarray, gap_growth: np.ndarray) -> np.ndarray:
    """Divide each row's features between the two sets of coefficients."""
    share = np.interp(features[:, _GROWTH], gap_growth, [0, 1])
    return np.einsum("kn,ni->nki", [1 - share, share], features).reshape(len(features), -1)


def calibrate(
    sample: Sample, hold_out: HoldOut, blocks: BlockHoldOut | None, n_jobs: int | None
) -> Calibration:
    """Fit the scale of the error and score the residuals. There must be some."""
    rows, residual, sd = hold_out
    domain, points, y_sd = sample.domain, sample.points[rows], sample.y.std()
    scales = domain.axis_scales(points)
    places = Points(points.position / scales, points.n_axes, points.face)
    unit = max(float(np.abs(residual).mean()), float(1e-15 * y_sd), TINY)
    sizes = np.array([np.abs(residual) / unit, np.ones(len(points)) if sd is None else sd / unit])
    spacing, largest = _spacing(domain, places), float(max(y_sd / unit, sizes[0].max(), 1.0))
    around = Surroundings(places.columns, places.face, scales, sizes, unit, spacing, *_NEIGHBOURS, FLOOR)
    features = around.features(domain, points, sd, n_jobs, own=True)
    amid_data = in_gaps = fit_scale(features, sizes[0], _PRIOR_WITHOUT_SD if sd is None else _PRIOR_WITH_SD)
    if blocks:
        in_gaps = _fit_scale_in_gaps(np.array(blocks[:3]) / unit, _tail(features, sizes[0], amid_data))
    features[:, _GROWTH] *= _OWN_GROWTH
    features = _amid_and_in_gaps(features, _GAP_GROWTH)
    scale = ErrorScale.scored(np.append(amid_data, in_gaps), largest, features, residual / unit)
    return Calibration(around, _GAP_GROWTH, scale)


def _fit_scale_in_gaps(blocks: np.ndarray, wanted_tail: float) -> np.ndarray:
    """Fit the blocks' errors, at a level that lets them share their scores with the errors amid the data."""
    errors, (with_gap, without) = np.abs(blocks[0]), np.log(blocks[1:] + FLOOR)
    features = np.ones((len(errors), len(_PRIOR_IN_GAPS)))
    features[:, _SD], features[:, _GROWTH] = with_gap, np.maximum(with_gap - without, 0)
    beta = fit_scale(features, errors, _PRIOR_IN_GAPS)
    # Real gaps can be far wider than the blocks. There the error grows no slower than the sd.
    beta[_GROWTH] = max(beta[_GROWTH], 1 - beta[_SD])
    beta[_CONSTANT] += _tail(features, errors, beta) - wanted_tail + np.log(_GAP_MARGIN)
    return beta


def _tail(features: np.ndarray, errors: np.ndarray, beta: np.ndarray) -> float:
    """Return the log of the score that bounds the default 90% interval."""
    return float(np.quantile(np.log(errors + FLOOR) - (features * beta).sum(axis=1), 0.9))


def _spacing(domain: Domain, places: Points) -> float:
    distances = domain.search(places)(places[:: 1 + len(places) // 500], 4)[0]
    distances = distances[(distances > 0) & (distances < np.inf)]
    return float(np.median(distances)) if len(distances) else 1.0
