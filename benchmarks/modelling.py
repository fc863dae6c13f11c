"""Meshes for modellers: the western Atlantic beside gmsh, terrain beside Delatin, and reading a field back."""

import argparse
import warnings

import gmsh
import numpy as np
import pyproj
import pyvista as pv
import xarray as xr
from matplotlib.image import imread
from problems import DATA, unit_vectors
from pydelatin import Delatin
from refinement import along_rays, degrees
from report import print_section, timed
from scipy import ndimage

import uhwt
from uhwt.mesh_files.edges import border_of

KM = 6371.0088
SIZES = {"min_size": 15, "max_size": 200, "grading": 0.25}


def best_of(count, action, *arguments, **keywords):
    return min((timed(action, *arguments, **keywords) for _ in range(count)), key=lambda found: found[1])


def shapes(mesh):
    """Return the faces, their mean quality, the share that is obtuse, the least angle, and the steepest grading."""
    points, faces = np.asarray(mesh.points, float), mesh.regular_faces
    sides = np.diff(points[faces[:, [0, 1, 2, 0]]], axis=1)
    areas, lengths = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1), np.linalg.norm(sides, axis=2)
    a, b, c = np.sort(lengths).T
    edges = np.unique(np.sort(faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    spans = np.linalg.norm(np.subtract(*points[edges.T]), axis=1)
    sizes = np.bincount(edges.ravel(), spans.repeat(2)) / np.bincount(edges.ravel())
    return (
        f"{len(faces):,}",
        np.mean(12**0.5 * areas / (a**2 + b**2 + c**2)),
        f"{np.mean(c**2 > a**2 + b**2):.1%}",
        np.degrees(np.arcsin(areas / b / c)).min(),
        np.percentile(np.ptp(sizes[edges], axis=1) / spans, 99),
    )


def by_gmsh(ours):
    """Mesh the inside of our border with Frontal-Delaunay, in a conformal chart. Sizes grow as ours do."""
    chart = pyproj.Proj(proj="stere", lon_0=-79, lat_0=27, R=KM)
    x, y = chart(*degrees(ours.points))
    following, is_open = dict(border_of(ours.regular_faces).tolist()), ours["open_boundary"]
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    geometry, rings, coast = gmsh.model.geo, [], []
    for node in following:
        geometry.addPoint(x[node], y[node], 0, tag=node + 1)
    while following:
        lines, node = [], next(iter(following))
        while node in following:
            lines.append(geometry.addLine(node + 1, following[node] + 1))
            geometry.mesh.setTransfiniteCurve(lines[-1], 2)
            coast += [] if is_open[node] else [node + 1]
            node = following.pop(node)
        rings.append(lines)
    geometry.addPlaneSurface([geometry.addCurveLoop(ring) for ring in sorted(rings, key=len, reverse=True)])
    geometry.synchronize()
    field = gmsh.model.mesh.field
    field.setNumbers(field.add("Distance"), "PointsList", coast)
    slope = 0.75 * SIZES["grading"]
    formula = f"Min({1.25 * SIZES['min_size']} + {slope} * F1, {SIZES['max_size'] / 1.25})"
    field.setString(field.add("MathEval"), "F", formula)
    field.setAsBackgroundMesh(2)
    for name, value in {
        "Algorithm": 6,
        "MeshSizeFromPoints": 0,
        "MeshSizeExtendFromBoundary": 0,
        "Smoothing": 10,
    }.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    seconds = timed(gmsh.model.mesh.generate, 2)[1]
    tags, nodes, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    faces = np.searchsorted(tags[order], gmsh.model.mesh.getElementsByType(2)[1]).reshape(-1, 3)
    gmsh.finalize()
    points = unit_vectors(*chart(*nodes.reshape(-1, 3)[order, :2].T, inverse=True))
    return pv.PolyData.from_regular_faces(points, faces), seconds


def atlantic():
    coarse = xr.load_dataset(DATA / "masks/etopo60.cdf").ROSE
    fine = {"ETOPO60X": np.arange(262.05, 300, 0.1), "ETOPO60Y": np.arange(8.05, 46, 0.1)}
    relief, basin = coarse.interp(fine), ndimage.label((coarse < 0).astype(float).interp(fine) > 0.5)[0]
    sea = relief.copy(data=basin == np.bincount(basin[basin > 0]).argmax())
    mesh, seconds = best_of(2, relief.uhwt.refine, mask=sea, **SIZES)
    yield "uhwt", *shapes(mesh), seconds
    theirs, seconds = by_gmsh(mesh)
    yield "gmsh, within the same border", *shapes(theirs), seconds
    mesh, seconds = timed(relief.uhwt.refine, mask=sea, tolerance=100, **SIZES)
    yield "uhwt, with `tolerance=100`", *shapes(mesh), seconds
    coarse = coarse.sel(ETOPO60X=slice(262, 300), ETOPO60Y=slice(8, 46))
    mesh, seconds = timed(coarse.uhwt.refine, mask=coarse < 0, tolerance=100, **SIZES)
    yield "the same on the cells of 1°", *shapes(mesh), seconds
    yield "`katrina.fort.14`", *shapes(uhwt.read_mesh(DATA / "model_meshes/katrina.fort.14")), ""


def by_delatin(heights, tolerance):
    """Return the mesh in the heights' own coordinates. Delatin counts its rows from the bottom."""
    tin, seconds = best_of(5, Delatin, heights.values, max_error=tolerance)
    column, row, z = tin.vertices.T
    x, y = heights.x.values[column.astype(int)], heights.y.values[::-1][row.astype(int)]
    mesh = pv.PolyData.from_regular_faces(np.column_stack([x, y, 0 * x]), tin.triangles.astype(int))
    mesh["z"] = z
    return mesh, seconds


def terrain():
    """The error between the cells is that of meshes of every other row and column, at the cells that were left out."""
    red, green, blue = (
        (255 * imread(DATA / "terrain/fuji.png")[..., :3].astype(float)).round().transpose(2, 0, 1)
    )
    axis = np.arange(512.0)
    fuji = xr.DataArray((65536 * red + 256 * green + blue) / 10 - 10000, {"y": axis[::-1], "x": axis})
    tujunga = uhwt.read_raster(DATA / "terrain/bigtujunga.tif")[:600, :600].load()
    for name, heights, tolerance in (("Fuji, to 30 m", fuji, 30), ("Big Tujunga, to 15 m", tujunga, 15)):
        heights = heights.rename("z")
        ours, seconds = best_of(5, heights.uhwt.refine, tolerance=tolerance)
        theirs, usual = by_delatin(heights, tolerance)
        seen, hidden = heights[::2, ::2], heights[1:-1:2, 1:-1:2]
        halves = seen.uhwt.refine(tolerance=tolerance), by_delatin(seen, tolerance)[0]
        for method, mesh, spent, half in zip(
            ("uhwt", "Delatin"), (ours, theirs), (seconds, usual), halves, strict=True
        ):
            largest = float(abs(mesh.uhwt.evaluate("z", heights) - heights).max(skipna=False))
            errors = abs(half.uhwt.evaluate("z", hidden) - hidden).values
            ratios = mesh.n_cells / theirs.n_cells, spent, spent / usual
            yield name, method, f"{mesh.n_cells:,}", *ratios, largest, np.mean(errors**2) ** 0.5, errors.max()


def evaluation():
    relief, directions = (
        xr.load_dataset(DATA / "masks/etopo60.cdf").ROSE,
        uhwt.datasets.sample_sphere(10**6, 0),
    )
    lon, lat = degrees(directions)
    for n_faces in (5000, 100_000):
        mesh = relief.uhwt.refine(max_faces=n_faces)
        found, seconds = best_of(2, mesh.uhwt.evaluate, "ROSE", lon=lon, lat=lat)
        difference = np.abs(found[:20_000] - along_rays(mesh, "ROSE", directions[:20_000])).max()
        yield f"{mesh.n_cells:,}", seconds, f"{difference:.0e}"


PARTS = {
    atlantic: ["mesh", "faces", "mean quality", "obtuse", "least angle", "grading, 99%", "seconds"],
    terrain: [
        *("terrain", "method", "faces", "over Delatin's", "seconds", "over Delatin's", "largest error"),
        *("held out: RMSE", "largest"),
    ],
    evaluation: ["faces", "seconds for a million places", "largest difference from a ray cast, m"],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[part.__name__ for part in PARTS])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for part, header in PARTS.items():
        if not args.only or part.__name__ in args.only:
            print_section(part.__name__.title(), header, part())
