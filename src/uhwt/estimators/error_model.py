"""How large a boosted model's error is at each place, learned from held-out residuals."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.estimators.conformal import conformal_quantiles
from uhwt.kernels.threads import chunks, run_each
from uhwt.trees.records import Record, expect

_N_CLOSE, _N_AROUND = 10, 24
_FLOOR = 0.02  # of the mean error: no width is zero, even where the field is constant
_PRIOR_COUNT = 20.0
_TINY = float(np.finfo(float).tiny)

# The clues: a constant, the smooth learner's sd, the errors close by and around, the distance from the data, and how
# much that sd has grown from its value at the nearest data.
_CONSTANT, _SD, _CLOSE, _AROUND, _DISTANCE, _GROWTH = range(6)
# Their powers before any data. A clue whose power is NaN is not used.
_WITH_SD = np.array([0, 1, 0, 0, 0, np.nan])
_WITHOUT_SD = np.array([0, np.nan, 0.2, 0.4, 0.3, np.nan])
_IN_GAPS = np.array([0, 1, np.nan, np.nan, np.nan, 0])
_GAP_GROWTH = np.log([1.3, 1.9])  # between these, the powers for gaps take over
_GAP_MARGIN = 1.4  # a probe borrows covariances that were chosen with its hidden sites in view
# A left-out row lowered the sds of its neighbours, which a new point does not. Only this much of its growth is real.
_OWN_GROWTH = 0.6


class HeldOut(NamedTuple):
    """Residuals of held-out points. With a smooth learner, also its sds there and what `probe_gaps` found."""

    points: Points
    residual: np.ndarray
    sd: np.ndarray | None = None
    gaps: np.ndarray | None = None


@dataclass(frozen=True)
class Surroundings(Record):
    """The held-out points, with the size of their errors and of their sds, in `unit`."""

    position: np.ndarray
    faces: np.ndarray | None
    axis_scales: np.ndarray
    sizes: np.ndarray
    unit: float
    spacing: float

    def clues(
        self, domain: Domain, points: Points, sd: np.ndarray | None, n_jobs: int | None, own: bool = False
    ) -> np.ndarray:
        """Return the logarithms of the clues. With `own`, the points are the held-out ones, and none may see itself."""
        search, clues = (
            domain.search(Points(self.position, points.n_axes, self.faces)),
            np.ones((len(points), 6)),
        )
        clues[:, _SD] = 0 if sd is None else np.log(sd / self.unit + _FLOOR)

        def look_around(rows: slice) -> None:
            queries = Points(points.position[rows] / self.axis_scales, points.n_axes, points[rows].face)
            distances, found = search(queries, _N_AROUND + 1 + own)
            if own:
                others = np.argsort(
                    found == np.arange(rows.start, rows.stop)[:, None], axis=1, kind="stable"
                )[:, :-1]
                distances, found = (
                    np.take_along_axis(distances, others, 1),
                    np.take_along_axis(found, others, 1),
                )
            distances, (errors, sds) = np.minimum(distances / self.spacing, 1e30), self.sizes[:, found]
            clues[rows, _CLOSE] = _log_mean(errors, distances, _N_CLOSE)
            clues[rows, _AROUND] = _log_mean(errors, distances, _N_AROUND)
            clues[rows, _DISTANCE] = np.log(distances[:, :3].mean(axis=1) + 0.2)
            clues[rows, _GROWTH] = np.maximum(clues[rows, _SD] - _log_mean(sds, distances, _N_CLOSE), 0)

        run_each(look_around, chunks(len(points), 2**12), n_jobs)
        return clues

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        count, _ = expect("position", self.position, np.float64, (None, n_axes), finite=True)
        expect("axis_scales", self.axis_scales, np.float64, (n_axes,), least=_TINY)
        expect("sizes", self.sizes, np.float64, (2, max(count, 1)), least=0, finite=True)
        expect(
            "unit or spacing", np.array([self.unit, self.spacing]), np.float64, (2,), least=_TINY, finite=True
        )
        domain.check_faces(self.faces, count)


@dataclass(frozen=True)
class ErrorModel(Record):
    """The scale of the error is a product of powers of the clues. `scores` are held-out residuals over it, sorted."""

    surroundings: Surroundings
    powers: np.ndarray  # a row for amid the data, and one for gaps
    largest: float  # no scale exceeds this, however far from the data
    scores: np.ndarray

    def offsets(
        self, domain: Domain, points: Points, sd: np.ndarray | None, quantiles: np.ndarray, n_jobs: int | None
    ) -> np.ndarray:
        """Return how far each quantile lies from the prediction, with a row for each point."""
        scores = conformal_quantiles(self.scores, quantiles)
        return np.outer(
            self.surroundings.unit * self.scales(self.surroundings.clues(domain, points, sd, n_jobs)), scores
        )

    def scales(self, clues: np.ndarray) -> np.ndarray:
        amid_data, in_gaps = ((clues * powers).sum(axis=1) for powers in self.powers)
        logs = amid_data + np.interp(clues[:, _GROWTH], _GAP_GROWTH, [0, 1]) * (in_gaps - amid_data)
        return np.exp(np.clip(logs, -200, np.log(self.largest)))

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.check_parts(domain, n_axes, n_columns)
        expect("powers", self.powers, np.float64, (2, len(_WITH_SD)), finite=True)
        expect("largest", np.array(self.largest), np.float64, (), least=_TINY, finite=True)
        expect("scores", self.scores, np.float64, (None,), finite=True)


def fit_error_model(domain: Domain, held_out: HeldOut, y_sd: float, n_jobs: int | None) -> ErrorModel:
    """Learn the laws of the error from at least one residual."""
    points, residual, sd, gaps = held_out
    scales = domain.axis_scales(points)
    places = Points(points.position / scales, points.n_axes, points.face)
    unit = max(float(np.abs(residual).mean()), 1e-15 * y_sd, _TINY)
    sizes = np.array([np.abs(residual) / unit, np.ones(len(points)) if sd is None else sd / unit])
    surroundings = Surroundings(places.columns, places.face, scales, sizes, unit, _spacing(domain, places))
    largest = float(max(y_sd / unit, sizes[0].max(), 1.0))
    clues = surroundings.clues(domain, points, sd, n_jobs, own=True)
    amid_data = in_gaps = _fit_powers(clues, sizes[0], _WITHOUT_SD if sd is None else _WITH_SD)
    if gaps is not None and gaps.size:
        in_gaps = _fit_gap_powers(gaps / unit, _tail(clues, sizes[0], amid_data))
    model = ErrorModel(surroundings, np.array([amid_data, in_gaps]), largest, residual)
    clues[:, _GROWTH] *= _OWN_GROWTH
    return replace(model, scores=np.sort(residual / unit / model.scales(clues)))


def _fit_gap_powers(gaps: np.ndarray, wanted_tail: float) -> np.ndarray:
    """Fit the probes' errors, at a level that lets them share their scores with the errors amid the data."""
    errors, (with_gap, without) = np.abs(gaps[0]), np.log(gaps[1:] + _FLOOR)
    clues = np.ones((len(errors), len(_IN_GAPS)))
    clues[:, _SD], clues[:, _GROWTH] = with_gap, np.maximum(with_gap - without, 0)
    powers = _fit_powers(clues, errors, _IN_GAPS)
    # Real gaps can be far wider than the probes. There the error grows no slower than the sd.
    powers[_GROWTH] = max(powers[_GROWTH], 1 - powers[_SD])
    powers[_CONSTANT] += _tail(clues, errors, powers) - wanted_tail + np.log(_GAP_MARGIN)
    return powers


def _tail(clues: np.ndarray, errors: np.ndarray, powers: np.ndarray) -> float:
    return float(np.quantile(np.log(errors + _FLOOR) - (clues * powers).sum(axis=1), 0.9))


def _spacing(domain: Domain, places: Points) -> float:
    distances = domain.search(places)(places[:: 1 + len(places) // 500], 4)[0]
    distances = distances[(distances > 0) & (distances < np.inf)]
    return float(np.median(distances)) if len(distances) else 1.0


def _log_mean(sizes: np.ndarray, distances: np.ndarray, count: int) -> np.ndarray:
    """Average the nearest `count` sizes with weights that reach zero at the next, so that the mean is continuous."""
    weights = 1 - (distances[:, :count] / (distances[:, count, None] + 1e-9)) ** 2
    return np.log(((weights * sizes[:, :count]).sum(axis=1) + 0.01) / (weights.sum(axis=1) + 0.01) + _FLOOR)


def _fit_powers(clues: np.ndarray, errors: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Fit Laplace errors by Fisher scoring. No clue may count against itself: the width must not shrink in a gap."""
    is_free, prior = ~np.isnan(prior), np.nan_to_num(prior)
    stiffness = np.diag([1e-9, *[_PRIOR_COUNT] * (len(prior) - 1)])
    information, powers = np.einsum("ni,nj->ij", clues, clues) + stiffness, prior.copy()
    for step in range(40):
        # Capping the ratio keeps one wild residual from setting the powers.
        ratios = np.minimum((errors + _FLOOR) * np.exp(-np.clip((clues * powers).sum(axis=1), -50, 50)), 10)
        slope = np.einsum("ni,n->i", clues, ratios - 1) - stiffness @ (powers - prior)
        powers[is_free] += np.linalg.solve(information[is_free][:, is_free], slope[is_free]) / 2
        if step >= 10:
            is_free[1:] &= powers[1:] >= 0
            powers[~is_free] = 0
    return powers
