"""The functions for what has no accessor: signals, images, videos and tensors, and the meshes of trimesh."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from uhwt.arrays.input import read_array
from uhwt.arrays.operations import denoise_array, fill_array, leaves_of_image, posterior_of_array
from uhwt.mesh_files.recognition import is_mesh, is_trimesh

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def denoise(
    array: Any,
    method: str | BaseEstimator = "boosting",
    channel_axis: int | None = None,
    *,
    noise: float | None = None,
    return_std: bool = False,
    interval: float | None = None,
    missing_value: Any = None,
    random_state: Any = 0,
    scalars: str | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **params: Any,
) -> Any:
    """Remove noise from a signal, an image, a video or a tensor, or from an attribute of a mesh.

    The noise is taken to be independent from cell to cell, and equally strong everywhere. Its level, and when to
    stop fitting, are found from the data.

    Parameters
    ----------
    array : array-like or mesh
        One to four axes of any lengths, besides `channel_axis`. NaNs and masked entries are gaps.
        A mesh of trimesh or pyvista takes the options of ``mesh.uhwt.denoise``, and a copy of it is returned.
    method : {"boosting", "uhwt", "kriging", "tree", "forest", "bayes"} or estimator
        All but ``"kriging"`` and ``"bayes"`` work on the array itself, and are fast. Those two, and an unfitted
        estimator, are fitted to the indices of the observed cells, on a `Box`.
    channel_axis : int, optional
        The axis of colours or other channels, along which nothing is taken to be smooth.
    noise : float, optional
        The sd of the noise, in the array's units, if it is known.
    return_std : bool
        With ``method="bayes"``, return the posterior sd of each cell too.
    interval : float, optional
        With ``method="bayes"``, return the bounds of a credible interval too, which hold the cell's value without its
        noise with this probability. At sharp edges, add ``inference="exact"``: a sum of trees is too sure there. On a
        mesh it is as in ``mesh.uhwt.denoise``.
    missing_value : float or list of float, optional
        Further values that mark a gap, and become NaN.
    random_state : int or numpy generator, optional
        The same seed gives the same bits.
    scalars : str, optional
        For a mesh: the name of a vertex or face attribute, if it has several.
    n_jobs : int, optional
        The number of threads, by default one for each usable core. Results do not depend on it.
    progress : bool, optional
        Whether to show a progress bar. By default a long fit shows one on a terminal.
    **params
        As the method's estimator names them: ``split``, ``max_depth``, ``min_samples_leaf``, ``stop_threshold``,
        ``soft_threshold``, ``n_estimators``, ``learning_rate``, ``smooth``, ``rotation``.
        Unlike there, ``stop_threshold`` is chosen for you unless you give it.

    Returns
    -------
    ndarray
        A new array of the same shape, in which gaps are still gaps; masked if `array` was. Floats keep their
        type, and integers become float64 on their own scale. With `return_std` or `interval` there is a tuple of such
        arrays: ``(mean, sd)``, ``(mean, lower, upper)``, or with both ``(mean, sd, lower, upper)``.

    Examples
    --------
    >>> steps = np.repeat([0.0, 4.0, 1.0], 200)
    >>> noisy = steps + np.random.default_rng(0).normal(size=600)
    >>> bool(np.mean((denoise(noisy) - steps) ** 2) < 0.1)
    True
    >>> mean, lower, upper = denoise(noisy, "bayes", inference="exact", interval=0.95)
    >>> bool(np.mean((lower < steps) & (steps < upper)) > 0.8)
    True
    """
    params |= {"method": method, "random_state": random_state, "n_jobs": n_jobs, "progress": progress}
    if _takes_scalars(array, scalars, channel_axis=channel_axis, noise=noise, return_std=return_std or None):
        return _filtered(
            array, "denoise", scalars, params | {"missing_value": missing_value, "interval": interval}
        )
    values = read_array(array, missing_value)
    if is_plain := return_std is False and interval is None:
        results = [denoise_array(values, channel_axis=channel_axis, noise=noise, **params)]
    else:
        results = posterior_of_array(values, channel_axis, return_std, interval, noise=noise, **params)
    if np.ma.isMaskedArray(array):
        results = [np.ma.MaskedArray(each, np.ma.getmaskarray(array).copy()) for each in results]
    return results[0] if is_plain else tuple(results)


def fill(
    array: Any,
    method: str | BaseEstimator = "boosting",
    channel_axis: int | None = None,
    *,
    missing_value: Any = None,
    random_state: Any = 0,
    scalars: str | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **params: Any,
) -> Any:
    """Fill the gaps in a signal, an image, a video, a tensor or an attribute of a mesh, from the values near them.

    Parameters
    ----------
    array, method, channel_axis, missing_value, random_state, scalars, n_jobs, progress
        As in `denoise`. Each channel is filled on its own.
    **params
        Parameters of the method's estimator.

    Returns
    -------
    ndarray
        A new array of the same shape with no gaps and no mask, in which observed values are kept bit for bit.
        Floats keep their type, and integers become float64 on their own scale.

    Examples
    --------
    >>> fill([1.0, 1.0, np.nan, 1.0, 5.0, 5.0], method="tree")
    array([1., 1., 1., 1., 5., 5.])
    >>> import trimesh
    >>> ball = trimesh.creation.icosphere(2)
    >>> ball.vertex_attributes["t"] = np.where(np.arange(162) % 3, ball.vertices[:, 2], np.nan)
    >>> bool(abs(fill(ball, scalars="t").vertex_attributes["t"] - ball.vertices[:, 2]).max() < 0.05)
    True
    """
    params |= {"method": method, "random_state": random_state, "n_jobs": n_jobs, "progress": progress}
    if _takes_scalars(array, scalars, channel_axis=channel_axis):
        return _filtered(array, "fill", scalars, params | {"missing_value": missing_value})
    return fill_array(read_array(array, missing_value), channel_axis=channel_axis, **params)


def refine(mesh: Any, scalars: str | None = None, **options: Any) -> Any:
    """Cut a surface's faces until it carries some samples: ``mesh.uhwt.refine``, also for a trimesh.

    Parameters
    ----------
    mesh : trimesh.Trimesh or pyvista dataset
    scalars, **options
        As in ``mesh.uhwt.refine``, such as ``source`` and ``tolerance``.

    Returns
    -------
    trimesh.Trimesh or pyvista.PolyData
        A trimesh gives a trimesh, with the field as a vertex attribute and the face attributes ``level`` and ``error``.

    Examples
    --------
    >>> import trimesh
    >>> box = trimesh.creation.box()
    >>> samples = box.subdivide().subdivide()
    >>> samples.vertex_attributes["t"] = samples.vertices[:, 0] ** 2
    >>> finer = refine(box, "t", source=samples, max_faces=100)
    >>> finer.is_watertight, round(float(finer.volume), 9)
    (True, 1.0)
    """
    import pyvista  # it takes a second

    from uhwt.accessors.mesh_accessor import MeshAccessor
    from uhwt.domains.meshes import as_pyvista

    refined = MeshAccessor(as_pyvista(mesh)).refine(scalars, **options)
    return pyvista.to_trimesh(refined) if is_trimesh(mesh) else refined


def plot_rectangles(
    image: ArrayLike,
    *,
    ax: "Axes | None" = None,
    color: Any = "tab:orange",
    noise: float | None = None,
    random_state: Any = 0,
    **params: Any,
) -> "Axes":
    """Draw a grey image under the leaves of the tree that ``denoise(image, "tree", **params)`` grows.

    Parameters
    ----------
    image : array-like of shape (rows, columns)
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.
    color : matplotlib colour
        The colour of the rectangles' outlines.
    noise, random_state, **params
        As in `denoise`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> image = np.kron([[0, 1], [1, 3]], np.ones((16, 16)))
    >>> noisy = image + np.random.default_rng(0).normal(0, 0.2, image.shape)
    >>> plot_rectangles(noisy).figure.savefig("leaves.png")
    """
    from uhwt.plotting.rectangles import draw_rectangles

    return draw_rectangles(*leaves_of_image(read_array(image), noise, random_state, params), ax, color)


def _takes_scalars(array: Any, scalars: str | None, **of_arrays: Any) -> bool:
    """Tell a mesh from an array, and refuse the options of the other."""
    if not is_mesh(array):
        if scalars is not None:
            raise ValueError(f"scalars= names an attribute of a mesh, and this is a {type(array).__name__}.")
        return False
    if given := [name for name, value in of_arrays.items() if value is not None]:
        raise ValueError(f"{given[0]}= is for arrays, and has no meaning on a mesh. Leave it out.")
    return True


def _filtered(mesh: Any, name: str, scalars: str | None, options: dict[str, Any]) -> Any:
    from uhwt.accessors.mesh_accessor import MeshAccessor  # pyvista takes a second to import
    from uhwt.domains.meshes import as_pyvista
    from uhwt.meshes.arrays import through_pyvista

    def apply(dataset: Any) -> Any:
        return getattr(MeshAccessor(dataset), name)(scalars, **options)

    if is_trimesh(mesh) and options.get("inplace"):
        raise ValueError(
            "A trimesh is never changed. Leave inplace= out, and take the copy that is returned."
        )
    return through_pyvista(mesh, apply) if is_trimesh(mesh) else apply(as_pyvista(mesh))
