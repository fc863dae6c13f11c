"""Bounds, outliers, coasts, directions and classes.

Five small simulated fields are each fitted twice: on the left as plain numbers, and on the right as what they are.
"""

import argparse
import warnings
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import uhwt  # noqa: F401 (it adds .uhwt)

REGION = (-100, -80, 32, 46)
rng = np.random.default_rng(0)


def stations(count, make, name, **attrs):
    """Made-up observations at random places in the central United States."""
    lon, lat = rng.uniform(*REGION[:2], count), rng.uniform(*REGION[2:], count)
    return xr.DataArray(
        make(lon, lat), {"lon": ("station", lon), "lat": ("station", lat)}, "station", name, attrs
    )


def compare(path, field, before, after, **style):
    """Map the fits of two sets of options, each given with its title."""
    figure, axes = plt.subplots(
        1, 2, figsize=(10, 4.4), layout="compressed", subplot_kw={"projection": ccrs.PlateCarree()}
    )
    for ax, (title, options) in zip(axes, (before, after), strict=True):
        field.uhwt.fit(**options).plot(ax=ax, title=title, **style)
    figure.savefig(path, dpi=90, bbox_inches="tight")


def showers(lon, lat):
    band = np.exp(-((lat - 39 - 0.4 * (lon + 90)) ** 2) / 3) * (1 + 0.6 * np.sin(lon / 1.5))
    return np.maximum(30 * band * rng.lognormal(0, 0.3, len(lon)) - 6, 0).round(1)


def temperatures(lon, lat):
    values = 25 - 0.7 * (lat - 32) + 2 * np.sin(lon / 3) + rng.normal(0, 0.3, len(lon))
    values[np.argmin(np.hypot(lon + 91, lat - 40))] *= 10  # a lost decimal point
    return values


def two_seas():
    """A warm sea and a cool one, parted by an isthmus. Near it, nobody has measured the cool one."""
    grid = xr.Dataset(coords={"lat": np.arange(-10, 10, 0.25), "lon": np.arange(-140, -112, 0.25)})
    across = grid.lon + 126 + 0.6 * grid.lat + 1.5 * np.sin(grid.lat / 2)
    is_sea = abs(across) > 0.8
    sst = 25 + 4 * (across < 0) + 0.08 * grid.lat + 0.4 * np.sin(grid.lon / 3)
    is_seen = is_sea & ((across < 0) | (across > 8) | (abs(grid.lat) > 7)) & (rng.random(across.shape) < 0.1)
    return sst.where(is_seen).rename("sea temperature").assign_attrs(units="degC"), is_sea


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path())
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)

    rain = stations(200, showers, "rain", units="mm")
    colours = plt.get_cmap("Blues").with_extremes(under="tab:red")
    plain, usual = ("bounds=None: red is negative rain", {"bounds": None}), ("The default", {})
    compare(out / "bounds.png", rain, plain, usual, region=REGION, cmap=colours, vmin=0, vmax=30)

    warnings.filterwarnings("once", ".*outlier")
    warmth, kept = (
        stations(150, temperatures, "temperature", units="degC"),
        ('outliers="keep"', {"outliers": "keep"}),
    )
    compare(out / "outliers.png", warmth, kept, usual, region=REGION, cmap="RdYlBu_r", vmin=12, vmax=30)

    sst, is_sea = two_seas()
    compare(
        out / "mask.png",
        sst,
        ("No mask", {}),
        ("mask=is_sea", {"mask": is_sea}),
        stations=True,
        vmin=24,
        vmax=30,
    )

    numbers = ('kind="number"', {"kind": "number"})
    wind = stations(
        150,
        lambda lon, lat: np.degrees(np.arctan2(lon + 90, lat - 39) + np.pi / 2) % 360,
        "wind",
        units="degree",
    )
    directions = ('kind="direction"', {"kind": "direction"})
    compare(
        out / "directions.png", wind, numbers, directions, region=REGION, cmap="twilight", vmin=0, vmax=360
    )

    def land_cover(lon, lat):
        return np.where(
            np.hypot(lon + 85, lat - 42) < 3.5, 2, np.where(lon + 3 * np.sin(lat / 2) < -92, 1, 3)
        )

    cover = stations(300, land_cover, "cover", flag_values=[1, 2, 3], flag_meanings="water desert forest")
    compare(out / "classes.png", cover, numbers, ("The default, from flag_values", {}), region=REGION)


if __name__ == "__main__":
    main()
