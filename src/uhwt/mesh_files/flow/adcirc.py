"""ADCIRC's fort.14 and SCHISM's gr3, which have one layout: a title, nodes with depths, faces, and boundaries."""

from collections.abc import Iterator

import numpy as np

from uhwt.mesh_files.flow.boundaries import ADCIRC, Boundary
from uhwt.mesh_files.flow.contents import DEPTH, Extras, FlowMesh, unless_consecutive
from uhwt.mesh_files.flow.faces import face_lines, sizes_of
from uhwt.mesh_files.flow.rows import Numbering, TableReader, as_lines, lines_of, padded

# After each node, a weir has its height and coefficients. An inner one first has the node across it, and last any pipe.
_WEIRS = {
    **dict.fromkeys((3, 13, 23), "idd"),
    **dict.fromkeys((4, 24, 64), "iiddd"),
    **dict.fromkeys((5, 25), "iidddddd"),
}


def read_adcirc(content: bytes, model: str) -> FlowMesh:
    reader = TableReader(content)
    extras = Extras(reader.title(), model=model)
    n_faces, n_nodes, *_ = reader.counts("the counts of faces and nodes", 2)
    if not (n_faces and n_nodes):
        raise reader.fault("a mesh needs faces and nodes")
    nodes = reader.table(n_nodes, "iddd", f"the {n_nodes:,} nodes")
    numbers = Numbering.of_nodes(nodes)
    table = reader.table(n_faces, "iiiii", f"the {n_faces:,} faces")
    rows = padded(table.values, 6)
    table.require(np.isin(rows[:, 1], (3, 4)), "a face has {} corners, and not 3 or 4", rows[:, 1])
    faces = table.nodes(np.where(rows[:, 1:2] == 4, rows[:, 2:6], rows[:, [2, 3, 4, 4]]), numbers, "a face")
    if reader.is_at_end and model == ADCIRC:
        raise reader.cut_short("the boundaries. If it has none, add four lines of 0")
    if not reader.is_at_end:  # Of SCHISM's files, only hgrid.gr3 needs them.
        extras.boundaries = read_boundaries(reader, numbers)
    if reader.is_at_end and content[-1:].isdigit() and _ends_astray(faces, extras.boundaries):
        raise reader.cut_short("the number of a node")
    extras.node_numbers = unless_consecutive(numbers.numbers)
    points = np.column_stack([nodes.values[:, 1:3], np.zeros(n_nodes)])
    return FlowMesh(points, faces, {DEPTH: nodes.values[:, 3].copy()}, {}, extras)


def read_boundaries(reader: TableReader, numbers: Numbering) -> list[Boundary]:
    found = []
    for is_open, what in ((True, "the open boundaries"), (False, "the land boundaries")):
        count = reader.counts(what)[0]
        if count or not reader.is_at_end:
            # The total of the nodes is not checked, since programs count weirs differently.
            reader.counts(what)
        for _ in range(count):
            n_nodes, kind, *_ = *reader.counts(what), None
            layout = "i" if is_open else _WEIRS.get(kind or 0, "i")
            table, n_named = reader.table(n_nodes or 0, layout, what), layout.count("i")
            nodes, *partners = table.nodes(table.values[:, :n_named], numbers, "a boundary").T.tolist()
            parameters = table.values[:, n_named : len(layout)].tolist() if "d" in layout else []
            found.append(Boundary(is_open, kind, nodes, partners[0] if partners else [], parameters))
    return found


def _ends_astray(faces: np.ndarray, boundaries: list[Boundary] | None) -> bool:
    """A last number that has lost some digits still names a node, but one that is far from those before it."""
    if boundaries is None:
        faces, last, before = faces[:-1], faces[-1, -1], faces[-1, : sizes_of(faces[-1:])[0] - 1]
    elif boundaries and len(nodes := boundaries[-1].nodes) > 1 and not boundaries[-1].parameters:
        last, before = nodes[-1], np.array(nodes[-2])
    else:
        return False
    around = faces[(faces == last).any(axis=1)]
    return bool(len(around)) and not np.isin(before, around).any()


def adcirc_lines(mesh: FlowMesh) -> Iterator[str]:
    numbers, faces = mesh.node_numbers, mesh.faces
    yield mesh.extras.title
    yield f"{len(faces)} {len(numbers)}"
    yield from lines_of(numbers, *mesh.points.T[:2], mesh.point_data[DEPTH])
    yield from face_lines(numbers[faces], np.arange(1, len(faces) + 1), sizes_of(faces))
    yield from boundary_lines(mesh.extras.boundaries or [], numbers)


def boundary_lines(boundaries: list[Boundary], numbers: np.ndarray) -> Iterator[str]:
    """The remarks are the customary ones, by which some programs find these lines."""
    for word in ("open", "land"):
        chosen = [each for each in boundaries if each.is_open == (word == "open")]
        total = sum(len(each.nodes) + len(each.partners) for each in chosen)
        yield f"{len(chosen)} = Number of {word} boundaries"
        yield f"{total} = Total number of {word} boundary nodes"
        for place, each in enumerate(chosen, 1):
            kind = "" if each.type is None else f" {each.type}"
            yield f"{len(each.nodes)}{kind} = Number of nodes for {word} boundary {place}"
            named = [numbers[list(nodes)].tolist() for nodes in (each.nodes, each.partners) if nodes]
            yield from as_lines(zip(*named, *zip(*each.parameters, strict=True), strict=True))
