"""Matching the labels of one grid that is held in two precisions."""

import numpy as np
import pandas as pd

_SINGLE, _DOUBLE = 1e-6, 1e-12  # a few roundings in each, as a share of the largest label
_MOST_OF_A_STEP = 0.25  # so that a grid shifted by half a cell is never the same


def matching_labels(labels: pd.Index, wanted: pd.Index) -> np.ndarray:
    """Return where each wanted label lies among some distinct labels, to within rounding, or -1."""
    order = labels.get_indexer(wanted)
    kinds = {labels.dtype.kind, wanted.dtype.kind}
    if (order >= 0).all() or not kinds <= set("iuf") or "f" not in kinds or labels.hasnans or labels.empty:
        return order
    have, want = labels.to_numpy(float), wanted.to_numpy(float)
    was_single = any(np.array_equal(each, each.astype(np.float32)) for each in (have, want))
    rising = np.argsort(have)
    step = np.diff(have[rising]).min(initial=np.inf)
    tolerance = min((_SINGLE if was_single else _DOUBLE) * abs(have).max(), _MOST_OF_A_STEP * step)
    nearest = pd.Index(have[rising]).get_indexer(want, method="nearest", tolerance=tolerance)
    return np.where(nearest >= 0, rising[nearest], -1)
