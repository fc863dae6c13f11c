"""Normal numbers that depend only on their names, so that any slice and any place can be drawn by itself."""

import numpy as np

from uhwt.kernels.compiling import kernel, lean_kernel
from uhwt.kernels.process.random_fields import mixed

N_QUANTILES = 2**16  # so one hash gives four normals, which reach 4.3 sds
_NEGLIGIBLE = 1e-3  # a loading under this share of a row's largest adds a millionth to its variance


@kernel
def mix_normals(
    keys: np.ndarray,
    terms: np.ndarray,
    loadings: np.ndarray,
    normals: np.ndarray,
    seed: np.uint64,
    count: int,
) -> np.ndarray:
    """Return Σ loading · normal(seed, key, term, draw), as (rows, draws). `normals` are the normal quantiles."""
    sums, totals = np.empty((len(keys), count)), np.empty((count + 3) // 4 * 4, np.float32)
    mask = np.uint64(N_QUANTILES - 1)
    for row in range(len(keys)):
        totals.fill(0)
        largest = np.float32(0)
        for loading in loadings[row]:
            largest = max(largest, abs(loading))
        for column in range(len(terms)):
            loading = loadings[row, column]
            if abs(loading) > _NEGLIGIBLE * largest:
                start = mixed(mixed(mixed(seed) ^ keys[row]) ^ terms[column])
                for first in range(0, count, 4):
                    bits = mixed(start + np.uint64(first))
                    for part in range(4):
                        totals[first + part] += loading * normals[(bits >> np.uint64(16 * part)) & mask]
        for draw in range(count):
            sums[row, draw] = totals[draw]
    return sums


@lean_kernel
def add_parents(errors: np.ndarray, parents: np.ndarray, weights: np.ndarray) -> None:
    """Add to each row of `errors` in turn its weighted parents, which are earlier rows or -1."""
    for row in range(len(parents)):
        for column in range(parents.shape[1]):
            parent, weight = parents[row, column], weights[row, column]
            if parent >= 0:
                for draw in range(errors.shape[1]):
                    errors[row, draw] += weight * errors[parent, draw]
