"""Fill the gaps in each year's anomalies, then plot the global mean and map the trend.

Gaps near the poles, which warm fastest, bias a mean of the observed cells alone.
INPUT is a GISTEMP file with tempanomaly(time, lat, lon). Without one, a warming world is generated.
"""

import argparse
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import uhwt  # noqa: F401 (registers .uhwt)


def generated_anomalies():
    grid = xr.Dataset(
        coords={
            "time": pd.date_range("1960", "2020", freq="20YS"),
            "lat": np.arange(-85.0, 90, 10),
            "lon": np.arange(-175.0, 180, 10),
        }
    )
    rate = 0.012 + 0.03 * np.sin(np.radians(grid.lat)).clip(0) ** 4 + 0.004 * np.cos(np.radians(grid.lon))
    warming = (grid.time.dt.year - 1960) * rate
    rng = np.random.default_rng(0)
    is_observed = warming.copy(data=rng.random(warming.shape)) < np.cos(np.radians(grid.lat)) ** 2
    return (warming + rng.normal(0, 0.05, warming.shape)).where(is_observed)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()

anomalies = xr.load_dataset(args.input)["tempanomaly"] if args.input else generated_anomalies()
observed = anomalies.groupby("time.year").mean()
filled = observed.uhwt.fill()  # one model for each year

area = np.cos(np.radians(observed.lat))
means = {
    label: field.weighted(area).mean(["lat", "lon"])
    for label, field in (("observed cells", observed), ("gaps filled", filled))
}
trend = 10 * filled.polyfit("year", 1).polyfit_coefficients.sel(degree=1, drop=True)
print(f"Global warming: {float(trend.weighted(area).mean()):.3f} K per decade")

figure = plt.figure(figsize=(12, 4), layout="constrained")
series = figure.add_subplot(1, 2, 1, xlabel="Year", ylabel="Global mean anomaly (K)")
for label, mean in means.items():
    series.plot(mean.year, mean, label=label)
series.legend(frameon=False)
trend.attrs = {"long_name": "Trend", "units": "K per decade"}
trend.uhwt.fit().plot(resolution=1, ax=figure.add_subplot(1, 2, 2, projection=ccrs.Robinson()))
args.out.mkdir(parents=True, exist_ok=True)
figure.savefig(args.out / "warming.png", dpi=120, bbox_inches="tight")
