"""Reading gmsh's msh, versions 2.2 and 4.1, as text or binary.

meshio cannot say at which line a file is damaged, and keeps only one physical group of an entity.
"""

import re
from collections import defaultdict

import numpy as np

from uhwt.mesh_files.flow.adcirc import read_boundaries
from uhwt.mesh_files.flow.contents import (
    CURVE,
    ELEMENTARY,
    PHYSICAL,
    Extras,
    FlowMesh,
    fingerprint,
    unless_consecutive,
)
from uhwt.mesh_files.flow.rows import Numbering, RowTable, TableReader, is_whole, joined, padded
from uhwt.messages import warn

ELEMENT_TYPES = {
    1: 15,
    2: 1,
    3: 2,
    4: 3,
}  # of a point, a line, a triangle and a quadrilateral, by their nodes
BOUNDARY_LISTS = "BoundaryLists"  # a section of our own, which other programs skip
_SIZES = {kind: size for size, kind in ELEMENT_TYPES.items()}
_NOT_KEPT = ("Periodic", "PartitionedEntities", "ElementNodeData")


def read_gmsh(content: bytes) -> FlowMesh:
    return _Sections(content).read()


class _Sections:
    """Gathers the sections. An element is a row of its number, its size, its two tags and four nodes."""

    def __init__(self, content: bytes) -> None:
        self.reader, self.extras = TableReader(content), Extras()
        self.is_old: bool | None = None  # whether the version is 2
        self.physical: dict[tuple[int, int], list[int]] = {}  # by an entity's dimension and tag
        self.lists: TableReader | None = None
        self.nodes: list[RowTable] = []
        self.elements: list[RowTable] = []
        self.views: dict[str, dict[str, dict[int, list[RowTable]]]] = {"NodeData": {}, "ElementData": {}}

    def read(self) -> FlowMesh:
        reader = self.reader
        while not reader.is_at_end:
            name = reader.text("a section")
            if self.is_old is None and name not in ("$MeshFormat", "$Comments"):
                raise ValueError(f"it is no file of gmsh's: {reader.place} should be $MeshFormat.")
            if not name.startswith("$"):
                raise reader.fault(f"a section should start, and not {name[:60]!r}")
            self._section(name[1:])
        if not self.nodes or not self.elements:
            raise reader.cut_short("the sections: it needs $Nodes and $Elements")
        return self._mesh()

    def _section(self, name: str) -> None:
        reader, what = self.reader, f"${name}"
        if name == "MeshFormat":
            self._format(what)
        elif name == "PhysicalNames":
            self.extras.groups += [self._group(what) for _ in range(reader.counts(what)[0])]
        elif name == "Entities":
            self._entities(what)
        elif name == "Nodes":
            self._nodes(what)
        elif name == "Elements":
            (self._old_elements if self.is_old else self._elements)(what)
        elif name in self.views:
            self._view(self.views[name], what)
        elif name == "ParametricNodes":
            raise ValueError("it has the parametric nodes of version 2. Save it as 4.1, or without them.")
        else:
            start, lines = reader.line, list(iter(lambda: reader.text(what), f"$End{name}"))
            if name == "Comments":
                self.extras.title = " ".join([self.extras.title, *lines]).strip()
            elif name == BOUNDARY_LISTS:
                self.lists = TableReader("\n".join([*lines, ""]).encode())
                self.lists.line = start
            elif name in _NOT_KEPT:
                warn(f"The section {what} of the gmsh file is left out.")
            return
        if (last := reader.text(what)) != f"$End{name}":
            is_cut = reader.is_at_end and f"$End{name}".startswith(last)
            raise reader.cut_short(what) if is_cut else reader.fault(f"{what} holds more than it declares")

    def _format(self, what: str) -> None:
        version, is_binary, size, *_ = self.reader.numbers(what, 3)
        if not (2 <= version < 3 or version == 4.1):
            raise ValueError(f"it has version {version:g} of gmsh's format. Save it as 4.1 or 2.2.")
        self.is_old, self.reader.is_binary = version < 3, bool(is_binary)
        if is_binary and (size != 8 or self.reader.row("i", what) != [1]):
            raise ValueError("it is binary, from another kind of processor. Save it as text.")

    def _group(self, what: str) -> list:
        if not (found := re.fullmatch(r'(\d)\s+(\d+)\s+"?(.*?)"?', self.reader.text(what))):
            raise self.reader.fault("a dimension, a tag and a name are expected")
        return [int(found[1]), int(found[2]), found[3]]

    def _entities(self, what: str) -> None:
        reader = self.reader
        for dimension, count in enumerate(reader.row("QQQQ", what)):
            # The tag, a box or a point, and a count of groups.
            start = "i" + "d" * (6 if dimension else 3) + "Q"
            for _ in range(count):
                if reader.is_binary:
                    row = reader.table(1, start, what).values[0].tolist()
                    row += reader.table(int(row[-1]), "i", what).values[:, 0].tolist()
                    # Those that bound it.
                    reader.table(reader.row("Q", what)[0] if dimension else 0, "i", what)
                else:
                    row = reader.numbers(what, len(start))
                tag, n_groups, rest = row[0], row[len(start) - 1], row[len(start) :]
                if not is_whole(np.array([tag, n_groups, *rest])).all() or not 0 <= n_groups <= len(rest):
                    raise reader.fault("an entity's tags are not as it declares them")
                self.physical[dimension, int(tag)] = [abs(int(each)) for each in rest[: int(n_groups)]]

    def _nodes(self, what: str) -> None:
        reader = self.reader
        if self.is_old:
            self.nodes.append(reader.table(reader.counts(what)[0], "iddd", what))
            return
        for _ in range(reader.row("QQQQ", what)[0]):
            dimension, _, is_parametric, count = reader.row("iiiQ", what)
            numbers = reader.table(count, "Q", what).values[:, :1]
            table = reader.table(count, "d" * (3 + min(dimension, 3) * bool(is_parametric)), what)
            self.nodes.append(table._replace(values=np.hstack([numbers, table.values[:, :3]])))

    def _elements(self, what: str) -> None:
        reader = self.reader
        for _ in range(reader.row("QQQQ", what)[0]):
            dimension, entity, kind, count = reader.row("iiiQ", what)
            size = self._size(kind, reader.place)
            table = reader.table(count, "Q" * (1 + size), what)
            for physical in self.physical.get((dimension, entity)) or [0]:
                self._add(table, size, np.tile([physical, entity], (count, 1)), 1)

    def _old_elements(self, what: str) -> None:
        reader = self.reader
        count, blocks = reader.counts(what)[0], defaultdict(list)
        if not reader.is_binary:
            table = reader.table(count, "iiii", what)
            keys = table.values[:, 1] + 1j * table.values[:, 2]  # which is sorted faster than rows are
            for key in np.unique(keys):
                chosen = table.select(keys == key)
                size, n_tags = self._size(int(key.real), f"line {chosen.places[0]}"), int(key.imag)
                is_whole_row = is_whole(chosen.values).sum(axis=1) == 3 + n_tags + size
                chosen.require(
                    is_whole_row & (n_tags >= 0), f"an element needs {n_tags} tags and {size} nodes"
                )
                blocks[size, n_tags].append(chosen._replace(values=np.delete(chosen.values, [1, 2], axis=1)))
        while reader.is_binary and count > 0:
            kind, n_rows, n_tags = reader.row("iii", what)
            size, count = self._size(kind, reader.place), count - n_rows
            if not 0 <= n_tags < 2**10:  # They are a group, an entity and a few partitions.
                raise reader.fault(f"an element has {n_tags} tags")
            blocks[size, n_tags].append(reader.table(n_rows, "i" * (1 + n_tags + size), what))
        for (size, n_tags), tables in blocks.items():
            table = joined(tables)
            self._add(
                table, size, np.nan_to_num(padded(table.values[:, 1 : 1 + n_tags], 2)[:, :2]), 1 + n_tags
            )

    def _add(self, table: RowTable, size: int, tags: np.ndarray, first_node: int) -> None:
        nodes = table.values[:, first_node + np.minimum(np.arange(4), size - 1)]
        values = np.column_stack([table.values[:, 0], np.full(len(nodes), size), tags, nodes])
        self.elements.append(table._replace(values=values))

    def _size(self, kind: int, place: str) -> int:
        if kind not in _SIZES:
            raise ValueError(
                f"it has an element of type {kind} at {place}. Only surfaces of first-order triangles and "
                "quadrilaterals are read. Have gmsh mesh it with -2 -order 1, or save it as .vtk."
            )
        return _SIZES[kind]

    def _view(self, views: dict[str, dict[int, list[RowTable]]], what: str) -> None:
        reader = self.reader
        names, _ = ([reader.text(what) for _ in range(reader.counts(what)[0])] for _ in ("names", "times"))
        tags = [reader.counts(what)[0] for _ in range(reader.counts(what)[0])]
        if len(tags) < 3 or not 1 <= tags[1] <= 9:
            raise reader.fault(f"{what} needs a step, 1 to 9 components and a count")
        table = reader.table(tags[2], "i" + "d" * tags[1], what)
        steps = views.setdefault("".join(names[:1]).strip('"') or "value", {})
        steps.setdefault(tags[0], []).append(table._replace(values=table.values[:, : 1 + tags[1]]))

    def _mesh(self) -> FlowMesh:
        nodes, table, extras = joined(self.nodes), joined(self.elements), self.extras
        table = table.select(np.argsort(table.places, kind="stable"))
        if not len(nodes.values) or not (is_face := table.values[:, 1] > 2).any():
            raise ValueError(
                "it has no faces. If it has physical groups, gmsh saves only those: add the surface."
            )
        nodes.require(np.isfinite(nodes.values[:, 3]), "a node lies at {}", nodes.values[:, 3])
        numbers = Numbering.of_nodes(nodes)
        corners = table.nodes(table.values[:, 4:], numbers, "an element")
        sizes, tags = table.values[:, 1].astype(int), table.values[:, 2:4].astype(int)
        if np.ptp(tags[is_face, 0]):  # A face is listed once for each of its groups.
            is_face &= np.isin(np.arange(len(corners)), np.unique(corners, axis=0, return_index=True)[1])
        others = zip(np.hstack([tags, corners])[~is_face].tolist(), sizes[~is_face], strict=True)
        extras.elements = [row[: 2 + size] for row, size in others]
        extras.node_numbers = unless_consecutive(numbers.numbers)
        if self.lists is not None:
            self._read_lists(self.lists, len(nodes.values), corners[is_face])
        point_data = _arrays(self.views["NodeData"], numbers, is_strict=True)
        cell_data = _arrays(self.views["ElementData"], Numbering(table.values[is_face, 0]), is_strict=False)
        cell_data |= {PHYSICAL: tags[is_face, 0], ELEMENTARY: tags[is_face, 1]}
        if extras.unexplained_tags:
            point_data[CURVE], lines = np.zeros(len(nodes.values), int), extras.lines
            for tag in np.unique(lines[:, 0])[::-1]:
                point_data[CURVE][lines[lines[:, 0] == tag, 1:]] = tag
        return FlowMesh(nodes.values[:, 1:4].copy(), corners[is_face], point_data, cell_data, extras)

    def _read_lists(self, reader: TableReader, n_nodes: int, faces: np.ndarray) -> None:
        """gmsh saves this section again as it is, even after it has refined or renumbered the mesh."""
        model, _, stated = reader.text(f"${BOUNDARY_LISTS}").partition(" ")
        if stated == fingerprint(n_nodes, faces):
            self.extras.model = model
            self.extras.boundaries = read_boundaries(reader, Numbering(np.arange(1.0, n_nodes + 1)))
        else:
            warn(
                f"The gmsh file has changed since it was written, so {model}'s lists of boundaries are left out."
            )


def _arrays(
    views: dict[str, dict[int, list[RowTable]]], numbers: Numbering, is_strict: bool
) -> dict[str, np.ndarray]:
    """Make each view an array, with its steps as components, and NaN where it has no value."""
    arrays = {}
    for name, steps in views.items():
        columns = []
        for table in (joined(steps[step]) for step in sorted(steps)):
            named = table.values[:, 0]
            rows = table.nodes(named, numbers, "a value") if is_strict else numbers.find(named)
            columns.append(np.full((len(numbers.numbers), table.values.shape[1] - 1), np.nan))
            columns[-1][rows[rows >= 0]] = table.values[rows >= 0, 1:]
        values = np.hstack(columns)
        arrays[name] = values[:, 0] if values.shape[1] == 1 else values
    return arrays
