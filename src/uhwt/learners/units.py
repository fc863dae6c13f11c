"""The units in which the smooth learners work."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.io.models.records import TINY, Record


@dataclass(frozen=True)
class Units(Record):
    """The origins and scales that standardise positions, covariates and values."""

    origin: np.ndarray
    scale: np.ndarray
    flagged: np.ndarray  # int32: the columns with missing values, each of which adds an indicator column
    y_origin: float
    y_scale: float

    @classmethod
    def of(cls, domain: Domain, points: Points, y: np.ndarray) -> Self:
        is_missing = np.isnan(points.covariates)
        flagged = np.flatnonzero(is_missing.any(axis=0))
        covariates = np.ma.masked_invalid(np.hstack([points.covariates, is_missing[:, flagged]]))
        means, sds = np.ma.filled(covariates.mean(axis=0), 0.0), np.ma.filled(covariates.std(axis=0), 0.0)
        return cls(
            np.append(np.zeros(points.n_axes), means),
            np.append(domain.axis_scales(points), np.where(sds > 1e-12 * np.abs(means), sds, np.inf)),
            (points.n_axes + flagged).astype(np.int32),
            float(y.mean()),
            float(y.std()) or np.finfo(float).tiny,
        )

    def standardise(self, points: Points) -> Points:
        if not self.origin.any() and (self.scale == 1).all() and points.n_axes == len(self.scale):
            return points
        columns = np.hstack([points.columns, np.isnan(points.columns[:, self.flagged])])
        columns = np.nan_to_num((columns - self.origin) / self.scale, copy=False)
        return Points(columns, points.n_axes, points.face)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        (n_flagged,) = self.expect("flagged", (None,), n_axes, n_columns - 1, np.int32)
        self.expect("origin", (n_columns + n_flagged,))
        self.expect("scale", (n_columns + n_flagged,), least=TINY, finite=False)
        self.expect("y_origin")
        self.expect("y_scale")
