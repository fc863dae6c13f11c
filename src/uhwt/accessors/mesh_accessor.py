"""``mesh.uhwt``. pyvista imports this module on first use, and the rest is loaded when a filter runs."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any, Literal

import pyvista as pv

Association = Literal["point", "cell"]


def _filters() -> Any:
    return import_module("uhwt.accessors.mesh_filters")


@pv.register_dataset_accessor("uhwt", pv.DataSet)
class MeshAccessor:
    """Filters that work by distance along a surface, as ``mesh.uhwt`` on any pyvista dataset."""

    def __init__(self, mesh: pv.DataSet) -> None:
        self._mesh = mesh

    def fit(
        self,
        scalars: str | None = None,
        *,
        method: Any = "boosting",
        covariates: str | Sequence[str] | None = None,
        weights: Any = None,
        preference: Association = "point",
        missing_value: float | Sequence[float] | None = None,
        random_state: Any = 0,
        progress_bar: bool = False,
        **params: Any,
    ) -> Any:
        """Fit an estimator to an array of the mesh, skipping its gaps.

        Parameters
        ----------
        scalars : str, optional
            The name of a point or cell array; by default the active scalars. NaN marks a gap.
        method : {"boosting", "tree", "forest", "bayes"} or estimator
            An unfitted estimator is cloned, and gets the mesh as its domain if it has none.
        covariates : str or list of str, optional
            Arrays that help explain the field. They follow x, y and z in the estimator's ``X``.
        weights : str or array-like, optional
            How much each value counts. Zero leaves it out.
        preference : {"point", "cell"}
            Which array is meant, if both kinds have the name.
        missing_value : float or list of float, optional
            Further values that mark a gap.
        random_state : int or numpy generator, optional
            The same seed gives the same bits.
        progress_bar : bool
            Whether to show one.
        **params
            Parameters of the estimator.

        Returns
        -------
        estimator, or list of them
            Fitted on ``uhwt.Surface(mesh)``. An array of several components gives one for each.
        """
        return _filters().fit(
            self._mesh,
            scalars,
            method=method,
            covariates=covariates,
            weights=weights,
            preference=preference,
            missing_value=missing_value,
            random_state=random_state,
            progress_bar=progress_bar,
            **params,
        )

    def fill(
        self,
        scalars: str | None = None,
        *,
        interval: float | None = None,
        inplace: bool = False,
        **options: Any,
    ) -> pv.DataSet:
        """Fill the gaps of an array, and keep its observed values bit for bit.

        A piece of the mesh with no data stays NaN, with a warning. `pyvista.ImageData` goes to `uhwt.fill`.

        Parameters
        ----------
        scalars : str, optional
            The name of a point or cell array; by default the active scalars.
        interval : float, optional
            Add ``NAME_lower`` and ``NAME_upper``, which hold a new observation with this probability.
        inplace : bool
            Whether to replace the array in this mesh, and not in a copy.
        **options
            As in `fit`.

        Returns
        -------
        pyvista.DataSet
            The same points and cells in the same order, with the result as the active scalars.

        Examples
        --------
        >>> mesh = pv.Icosphere(nsub=2)
        >>> mesh["height"] = mesh.points[:, 2].copy()
        >>> mesh["height"][::3] = float("nan")
        >>> bool(abs(mesh.uhwt.fill()["height"] - mesh.points[:, 2]).max() < 0.05)
        True
        """
        return _filters().replace(self._mesh, scalars, True, interval, inplace, **options)

    def denoise(
        self,
        scalars: str | None = None,
        *,
        interval: float | None = None,
        inplace: bool = False,
        **options: Any,
    ) -> pv.DataSet:
        """Replace the observed values of an array by fitted ones, and leave its gaps.

        The arguments and the result are as in `fill`. `pyvista.ImageData` goes to `uhwt.denoise`.
        """
        return _filters().replace(self._mesh, scalars, False, interval, inplace, **options)

    def interpolate(
        self,
        source: pv.DataSet,
        scalars: str | None = None,
        *,
        onto: Association = "point",
        max_distance: float | None = None,
        interval: float | None = None,
        inplace: bool = False,
        **options: Any,
    ) -> pv.DataSet:
        """Carry an array from sensors on or near the surface to the whole mesh.

        Parameters
        ----------
        source : pyvista.DataSet
            A point cloud, or another mesh.
        scalars : str, optional
            The name of an array of `source`; by default its active scalars.
        onto : {"point", "cell"}
            Where on this mesh to put the result.
        max_distance : float, optional
            How far a sensor may be from the surface, as in `Surface`.
        interval, inplace
            As in `fill`.
        **options
            As in `fit`. ``weights`` belong to `source`, and ``covariates`` must be on both.

        Returns
        -------
        pyvista.DataSet
            This mesh's points, cells and arrays, with the result as the active scalars.
        """
        return _filters().interpolate(
            self._mesh, source, scalars, onto, max_distance, interval, inplace, **options
        )

    def partition(self, scalars: str | None = None, *, method: Any = "tree", **options: Any) -> pv.PolyData:
        """Fit one tree, and return its leaves as a mesh of their own.

        Parameters
        ----------
        scalars : str, optional
            The name of a point or cell array of one component; by default the active scalars.
        method : {"tree", "bayes"} or estimator
            A greedy tree, or the most probable Bayesian one.
        **options
            As in `fit`. The greedy tree is full unless ``max_depth`` or ``stop_threshold`` ends it sooner.

        Returns
        -------
        pyvista.PolyData
            Faces and parts of faces, with the cell arrays ``value`` and ``leaf``.
        """
        return _filters().partition(self._mesh, scalars, method, **options)
