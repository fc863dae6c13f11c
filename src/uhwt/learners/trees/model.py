"""Predicting from boosted trees."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.learners.base import Model, Moments
from uhwt.trees.ensemble import TreeEnsemble


@dataclass(frozen=True)
class BoostedTrees(Model):
    """The prediction is `start` plus the sum of the trees."""

    name = "trees"

    start: float
    trees: TreeEnsemble

    def predict(self, domain: Domain, points: Points, n_jobs: int | None, with_sd: bool = False) -> Moments:
        self.add_to(total := np.zeros(len(points)), 1.0, domain, points, n_jobs, with_sd)
        return Moments(total)

    def add_to(
        self,
        total: np.ndarray,
        share: float,
        domain: Domain,
        points: Points,
        n_jobs: int | None,
        with_sd: bool,
    ) -> None:
        # Tree by tree, so that the sum rounds as the last of `add_in_stages` does.
        total += share * self.start
        replace(self.trees, value=share * self.trees.value).add_to(total, domain, points, n_jobs)

    def add_in_stages(
        self, total: np.ndarray, share: float, domain: Domain, points: Points
    ) -> Iterator[np.ndarray]:
        """Yield `total` plus a share of the prediction, after each tree."""
        total = total + share * self.start
        for step in self.trees.each(domain, points):
            total += share * step
            yield total.copy()

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.expect("start")
        super().check(domain, n_axes, n_columns)
