"""The default on fourteen real maps, beside kriging, a spline, a random forest and GPBoost."""

import argparse
import warnings

import numpy as np
import xarray as xr
from kriging import NeighbourKriging
from map_tasks import TASKS
from peers import GPBoost, Spline, small_forest
from problems import unit_vectors
from report import geometric_mean, print_table, timed

import uhwt  # noqa: F401

TEXTBOOK = {"kriging": NeighbourKriging, "spline": Spline, "forest": small_forest}


def as_dataset(X):
    columns = {f"covariate_{number}": ("point", each) for number, each in enumerate(X.T[2:])}
    return xr.Dataset(columns, {"lon": ("point", X[:, 0]), "lat": ("point", X[:, 1])})


def ours(split):
    """Return the errors, whether each 90% interval covers, and the seconds to fit and predict."""
    known, wanted = as_dataset(split.X), as_dataset(split.X_test)
    fit, fitting = timed(known.assign(value=("point", split.y)).uhwt.fit, "value", covariates=list(known))
    found, predicting = timed(fit.predict, wanted)
    bounds = fit.predict_interval(wanted)
    is_covered = (bounds.lower <= split.y_test) & (split.y_test <= bounds.upper)
    return found.values - split.y_test, is_covered.values, [fitting + predicting]


def peer_error(make, splits):
    def in_space(X):
        return np.column_stack([unit_vectors(*X.T[:2]), X[:, 2:]])

    errors = [
        make().fit(in_space(X), y).predict(in_space(queries)) - truth for X, y, queries, truth in splits
    ]
    return np.mean(np.concatenate(errors) ** 2)


def rows(seed):
    seen = []
    for name, make in TASKS.items():
        splits = make(seed)
        errors, is_covered, seconds = map(np.concatenate, zip(*map(ours, splits), strict=True))
        peers = {label: peer_error(peer, splits) for label, peer in TEXTBOOK.items()}
        vecchia, its_seconds = timed(peer_error, GPBoost, splits)
        ratios = np.array([np.mean(errors**2), *peers.values(), vecchia]) / min(peers.values())
        seen.append([*ratios, is_covered.mean(), seconds.mean(), its_seconds / len(splits)])
        yield [name, f"{len(splits[0].y):,}", *seen[-1]]
    yield ["geometric mean", "", *map(geometric_mean, zip(*seen, strict=True))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the folds")
    warnings.simplefilter("ignore")
    ours(TASKS["Jura, with nickel and zinc"](0)[0])  # loads the kernels
    header = ["real map", "points", "default", *TEXTBOOK, "GPBoost", "90% covers", "default, s", "GPBoost, s"]
    print_table(header, rows(parser.parse_args().seed))
