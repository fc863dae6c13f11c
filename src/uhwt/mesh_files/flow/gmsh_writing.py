"""Writing gmsh's msh as text of version 2.2, which is the one that most flow models read."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from uhwt.mesh_files.edges import border_of
from uhwt.mesh_files.flow.adcirc import boundary_lines
from uhwt.mesh_files.flow.contents import (
    CURVE,
    ELEMENTARY,
    OPEN_BOUNDARY,
    PHYSICAL,
    Extras,
    FlowMesh,
    fingerprint,
)
from uhwt.mesh_files.flow.faces import face_lines, sizes_of
from uhwt.mesh_files.flow.gmsh_reading import BOUNDARY_LISTS, ELEMENT_TYPES
from uhwt.mesh_files.flow.rows import as_lines, lines_of

_OPEN, _LAND, _DOMAIN = 1, 2, 3  # physical tags
_NO_VIEWS = (OPEN_BOUNDARY, CURVE, PHYSICAL, ELEMENTARY)  # The elements' tags hold these.


def with_border(extras: Extras, faces: np.ndarray, is_open: np.ndarray) -> Extras:
    """Make the border's edges lines in the groups "open" and "land"."""
    edges = border_of(faces)
    tags = np.where(is_open[edges].all(axis=1), _OPEN, _LAND)
    groups = [[1, tag, name] for tag, name in ((_OPEN, "open"), (_LAND, "land")) if tag in tags]
    elements = np.column_stack([tags, tags, edges])[np.argsort(tags, kind="stable")].tolist()
    return replace(
        extras, elements=elements, groups=groups + [each for each in extras.groups if each[0] == 2]
    )


def gmsh_lines(mesh: FlowMesh) -> Iterator[str]:
    numbers, faces, extras = mesh.node_numbers, mesh.faces, mesh.extras
    groups = extras.groups
    if PHYSICAL not in mesh.cell_data:
        groups = [*(each for each in groups if each[0] != 2), [2, _DOMAIN, "domain"]]
    yield from _section("MeshFormat", ["2.2 0 8"])
    if groups:
        names = (f'{dimension} {tag} "{name}"' for dimension, tag, name in groups)
        yield from _section("PhysicalNames", [str(len(groups))], names)
    yield from _section("Nodes", [str(len(numbers))], lines_of(numbers, *mesh.points.T))
    lines = [row for row in extras.elements or () if len(row) <= 4]
    repeats = [row for row in extras.elements or () if len(row) > 4]  # of the faces, in further groups
    own = len(lines) + 1 + np.arange(len(faces))
    kinds = np.where(sizes_of(faces) == 4, ELEMENT_TYPES[4], ELEMENT_TYPES[3])
    tags = [mesh.cell_data.get(name, usual) for name, usual in ((PHYSICAL, _DOMAIN), (ELEMENTARY, 1))]
    yield from _section(
        "Elements",
        [str(own[-1] + len(repeats))],
        _element_lines(lines, 1, numbers),
        face_lines(numbers[faces], *np.array(np.broadcast_arrays(own, kinds, 2, *tags), int)),
        _element_lines(repeats, own[-1] + 1, numbers),
    )
    if extras.title:
        yield from _section("Comments", [extras.title.replace("$", "")])
    if extras.boundaries is not None:
        lists = boundary_lines(extras.boundaries, np.arange(1, len(numbers) + 1))
        yield from _section(BOUNDARY_LISTS, [f"{extras.model} {fingerprint(len(numbers), faces)}"], lists)
    yield from _views("NodeData", mesh.point_data, numbers)
    yield from _views("ElementData", mesh.cell_data, own)


def _element_lines(rows: list[list[int]], first: int, numbers: np.ndarray) -> Iterator[str]:
    return as_lines(
        [at, ELEMENT_TYPES[len(row) - 2], 2, *row[:2], *numbers[row[2:]]]
        for at, row in enumerate(rows, first)
    )


def _views(section: str, arrays: dict[str, np.ndarray], numbers: np.ndarray) -> Iterator[str]:
    """A view is of scalars, vectors or tensors. Any other number of components are written as steps."""
    for name, values in arrays.items():
        if name in _NO_VIEWS:
            continue
        if values.dtype.kind not in "biuf" or re.search(r'["\x00-\x1f]', name):
            raise ValueError(
                f"A .msh file cannot hold the array {name!r}: it needs real numbers, and a name with no double quote "
                "or control character. Rename it, or remove it."
            )
        columns = values.reshape(len(values), -1).T.astype(float)
        for step, part in enumerate([columns] if len(columns) in (3, 9) else columns[:, None]):
            tags = [1, f'"{name}"', 1, float(step), 3, step, len(part), len(numbers)]
            yield from _section(section, map(str, tags), lines_of(numbers, *part))


def _section(name: str, *parts: Iterable[str]) -> Iterator[str]:
    return chain([f"${name}"], *parts, [f"$End{name}"])
