"""The first fit ever, which compiles, beside that of an earlier commit. They take turns, each with an empty cache."""

import argparse
import os
import subprocess
import sys
import tempfile

import numpy as np
from numba.core import event
from regression import TURNS, both_sources
from report import print_table

import uhwt


def on_points():
    X = np.random.default_rng(0).uniform(-80, 80, (50, 2))
    uhwt.UHBoostingRegressor(random_state=0).fit(X, X[:, 0]).predict(X)


def on_map(share):
    sst = uhwt.datasets.load_sst().sst
    sst.where(np.random.default_rng(0).random(sst.shape) < share).uhwt.fill()


CASES = {
    "50 points": on_points,
    "5% of a map, as in the README": lambda: on_map(0.05),
    "1% of it, where trees are tuned": lambda: on_map(0.01),
}


def measure(case):
    """Print the seconds spent compiling."""
    with event.install_timer("numba:compile", print):
        CASES[case]()


def compare(case, sources, n_rounds):
    seconds = [[], []]
    for turn in TURNS * n_rounds:
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"PYTHONPATH": str(sources[turn]), "NUMBA_CACHE_DIR": cache}
            command = [sys.executable, __file__, "--measure", case]
            seconds[turn].append(float(subprocess.check_output(command, env=environment)))
    then, now = np.mean(seconds, axis=1)
    return case, now, now / then


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="such as a release's")
    parser.add_argument("--rounds", type=int, default=1, help="each runs a case twice on each side")
    options = parser.parse_args()
    with both_sources(options.commit) as sources:
        header = ["first fit", "seconds of compiling", "over the earlier"]
        print_table(header, (compare(case, sources, options.rounds) for case in CASES))


if __name__ == "__main__":
    measure(sys.argv[2]) if sys.argv[1:2] == ["--measure"] else main()
