"""Timing, and printing results as Markdown."""

import subprocess
import sys
import time

import numpy as np

# A process inherits its parent's peak of memory, so this small one stands between.
MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def print_table(header, rows):
    """Print each row as soon as it is ready, and return them all."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    printed = []
    for row in rows:
        print(f"| {' | '.join(map(_text, row))} |", flush=True)
        printed.append(row)
    return printed


def print_section(title, header, rows):
    """Print a table under a title."""
    print(f"\n{title}")
    return print_table(header, rows)


def timed(action, *arguments, **keywords):
    """Return the result, and the seconds that it took."""
    start = time.perf_counter()
    return action(*arguments, **keywords), time.perf_counter() - start


def run(*command):
    """Return the seconds and the peak gigabytes of a command."""
    output, seconds = timed(
        subprocess.check_output, [sys.executable, "-c", MEASURE, *command], stderr=subprocess.DEVNULL
    )
    return seconds, int(output.split()[-1]) / 2**20


def least_run(*command):
    return min(run(*command) for _ in range(2))


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def _text(value):
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"
