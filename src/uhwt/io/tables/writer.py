"""Writing results as CSV that is safe to open in a spreadsheet."""

import os
import re
from typing import Any

import pandas as pd
import xarray as xr

from uhwt.io.atomic import replacing
from uhwt.io.cf.links import is_mapping
from uhwt.io.cf.units import degrees_in, units_of
from uhwt.io.coordinates import is_position
from uhwt.io.limits import require_memory

# A spreadsheet set to another delimiter starts a new cell after a semicolon, a tab or a line break.
_CELL_START = r"(^|[;\t\r\n])"
_FORMULA = r"""(?=['" ]*[=+\-@＝＋－＠])"""


def write_table(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write one row for each value, with its coordinates first."""
    frame = _as_frame(dataset)
    texts = [name for name in frame if frame[name].dtype.kind in "OSUT"]
    for name in texts:
        frame[name] = frame[name].map(_as_cell)
    frame.columns = [guarded(str(name)) for name in frame]
    words = (*frame.columns, *(str(cell) for name in texts for cell in frame[guarded(str(name))].unique()))
    # Without a byte-order mark, Excel reads accents in a legacy code page.
    encoding = "utf-8" if all(word.isascii() for word in words) else "utf-8-sig"
    with replacing(path) as temporary:
        frame.to_csv(temporary, index=False, encoding=encoding, compression=None)


def guarded(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would run as a formula."""
    return re.sub(_CELL_START + _FORMULA, r"\1'", text)


def unguarded(text: str) -> str:
    """Undo `guarded`."""
    return re.sub(f"{_CELL_START}'{_FORMULA}", r"\1", text) if "'" in text else text


def _as_frame(dataset: xr.Dataset) -> pd.DataFrame:
    dataset = _with_draws_as_columns(dataset)
    shapes = {name: found.dims for name, found in dataset.data_vars.items()}
    if len(set(map(frozenset, shapes.values()))) != 1:
        raise ValueError(
            f"A table's variables must share their dimensions, not {shapes}. Write netCDF instead."
        )
    field = next(iter(dataset.data_vars.values()))
    labels = [name for name, coord in field.coords.items() if not is_mapping(coord.variable)]
    names = [*labels, *dataset.data_vars]
    require_memory(16 * field.size * len(names), f"A table of {field.size:,} rows", "Write netCDF instead.")
    columns = {name: dataset.variables[name].set_dims(dict(field.sizes)).values.ravel() for name in names}
    # Slices with no coordinate of their own could not be told apart otherwise.
    unlabelled = [dim for dim in field.dims if not any(dim in dataset[name].dims for name in labels)]
    numbers = {dim: field[dim].variable.set_dims(dict(field.sizes)).values.ravel() for dim in unlabelled}
    # A table has no units to say that a longitude is counted westwards, so it gets the usual sign.
    for name in labels:
        if is_position(name, found := dataset.variables[name]) and degrees_in(units_of(found.attrs)) == -1:
            columns[name] = -columns[name].astype(float)
    return pd.DataFrame(numbers | columns)


def _with_draws_as_columns(dataset: xr.Dataset) -> xr.Dataset:
    """An ensemble beside its mean gets a column for each member."""
    drawn = [name for name, each in dataset.data_vars.items() if "draw" in each.dims]
    if len(drawn) in (0, len(dataset.data_vars)):
        return dataset
    members = ((name, enumerate(dataset.variables[name].transpose("draw", ...))) for name in drawn)
    return dataset.drop_dims("draw").assign(
        {f"{name}_{number}": each for name, own in members for number, each in own}
    )


def _as_cell(value: Any) -> Any:
    if isinstance(value, bytes):
        value = value.decode("utf-8", errors="replace")
    # A lone carriage return is not quoted by every version of the csv module.
    return guarded(re.sub("\r\n?", "\n", value)) if isinstance(value, str) else value
