"""Saving a matplotlib figure."""

import os

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from uhwt.io.atomic import replacing


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write `figure` at print resolution, in the format of the suffix, and close it."""
    try:
        with replacing(path) as temporary:
            figure.savefig(temporary, dpi=200, bbox_inches="tight", format=temporary.suffix[1:] or "png")
    finally:
        plt.close(figure)
