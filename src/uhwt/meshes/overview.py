"""What ``mesh.uhwt`` finds on a pyvista dataset."""

import numpy as np
import pyvista as pv

from uhwt.display import Display
from uhwt.meshes.arrays import arrays_of


def overview(mesh: pv.DataSet, methods: str) -> Display:
    """List the numeric arrays, and count their gaps."""
    rows = {"mesh": f"{mesh.n_points:,} points, {mesh.n_cells:,} cells"}
    for association in ("point", "cell"):
        arrays = arrays_of(mesh, association).items()
        gaps = {name: np.count_nonzero(np.isnan(each)) for name, each in arrays if each.dtype.kind in "biuf"}
        listed = (repr(name) + f" ({count:,} missing)" * bool(count) for name, count in gaps.items())
        rows[f"{association} arrays"] = ", ".join(listed)
    return Display(f"uhwt accessor of a {type(mesh).__name__}", rows | {"methods": methods})
