"""What the file of a flow model holds, and how a pyvista mesh keeps the part of it that is no array."""

import hashlib
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyvista as pv

from uhwt.mesh_files.flow.boundaries import ADCIRC, Boundary
from uhwt.mesh_files.notes import FLOW_MESH, notes_of

DEPTH, OPEN_BOUNDARY = "depth", "open_boundary"
# gmsh's two tags of each face, under the names that meshio gives them; and the tag of the curve at each node.
PHYSICAL, ELEMENTARY, CURVE = "gmsh:physical", "gmsh:geometrical", "gmsh:boundary"
_OPEN_NAME = re.compile(r"(?<![a-z])open(?!ing)", re.IGNORECASE)
_LAND_NAME = re.compile(r"land|coast|shore|wall", re.IGNORECASE)


@dataclass
class Extras:
    """What a file says beyond its nodes, faces and arrays. Nodes are counted from 0."""

    title: str = ""
    node_numbers: list[int] | None = None  # unless they are 1, 2, 3 and so on
    boundaries: list[Boundary] | None = None
    model: str = ADCIRC  # whose rules the boundaries follow
    # gmsh's points and lines, and its faces in any further group: the two tags, and then the nodes.
    elements: list[list[int]] | None = None
    groups: list[list[Any]] = field(default_factory=list)  # the dimension, the tag and the name of each
    is_degrees: bool | None = None  # unless the mesh came from no such file
    is_guess: bool = False  # whether `is_degrees` is one
    fingerprint: str = ""  # of the faces for which the lists of nodes hold

    @classmethod
    def of(cls, mesh: pv.DataSet) -> "Extras":
        """Return those of the file that a mesh came from. They may be stale."""
        extras = cls(**notes_of(mesh, FLOW_MESH))
        if extras.boundaries is not None:
            extras.boundaries = [Boundary(*each) for each in extras.boundaries]
        return extras

    @property
    def lines(self) -> np.ndarray:
        """The physical tag and the two nodes of each line in a group."""
        rows = [[row[0], *row[2:]] for row in self.elements or () if len(row) == 4 and row[0]]
        return np.array(rows, int).reshape(-1, 3)

    @property
    def unexplained_tags(self) -> list[int]:
        """The groups of lines whose names say neither open nor land."""
        return sorted(set(self.lines[:, 0].tolist()) - {*self._tags(_OPEN_NAME), *self._tags(_LAND_NAME)})

    def open_nodes(self, n_points: int) -> np.ndarray:
        is_open, lines = np.zeros(n_points, bool), self.lines
        is_open[lines[np.isin(lines[:, 0], self._tags(_OPEN_NAME)), 1:]] = True
        is_open[[node for each in self.boundaries or () if each.is_open for node in each.nodes]] = True
        return is_open

    def _tags(self, pattern: re.Pattern[str]) -> list[int]:
        return [tag for dimension, tag, name in self.groups if dimension == 1 and pattern.search(name)]


@dataclass
class FlowMesh:
    """A mesh in its file's own coordinates, with faces as `faces.py` has them."""

    points: np.ndarray
    faces: np.ndarray
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]
    extras: Extras

    @property
    def node_numbers(self) -> np.ndarray:
        return np.array(self.extras.node_numbers or np.arange(1, len(self.points) + 1))


def unless_consecutive(numbers: np.ndarray) -> list[int] | None:
    return None if np.array_equal(numbers, np.arange(1, len(numbers) + 1)) else numbers.astype(int).tolist()


def fingerprint(n_points: int, faces: np.ndarray) -> str:
    return f"{n_points} {hashlib.sha256(np.ascontiguousarray(faces, '<i8').data).hexdigest()}"
