"""Combining learners by forward stacking.

The prediction is Σ share_k · f_k(x). Stacked regression finds the shares by least squares on held-out residuals. Here
the learners join one at a time. With e the residuals of the stack and r those of the newcomer, its share is

    s = argmin Σ w · ((1 − s) · e + s · r)²,    0 ≤ s ≤ 1,

shrunk towards the newcomer's prior share by as much as the residuals leave it uncertain; see `blending`. So a large
sample decides by itself, and a small one gives an average. The gain to expect is s² times the mean of (e − r)². If that
is slight the newcomer is left out, since it would slow every prediction.

On a large sample the first learner may hold out only a *pilot* of rows. That gives its error, and can show that another
learner is hopeless. Any other decision takes the `completed` stack.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from uhwt.learners.base import BlockHoldOut, Candidate, HoldOut, Pilot, Task
from uhwt.learners.blending import blend_shares

# A newcomer must remove this share of the squared error beyond the noise. Less is not worth slower predictions.
_LEAST_GAIN = 0.01
# At most this share of the error is put down to noise, because the noise's estimate is too rough to show a larger one.
_MOST_NOISE = 0.9
# Shares are rounded to twentieths. The error is flat near its minimum, and a tiny share becomes 0.
_SHARE_STEPS = 20


class Member(NamedTuple):
    candidate: Candidate
    share: float
    hold_out: HoldOut


@dataclass(frozen=True)
class Stack:
    """The learners that have joined, and their joint residuals at the held-out rows."""

    task: Task
    members: tuple[Member, ...] = ()
    joint: HoldOut = HoldOut(np.empty(0, int), np.empty(0))  # noqa: RUF009 (a tuple)
    pilot: Pilot | None = None  # if the rows are only those of the one member's pilot

    def completed(self, rows: np.ndarray | None = None) -> "Stack":
        """Return the stack with all the task's held-out rows, or with at least these."""
        if not self.pilot:
            return self
        candidate = self.members[0].candidate
        return self._of_only(candidate, candidate.hold_out(self.task.held_out_rows if rows is None else rows))

    def _of_only(self, candidate: Candidate, hold_out: HoldOut, pilot: Pilot | None = None) -> "Stack":
        return Stack(self.task, (Member(candidate, 1.0, hold_out),), hold_out, pilot=pilot)

    def joined_by(self, candidate: Candidate) -> "Stack":
        """Return the stack with the candidate in it, unless that would gain too little."""
        if self.pilot:
            return self.completed().joined_by(candidate)
        if not self.members and (pilot := candidate.hold_out_pilot()):
            return self._of_only(candidate, pilot.hold_out, pilot)
        new = candidate.hold_out(rows := self.rows_shared_with(candidate))
        if not self.members:
            return self._of_only(candidate, new)
        old = self.joint.at(rows)
        change = (share := self._share_of(candidate, old, new)) * (new.residual - old.residual)
        gain, error = self.task.error_of(HoldOut(rows, change)), self.task.error_of(old)
        if not (candidate.share_range[0] or self._is_worthwhile(gain, error)):
            return self
        members = [each._replace(share=(1 - share) * each.share) for each in self.members if share < 1]
        joint = HoldOut(rows, old.residual + change)
        return Stack(self.task, (*members, Member(candidate, share, new)), joint)

    def rows_shared_with(self, candidate: Candidate) -> np.ndarray:
        """Return the held-out rows of both."""
        rows = self.joint.rows if self.members else self.task.held_out_rows
        return (
            np.intersect1d(rows, np.concatenate(candidate.folds), assume_unique=True)
            if candidate.folds
            else rows
        )

    def _share_of(self, candidate: Candidate, old: HoldOut, new: HoldOut) -> float:
        difference, weight = old.residual - new.residual, self.task.sample.weight[old.rows]
        (best,) = blend_shares(
            old.residual, difference, weight, candidate.prior[0], prior_sd=candidate.prior[1]
        )
        return float(np.clip(round(_SHARE_STEPS * best) / _SHARE_STEPS, *candidate.share_range))

    def _is_worthwhile(self, gain: float, error: float) -> bool:
        sample = self.task.sample
        noise = min(sample.nugget() / sample.weight.mean(), _MOST_NOISE * error)
        return gain > _LEAST_GAIN * (error - noise)

    @property
    def error(self) -> float:
        return self.task.error_of(*self.pilot) if self.pilot else self.task.error_of(self.joint)

    @property
    def shares(self) -> np.ndarray:
        return np.array([each.share for each in self.members])

    @property
    def settings(self) -> dict[str, Any]:
        """The smooth learners' share, and what each member chose."""
        smooth_share = sum((each.share for each in self.members if each.candidate.is_smooth), 0.0)
        chosen = {name: value for each in self.members for name, value in each.candidate.settings.items()}
        return {"smooth_share": smooth_share, "n_estimators": 0} | chosen

    def hold_out(self) -> HoldOut:
        """Return the joint residuals, with the sd that the stack's model will give."""
        sds = [each.hold_out.at(self.joint.rows).sd for each in self.members]
        return self.joint._replace(sd=mean_sd(self.shares, sds))

    def hold_out_blocks(self) -> BlockHoldOut | None:
        """Return the errors in gaps of the member with the largest share, among those that can estimate them."""
        ranked = sorted(self.members, key=lambda each: -each.share)
        return next(filter(None, (each.candidate.hold_out_blocks() for each in ranked)), None)


def mean_sd(shares: np.ndarray, sds: Sequence[np.ndarray | None]) -> np.ndarray | None:
    """Average the sds of the learners that have one, by their shares. Calibration corrects the level."""
    known = [(share, sd) for share, sd in zip(shares, sds, strict=True) if sd is not None]
    total = sum(share for share, _ in known)
    return np.sum([share / total * sd for share, sd in known], axis=0) if known else None
