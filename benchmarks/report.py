"""Timing, and printing results as Markdown."""

import time

import numpy as np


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


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def _text(value):
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"
