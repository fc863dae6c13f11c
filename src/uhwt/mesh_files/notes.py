"""What a file says of a mesh's arrays beyond their values, kept in its ``user_dict``, which VTK's formats save."""

from typing import Any

import pyvista as pv

ATTRIBUTES = "uhwt attributes"  # those of CF that tell a direction or classes from plain numbers
LABEL_TABLE = "uhwt label table"  # a row of key, name, red, green, blue and alpha for each cortical parcel
FLOW_MESH = "uhwt flow mesh"  # of the whole mesh: the title and the boundaries of a flow model's file


def add_note(mesh: pv.DataSet, subject: str, name: str, note: Any) -> None:
    """Record something about the array of this name."""
    mesh.user_dict[subject] = mesh.user_dict.get(subject, {}) | {name: note}


def notes_of(mesh: pv.DataSet, subject: str) -> dict[str, Any]:
    """Return the notes by the arrays' names. The copy spares the mesh the empty dict that pyvista would add."""
    return mesh.copy(deep=False).user_dict.get(subject, {}) if mesh.field_data.keys() else {}
