"""A first fit.

Sea temperatures are filled from a tenth of their cells, inside a mask of the sea and above freezing. The same field is
then put on an adaptive mesh. These are the pictures of the tutorial.
"""

import argparse
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np

import uhwt

CREDIT = {"t": "Data: HadISST, Met Office Hadley Centre", "x": 0.99, "ha": "right", "fontsize": 8}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

truth = uhwt.datasets.load_sst().sst[::2, ::2]
observed = truth.where(np.random.default_rng(0).random(truth.shape) < 0.1)
fit = observed.uhwt.fit(mask=truth.notnull(), bounds=(-1.8, None))

figure, (left, right) = plt.subplots(
    ncols=2, figsize=(12, 4.2), layout="compressed", subplot_kw={"projection": ccrs.Robinson()}
)
fit.plot(ax=left, title="Filled from a tenth of the cells")
fit.plot_interval_width(ax=right, title="Its uncertainty")
figure.supxlabel(**CREDIT)
figure.savefig(args.out / "first-fit.png", dpi=100, bbox_inches="tight")

figure = truth.uhwt.refine(max_faces=3000).uhwt.plot_map().figure
figure.supxlabel(**CREDIT)
figure.savefig(args.out / "first-mesh.png", dpi=90, bbox_inches="tight")
