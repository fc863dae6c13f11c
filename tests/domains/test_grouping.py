import numpy as np
import pytest

from uhwt.kernels.domains.ordering import group_evenly


def by_recursion(position, rows, size):
    if (parts := int(len(rows) / size + 0.5)) <= 1:
        return [set(rows)]
    axis, middle = np.ptp(position[rows], axis=0).argmax(), len(rows) * (parts // 2) // parts
    rows = sorted(rows, key=lambda row: position[row, axis])
    return by_recursion(position, rows[:middle], size) + by_recursion(position, rows[middle:], size)


@pytest.mark.parametrize("seed", range(9))
def test_the_groups_are_those_of_a_recursive_tree(seed):
    rng = np.random.default_rng(seed)
    position, size = rng.normal(size=(rng.integers(1, 300), 1 + seed % 3)), 1 + seed
    groups = group_evenly(position, size)
    found = [set(np.flatnonzero(groups == number)) for number in range(groups.max() + 1)]
    assert found == by_recursion(position, list(range(len(position))), size)
