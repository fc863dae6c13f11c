"""Whole-field draws in wide gaps.

The prediction fades where there is no data. Each draw is a field that could have given the observations: it agrees
with them, and is as rough as they are in the gaps too.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr

import uhwt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

year = uhwt.datasets.make_anomalies(resolution=3).sel(time="1930-01-01", drop=True)
fit = year.uhwt.fit("anomaly")
draws = fit.sample(n_draws=3, random_state=0)

maps = {"Observed": year.anomaly, "Prediction": fit.predict(), "Truth": year.truth}
maps |= {f"Draw {number + 1}": draws.isel(draw=number, drop=True) for number in range(3)}
panels = xr.concat(maps.values(), xr.Variable("map", list(maps)))
panels.plot(col="map", col_wrap=3, robust=True, size=2.4, aspect=1.7).set_titles("{value}")
plt.savefig(args.out / "draws.png", dpi=85)
