"""The cells of one slice of a field, and what can be wrong with them."""

import numpy as np
import xarray as xr

from uhwt.fields.field import Field
from uhwt.io.cf.links import area_name
from uhwt.messages import remedy, warn
from uhwt.overlaps import CellSet


def cells_of(one: Field) -> CellSet | None:
    """Return the cells of a slice. Stations have none."""
    area = stated_area(one)
    return one.positions.cells(
        one.values.coords, dict(one.stated or {}) | ({} if area is None else {"area": area})
    )


def stated_areas(one: Field) -> np.ndarray | None:
    """Return the area that the file states for each position of a slice, if it does."""
    area = stated_area(one)
    return None if area is None else checked_areas(one.flat(area.where(one.positions.known)), one.label)


def checked_areas(areas: np.ndarray, label: str) -> np.ndarray:
    """A missing area counts as none."""
    areas = np.nan_to_num(areas.astype(float))
    if (areas < 0).any():
        raise ValueError(
            f"The cell areas of {label} go down to {areas.min():g}. If that marks land, make it their _FillValue."
        )
    return areas


def warn_of_absent_areas(field: Field) -> None:
    if (name := area_name(field.values.variable)) and stated_area(field) is None:
        warn(
            f"The cell_measures of {field.label} name {name!r}, which is not here, so areas come from the positions. "
            + remedy(
                "To use it, call this on a Dataset that holds both.",
                "To use it, give its file as an INPUT too.",
            )
        )


def describe_folded(one: Field, cells: CellSet, label: str) -> str:
    """Say how many cells fold over, and where the first is."""
    rows = np.flatnonzero(cells.folded)
    place = ", ".join(f"{each:.6g}" for each in one.positions.flat()[rows[0]])
    return (
        f"{len(rows):,} of the {cells.size:,} cells of {label} fold over, the first at ({place}): their sides "
        "cross, or they lie upside down on their neighbours."
    )


def stated_area(field: Field) -> xr.Variable | None:
    """Return the variable that ``cell_measures`` names. The fits of earlier releases have it only as a coordinate."""
    coordinate = field.values.coords.variables.get(area_name(field.values.variable))
    return (field.stated or {}).get("area", coordinate)
