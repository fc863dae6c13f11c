"""Write the small meshes in this folder. Each has a field, `signal`, and the same with gaps, `sampled`."""

import argparse
from pathlib import Path

import numpy as np
import pyvista as pv

from uhwt import datasets


def icosphere(subdivisions=3):
    """The unit sphere, with a field that has jumps."""
    mesh = pv.Icosphere(nsub=subdivisions)
    mesh.clear_data()
    mesh["signal"] = datasets.f4(mesh.points / np.linalg.norm(mesh.points, axis=1, keepdims=True))
    return mesh


def torus(n_round=48, n_across=20):
    """A surface with a handle. Its vertices are split along two seams, as a modelling program leaves them."""
    u, v = 2 * np.pi * unit_grid(n_round + 1, n_across + 1)
    radius = 1 + 0.4 * np.cos(v)
    mesh = sheet(radius * np.cos(u), radius * np.sin(u), 0.4 * np.sin(v))
    mesh["signal"] = (np.sin(2 * u + v) + (np.cos(u) > 0.5)).ravel()
    return mesh


def rolled_sheet(n_along=200, n_across=40):
    """A sheet rolled three times, whose layers are near in space and far apart along it."""
    u, v = unit_grid(n_along, n_across)
    radius = 1 + 0.24 * u
    mesh = sheet(radius * np.cos(6 * np.pi * u), radius * np.sin(6 * np.pi * u), 3 * v)
    mesh["signal"] = (np.sin(9 * u) + v + (u + 0.1 * v > 0.55)).ravel()
    return mesh


def unit_grid(n_rows, n_columns):
    return np.array(np.meshgrid(np.linspace(0, 1, n_rows), np.linspace(0, 1, n_columns), indexing="ij"))


def sheet(x, y, z):
    """Triangulate a grid of points."""
    number = np.arange(x.size).reshape(x.shape)
    quads = np.stack([number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]], axis=-1)
    faces = quads[..., [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return pv.PolyData.from_regular_faces(np.column_stack([x.ravel(), y.ravel(), z.ravel()]), faces)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent)
    folder = parser.parse_args().out
    for name, mesh in {
        "icosphere": icosphere(),
        "torus": torus(),
        "rolled_sheet": rolled_sheet(120, 20),
    }.items():
        is_kept = np.random.default_rng(0).random(mesh.n_points) < 0.25
        mesh["sampled"] = np.where(is_kept, mesh["signal"], np.nan)
        mesh.set_active_scalars("sampled")
        mesh.save(folder / f"{name}.vtp")
