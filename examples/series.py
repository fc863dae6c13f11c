"""From station records with gaps to monthly maps, by fitting all months together.

INPUT is a table with a row for each station and month, and a column named time. Without one, records are generated.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import uhwt


def write_generated_table(path, n_stations=120, n_months=36):
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform((-109, 37), (-102, 41), (n_stations, 2)).T
    month = np.arange(n_months)[:, None]
    climate = 18 - 9 * np.exp(-(((lon + 106.5) / 1.5) ** 2)) + rng.normal(0, 1, n_stations)
    weather = rng.normal(size=(n_months, 3)) @ [np.ones(n_stations), np.sin(lon / 2), np.sin(lat)]
    tmax = climate - 12 * np.cos(np.pi * month / 6) + weather + rng.normal(0, 0.3, weather.shape)
    time = np.array(pd.date_range("1995", periods=n_months, freq="MS"))[:, None]
    columns = {"lon": lon, "lat": lat, "time": time, "tmax": tmax}
    table = pd.DataFrame({name: np.broadcast_to(each, tmax.shape).ravel() for name, each in columns.items()})
    table.sample(frac=0.8, random_state=0).to_csv(path, index=False)
    return path


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--var", default="tmax")
parser.add_argument("--since", default="1995", help="the first date to use")
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

records = uhwt.read_table(args.input or write_generated_table(args.out / "generated_records.csv"))
records = records.isel(point=records.time >= args.since)
fit = records.uhwt.fit(args.var, along="time")
print(fit)

uhwt.write(fit.to_dataset(resolution=0.25, interval=0.9), args.out / "monthly_maps.nc")
figure = fit.isel(time=[0, 3, 6]).plot(col="time", cmap="RdYlBu_r", center=None)
figure.savefig(args.out / "series.png", dpi=110, bbox_inches="tight")
