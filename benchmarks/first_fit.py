"""The first fit ever, which compiles, beside that of an earlier commit.

They take turns. Each run is a new process with an empty cache, and is timed from its start to its end.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
from regression import TURNS, both_sources
from report import print_table

ON_MAP = """
sst = uhwt.datasets.load_sst().sst
fit = sst.where(np.random.default_rng(0).random(sst.shape) < {}).uhwt.fit()
"""
CASES = {
    "50 points": """
X = np.random.default_rng(0).uniform(-80, 80, (50, 2))
uhwt.UHBoostingRegressor(random_state=0).fit(X, X[:, 0]).predict(X)
""",
    "5% of a map, as in the README": ON_MAP.format(0.05),
    "1% of it, where trees are tuned": ON_MAP.format(0.01),
}


def clocks():
    """Return the wall time, and the processor time of the processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return np.array([time.perf_counter(), usage.ru_utime + usage.ru_stime])


def measure(case, source):
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": cache}
        command, start = [sys.executable, "-c", f"import numpy as np, uhwt{CASES[case]}"], clocks()
        subprocess.run(command, env=environment, check=True, stderr=subprocess.DEVNULL)
        return clocks() - start


def compare(case, sources, n_rounds):
    seconds = [[], []]
    for turn in TURNS * n_rounds:
        seconds[turn].append(measure(case, sources[turn]))
    (wall_then, processor_then), (wall, processor) = np.mean(seconds, axis=1)
    return case, wall, wall_then, wall / wall_then, processor / processor_then


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="such as a release's")
    parser.add_argument("--rounds", type=int, default=1, help="each runs a case twice on each side")
    parser.add_argument("--only", default="", help="run the cases whose names contain this")
    options = parser.parse_args()
    with both_sources(options.commit) as sources:
        for source in sources:  # as pip does, so that neither side pays for its bytecode
            subprocess.run([sys.executable, "-m", "compileall", "-q", source], check=True)
        header = ["first fit", "seconds", "the earlier's", "ratio", "ratio of processor time"]
        print_table(
            header, (compare(case, sources, options.rounds) for case in CASES if options.only in case)
        )


if __name__ == "__main__":
    main()
