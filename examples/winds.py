"""Winds across the pole.

A cyclone beside the North Pole, in a steady flow across it, is observed at simulated stations. The wind is fitted as
one vector, and as two unrelated numbers, which cannot know that east turns round at the pole.
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr

import uhwt  # noqa: F401 (it adds ds.uhwt)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
rng = np.random.default_rng(0)


def in_space(lon, lat):
    x, y = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)], axis=-1)


def stations(count, noise):
    lon, lat = rng.uniform(-180, 180, count), np.degrees(np.arcsin(rng.uniform(0.85, 1, count)))
    here, eye = in_space(lon, lat), in_space(-20, 76)
    cyclone = 150 * np.exp(40 * (here @ eye - 1))[:, None] * np.cross(eye, here)
    wind = cyclone + 7 * np.cross(in_space(60, 0), here) + rng.normal(0, noise, here.shape)
    u, v = (wind * in_space(lon + 90, 0)).sum(axis=1), (wind * in_space(lon, lat + 90)).sum(axis=1)
    variables = {
        name: ("station", values, {"standard_name": f"{way}_wind", "units": "m s-1"})
        for name, values, way in (("u", u, "eastward"), ("v", v, "northward"))
    }
    return xr.Dataset(variables, {"lon": ("station", lon), "lat": ("station", lat)})


observed, truth = stations(200, noise=0.5), stations(1000, noise=0)
fit = observed.uhwt.fit(["u", "v"])  # the standard names say that they are a vector
apart = xr.Dataset({name: observed.uhwt.fit(name, kind="number").predict(truth) for name in ("u", "v")})
for label, predicted in (("as a vector", fit.predict(truth)), ("as two numbers", apart)):
    errors = predicted - truth
    print(f"RMSE of the wind {label}: {float(np.sqrt((errors.u**2 + errors.v**2).mean())):.2f} m/s")
print(f"Vorticity in the cyclone's eye: {fit.vorticity(lon=[-20], lat=[76]).item():.1e} per second")

fit.plot().figure.savefig(args.out / "winds.png", dpi=90, bbox_inches="tight")
