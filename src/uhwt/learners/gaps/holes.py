"""Spatial cross-validation on round holes as wide as the sample's own gaps.

A spot at the distance d from the data lies in an empty ball of that radius. Holes are cut round evenly spread sites,
with radii in proportion to those of the spots in gaps. The process and its *rival*, the learner that it is compared
with, then predict the hidden sites from the rest.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from uhwt.domains.base import even_sequence
from uhwt.domains.samples import Sample
from uhwt.learners.base import Candidate, HoldOut, Task
from uhwt.learners.gaps.posterior import ConditionedProcess
from uhwt.learners.gaps.sites import ProcessSites
from uhwt.learners.gaps.space import Space

# With fewer sites, too few could be hidden in holes.
_FEWEST_SITES = 60
# Among randomly scattered sites, only one spot in 5000 is more than 2 spacings from the data. Gaps are wide if the
# spots' mean excess over that distance passes `_LEAST_EXCESS`. A round gap with a radius of 6 spacings that takes a
# fiftieth of the area gives about that much.
_GAP_DISTANCE, _LEAST_EXCESS = 2.0, 0.01
# A hole's radius is this multiple of a spot's distance from the data. In a disc, the mean distance to the rim is a
# third of the radius, and the greatest is all of it.
_WIDENING = 2.0
# One hole hides at most the first share of the sites. A fold takes no more holes once it hides more than the second.
_LARGEST_HOLE, _HIDDEN_SHARE = 1 / 10, 1 / 5
_MOST_FOLDS, _HOLES_PER_FOLD, _ENOUGH_HOLES = 4, 150, 100
# At most this many rows are predicted in a hole. Their errors are correlated, so more would add little.
_ROWS_PER_HOLE = 40


class HoleErrors(NamedTuple):
    """Rows in holes, with their distances from the data. `residual` and `sd` have the rival's, then the process's."""

    rows: np.ndarray
    hole: np.ndarray
    distance: np.ndarray
    residual: np.ndarray
    sd: np.ndarray


def has_wide_gaps(space: Space, sample: Sample) -> bool:
    """Say whether the sites leave wide gaps, and if they are pooled, whether as many of the sample's places do too.

    Pooling leaves sites dense at a jump and sparse elsewhere, and the space between those is no gap.
    """
    if space.domain.has_only_small_gaps or not _leaves_gaps(space):
        return False
    places = np.flatnonzero(sample.place_starts())
    if (step := len(places) // len(space.sites)) == 1:
        return True
    rows = places[::step]
    points = sample.points[rows]
    thinned = ProcessSites(
        points.columns, points.n_axes, points.face, sample.y[rows], sample.weight[rows], 0.0
    )
    return _leaves_gaps(Space(space.domain, thinned, space.units))


def _leaves_gaps(space: Space) -> bool:
    if len(space.sites) < _FEWEST_SITES or not np.ptp(space.sites.y) or not space.spots.is_amid.any():
        return False
    return bool(np.maximum(_spot_distances(space) - _GAP_DISTANCE, 0).mean() > _LEAST_EXCESS)


def _spot_distances(space: Space) -> np.ndarray:
    return space.spots.distance[space.spots.is_amid] / space.spacing


def hold_out_holes(
    task: Task, site: np.ndarray, process: ConditionedProcess, candidates: Sequence[Candidate]
) -> HoleErrors:
    """Predict the rows in holes with the process and with its rival.

    The rival is the first candidate that can predict in holes. If none can, the process stands in for it. `site` has
    the number of each row's site in the process.
    """
    sample, space, folds = task.sample, process.space, []
    for is_hidden, tested, hole in _folds(space):
        rows = np.searchsorted(site, tested)
        rival = next(filter(None, (each.hold_out_gap(is_hidden[site], rows) for each in candidates)), None)
        mean, sd, distance = process.predict_without(
            is_hidden, space.standardise(sample.points[rows]), task.n_jobs
        )
        own = HoldOut(rows, sample.y[rows] - mean, sd)
        pair = np.array([(rival or own)[1:], own[1:]])
        folds.append((rows, hole, distance, pair[:, 0], pair[:, 1]))
    return HoleErrors(*(np.concatenate(parts, axis=-1) for parts in zip(*folds, strict=True)))


def _folds(space: Space) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield a mask of the hidden sites, some of those to predict, and the hole that each of these lies in."""
    distances, count = _spot_distances(space), len(space.sites)
    levels = even_sequence(_MOST_FOLDS * _HOLES_PER_FOLD + 1, 1)[1:, 0]
    radii = _WIDENING * space.spacing * np.quantile(distances[distances > _GAP_DISTANCE], levels)
    holes = enumerate(zip(space.position[space.site_order[: len(radii)]], radii, strict=False))
    for _ in range(_MOST_FOLDS):
        is_hidden, tested, numbers = np.zeros(count, bool), [], []
        for number, (centre, radius) in holes:
            inside = np.array(space.tree.query_ball_point(centre, radius, return_sorted=True))
            distances = np.linalg.norm(space.position[inside] - centre, axis=1)
            inside = np.sort(inside[np.argsort(distances, kind="stable")[: int(_LARGEST_HOLE * count)]])
            tested.append(inside[~is_hidden[inside]][:: 1 + len(inside) // _ROWS_PER_HOLE])
            numbers.append(np.full(len(tested[-1]), number))
            is_hidden[inside] = True
            if len(tested) == _HOLES_PER_FOLD or np.count_nonzero(is_hidden) > _HIDDEN_SHARE * count:
                break
        if tested:
            yield is_hidden, np.concatenate(tested), np.concatenate(numbers)
        if number + 1 >= _ENOUGH_HOLES:
            return
