"""Building the ball tree of a sample, and keeping up its sums. `uhwt.kernels.trees.balls` says what it is for."""

import numpy as np

from uhwt.domains.samples import Sample
from uhwt.domains.sphere import Sphere
from uhwt.kernels.trees.balls import FIRST_CHILD, NO_BALLS, STOP_CHILD, Balls, cell_sizes, enclose, sum_up
from uhwt.threads import chunks, count_threads, run_each, run_together

# The most rows of a ball in each tier. Smaller balls would cost more to sum than they save.
_TIERS = (32, 256, 2048)
_FEWEST_ROWS = 20_000  # with fewer, the first cuts of a base cell would open nearly every ball


def build_balls(sample: Sample, n_jobs: int | None) -> Balls:
    """Enclose the curve's cells, or give `NO_BALLS` if that would not help. `with_own_sums` makes room for sums.

    Balls help on the sphere, where every cut is a plane. A covariate must be read row by row, as must a box's axes,
    and a surface is mostly cut between its faces.
    """
    columns = sample.points.columns
    if not isinstance(sample.domain, Sphere) or columns.shape[1] > 3 or len(columns) < _FEWEST_ROWS:
        return NO_BALLS
    sizes = np.concatenate([[len(sample) + 1], cell_sizes(sample.levels), [len(sample) + 1]], dtype=np.int32)
    ends, tiers = np.arange(len(sizes), dtype=np.int32), list[np.ndarray]()
    for most in _TIERS:
        kept = np.flatnonzero(sizes > most)
        ends = ends[kept]
        children = kept + sum(map(len, tiers[:-1])) if tiers else np.zeros_like(kept)
        tiers.append(np.column_stack([ends[:-1], ends[1:], children[:-1], children[1:]]).astype(np.int32))
        sizes = sizes[kept]
    spans = np.vstack(tiers)
    tops = np.arange(len(spans) - len(tiers[-1]), len(spans), dtype=np.int32)
    balls, n_threads = (
        NO_BALLS._replace(spans=spans, tops=tops, centres=np.empty((len(spans), 4))),
        count_threads(n_jobs),
    )
    parts = [part for family in _families(balls, n_threads) for part in family]
    run_each(lambda part: enclose(columns, spans[part], balls.centres[part]), parts, n_threads)
    return balls


def with_own_sums(balls: Balls) -> Balls:
    return balls._replace(sums=np.empty((len(balls.spans), 4)), cell=np.empty(len(balls.spans), np.int32))


def update_sums(balls: Balls, cell: np.ndarray, y: np.ndarray, weight: np.ndarray, n_threads: int) -> None:
    families = _families(balls, n_threads)

    def update(part: int) -> None:
        for tier in families[part]:
            sum_up(balls, cell, y, weight, tier.start, tier.stop)

    run_together(update, len(families))


def _families(balls: Balls, count: int) -> list[list[slice]]:
    """Share out the top balls. Each share lists the balls within it, tier by tier from the smallest."""
    families = []
    for part in chunks(len(balls.tops), -(-len(balls.tops) // count)):
        family = [slice(int(balls.tops[part.start]), int(balls.tops[part.stop - 1]) + 1)]
        for _ in _TIERS[1:]:
            first, last = balls.spans[family[0].start], balls.spans[family[0].stop - 1]
            family.insert(0, slice(int(first[FIRST_CHILD]), int(last[STOP_CHILD])))
        families.append(family)
    return families
