"""Filtering a MultiBlock: each block is a mesh of its own."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyvista as pv

from uhwt.display import Display, Displayed
from uhwt.domains.meshes import as_pyvista, dimension_of
from uhwt.meshes.arrays import arrays_of, read_scalars, with_arrays
from uhwt.meshes.fit import MeshFit
from uhwt.meshes.geometry import geometry_of, simplices_of
from uhwt.meshes.positions import own_coordinates
from uhwt.messages import warn
from uhwt.names import Portable

# A sensor on the border of two blocks serves both. Its distances agree to this share of the size of all blocks.
_TIE = 1e-6


def leaves_of(blocks: pv.MultiBlock, prefix: str = "") -> dict[str, pv.DataSet]:
    """Return the datasets that have points, by name. A nested one is ``outer/inner``, and repeats are numbered."""
    found: dict[str, pv.DataSet] = {}
    for name, block in zip(_names(blocks, prefix), blocks, strict=True):
        if isinstance(block, pv.MultiBlock):
            found |= leaves_of(block, f"{name}/")
        elif block is not None and block.n_points:
            found[name] = block
    return found


def with_leaves(blocks: pv.MultiBlock, results: Mapping[str, pv.DataSet], prefix: str = "") -> pv.MultiBlock:
    """Return a copy with these datasets in place of those that `leaves_of` names so."""
    copied = pv.MultiBlock()
    copied.field_data.update(blocks.field_data, copy=True)
    for name, given, block in zip(_names(blocks, prefix), blocks.keys(), blocks, strict=True):
        if isinstance(block, pv.MultiBlock):
            copied.append(with_leaves(block, results, f"{name}/"), given)
        else:
            copied.append(
                results[name] if name in results else None if block is None else block.copy(), given
            )
    return copied


def on_each(leaves: Mapping[str, Any], action: Callable[[str], Any]) -> dict[str, Any]:
    """Call ``action(name)`` for each block. An error says which block it came from."""
    results = {}
    for name in leaves:
        with _naming(name):
            results[name] = action(name)
    return results


def filtered(blocks: pv.MultiBlock, results: Mapping[str, pv.DataSet], inplace: bool) -> pv.MultiBlock:
    """Put the results in a copy, or in the blocks themselves. That comes last, so an error changes no block."""
    if not inplace:
        return with_leaves(blocks, results)
    for name, block in leaves_of(blocks).items():
        if name in results:
            for association in ("point", "cell"):
                arrays_of(block, association).VTKObject.ShallowCopy(
                    arrays_of(results[name], association).VTKObject
                )
            block.copy_meta_from(results[name], deep=True)
    return blocks


def holding(blocks: pv.MultiBlock, scalars: str | None) -> tuple[str, dict[str, pv.DataSet]]:
    """Return the array's name, by default that of the first active scalars, and the blocks that have it."""
    leaves = leaves_of(blocks)
    arrays = {name: [*each.point_data.keys(), *each.cell_data.keys()] for name, each in leaves.items()}
    known = list(dict.fromkeys(array for each in arrays.values() for array in each))
    if scalars is None:
        active = (each.active_scalars_name for each in leaves.values())
        scalars = next(filter(None, active), known[0] if len(known) == 1 else None)
    if scalars is None or not (found := {name: leaves[name] for name in leaves if scalars in arrays[name]}):
        cause = "active scalars, so name an array" if scalars is None else f"point or cell array {scalars!r}"
        raise ValueError(f"No block has {cause}. The blocks have the arrays {known}.")
    return scalars, found


def observed(
    blocks: pv.MultiBlock, scalars: str | None, options: Mapping[str, Any]
) -> tuple[str, dict[str, pv.DataSet]]:
    """Do as `holding`, and leave out the blocks in which every value is missing."""
    scalars, leaves = holding(blocks, scalars)
    reading = options.get("preference", "point"), options.get("missing_value")
    has_value = on_each(
        leaves, lambda name: bool(read_scalars(leaves[name], scalars, *reading).notnull().any())
    )
    return scalars, _with_data(leaves, has_value, scalars)


def share_sensors(
    blocks: pv.MultiBlock, source: Any, scalars: str | None, options: Mapping[str, Any]
) -> tuple[str, dict[str, pv.DataSet]]:
    """Return the array's name, and for each block the source with gaps at the sensors that lie nearer to another.

    A point cloud has no inside, and takes them all.
    """
    source, leaves = as_pyvista(source), leaves_of(blocks)
    values = read_scalars(source, scalars, options.get("preference", "point"), options.get("missing_value"))
    position, name = own_coordinates(source, str(values.dims[0])), str(values.name)
    rows = np.isfinite(position).all(axis=1) & values.notnull().any(values.dims[1:]).values

    def distances_from(key: str) -> np.ndarray:
        nearest = geometry_of(leaves[key], simplices_of(leaves[key])).nearest(position[rows])
        return np.linalg.norm(nearest - position[rows], axis=1)

    distances = on_each({key: each for key, each in leaves.items() if dimension_of(each)}, distances_from)
    reach = np.min(list(distances.values()), axis=0) + _TIE * blocks.length if distances else np.inf
    sources, has_value = {}, {}
    for key in leaves:
        is_own = rows.copy()
        is_own[rows] = distances.get(key, 0.0) <= reach
        own = values.variable.where(type(values.variable)(values.dims[:1], is_own))
        sources[key], has_value[key] = with_arrays(source, values.dims[0], {name: own}), bool(is_own.any())
    return name, _with_data(sources, has_value, name)


class MultiBlockFit(Displayed, Portable, Mapping[str, MeshFit]):
    """A `MeshFit` for each block that has data, by its name or its place among those. Results are MultiBlocks."""

    def __init__(self, blocks: pv.MultiBlock, fits: dict[str, MeshFit]) -> None:
        self._blocks, self._fits = with_leaves(blocks, {}), fits

    def __getitem__(self, block: str | int) -> MeshFit:
        return list(self._fits.values())[block] if isinstance(block, int) else self._fits[block]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def _display(self) -> Display:
        rows = {
            "blocks": ", ".join(map(repr, self)),
            "methods": "predict, fill, denoise; [name] is a block's MeshFit",
        }
        return Display("uhwt fit of a MultiBlock", rows)

    def predict(self, *, interval: float | None = None, noise: bool = True) -> pv.MultiBlock:
        """Do as `MeshFit.predict` on each block. For another target, use one block's fit."""
        return self._gathered(lambda name: self[name].predict(interval=interval, noise=noise))

    def fill(self, *, interval: float | None = None) -> pv.MultiBlock:
        """Do as `MeshFit.fill` on each block."""
        return self._gathered(lambda name: self[name].fill(interval=interval))

    def denoise(self, *, interval: float | None = None) -> pv.MultiBlock:
        """Do as `MeshFit.denoise` on each block."""
        return self._gathered(lambda name: self[name].denoise(interval=interval))

    def _gathered(self, action: Callable[[str], pv.DataSet]) -> pv.MultiBlock:
        return with_leaves(self._blocks, on_each(self, action))


def _with_data(
    leaves: dict[str, pv.DataSet], has_value: Mapping[str, bool], scalars: str
) -> dict[str, pv.DataSet]:
    if not any(has_value.values()):
        raise ValueError(f"There is no valid value in {scalars!r} on any block.")
    if empty := [name for name in leaves if not has_value[name]]:
        warn(
            f"{scalars!r} has no data on the block(s) {', '.join(map(repr, empty))}. Nothing is predicted there."
        )
    return {name: each for name, each in leaves.items() if has_value[name]}


def _names(blocks: pv.MultiBlock, prefix: str) -> list[str]:
    given = blocks.keys()
    return [
        prefix + (name if name and given.count(name) == 1 else f"{name or 'Block'}-{number:02}")
        for number, name in enumerate(given)
    ]


@contextmanager
def _naming(block: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In the block {block!r}: {error}") from error
