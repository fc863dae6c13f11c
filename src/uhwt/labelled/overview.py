"""What ``ds.uhwt`` would make of an xarray object or a frame, without reading its values."""

import warnings

import pandas as pd

from uhwt.display import Display
from uhwt.fields.variables import UNNAMED, Labelled, as_dataset
from uhwt.labelled.frames import as_labelled
from uhwt.labelled.reading import as_plain, find_fields
from uhwt.messages import list_names
from uhwt.placing.connectivity import with_mesh_positions
from uhwt.placing.finding import UNSAID, locate_field


def overview(labelled: Labelled | pd.DataFrame, methods: str) -> Display:
    """List the fields, and the positions and slices of the first. If there is none, say why."""
    try:
        with warnings.catch_warnings(action="ignore"):  # a fit gives them
            rows = _recognised(labelled)
    except ValueError as error:
        rows = {"fields": f"none. {error}"}
    return Display(f"uhwt accessor of a {type(labelled).__name__}", rows | {"methods": methods})


def _recognised(labelled: Labelled | pd.DataFrame) -> dict[str, str]:
    labelled, naming = as_labelled(labelled, UNSAID)
    dataset, name = as_dataset(labelled)
    dataset = as_plain(dataset, name)
    fields = find_fields(dataset, (), naming) if name is None else [name]
    positions = locate_field(with_mesh_positions(dataset, fields[0]), fields[0], naming)[1]
    slices = [f"{size} {dim}" for dim, size in dataset[fields[0]].sizes.items() if dim not in positions.dims]
    names = {} if name == UNNAMED else {"field" + "s" * (len(fields) > 1): list_names(fields)}
    return names | positions.describe() | {"slices": " × ".join(slices)}
