"""How large a boosted model's error is at each place, learned from held-out residuals."""

from dataclasses import dataclass, replace

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.estimators.conformal import conformal_quantiles
from uhwt.kernels.threads import chunks, run_each
from uhwt.trees.records import Record, expect

_N_CLOSE, _N_AROUND = 6, 20
_FLOOR = 0.02  # of the mean error: no width is zero, even where the field is constant
# The powers of (a constant, the smooth learner's sd, close errors, errors around, distance) before any data.
_PRIOR_WITH_SD, _PRIOR_WITHOUT_SD = np.array([0, 1, 0, 0, 0.0]), np.array([0, 0, 0.2, 0.4, 0.3])
_PRIOR_COUNT = 20.0


@dataclass(frozen=True)
class ErrorModel(Record):
    """The scale of the error is a product of powers of local clues. `scores` are the residuals over that scale."""

    position: np.ndarray
    faces: np.ndarray | None
    axis_scales: np.ndarray
    errors: np.ndarray  # absolute residuals, in `unit`
    unit: float
    spacing: float
    powers: np.ndarray
    largest: float  # no scale exceeds this, in `unit`, however far from the data
    scores: np.ndarray

    def offsets(
        self, domain: Domain, points: Points, sd: np.ndarray | None, quantiles: np.ndarray, n_jobs: int | None
    ) -> np.ndarray:
        """Return how far each quantile lies from the prediction, with a row for each point."""
        scores = conformal_quantiles(self.scores, quantiles)
        return np.outer(self.unit * self._scales(self._clues(domain, points, sd, n_jobs)), scores)

    def _scales(self, clues: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum((clues * self.powers).sum(axis=1), np.log(self.largest)))

    def _clues(
        self, domain: Domain, points: Points, sd: np.ndarray | None, n_jobs: int | None, own: bool = False
    ) -> np.ndarray:
        """Return the logarithms of the clues. With `own`, the points are the model's, and each must not see itself."""
        search = domain.search(Points(self.position, points.n_axes, self.faces))
        clues = np.ones((len(points), len(self.powers)))
        clues[:, 1] = 0 if sd is None else np.log(sd / self.unit + _FLOOR)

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
            distances, errors = np.minimum(distances / self.spacing, 1e30), self.errors[found]
            clues[rows, 2] = np.log(_tapered_mean(errors, distances, _N_CLOSE) + _FLOOR)
            clues[rows, 3] = np.log(_tapered_mean(errors, distances, _N_AROUND) + _FLOOR)
            clues[rows, 4] = np.log(distances[:, :3].mean(axis=1) + 0.2)

        run_each(look_around, chunks(len(points), 2**12), n_jobs)
        return clues

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        count, _ = expect("position", self.position, np.float64, (None, n_axes), finite=True)
        expect("axis_scales", self.axis_scales, np.float64, (n_axes,), least=np.finfo(float).tiny)
        expect("errors", self.errors, np.float64, (count,), least=0, finite=True)
        expect("powers", self.powers, np.float64, _PRIOR_WITH_SD.shape, finite=True)
        expect("scores", self.scores, np.float64, (count,), finite=True)
        scalars = np.array([self.unit, self.spacing, self.largest])
        expect("unit, spacing or largest", scalars, np.float64, (3,), least=np.finfo(float).tiny, finite=True)
        domain.check_faces(self.faces, count)


def fit_error_model(
    domain: Domain,
    points: Points,
    residual: np.ndarray,
    sd: np.ndarray | None,
    y_sd: float,
    n_jobs: int | None,
) -> ErrorModel:
    """Learn from the residuals of rows that were held out, and from the smooth learner's sd there if there is one."""
    scales = domain.axis_scales(points)
    places = Points(points.position / scales, points.n_axes, points.face)
    unit = float(np.abs(residual).mean()) or float(np.finfo(float).tiny)
    errors, prior = np.abs(residual) / unit, _PRIOR_WITHOUT_SD if sd is None else _PRIOR_WITH_SD
    model = ErrorModel(
        places.columns, places.face, scales, errors, unit, _spacing(domain, places), prior, 1.0, errors
    )
    if not len(residual):
        return model
    clues = model._clues(domain, points, sd, n_jobs, own=True)
    largest = float(np.clip(y_sd / unit, max(errors.max(), 1.0), 1e100))
    model = replace(model, powers=_fit_powers(clues, errors, prior), largest=largest)
    return replace(model, scores=np.sort(residual / unit / model._scales(clues)))


def _spacing(domain: Domain, places: Points) -> float:
    distances = domain.search(places)(places[:: 1 + len(places) // 500], 4)[0]
    distances = distances[(distances > 0) & (distances < np.inf)]
    return float(np.median(distances)) if len(distances) else 1.0


def _tapered_mean(errors: np.ndarray, distances: np.ndarray, count: int) -> np.ndarray:
    """Average the nearest `count` errors with weights that reach zero at the next, so that the mean is continuous."""
    weights = 1 - (distances[:, :count] / (distances[:, count, None] + 1e-9)) ** 2
    return ((weights * errors[:, :count]).sum(axis=1) + 0.05) / (weights.sum(axis=1) + 0.05)


def _fit_powers(clues: np.ndarray, errors: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Fit Laplace errors by Fisher scoring. No clue may count against itself: the width must not shrink in a gap."""
    stiffness, is_free = np.diag([1e-9, *[_PRIOR_COUNT] * (len(prior) - 1)]), np.ones(len(prior), bool)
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
