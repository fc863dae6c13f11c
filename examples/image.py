"""Denoise and fill an image.

Noise is added to a photograph and removed again, by one tree and by the default. Then scratches are filled.
INPUT is a picture. Without one, the U.S. Navy's portrait of Grace Hopper that comes with matplotlib is used.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook

import uhwt


def show(ax, image, title):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title(f"{title}: RMSE {np.sqrt(np.nanmean((image - clean) ** 2)):.3f}")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

picture = plt.imread(args.input or cbook.get_sample_data("grace_hopper.jpg", asfileobj=False))
clean = np.atleast_3d(picture if args.input else picture[80:336, 130:386])[..., :3].mean(axis=-1)
clean /= clean.max()
noisy = clean + np.random.default_rng(0).normal(0, 0.12, clean.shape)
row, column = np.indices(clean.shape)
scratched = np.where((row + 20 * np.sin(column / 30)) % 64 < 4, np.nan, clean)

figure, axes = plt.subplots(
    2, 3, figsize=(9, 6.5), layout="constrained", subplot_kw={"xticks": [], "yticks": []}
)
show(axes[0, 0], noisy, "Noisy")
show(axes[0, 1], uhwt.denoise(noisy, method="tree"), "One tree")
show(axes[0, 2], uhwt.denoise(noisy), "Default")
uhwt.plot_rectangles(noisy, max_depth=8, ax=axes[1, 0]).set_title("The tree's first 8 levels")
axes[1, 1].imshow(scratched, cmap=plt.get_cmap("gray").with_extremes(bad="tab:orange"), vmin=0, vmax=1)
axes[1, 1].set_title("Scratched")
show(axes[1, 2], uhwt.fill(scratched), "Filled")
figure.savefig(args.out / "image.png", dpi=90)
