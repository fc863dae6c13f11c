"""Combining learners by forward stacking.

The prediction is Σ share_k · f_k(x). Stacked regression finds the shares by least squares on held-out residuals. Here
the learners join one at a time: with e the residuals of the stack and r those of the newcomer, the stack keeps

    a = argmin Σ w · (a·e + (1 − a)·r)²,    0 ≤ a ≤ 1,

and the newcomer gets 1 − a. A newcomer that was fitted to the stack's residuals is added whole, as in boosting. Unlike
plain stacking, it must lower the error significantly, or it is left out: it would slow every prediction.

The two sides must have seen the same data. So if the newcomer hid whole folds, the stack is fitted again without them.

On a large sample the first learner may hold out only a *pilot* of rows. That gives its error, and can show that another
learner is hopeless. Any other decision takes the `completed` stack.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from uhwt.learners.base import BlockHoldOut, Candidate, HoldOut, Pilot, Task
from uhwt.learners.blending import blend_shares, is_significant

# A newcomer must remove this share of the squared error beyond the noise. Less is not worth slower predictions.
_LEAST_GAIN = 0.01
# At most this share of the error is put down to noise, because the noise's estimate is too rough to show a larger one.
_MOST_NOISE = 0.9
# The gain must also exceed this many standard errors, as it does by chance about one time in fifteen.
_STANDARD_ERRORS = 1.5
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
    gain: float = 0.0  # the share of the error that the last member took away
    pilot: Pilot | None = None  # if the rows are only those of the one member's pilot

    def completed(self) -> "Stack":
        """Return the stack with all the task's held-out rows."""
        if not self.pilot:
            return self
        candidate = self.members[0].candidate
        return self._of_only(candidate, candidate.hold_out(self.task.held_out_rows))

    def _of_only(self, candidate: Candidate, hold_out: HoldOut, pilot: Pilot | None = None) -> "Stack":
        return Stack(self.task, (Member(candidate, 1.0, hold_out),), hold_out, pilot=pilot)

    def with_best_of(self, candidates: Sequence[Candidate]) -> "Stack":
        """Add the candidate that gains most, among those that are admitted."""
        admitted = [stack for each in candidates if (stack := self.admit(each))]
        return min(admitted, key=lambda stack: -stack.gain if self.members else stack.error, default=self)

    def admit(self, candidate: Candidate) -> "Stack | None":
        """Return the stack with the candidate in it, or None if that is not significantly better."""
        if self.pilot:
            return self.completed().admit(candidate)
        if not self.members and (pilot := candidate.hold_out_pilot()):
            return self._of_only(candidate, pilot.hold_out, pilot)
        rows = self.joint.rows if self.members else self.task.held_out_rows
        if candidate.folds:
            rows = np.intersect1d(rows, np.concatenate(candidate.folds), assume_unique=True)
        new = candidate.hold_out(rows)
        if not self.members:
            return self._of_only(candidate, new)
        # A correction starts from the stack's own residuals, so those are the ones to beat.
        before = self.on_folds if candidate.folds and not candidate.corrects else self.joint.at(rows)
        kept, share, gains = self.blend(before, candidate)
        if not (candidate.least_share or self._is_worthwhile(gains, self.task.error_of(before))):
            return None
        members = [each._replace(share=kept * each.share) for each in self.members if kept]
        joint = HoldOut(rows, (1 - share) * self.joint.at(rows).residual + share * new.residual)
        gain = gains.mean() / (self.task.error_of(before) or 1.0)
        return Stack(self.task, (*members, Member(candidate, share, new)), joint, gain)

    def blend(self, before: HoldOut, candidate: Candidate) -> tuple[float, float, np.ndarray]:
        """Return the shares of the stack and of the candidate, and how much each row's squared error falls."""
        new, weight = candidate.hold_out(before.rows).residual, self.task.sample.weight[before.rows]
        kept = share = 1.0
        if not candidate.corrects:
            least = max(each.candidate.least_share / each.share for each in self.members)
            (best,) = blend_shares(new, new - before.residual, weight)
            kept = float(np.clip(round(_SHARE_STEPS * best) / _SHARE_STEPS, least, 1 - candidate.least_share))
            share = 1 - kept
        after = (1 - share) * before.residual + share * new
        return kept, share, weight / weight.mean() * (before.residual**2 - after**2)

    @cached_property
    def on_folds(self) -> HoldOut:
        """The joint residuals at the task's folds, each predicted without any of its rows."""
        residuals = [
            sum(each.share * each.candidate.hold_out_fold(fold).residual for each in self.members)
            for fold in self.task.folds
        ]
        return HoldOut(np.concatenate(self.task.folds), np.concatenate(residuals))

    def _is_worthwhile(self, gains: np.ndarray, error: float) -> bool:
        sample = self.task.sample
        noise = sample.noise(sample.y) ** 2 / sample.weight.mean()
        # In a sparse sample, neighbours differ by more than the error, and tell nothing of the noise.
        beyond_noise = error - min(noise, _MOST_NOISE * error) if noise < 2 * error else error
        return bool(gains.mean() > _LEAST_GAIN * beyond_noise) and is_significant(gains, _STANDARD_ERRORS)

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

    def residuals(self) -> np.ndarray:
        """Return the held-out residual of every row of the sample, for a learner that corrects the stack."""
        rows = np.arange(len(self.task.sample))
        return np.sum([each.share * each.candidate.hold_out(rows).residual for each in self.members], axis=0)


def mean_sd(shares: np.ndarray, sds: Sequence[np.ndarray | None]) -> np.ndarray | None:
    """Average the sds of the learners that have one, by their shares. Calibration corrects the level."""
    known = [(share, sd) for share, sd in zip(shares, sds, strict=True) if sd is not None]
    total = sum(share for share, _ in known)
    return np.sum([share / total * sd for share, sd in known], axis=0) if known else None
