"""Choosing the patches that stand for all of a large sample's.

A few rough places often have most of the squared error, and an even sample would miss them. So the pilot is a
systematic sample with probability proportional to size, in which a patch's size is its roughness plus the mean
roughness. Weighted by the inverse of those probabilities, its errors estimate the whole sample's, as Horvitz and
Thompson showed.
"""

from typing import NamedTuple

import numpy as np

from uhwt.io.models.records import TINY
from uhwt.kernels.kriging.patches import VALUE
from uhwt.learners.kriging.patches import PatchLayout

# The pilot has about this many patches. They give the mean squared error to about a tenth.
_N_PATCHES = 160
# With at most this many patches a pilot would save little, and all are taken.
_FEW_PATCHES = 4 * _N_PATCHES
# The roughness is the variance of so many of a patch's nearest sites about a plane, of at most so many dimensions.
_N_SITES, _MOST_DIMENSIONS = 16, 3


class PilotPatches(NamedTuple):
    """Patches in rising order, and how many of those amid the data each stands for."""

    which: np.ndarray
    weight: np.ndarray

    @classmethod
    def every(cls, count: int) -> "PilotPatches":
        return cls(np.arange(count), np.ones(count))


def choose_pilot(layout: PatchLayout, n_dimensions: int) -> PilotPatches | None:
    """Return the pilot, or None if the patches are too few to need one."""
    if len(layout.centres) <= _FEW_PATCHES:
        return None
    roughness = _roughness(layout, min(n_dimensions, _MOST_DIMENSIONS))
    sizes = 1 + roughness / max(roughness.mean(), TINY)
    step = sizes.sum() / _N_PATCHES
    drawn = np.searchsorted(np.cumsum(sizes), step * (np.arange(_N_PATCHES) + 0.5))
    which, counts = np.unique(drawn, return_counts=True)
    return PilotPatches(which, counts * step / sizes[which])


def _roughness(layout: PatchLayout, n_dimensions: int) -> np.ndarray:
    is_amid = ~layout.is_in_gap()
    near = layout.near[is_amid, :_N_SITES]
    near = np.where(near < 0, near[:, :1], near)
    along = layout.sites[near, : layout.n_axes] @ layout.axes[is_amid, :n_dimensions].swapaxes(1, 2)
    along, values = (each - each.mean(axis=1, keepdims=True) for each in (along, layout.sites[near, VALUE]))
    basis = np.linalg.qr(along)[0]
    return (values - np.einsum("pnk,pk->pn", basis, np.einsum("pnk,pn->pk", basis, values))).var(axis=1)
