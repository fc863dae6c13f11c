"""From a user's array to channels of floats with NaN in the gaps, and back."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from uhwt.estimators.checks import LARGEST_VALUE
from uhwt.fields.missing import array_with_gaps
from uhwt.kernels.arrays.running_sums import N_AXES


@dataclass(frozen=True)
class ArrayInput:
    """`original` has NaN in its gaps. `channels` is float64, channels first, without axes of length 1."""

    original: np.ndarray
    channel_axis: int | None
    channels: np.ndarray

    def replacing(self, is_replaced: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Return a copy of the original, with the marked cells taken from `channels`."""
        result = self.original.copy()
        ordered = _channels_first(result, self.channel_axis)
        is_replaced = _channels_first(is_replaced, self.channel_axis)
        ordered[is_replaced] = channels.reshape(ordered.shape)[is_replaced]
        return result


def split_channels(original: np.ndarray, channel_axis: int | None) -> ArrayInput:
    """Check an array of floats with NaN in its gaps."""
    _check_channel_axis(channel_axis, original.ndim)
    ordered = _channels_first(original, channel_axis)
    shape = [length for length in ordered.shape[1:] if length > 1] or [1]
    if len(shape) > N_AXES:
        raise ValueError(
            f"array may have up to {N_AXES} axes longer than 1, besides channel_axis, but its shape is "
            f"{original.shape}. Take it slice by slice."
        )
    channels = np.ascontiguousarray(ordered, np.float64).reshape(len(ordered), *shape)
    _check_values(channels)
    return ArrayInput(original, channel_axis, channels)


def read_array(array: Any, missing_value: Any = None) -> np.ndarray:
    """Return a copy with NaN in every gap. Integers become float64; floats keep their type."""
    try:
        values = np.ma.asarray(array)
    except ValueError as error:
        raise ValueError(f"array must be numbers in rows of equal length: {error}") from None
    if values.dtype.kind not in "biuf":
        raise ValueError(f"array must hold real numbers, with NaN for gaps, but its dtype is {values.dtype}.")
    if values.ndim == 0:
        raise ValueError(f"array must have at least one axis, but it is the single number {values}.")
    if values.size == 0:
        raise ValueError(f"array is empty: its shape is {values.shape}.")
    floats = np.ma.filled(values if values.dtype.kind == "f" else values.astype(np.float64), np.nan)
    return array_with_gaps(floats, "array", missing_value)


def _check_channel_axis(axis: Any, n_axes: int) -> None:
    is_axis = isinstance(axis, Integral) and not isinstance(axis, bool) and -n_axes <= int(axis) < n_axes
    if axis is not None and not is_axis:
        raise ValueError(
            f"channel_axis must be None or an axis from {-n_axes} to {n_axes - 1}, not {axis!r}."
        )
    if axis is not None and n_axes == 1:
        raise ValueError(
            "channel_axis needs an array with at least two axes, but this one has one. Leave it out."
        )


def _check_values(channels: np.ndarray) -> None:
    is_empty = np.isnan(channels).reshape(len(channels), -1).all(axis=1)
    if is_empty.any():
        where = "array" if is_empty.all() else f"channel {is_empty.argmax()} of array"
        raise ValueError(f"There is no valid value in {where}: every value is NaN or masked.")
    if (n_wild := np.count_nonzero(np.abs(channels) > LARGEST_VALUE)) > 0:
        raise ValueError(f"array has {n_wild} value(s) beyond ±{LARGEST_VALUE:g}. Set them to NaN for gaps.")


def _channels_first(array: np.ndarray, channel_axis: int | None) -> np.ndarray:
    return array[None] if channel_axis is None else np.moveaxis(array, channel_axis, 0)
