"""``blocks.uhwt``, which hands each block of a MultiBlock to ``mesh.uhwt``."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pyvista as pv

from uhwt.accessors.signatures import list_methods
from uhwt.display import Display, Displayed
from uhwt.names import Portable

if TYPE_CHECKING:
    from uhwt.meshes.blocks import MultiBlockFit


class MultiBlockAccessor(Displayed, Portable):
    """The filters of ``mesh.uhwt``, with the same arguments, for each block of a `pyvista.MultiBlock`.

    Each block is fitted by itself. A result has the same blocks, names and nesting, and those that lack the array are
    copied as they are. A sensor of a ``source`` belongs to the block that is nearest to it.

    Examples
    --------
    >>> import pyvista
    >>> ball = pyvista.Icosphere(nsub=2)
    >>> ball["t"] = ball.points[:, 2].copy()
    >>> ball["t"][::3] = float("nan")
    >>> pyvista.MultiBlock({"ball": ball}).uhwt.fill("t", interval=0.9)["ball"].point_data.keys()
    ['t', 't_lower', 't_upper']
    """

    def __init__(self, blocks: pv.MultiBlock) -> None:
        self._blocks = blocks

    def _display(self) -> Display:
        from uhwt.meshes.blocks import leaves_of

        rows = {"blocks": ", ".join(map(repr, leaves_of(self._blocks))), "methods": list_methods(self)}
        return Display("uhwt accessor of a MultiBlock", rows)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(pv.DataSet.uhwt, name):  # type: ignore[attr-defined]
            raise AttributeError(f"The uhwt accessor has no attribute {name!r}.")

        def refuse(*arguments: Any, **keywords: Any) -> None:
            raise ValueError(
                f"{name}() takes one mesh, and not a MultiBlock. Choose a block, as in blocks[0].uhwt.{name}(), "
                "or join them with combine()."
            )

        return refuse

    def fit(self, scalars: str | None = None, **options: Any) -> dict[str, Any]:
        """Return the estimator of each block, by its name."""
        return self._on_each("fit", scalars, options)

    def fit_field(self, scalars: str | None = None, *, source: Any = None, **options: Any) -> "MultiBlockFit":
        """Map each block's name to its `MeshFit`. The mapping has its own ``predict``, ``fill`` and ``denoise``."""
        from uhwt.meshes.blocks import MultiBlockFit

        return MultiBlockFit(self._blocks, self._on_each("fit_field", scalars, options, source))

    def predict(self, model: Any, *, inplace: bool = False, **options: Any) -> pv.MultiBlock:
        """Predict on every block from one model, or on some from a mapping of their names to models, as `fit` gives."""
        from uhwt.meshes.blocks import filtered, leaves_of, on_each

        leaves = leaves_of(self._blocks)
        models = model if isinstance(model, Mapping) else dict.fromkeys(leaves, model)
        if unknown := [name for name in models if name not in leaves]:
            raise ValueError(f"There is a model for {unknown[0]!r}, and the blocks are {list(leaves)}.")
        results = on_each(models, lambda name: leaves[name].uhwt.predict(models[name], **options))
        return filtered(self._blocks, results, inplace)

    def fill(self, scalars: str | None = None, *, inplace: bool = False, **options: Any) -> pv.MultiBlock:
        """Fill the gaps of an array in each block."""
        return self._filtered("fill", scalars, options, inplace)

    def denoise(self, scalars: str | None = None, *, inplace: bool = False, **options: Any) -> pv.MultiBlock:
        """Denoise an array in each block."""
        return self._filtered("denoise", scalars, options, inplace)

    def interpolate(
        self, source: Any, scalars: str | None = None, *, inplace: bool = False, **options: Any
    ) -> pv.MultiBlock:
        """Carry an array from sensors to the blocks that they lie on."""
        if source is None:
            raise TypeError(
                "source must be a pyvista dataset or a trimesh. To fill the blocks' own array, use fill."
            )
        return self._filtered("interpolate", scalars, options, inplace, source)

    def partition(self, scalars: str | None = None, **options: Any) -> pv.MultiBlock:
        """Return the leaves of one tree for each block that has data."""
        return pv.MultiBlock(self._on_each("partition", scalars, options))

    def plot(self, scalars: str | None = None, **keywords: Any) -> pv.Plotter:
        """Draw the blocks that have the array, in one picture."""
        from uhwt.meshes.pictures import as_one_picture

        mesh, scalars = as_one_picture(self._blocks, scalars)
        return mesh.uhwt.plot(scalars, **keywords)

    def plot_interval_width(self, scalars: str | None = None, **keywords: Any) -> pv.Plotter:
        """Draw the width of the interval in the same way."""
        from uhwt.meshes.pictures import as_one_picture

        mesh, scalars = as_one_picture(self._blocks, scalars)
        return mesh.uhwt.plot_interval_width(scalars, **keywords)

    def _filtered(
        self, method: str, scalars: str | None, options: dict[str, Any], inplace: bool, source: Any = None
    ) -> pv.MultiBlock:
        from uhwt.meshes.blocks import filtered

        return filtered(self._blocks, self._on_each(method, scalars, options, source), inplace)

    def _on_each(
        self, method: str, scalars: str | None, options: dict[str, Any], source: Any = None
    ) -> dict[str, Any]:
        """Call a filter on each block that has values, or has sensors of a `source`."""
        from uhwt.meshes.blocks import leaves_of, observed, on_each, share_sensors

        leaves = leaves_of(self._blocks)
        if source is None:
            scalars, held = observed(self._blocks, scalars, options)
        else:
            scalars, held = share_sensors(self._blocks, source, scalars, options)

        def apply(name: str) -> Any:
            sensors = {} if source is None else {"source": held[name]}
            return getattr(leaves[name].uhwt, method)(scalars=scalars, **sensors, **options)

        return on_each(held, apply)
