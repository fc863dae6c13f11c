"""Printing results as Markdown."""

import numpy as np


def print_table(header, rows):
    """Print each row as soon as it is ready, and return them all."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    printed = []
    for row in rows:
        print(f"| {' | '.join(map(_text, row))} |", flush=True)
        printed.append(row)
    return printed


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def _text(value):
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"
