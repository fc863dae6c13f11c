"""The leaves of a tree over its image."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection


def draw_rectangles(image: np.ndarray, bounds: np.ndarray, ax: Axes | None, color: Any) -> Axes:
    """Outline boxes over a grey image. `bounds` holds the (row, column) at which each starts and stops."""
    if ax is None:
        _, ax = plt.subplots(layout="constrained")
    # A few wild pixels must not take the contrast from all the others.
    darkest, lightest = np.nanpercentile(image, [1, 99])
    limits = (darkest, lightest) if darkest < lightest else (None, None)
    ax.imshow(image, cmap="gray", vmin=limits[0], vmax=limits[1])
    corners = np.stack([bounds[:, [0, 1, 1, 0], 1], bounds[:, [0, 0, 1, 1], 0]], axis=-1) - 0.5
    width = np.clip(20 / np.sqrt(len(bounds)), 0.3, 1.2)
    ax.add_collection(
        PolyCollection(list(corners), facecolors="none", edgecolors=color, linewidths=width), autolim=False
    )
    return ax
