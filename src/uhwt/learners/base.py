"""The protocol of a learner: fit, predict held-out rows, and predict anywhere with an sd.

A learner is a function that takes the `Stack` of the learners before it and returns a list of `Candidate`s. Each
that joins the stack gives a `Model`, which is saved. docs/architecture.md has a whole example.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.domains.samples import Sample
from uhwt.io.models.records import Record
from uhwt.learners.pooling import number_sites

# At most this many rows are left out singly: enough to calibrate intervals, at a cost that does not grow with the data.
HELD_OUT_ROWS = 2**14
# Five folds are the usual compromise, in which each fit sees 80% of the data.
_N_FOLDS = 5
# Folds are used until they hold this many rows. So many normal residuals give a mean squared error to within 4%.
_ENOUGH_HELD_OUT = 1500
# A large sample's one fold is this share of its rows, within limits. There the learners differ by a small part of the
# noise, and it takes more rows to tell them apart.
_LARGE_FOLD_SHARE, _LARGEST_FOLD = 1 / 32, 2**16
# With smooth=True, the smooth learner gets at least this share of the prediction.
SMOOTH_SHARE = 0.5


@dataclass(frozen=True)
class Task:
    """The sample, the estimator's parameters, and random streams.

    The streams are separate so that the final model does not depend on how many settings were tried.
    """

    sample: Sample
    parameters: dict[str, Any]
    fit_rng: np.random.Generator
    tuning_rng: np.random.Generator
    final_rng: np.random.Generator

    @property
    def n_jobs(self) -> int | None:
        return self.parameters["n_jobs"]

    def use_threads(self, n_jobs: int | None) -> None:
        """Change the threads for work that was left until later. A slice shares them in a fit, but not always after."""
        self.parameters["n_jobs"] = n_jobs

    @cached_property
    def site(self) -> np.ndarray:
        """The number of each row's site."""
        return number_sites(self.sample)

    @cached_property
    def held_out_rows(self) -> np.ndarray:
        """The rows that a learner leaves out one at a time. A lone observation cannot be held out."""
        return np.sort(self._drawn[:HELD_OUT_ROWS])

    @property
    def few_rows(self) -> np.ndarray:
        """Enough of those to choose a share by. Every learner holds them out, whatever the values."""
        return np.sort(self._drawn[:_ENOUGH_HELD_OUT])

    @cached_property
    def folds(self) -> list[np.ndarray]:
        """The sets of rows that are hidden together. A large sample needs only one.

        They are subsets of `held_out_rows`, except that a very large sample's fold contains those rows and more.
        """
        count = len(self.sample)
        if count > _N_FOLDS * HELD_OUT_ROWS:
            return [np.sort(self._drawn)]
        folds = np.split(self._drawn, np.arange(1, _N_FOLDS + 1) * count // _N_FOLDS)[:_N_FOLDS]
        folds = [np.sort(fold) for fold in folds if len(fold)]
        return folds[: -(-_ENOUGH_HELD_OUT * _N_FOLDS // count)]

    @cached_property
    def _drawn(self) -> np.ndarray:
        count = len(self.sample)
        size = min(count, int(np.clip(_LARGE_FOLD_SHARE * count, HELD_OUT_ROWS, _LARGEST_FOLD)))
        return self.tuning_rng.choice(count, size * (count > 1), replace=False)

    def error_of(self, hold_out: "HoldOut", weight: np.ndarray | float = 1.0) -> float:
        """Return the weighted mean squared error; NaN if no row could be held out."""
        rows, residual, _ = hold_out
        return (
            float(np.average(residual**2, weights=weight * self.sample.weight[rows])) if len(rows) else np.nan
        )


class HoldOut(NamedTuple):
    """Observed minus predicted at rows of the sample that the prediction did not see, and its sd if it has one."""

    rows: np.ndarray
    residual: np.ndarray
    sd: np.ndarray | None = None

    def sd_ratio(self, weight: np.ndarray | float = 1.0) -> float:
        """Return the root mean square of the residuals over that of the sds, which are 1 if there are none."""
        sd, roots = np.ones(len(self.rows)) if self.sd is None else self.sd, np.sqrt(weight)
        return float(np.linalg.norm(roots * self.residual) / (np.linalg.norm(roots * sd) or 1))

    def at(self, rows: np.ndarray) -> "HoldOut":
        """Keep some of the rows, in the order given."""
        order = np.argsort(self.rows)
        kept = order[np.searchsorted(self.rows, rows, sorter=order)]
        return HoldOut(rows, self.residual[kept], None if self.sd is None else self.sd[kept])


class Pilot(NamedTuple):
    """A few held-out rows that stand for all, and for how many each does."""

    hold_out: HoldOut
    weight: np.ndarray


class BlockHoldOut(NamedTuple):
    """Residuals and sds of points predicted without a block of their neighbours, and their sds with that block."""

    residual: np.ndarray
    sd: np.ndarray
    sd_without_gap: np.ndarray
    weight: np.ndarray  # as a share of the mean


class Moments(NamedTuple):
    """A prediction, and the sd of a new observation about it if that is known and wanted."""

    mean: np.ndarray
    sd: np.ndarray | None = None


class Model(Record, ABC):
    """What a learner needs in order to predict."""

    name: ClassVar[str]  # its key in a model file

    @abstractmethod
    def predict(self, domain: Domain, points: Points, n_jobs: int | None, with_sd: bool = False) -> Moments:
        """Predict at located points."""

    def add_to(
        self,
        total: np.ndarray,
        share: float,
        domain: Domain,
        points: Points,
        n_jobs: int | None,
        with_sd: bool,
    ) -> np.ndarray | None:
        """Add a share of the prediction to `total`, and return its sd."""
        mean, sd = self.predict(domain, points, n_jobs, with_sd)
        total += share * mean
        return sd


class Candidate(ABC):
    """A learner that has been fitted or tuned, and may join the stack."""

    is_smooth: ClassVar[bool] = True  # whether it counts towards ``settings_["smooth_share"]``
    # The mean and the sd of its share, before held-out errors are seen. By default it is an average, give or take.
    prior = (0.5, 0.1)
    share_range = (0.0, 1.0)  # narrower if the user asked for this learner, or for those before it
    folds: Sequence[np.ndarray] = ()  # if it cannot leave out single rows: the rows that it hid together

    @abstractmethod
    def hold_out(self, rows: np.ndarray) -> HoldOut:
        """Predict each of these rows without it. A learner with `folds` is asked only for rows of those."""

    def hold_out_pilot(self) -> Pilot | None:
        """Hold out a few rows of its own choice, if that is far cheaper than `hold_out`."""
        return None

    def hold_out_blocks(self) -> BlockHoldOut | None:
        """Predict some points across artificial gaps, if this learner can."""
        return None

    def hold_out_gap(self, is_hidden: np.ndarray, rows: np.ndarray) -> HoldOut | None:
        """Predict some hidden rows from the rows that are not, with an sd, if this learner can do that cheaply."""
        return None

    @abstractmethod
    def model(self) -> Model:
        """Return the model of the whole sample."""

    @property
    def settings(self) -> dict[str, Any]:
        """What was chosen, for the estimator's ``settings_``."""
        return {}
