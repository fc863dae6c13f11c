"""``fill`` and ``denoise`` of an `ImageData` as a plain array, which is the quick way where no option needs more."""

from typing import Any

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.arrays.operations import denoise_array, fill_array


def filter_image(
    image: pv.ImageData, values: xr.DataArray, fills: bool, arguments: dict[str, Any]
) -> xr.Variable:
    shape = np.maximum(np.array(image.dimensions[::-1]) - (values.dims[0] == "cell"), 1)
    is_kept = shape > 1 if shape.max() > 1 else np.arange(3) == 0
    array, steps = (
        values.values.reshape(*shape[is_kept], *values.shape[1:]),
        np.abs(image.spacing[::-1])[is_kept],
    )
    if not steps.min() > 0:
        raise ValueError(
            f"The image's spacing is {image.spacing}, so its points coincide. Give it positive steps."
        )
    function: Any = fill_array if fills else denoise_array
    result = function(
        array,
        tuple((steps / steps.min()).tolist()),
        channel_axis=-1 if values.ndim > 1 else None,
        **arguments,
    )
    return values.variable.copy(data=result.reshape(values.shape))
