"""Variables with gaps of their own, fitted as a list and one by one: errors, coverage and time."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from problems import DATA
from report import print_section
from series import with_clouds, with_outages

import uhwt  # noqa: F401


def storm(seed, has_clouds):
    """Each variable has its own clouds, about 0.1 radians wide; or all lack every fifth time."""
    grid = xr.load_dataset(DATA / "weather/storm_1996_6hourly.nc4")[["p", "t", "u", "v"]]
    points, hidden = grid.p.stack(point=("lat", "lon")).reset_index("point"), xr.zeros_like(grid, bool)
    for number, name in enumerate(grid):
        if has_clouds:
            hidden[name].values[:] = with_clouds(points, seed + number, 0.1)[1].reshape(grid.p.shape)
        else:
            hidden[name].values[2::5] = True
    return grid, hidden, {"along": "time"}


def jura(*names):
    """The first metal is hidden at the test sites, where the others are known."""
    table = pd.read_csv(DATA / "merging/jura.csv")
    truth = table[list(names)].to_xarray().assign_coords(x=("index", table.Xloc), y=("index", table.Yloc))
    hidden = xr.zeros_like(truth, bool)
    hidden[names[0]].values[:] = table.split != "train"
    return truth, hidden, {}


def with_unrelated(truth, hidden, options, seed):
    """Keep the first variable, and add another whose places or times are shuffled."""
    first, other = list(truth)[:2]
    values = np.random.default_rng(seed).permutation(truth[other].values)
    pair = truth[[first]].assign(shuffled=truth[other].copy(data=values))
    return pair, hidden[[first]].assign(shuffled=xr.zeros_like(hidden[other])), options


def colorado(seed):
    """Each station loses each variable once, for 18 months."""
    table = pd.read_csv(
        DATA / "series/stations_colorado_monthly.csv.gz", parse_dates=["time"], dtype={"station": str}
    )
    table = table[table.time >= "1988"]
    truth = table.set_index(["time", "station"])[["tmax", "tmin", "ppt"]].to_xarray()
    truth = truth.assign_coords(table.groupby("station")[["lon", "lat"]].first().to_xarray())
    hidden = {
        name: (truth[name].dims, with_outages(truth[name], 18, seed + k)[1]) for k, name in enumerate(truth)
    }
    return truth, xr.Dataset(hidden), {"along": "time"}


def on_one_core(dataset, names, options):
    """Return a fit, and the processor's seconds."""
    start = time.process_time()
    return dataset.uhwt.fit(
        names, n_jobs=1, random_state=0, progress=False, **options
    ), time.process_time() - start


def compare(case, truth, hidden, options):
    gappy, names = truth.where(~hidden), list(truth)
    alone = {name: on_one_core(gappy, name, options) for name in names}
    together, seconds = on_one_core(gappy, names, options)
    for name in (name for name in names if hidden[name].any()):
        is_tested = hidden[name] & truth[name].notnull()
        errors = [(fit.fill() - truth[name]).where(is_tested) for fit in (alone[name][0], together[name])]
        before, after = (float((each**2).mean()) for each in errors)
        bounds, is_helped = together[name].predict_interval(), gappy.notnull().to_array().any("variable")
        covers = ((bounds.lower <= truth[name]) & (truth[name] <= bounds.upper)).where(is_tested)
        shares = [float(covers.where(flags).mean()) for flags in (is_helped, ~is_helped)]
        slowing = seconds / sum(own for _, own in alone.values())
        yield (
            case,
            name,
            after,
            after / before,
            *(float(np.abs(each).mean()) for each in errors),
            *shares,
            slowing,
        )


def rows(seed):
    for names in (("Cd", "Ni", "Zn"), ("Cu", "Pb", "Ni", "Zn"), ("Co", "Ni", "Zn")):
        yield from compare("Jura, " + " ".join(names), *jura(*names))
    yield from compare("storm, clouds", *storm(seed, True))
    yield from compare("storm, empty times", *storm(seed, False))
    yield from compare("Jura, unrelated", *with_unrelated(*jura("Cd", "Zn"), seed))
    yield from compare("storm, unrelated", *with_unrelated(*storm(seed, True), seed))
    yield from compare("Colorado", *colorado(seed))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the gaps")
    warnings.simplefilter("ignore")
    header = ["case", "variable", "MSE", "over alone", "MAE alone", "MAE"]
    header += ["90% covers, another observed", "none observed", "time over alone"]
    print_section("A list of variables", header, rows(parser.parse_args().seed))
