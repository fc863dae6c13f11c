"""What ``mesh.uhwt`` finds on a pyvista dataset."""

import numpy as np
import pyvista as pv

from uhwt.display import Display
from uhwt.meshes.arrays import arrays_of


def overview(mesh: pv.DataSet, methods: str) -> Display:
    """List the numeric arrays, and count their gaps."""
    rows = {"mesh": f"{mesh.n_points:,} points, {mesh.n_cells:,} cells"}
    for association in ("point", "cell"):
        gaps = {
            name: np.count_nonzero(np.isnan(values))
            for name, values in arrays_of(mesh, association).items()
            if values.dtype.kind in "biuf"
        }
        rows[f"{association} arrays"] = ", ".join(
            repr(name) + f" ({count:,} missing)" * bool(count) for name, count in gaps.items()
        )
    return Display(f"uhwt accessor of a {type(mesh).__name__}", rows | {"methods": methods})
