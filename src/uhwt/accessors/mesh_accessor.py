"""``mesh.uhwt``. pyvista imports this module on first use, and the rest is loaded when a filter runs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import pyvista as pv

from uhwt.accessors.blocks_accessor import MultiBlockAccessor
from uhwt.accessors.signatures import list_methods, with_options_of
from uhwt.display import Display, Displayed
from uhwt.names import Portable
from uhwt.options import MESH, FitOptions, names_not_on

if TYPE_CHECKING:
    from cartopy.mpl.geoaxes import GeoAxes

    from uhwt.meshes.filters import MeshFilter
    from uhwt.meshes.fit import MeshFit

Association = Literal["point", "cell"]

pv.register_dataset_accessor("uhwt", pv.MultiBlock)(MultiBlockAccessor)


def _filter(mesh: pv.DataSet, source: Any, scalars: str | None, options: dict[str, Any]) -> "MeshFilter":
    from uhwt.meshes.filters import MeshFilter

    return MeshFilter(mesh, source, scalars, **options)


@pv.register_dataset_accessor("uhwt", pv.DataSet)
class MeshAccessor(Displayed, Portable):
    """Filters for any pyvista dataset, as ``mesh.uhwt``.

    Distance runs inside solid cells if there are any, or else along the faces, or else along the lines. Between the
    points of a cloud it is straight.

    Examples
    --------
    >>> import pyvista
    >>> mesh = pyvista.Icosphere(nsub=2)
    >>> mesh["t"] = mesh.points[:, 2].copy()
    >>> mesh["t"][::3] = float("nan")
    >>> mesh.uhwt.fill("t").active_scalars_name
    't'
    """

    def __init__(self, mesh: pv.DataSet) -> None:
        self._mesh = mesh

    def _display(self) -> Display:
        from uhwt.meshes.overview import overview

        return overview(self._mesh, list_methods(self))

    @with_options_of(FitOptions, but=names_not_on(MESH))
    def fit(
        self,
        scalars: str | None = None,
        *,
        preference: Association = "point",
        progress_bar: bool | None = False,
        **params: Any,
    ) -> Any:
        """Fit an estimator to an array of the mesh, skipping its gaps.

        Parameters
        ----------
        scalars : str, optional
            The name of a point or cell array; by default the active scalars. NaN marks a gap.
        preference : {"point", "cell"}
            Which array is meant, if both kinds have the name.
        progress_bar : bool or None
            pyvista's name for `progress`. Here None shows a bar on a terminal, if the fit is long.
        **params
            The options of a fit, and further parameters of the estimator.

        Returns
        -------
        estimator, or list of them
            Fitted on the mesh as its domain, such as a `Surface` or a `Volume`.
            An array of several components gives one for each, unless it is a vector.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> mesh.uhwt.fit("t").predict([[0, 0, 1]]).round(1)
        array([1.])
        """
        params |= {"preference": preference, "progress_bar": progress_bar}
        return _filter(self._mesh, None, scalars, params).fit()

    @with_options_of(fit)
    def fit_field(
        self,
        scalars: str | None = None,
        *,
        source: Any = None,
        onto: Association | None = None,
        max_distance: float | None = None,
        **options: Any,
    ) -> "MeshFit":
        """Fit an array once, to summarise, fill, denoise, predict and save it.

        Parameters
        ----------
        scalars, **options
            As in `fit`.
        source : pyvista.DataSet or trimesh, optional
            Take the array from these sensors in or near the mesh, and not from the mesh.
        onto : {"point", "cell"}, optional
            Where predictions go. The default is where the array is, or points if there is a `source`.
        max_distance : float, optional
            How far a point may be from the mesh, as in `Surface` and `Volume`.

        Returns
        -------
        MeshFit

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> fit = mesh.uhwt.fit_field("t")
        >>> fit.fill(interval=0.9).point_data.keys()
        ['t', 't_lower', 't_upper']
        """
        return _filter(self._mesh, source, scalars, options).fit_field(onto, max_distance)

    def predict(
        self,
        model: Any,
        *,
        onto: Association | None = None,
        interval: float | None = None,
        missing_value: float | Sequence[float] | None = None,
        inplace: bool = False,
    ) -> pv.DataSet:
        """Predict at this dataset's points or cells, from a model of a mesh that they lie in or near.

        Parameters
        ----------
        model : estimator, or list of them
            What `uhwt.load` makes of a saved `MeshFit`, which knows its array's name and covariates. Or any
            estimator on a `Surface` or a `Volume` with no covariates, whose result is called ``value``. Or a
            `FieldFit`, if this mesh lies on its globe or its plane.
        onto : {"point", "cell"}, optional
            The default is the model's own choice, or points.
        missing_value : float or list of float, optional
            Further values that mark a gap in the covariates.
        interval, inplace
            As in `fill`.

        Returns
        -------
        pyvista.DataSet

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> pole = pyvista.PolyData([[0.0, 0, 1]]).uhwt.predict(mesh.uhwt.fit("t"))
        >>> round(float(pole["value"][0]), 1)
        1.0
        """
        from uhwt.accessors.evaluating import FieldFit, predict_on
        from uhwt.meshes.models import predict

        if isinstance(model, FieldFit):
            if missing_value is not None:
                raise ValueError("A FieldFit knows its own missing values. Leave missing_value= out.")
            return predict_on(self._mesh, model, onto, inplace, interval=interval)
        return predict(self._mesh, model, onto, interval, missing_value, inplace)

    @with_options_of(fit)
    def fill(
        self,
        scalars: str | None = None,
        *,
        interval: float | None = None,
        inplace: bool = False,
        **options: Any,
    ) -> pv.DataSet:
        """Fill the gaps of an array, and keep its observed values bit for bit.

        A piece of the mesh with no data stays NaN, with a warning.
        `pyvista.ImageData` goes to `uhwt.fill`, with its spacing, unless it has an option that plain arrays lack.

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
        return _filter(self._mesh, None, scalars, options).fill_or_denoise(interval, inplace, fills=True)

    @with_options_of(fit)
    def denoise(
        self,
        scalars: str | None = None,
        *,
        interval: float | None = None,
        inplace: bool = False,
        **options: Any,
    ) -> pv.DataSet:
        """Replace the observed values of an array by fitted ones, and leave its gaps.

        `pyvista.ImageData` goes to `uhwt.denoise`, with its spacing, unless it has an option that plain arrays lack.

        Parameters
        ----------
        scalars, interval, inplace, **options
            As in `fill`.

        Returns
        -------
        pyvista.DataSet

        Examples
        --------
        >>> import numpy, pyvista
        >>> mesh = pyvista.Icosphere(nsub=3)
        >>> mesh["t"] = mesh.points[:, 2] + numpy.random.default_rng(0).normal(0, 0.2, mesh.n_points)
        >>> bool((mesh.uhwt.denoise()["t"] - mesh.points[:, 2]).std() < 0.1)
        True
        """
        return _filter(self._mesh, None, scalars, options).fill_or_denoise(interval, inplace, fills=False)

    @with_options_of(fit)
    def interpolate(
        self,
        source: Any,
        scalars: str | None = None,
        *,
        onto: Association = "point",
        max_distance: float | None = None,
        interval: float | None = None,
        inplace: bool = False,
        **options: Any,
    ) -> pv.DataSet:
        """Carry an array from sensors in or near the mesh to all of it.

        Parameters
        ----------
        source : pyvista.DataSet or trimesh
            A point cloud, or another mesh.
        scalars : str, optional
            The name of an array of `source`; by default its active scalars.
        onto : {"point", "cell"}
            Where on this mesh to put the result.
        max_distance : float, optional
            How far a sensor may be from the mesh, as in `Surface` and `Volume`.
        interval, inplace
            As in `fill`.
        **options
            As in `fit`. ``weights`` belong to `source`, and ``covariates`` must be on both.

        Returns
        -------
        pyvista.DataSet
            This mesh's points, cells and arrays, with the result as the active scalars.

        Examples
        --------
        >>> import pyvista
        >>> sensors, mesh = pyvista.PolyData(pyvista.Icosphere(nsub=1).points), pyvista.Icosphere(nsub=3)
        >>> sensors["t"] = sensors.points[:, 2]
        >>> bool(abs(mesh.uhwt.interpolate(sensors)["t"] - mesh.points[:, 2]).max() < 0.1)
        True
        """
        call = _filter(self._mesh, source, scalars, options)
        return call.interpolate(onto, max_distance, interval, inplace)

    def regrid(
        self,
        source: Any,
        scalars: str | None = None,
        *,
        onto: Association = "cell",
        preference: Association = "cell",
        min_coverage: float = 0.5,
        inplace: bool = False,
        **options: Any,
    ) -> pv.DataSet:
        """Move a field onto this mesh conservatively. Both lie on a sphere about the origin, or are seen from above.

        Parameters
        ----------
        source : pyvista.DataSet, trimesh, Dataset or DataArray
            Another mesh, or a field on the globe, whose slices become components.
        scalars : str, optional
            The name of an array or a variable of `source`.
        onto : {"cell", "point"}
            Where on this mesh to put the result. A point stands for a third of each triangle round it.
        preference, inplace
            As in `fill`.
        min_coverage, **options
            As in ``Dataset.uhwt.regrid``: ``mask``, ``kind``, ``missing_value``, and how to read a field's positions.

        Returns
        -------
        pyvista.DataSet
            This mesh's points, cells and arrays, with the result as the active scalars.

        Examples
        --------
        >>> import pyvista, uhwt
        >>> mesh = pyvista.Icosphere(nsub=2).uhwt.regrid(uhwt.datasets.load_sst(), "sst")
        >>> mesh.cell_data["sst"].shape
        (320,)
        """
        from uhwt.accessors.regridding import onto_mesh

        return onto_mesh(self._mesh, source, scalars, onto, preference, min_coverage, inplace, options)

    @with_options_of(fit, but=("along",))
    def partition(self, scalars: str | None = None, *, method: Any = "tree", **options: Any) -> pv.DataSet:
        """Fit one tree, and return its leaves as a mesh of their own.

        Parameters
        ----------
        scalars : str, optional
            The name of a point or cell array of one component; by default the active scalars.
        method : {"tree", "bayes"} or estimator
            A greedy tree, or the most probable Bayesian one.
        **options
            As in `fit`. The greedy tree is full unless ``max_leaves``, ``max_depth`` or ``stop_threshold`` ends it.

        Returns
        -------
        pyvista.PolyData, or for a `Volume` pyvista.UnstructuredGrid
            Cells and parts of cells, with the cell arrays ``value`` and ``leaf``.

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> len(set(mesh.uhwt.partition("t", max_depth=1)["value"]))
        2
        """
        return _filter(self._mesh, None, scalars, options | {"method": method}).partition()

    def refine(
        self,
        scalars: str | None = None,
        *,
        source: Any = None,
        tolerance: float | None = None,
        max_faces: int | None = None,
        min_angle: float = 20,
        min_size: float | None = None,
        max_size: float | None = None,
        size: str | float | None = None,
        grading: float | None = None,
        weights: Any = None,
        kind: str | None = None,
        preference: Association = "point",
        missing_value: float | Sequence[float] | None = None,
        max_distance: float | None = None,
    ) -> pv.PolyData:
        """Cut this surface's faces until a field that is linear on each of them carries some samples.

        The shape does not change: every new face lies in one of the old, and is wound like it.

        Parameters
        ----------
        scalars : str, optional
            The name of an array of `source`; by default its active scalars.
        source : pyvista.DataSet or trimesh, optional
            A point cloud or a finer mesh, on or near the surface. The default is this mesh.
        tolerance, max_faces, min_angle
            As in ``Dataset.uhwt.refine``. A face with a smaller angle than `min_angle`, or one not much larger, may
            give faces with slightly smaller angles than its own.
        min_size, max_size, size, grading
            As there, in the points' own unit. `size` is a number or the name of a point array. With any of them, a
            surface that is level in z keeps only its border. Any other keeps its edges, even those that are too short.
        weights, kind, preference, missing_value
            As in `fit`.
        max_distance : float, optional
            How far a sample may be from the surface, as in `Surface`.

        Returns
        -------
        pyvista.PolyData
            Triangles, joined at any seams, with that point array, the cell arrays ``level`` and ``error``, and this
            mesh's other arrays.

        Examples
        --------
        >>> import pyvista
        >>> coarse, samples = pyvista.Plane(i_resolution=2, j_resolution=2), pyvista.Plane()
        >>> samples["t"] = samples.points[:, 0] ** 2
        >>> finer = coarse.uhwt.refine("t", source=samples, tolerance=0.01)
        >>> finer.n_cells > 8, bool(finer["error"].max() <= 0.01)
        (True, True)
        """
        from uhwt.meshes.refining import Goal, refine

        goal = Goal(tolerance, max_faces, min_angle, min_size, max_size, grading, size)
        reading = {"weights": weights, "preference": preference, "missing_value": missing_value}
        return refine(self._mesh, source, scalars, goal, max_distance, kind=kind, **reading)

    def evaluate(
        self,
        scalars: str | None = None,
        target: Any = None,
        *,
        preference: Association = "point",
        **where: Any,
    ) -> Any:
        """Read the mesh's own field off at a target: linear on each face, or for a cell array constant.

        A globe of any radius is read along rays from its centre, and any other mesh from above.

        Parameters
        ----------
        scalars, preference
            As in `fit`.
        target : Dataset, DataArray, DataFrame or mesh, optional
        **where
            ``resolution``, ``spacing``, ``region``, ``lon``, ``lat``, ``x``, ``y``, ``crs`` and ``chunks``. All are
            as in `FieldFit.predict`.

        Returns
        -------
        DataArray
            With NaN off the mesh, and the attributes and slices of a refined field. A frame gives a frame.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> mesh = sst.uhwt.refine(tolerance=2)
        >>> bool(abs(mesh.uhwt.evaluate("sst", sst) - sst).max() <= 2)
        True
        """
        from uhwt.accessors.evaluating import evaluate

        return evaluate(self._mesh, target, scalars=scalars, preference=preference, **where)

    def plot(
        self, scalars: str | None = None, *, triangles: bool | None = None, **keywords: Any
    ) -> pv.Plotter:
        """Draw the mesh coloured by an array, in the colours of uhwt's maps. A solid is shown by three slices.

        Parameters
        ----------
        scalars : str, optional
            The name of a point or cell array; by default the active scalars.
        triangles : bool, optional
            Outline the faces, or the leaves if the mesh is a tree's `partition`. The default is to outline a
            partition and a refined mesh.
        **keywords
            ``screenshot`` (a picture to write, with no window), ``title``, ``center`` (of a diverging scale),
            ``show``, and the keywords of ``pyvista.Plotter.add_mesh``. Faces have exactly the colours of the bar,
            unless ``lighting=True`` shades them. ``arrows=True`` adds glyphs for an array of x, y and z.

        Returns
        -------
        pyvista.Plotter

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> plotter = mesh.uhwt.plot("t", screenshot="t.png")  # doctest: +SKIP
        """
        from uhwt.meshes.pictures import plot

        return plot(self._mesh, scalars, triangles, **keywords)

    def plot_map(
        self,
        scalars: str | None = None,
        *,
        component: int | None = None,
        triangles: bool = True,
        **keywords: Any,
    ) -> "GeoAxes":
        """Map a mesh on the unit sphere or a flat one, such as a refined one or a tree's leaves.

        Parameters
        ----------
        scalars : str, optional
            The name of a point or cell array; by default the active scalars.
        component : int, optional
            Which slice to show, if the array has several.
        triangles : bool
            Outline the faces or the leaves, more thinly the more there are.
        **keywords
            As in `FieldFit.plot`.

        Returns
        -------
        cartopy GeoAxes

        Examples
        --------
        >>> import uhwt
        >>> mesh = uhwt.datasets.load_sst().sst[::20, ::20].uhwt.refine(max_faces=200)
        >>> mesh.uhwt.plot_map().figure.savefig("mesh.png")
        """
        from uhwt.meshes.pictures import plot_map

        return plot_map(self._mesh, scalars, component, triangles, **keywords)

    def plot_globe(
        self,
        scalars: str | None = None,
        *,
        component: int | None = None,
        triangles: bool = True,
        **keywords: Any,
    ) -> pv.Plotter:
        """Show a mesh on the unit sphere as a globe with coastlines.

        Parameters
        ----------
        scalars, component, triangles
            As in `plot_map`.
        **keywords
            As in `FieldFit.plot_globe`, such as ``screenshot`` and ``view``.

        Returns
        -------
        pyvista.Plotter

        Examples
        --------
        >>> import uhwt
        >>> mesh = uhwt.datasets.load_sst().sst[::20, ::20].uhwt.refine(max_faces=200)
        >>> plotter = mesh.uhwt.plot_globe(screenshot="globe.png")  # doctest: +SKIP
        """
        from uhwt.meshes.pictures import plot_globe

        return plot_globe(self._mesh, scalars, component, triangles, **keywords)

    def plot_interval_width(self, scalars: str | None = None, **keywords: Any) -> pv.Plotter:
        """Draw ``NAME_upper`` less ``NAME_lower``, of a result that was given an ``interval``.

        Parameters
        ----------
        scalars, **keywords
            As in `plot`.

        Returns
        -------
        pyvista.Plotter

        Examples
        --------
        >>> import pyvista
        >>> mesh = pyvista.Icosphere(nsub=2)
        >>> mesh["t"] = mesh.points[:, 2].copy()
        >>> mesh["t"][::3] = float("nan")
        >>> filled = mesh.uhwt.fill("t", interval=0.9)
        >>> plotter = filled.uhwt.plot_interval_width(screenshot="width.png")  # doctest: +SKIP
        """
        from uhwt.meshes.pictures import plot_interval_width

        return plot_interval_width(self._mesh, scalars, **keywords)
