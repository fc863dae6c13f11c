"""Draw the headline comparisons from the tables of docs/benchmarks.md, so that each figure is written down once."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

DOCS = Path(__file__).parents[1] / "docs"
TREES = '`method="uhwt"`'


def read_tables():
    """Return the page's tables, each indexed by its first column."""
    text = (DOCS / "benchmarks.md").read_text(encoding="utf-8")
    for block in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in block.splitlines())
        yield pd.DataFrame(rows, columns=header).set_index(header[0])


def number(cell):
    return np.inf if cell == "fails" else float(cell.split()[0].replace(",", ""))


def comparisons(find):
    """Yield a task, its best peer, and the default's and the trees' mean squared error over that peer's."""

    def against_best(task, row, ours, peers, trees=None):
        best = min(peers, key=peers.get)
        return f"{task}: {best}", ours / peers[best], number(row[trees]) / peers[best] if trees else np.nan

    for name, row in find("on the sphere", "RBF").iterrows():
        peers = {"kriging": 1} | {peer: number(row[peer]) for peer in ("RBF", "LightGBM", "random forest")}
        yield against_best(name, row, number(row["default"]), peers, TREES)
    for name, row in find("real map", "GPBoost").iloc[:-1].iterrows():
        peers = {peer: number(row[peer]) for peer in ("kriging", "spline", "forest", "GPBoost")}
        yield against_best(name, row, number(row["default"]), peers)
    speed = find("data", "test MSE")
    for name in ("1,000 points", "1,000,000 points", "etopo60"):
        row = speed.loc[name].set_index("model")["test MSE"]
        peers = {peer.split(",")[0]: number(row[peer]) for peer in ("LightGBM", "RBF, 32 neighbours")}
        yield against_best(name, row, number(row["default"]), peers, TREES)
    for name, row in find("case", "pyDINEOF").iterrows():
        peers = {peer: number(row[peer]) for peer in ("kriged anomalies", "pyDINEOF", "GPBoost")}
        yield against_best(f"series, {name}", row, number(row["along"]), peers)
    ours, peer = map(number, find("data", "95% score").loc["satellite", "RMSE"])
    yield "satellite image under a cloud: GPBoost", (ours / peer) ** 2, np.nan
    for task, column in (
        ("GISTEMP with 19th-century gaps: kriging", "MSE over kriging's"),
        ("regridding: bilinear", "MSE over bilinear interpolation's"),
    ):
        yield task, number(find("map", column)[column].iloc[-1]), np.nan
    for name, row in find("vertices observed", "biharmonic").iloc[[0, -1]].iterrows():
        peers = {peer: number(row[peer]) for peer in ("biharmonic", "RBF on xyz")}
        yield against_best(name.split(",")[0], row, number(row["default"]), peers, TREES)
    for _, row in find("image", "gaps").loc["astronaut"].iterrows():
        peers = {"biharmonic": number(row["biharmonic"])}
        yield against_best(f"photograph without {row['gaps']}", row, number(row["uhwt"]), peers)


def plot_errors(find):
    tasks, default, trees = zip(*comparisons(find), strict=True)
    figure, ax = plt.subplots(figsize=(8.5, 9), layout="constrained")
    ax.axvspan(1, 10, color="0.93")
    ax.hlines(tasks, 1, default, color="C0")
    ax.plot(default, tasks, "o", label="the default")
    ax.plot(trees, tasks, "^", fillstyle="none", label="the trees alone")
    ticks = [0.25, 0.5, 0.7, 1, 1.4, 2]
    ax.set(xscale="log", xlim=(0.23, 2.2), ylim=(len(tasks) - 0.3, -0.7))
    ax.set_xticks(ticks, map(str, ticks))
    ax.set_xlabel("Mean squared error over that of the best peer (grey: uhwt loses)")
    ax.minorticks_off()
    ax.legend(loc="upper left")
    figure.savefig(DOCS / "images" / "errors.png", dpi=100)


def plot_speed(find):
    table = find("data", "test MSE").drop("etopo60")
    figure, axes = plt.subplots(ncols=3, figsize=(11, 3.6), layout="constrained")
    labels = {
        "fit, s": "Seconds to fit",
        "0.25° grid, s": "Seconds to predict a 0.25° grid",
        "test MSE": "Test MSE",
    }
    for ax, (column, label) in zip(axes, labels.items(), strict=True):
        for model, rows in table.groupby("model", sort=False):
            style = "o-" if model == "default" or "method" in model else "s--"
            ax.loglog(rows.index.map(number), rows[column].map(number), style, ms=4, label=model.strip("`"))
        ax.set(xlabel="Points", title=label)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(DOCS / "images" / "speed.png", dpi=100)


def main():
    tables = list(read_tables())

    def find(first, other):
        return next(table for table in tables if table.index.name == first and other in table)

    plot_errors(find)
    plot_speed(find)


if __name__ == "__main__":
    main()
