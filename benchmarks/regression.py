"""This checkout beside an earlier commit: errors, times and the amount of code.

Both stay loaded, and take turns at each task, because a machine's speed drifts by more than a change should cost.
"""

import argparse
import ast
import os
import subprocess
import sys
import tempfile
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pyvista as pv
from constraints import rain_folds
from problems import DATA, gistemp, gistemp_holes, signal
from report import print_table, timed
from series import cases

import uhwt
from uhwt import datasets

ROOT = Path(__file__).parents[1]
TURNS = (0, 1, 1, 0)  # a steady drift cancels


def squared_error(found, truth):
    return np.mean((found - truth) ** 2)


def on_sphere(kind, split, **parameters):
    return split.error(kind(uhwt.Sphere("xyz"), random_state=0, **parameters).fit(split.X, split.y))


def fill_series(truth, hidden):
    """Fill along time, or slice by slice in a commit that cannot."""
    options = {"along": "time"} if (Path(uhwt.__file__).parent / "series").exists() else {}
    return float(((truth.where(~hidden).uhwt.fill(**options) - truth).where(hidden) ** 2).mean())


def clipped_rain(n_days=20):
    errors = [
        gauges.uhwt.fit().predict(**where).values.clip(0) - y for gauges, where, y in rain_folds(n_days)
    ]
    return squared_error(np.concatenate(errors), 0)


def make_tasks():
    """Return functions that each fit, predict and give a test error."""
    rng, default = np.random.default_rng(0), partial(on_sphere, uhwt.UHBoostingRegressor)
    few, jumps = signal(datasets.f3, 300, 0), signal(datasets.f4, 2000, 0)
    image, video = (np.indices(shape).sum(axis=0) // 30.0 for shape in ((400, 400), (40, 40, 40)))
    noisy_image, noisy_video = rng.normal(image), rng.normal(video)
    holed = np.where(rng.random((200, 200)) < 0.5, np.nan, image[:200, :200])
    torus = pv.ParametricTorus(u_res=150, v_res=100)
    wave = np.sin(3 * torus.points[:, 0])
    torus["t"] = np.where(rng.random(len(wave)) < 0.2, rng.normal(wave, 0.1), np.nan)
    tasks = {
        "300 points": partial(default, few),
        "a million noisy points": partial(default, signal(datasets.f4, 10**6, 0, noise=0.5)),
        "trees alone": partial(default, jumps, smooth=False),
        "trees blended": partial(default, jumps, n_estimators=50),
        "forest": partial(on_sphere, uhwt.UHForestRegressor, jumps),
        "Bayesian": partial(on_sphere, uhwt.BayesianUHEnsembleRegressor, few, n_draws=15, n_burn=20, thin=1),
        "image": lambda: squared_error(uhwt.denoise(noisy_image), image),
        "video": lambda: squared_error(uhwt.denoise(noisy_video), video),
        "gaps in an image": lambda: squared_error(uhwt.fill(holed), image[:200, :200]),
        "mesh": lambda: squared_error(torus.uhwt.fill("t")["t"], wave),
    }
    if DATA.exists():
        tasks["GISTEMP"] = partial(default, gistemp("2023-11", 0))
        tasks["GISTEMP with holes"] = partial(default, gistemp_holes("2023-11", 0))
        tasks["daily rain, clipped at 0"] = clipped_rain
        tasks |= {f"series: {name}": partial(fill_series, *case) for name, case in cases(0)}
    return tasks


def serve():
    """Run each task that is named on standard input."""
    warnings.simplefilter("ignore")
    tasks = make_tasks()
    for line in sys.stdin:
        print(*timed(tasks[line.strip()]), flush=True)


@contextmanager
def both_sources(commit):
    """Give the source folders of that commit and of this checkout."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder, "src"), ROOT / "src"


def start_worker(source):
    command, environment = [sys.executable, __file__, "--serve"], os.environ | {"PYTHONPATH": str(source)}
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
    )


def compare(task, workers, n_rounds):
    results = [[], []]
    for turn in TURNS * n_rounds:
        print(task, file=workers[turn].stdin, flush=True)
        results[turn].append([float(word) for word in workers[turn].stdout.readline().split()])
    then, now = np.median(np.array(results)[:, 1:], axis=1)  # the first run compiles
    return [task, now[0], now[0] / then[0], now[1], now[1] / then[1]]


def count_lines(source):
    """Count the lines that are not blank, a comment or part of a docstring."""
    count = 0
    for path in source.rglob("*.py"):
        lines = path.read_text(encoding="utf-8").splitlines()
        for node in ast.walk(ast.parse("\n".join(lines))):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                lines[node.lineno - 1 : node.end_lineno] = [""] * (1 + node.end_lineno - node.lineno)
        count += sum(line.strip()[:1] not in ("", "#") for line in lines)
    return count


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="such as a release's")
    parser.add_argument("--rounds", type=int, default=4, help="each runs a task twice on each side")
    parser.add_argument("--only", default="", help="run the tasks whose names contain this")
    options = parser.parse_args()
    tasks = [task for task in make_tasks() if options.only in task]
    with both_sources(options.commit) as sources:
        print_table([f"lines of code at {options.commit}", "now"], [map(count_lines, sources)])
        with start_worker(sources[0]) as then, start_worker(sources[1]) as now:
            header = ["task", "MSE", "over the earlier", "seconds", "over the earlier"]
            print_table(header, (compare(task, (then, now), options.rounds) for task in tasks))


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
