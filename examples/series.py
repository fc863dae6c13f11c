"""From station records to monthly maps.

All months are fitted together, so that a station's outage is filled from its own climate and its neighbours' weather.
INPUT is a table with a row for each station and month, and a column named time. Without one, records are simulated.
"""

import argparse
from pathlib import Path

import uhwt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--var", default="temperature")
parser.add_argument("--since", default="1995", help="the first date of INPUT to use")
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

if args.input:
    records = uhwt.read_table(args.input)
    records = records.isel(point=records.time >= args.since)
else:
    records = uhwt.datasets.make_stations(n_months=36)
fit = records.uhwt.fit(args.var, along="time")
print(fit)

uhwt.write(fit.to_dataset(resolution=0.25, interval=0.9), args.out / "monthly_maps.nc")
figure = fit.isel(time=[0, 3, 6]).plot(col="time", cmap="RdYlBu_r", center=None)
figure.savefig(args.out / "series.png", dpi=110, bbox_inches="tight")
