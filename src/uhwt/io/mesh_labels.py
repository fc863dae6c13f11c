"""The attributes and slices of a mesh's field, which VTK's arrays have no place for.

They are kept as JSON in the mesh's ``user_dict``, which VTK's own formats save.
"""

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.io.models.labels import from_json, from_numbers, to_json, to_numbers
from uhwt.mesh_files.notes import ATTRIBUTES, notes_of
from uhwt.mesh_files.trimeshes import LABELS


def add_labels(mesh: pv.DataSet, name: str, slices: xr.DataArray) -> None:
    """Record that the components of a point array are the elements of `slices`, whose attributes it shares."""
    coords = {}
    for key, coord in slices.reset_index(list(slices.indexes)).coords.items():
        numbers, kind = to_numbers(np.asarray(coord.values))
        encoding = {each: coord.encoding[each] for each in ("units", "calendar") if each in coord.encoding}
        coords[key] = [str(dim) for dim in coord.dims], numbers.ravel(), kind, coord.attrs, encoding
    sizes = [(str(dim), size) for dim, size in slices.sizes.items()]
    mesh.user_dict[LABELS] = to_json({"name": name, "attrs": slices.attrs, "sizes": sizes, "coords": coords})


def labelled_array(mesh: pv.DataSet, name: str, association: str, dim: str) -> xr.DataArray:
    """Return a point or cell array along its slices, or else its components, and then along `dim`."""
    values = np.array((mesh.point_data if association == "point" else mesh.cell_data)[name]).T
    labels = from_json(mesh.copy(deep=False).user_dict.get(LABELS)) or {}
    sizes = dict(labels.get("sizes", ()))
    is_field = association == "point" and labels.get("name") == name
    if not is_field or np.prod([*sizes.values(), values.shape[-1]]) != values.size:
        attrs = notes_of(mesh, ATTRIBUTES).get(name)
        return xr.DataArray(values, dims=[f"{name}_component", dim][-values.ndim :], name=name, attrs=attrs)
    coords = {}
    for key, (dims, numbers, kind, attrs, encoding) in labels["coords"].items():
        array = from_numbers(np.reshape(numbers, [sizes[each] for each in dims]), kind)
        coords[key] = xr.Variable(dims, array, attrs, encoding)
    return xr.DataArray(values.reshape(*sizes.values(), -1), coords, [*sizes, dim], name, labels["attrs"])
