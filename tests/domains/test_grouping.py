import numpy as np
import pytest

from uhwt.domains.grouping import group_evenly


def by_recursion(position, rows, size):
    if (parts := int(len(rows) / size + 0.5)) <= 1:
        return [set(rows)]
    axis, middle = np.ptp(position[rows], axis=0).argmax(), len(rows) * (parts // 2) // parts
    rows = sorted(rows, key=lambda row: (position[row, axis], row))
    return by_recursion(position, rows[:middle], size) + by_recursion(position, rows[middle:], size)


@pytest.mark.parametrize("seed", range(12))
def test_the_groups_are_those_of_a_recursive_tree_also_among_ties(seed):
    rng = np.random.default_rng(seed)
    position, size = (
        rng.normal(size=(rng.integers(1, 300), 1 + seed % 3)).round(seed // 3),
        rng.integers(1, 10),
    )
    groups = group_evenly(position, size)
    found = [set(np.flatnonzero(groups == number)) for number in range(groups.max() + 1)]
    assert found == by_recursion(position, list(range(len(position))), size)
