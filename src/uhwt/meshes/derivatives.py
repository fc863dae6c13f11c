"""The derivatives of a `MeshFit`. They come from a differentiable process, so they are smooth where trees are not."""

from typing import TYPE_CHECKING, Any

import pyvista as pv
import xarray as xr

from uhwt.meshes.arrays import with_arrays
from uhwt.messages import option
from uhwt.results.derivatives import of_flow, slopes
from uhwt.results.fit import Fit
from uhwt.results.prediction import Target


class MeshDerivatives:
    """The methods of `MeshFit` that differentiate."""

    _fit: Fit

    if TYPE_CHECKING:

        def _target(self, target: Any) -> Target: ...

    def vorticity(self, target: Any = None) -> pv.DataSet:
        """Give a vector's vorticity, per unit of the mesh's length: about a surface's normal, or in a solid its curl.

        Parameters
        ----------
        target : pyvista.DataSet, optional
            As in `predict`.

        Returns
        -------
        pyvista.DataSet
            A copy of the target, with the array ``vorticity``.

        Examples
        --------
        >>> import numpy as np, pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["flow"] = np.cross([0, 0, 1], mesh.points)
        >>> fit = mesh.uhwt.fit_field("flow", kind="vector", method="kriging")
        >>> float(fit.vorticity()["vorticity"].max().round(1))
        2.0
        """
        return self._of_flow("vorticity", target)

    def divergence(self, target: Any = None) -> pv.DataSet:
        """Give a vector's divergence, per unit of the mesh's length. On a surface it is that within the surface.

        Parameters
        ----------
        target : pyvista.DataSet, optional
            As in `predict`.

        Returns
        -------
        pyvista.DataSet
            A copy of the target, with the array ``divergence``.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Plane()
        >>> mesh["flow"] = mesh.points.copy()
        >>> fit = mesh.uhwt.fit_field("flow", kind="vector", method="kriging")
        >>> float(fit.divergence()["divergence"].mean().round(1))
        2.0
        """
        return self._of_flow("divergence", target)

    def gradient(self, target: Any = None) -> pv.DataSet:
        """Give the gradient of an array of numbers, per unit of the mesh's length. On a surface it is tangent.

        Parameters
        ----------
        target : pyvista.DataSet, optional
            As in `predict`.

        Returns
        -------
        pyvista.DataSet
            A copy of the target, with the array ``gradient``: x, y and z for each component in turn.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Plane()
        >>> mesh["t"] = 3 * mesh.points[:, 0]
        >>> float(mesh.uhwt.fit_field("t").gradient()["gradient"][:, 0].mean().round(1))
        3.0
        """
        where = Target(self._target(target).positions, {})
        parts = xr.Variable.concat(
            [each.evaluate(where) for each in slopes(self._fit, ("x", "y", "z"))], "axis"
        )
        return _with_array(where, "gradient", parts.stack(column=[*self._fit.slices.dims, "axis"]))

    def _of_flow(self, name: str, target: Any) -> pv.DataSet:
        if self._fit.field.kind.name != "vector":
            raise ValueError(
                f"Only a vector has a {name}. Fit {self._fit.field.label} with {option('kind', 'vector')}."
            )
        where = Target(self._target(target).positions, {})
        parts = [each.evaluate(where) for each in of_flow(self._fit, name)]
        return _with_array(where, name, xr.Variable.concat(parts, "axis") if len(parts) > 1 else parts[0])


def _with_array(where: Target, name: str, values: xr.Variable) -> pv.DataSet:
    return with_arrays(where.positions.dataset, where.positions.dims[0], {name: values})
