"""uhwt's defaults beside kriging and other peers on the sphere: errors, times and intervals."""

import argparse
from collections import defaultdict
from functools import partial
from itertools import product

import numpy as np
from kriging import Kriging
from peers import GPBoost, PyKrige, Rbf, TunedLightGBM, random_forest, uhwt_default, uhwt_trees
from problems import MAPS, STATIONS, YEARS, gistemp, gistemp_holes, signal, station_folds
from report import geometric_mean, print_table, timed
from scipy.stats import norm

import uhwt
from uhwt import datasets

MODELS = {
    "kriging": Kriging,
    "default": uhwt_default,
    'method="uhwt"': uhwt_trees,
    "RBF": Rbf,
    "LightGBM": TunedLightGBM,
    "random forest": random_forest,
}
OURS = list(MODELS)[1:3]
NAMES = MAPS + YEARS
LEVELS = (0.5, 0.8, 0.9, 0.95)


class Comparison:
    """Rows of errors over kriging's, which also gathers intervals on the way."""

    def __init__(self, labels):
        self.labels = labels
        self.intervals = defaultdict(list)

    def row(self, name, splits, then=None):
        errors = defaultdict(list)
        for split in splits:
            models = {label: MODELS[label]().fit(split.X, split.y) for label in self.labels}
            for label, model in models.items():
                errors[label].append(split.error(model))
            if then:
                then(split, models)
        base = float(np.mean(errors.pop("kriging")))
        return [name, base, *(float(np.mean(each)) / base for each in errors.values())]

    def score_intervals(self, case, split, models, is_land=None):
        mean, sd = models["kriging"].predict(split.X_test, return_std=True)
        methods = {
            "kriging": lambda level: mean[:, None] + np.outer(sd, norm.interval(level)),
            **{label: partial(models[label].predict_interval, split.X_test) for label in OURS},
        }
        if is_land is not None:
            forest = uhwt.UHForestRegressor(uhwt.Sphere(coords="xyz"), random_state=0).fit(split.X, split.y)
            methods["forest"] = lambda level: forest.predict_interval(split.X_test, level)
        for label, interval in methods.items():
            self.intervals[case, label].append(interval_figures(split.y_test, interval, is_land))

    def interval_rows(self):
        for (case, label), figures in self.intervals.items():
            figures, kriging = np.array(figures), np.array(self.intervals[case, "kriging"])
            *coverages, width, _ = figures.mean(axis=0)
            shown = ["" if np.isnan(share) else f"{share:.1%}" for share in coverages]
            yield [case, label, *shown, float(width), float(np.mean(figures[:, -1] / kriging[:, -1]))]


def interval_figures(y, interval, is_land):
    """Return the coverage at each level; and at 90%, that on land and at sea, the width and the interval score."""
    bounds = {level: interval(level).T for level in LEVELS}
    misses = {
        level: np.maximum(lower - y, 0) + np.maximum(y - upper, 0) for level, (lower, upper) in bounds.items()
    }
    width, miss = np.mean(bounds[0.9][1] - bounds[0.9][0]), misses[0.9]
    by_surface = (
        [np.nan] * 2 if is_land is None else [np.mean(miss[is_land] == 0), np.mean(miss[~is_land] == 0)]
    )
    return [
        *(np.mean(each == 0) for each in misses.values()),
        *by_surface,
        width,
        width + 2 / 0.1 * miss.mean(),
    ]


def show(title, rows):
    def with_mean():
        seen = []
        for row in rows:
            seen.append(row[2:])
            yield row
        yield ["geometric mean", "", *map(geometric_mean, zip(*seen, strict=True))]

    return print_table([title, "kriging's MSE", *list(MODELS)[1:]], with_mean())


def gistemp_splits(name, seeds, make=gistemp):
    """Each map has seeds of its own."""
    return [make(name, 10 * NAMES.index(name) + seed) for seed in seeds]


def gistemp_row(comparison, name, seeds):
    splits = gistemp_splits(name, seeds)
    lands = (split.X_test[:, 3] > 0.5 for split in splits)

    def score(split, models):
        comparison.score_intervals("GISTEMP", split, models, next(lands))

    return comparison.row(name, [split.without_covariates() for split in splits], score)


def holes_row(comparison, name, seeds):
    splits = gistemp_splits(name, seeds, gistemp_holes)
    return comparison.row(name, splits, partial(comparison.score_intervals, "holes"))


def land_row(name, kriging_error, seeds):
    """The errors with the land fraction, still over that of kriging without it."""
    splits = gistemp_splits(name, seeds)
    errors = (
        [split.error(make().fit(split.X, split.y)) for split in splits] for make in (uhwt_default, Kriging)
    )
    return [name, *(np.mean(each) / kriging_error for each in errors)]


def show_errors(comparison, seeds):
    def signal_row(function, n):
        many = range(len(seeds) * (4 if n < 1000 else 1))
        return comparison.row(f"{function.__name__}, n = {n}", [signal(function, n, seed) for seed in many])

    maps = show("GISTEMP", (gistemp_row(comparison, name, seeds) for name in NAMES))[:-1]
    with_land = [land_row(name, error, seeds) for name, error, *_ in maps]
    means = ["geometric mean", *map(geometric_mean, list(zip(*with_land, strict=True))[1:])]
    print_table(["GISTEMP with land fraction", "default", "kriging, also with it"], [*with_land, means])
    show(
        "smooth signals",
        (signal_row(f, n) for n in (300, 2000) for f in (datasets.f1, datasets.f2, datasets.f3)),
    )
    print_table(["jumps", "kriging's MSE", *list(MODELS)[1:]], [signal_row(datasets.f4, 2000)])
    show("stations, 5 folds", (comparison.row(name, station_folds(name, 0)) for name in STATIONS))
    show("holes 2000 km wide", (holes_row(comparison, name, seeds) for name in NAMES))
    print_table(["1941 points", "MSE over the default's", "fit, s", "predict 7766 cells, s"], library_rows())


def library_rows():
    """Time the libraries that people use. The kriging above is slow, and serves only as a standard of accuracy."""
    splits, errors = [gistemp_splits(name, [0])[0].without_covariates() for name in NAMES], {}
    for label, make in {
        **{each: MODELS[each] for each in OURS},
        "PyKrige": PyKrige,
        "GPBoost": GPBoost,
    }.items():
        models, fitting = zip(*(timed(make().fit, split.X, split.y) for split in splits), strict=True)
        errors[label], predicting = np.transpose(
            [timed(split.error, model) for split, model in zip(splits, models, strict=True)]
        )
        yield label, geometric_mean(errors[label] / errors["default"]), np.mean(fitting), predicting.mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2, help="four times as many are used at 300 points")
    parser.add_argument("--intervals", action="store_true", help="only the table of intervals")
    options = parser.parse_args()
    seeds, comparison = range(options.seeds), Comparison(["kriging", *OURS] if options.intervals else MODELS)
    for label in OURS:
        MODELS[label]().fit(*signal(datasets.f1, 100, 0)[:2])  # loads the kernels
    if options.intervals:
        for make_row, name in product((gistemp_row, holes_row), NAMES):
            make_row(comparison, name, seeds)
    else:
        show_errors(comparison, seeds)
    levels = [f"{level:.0%}" for level in LEVELS]
    header = ["intervals", "method", *levels, "90%, land", "90%, sea", "90% width", "score over kriging's"]
    print_table(header, comparison.interval_rows())


if __name__ == "__main__":
    main()
