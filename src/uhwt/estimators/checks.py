"""Checks of parameters and data, with messages that name the cause."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

LARGEST_VALUE = 1e100  # squares of sums must not overflow


def check_choice(name: str, value: Any, choices: Sequence[Any], where: str = "") -> None:
    is_plain = value is None or isinstance(value, str | bool | np.bool_)
    if not is_plain or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}{where}, not {value!r}.")


def check_count(name: str, value: Any, least: int, also: Sequence[Any] = ()) -> None:
    is_count = isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least
    if not is_count and not _is_among(value, also):
        raise ValueError(f"{name} must be a whole number of {least} or more{_or(also)}, not {value!r}.")


def check_amount(name: str, value: Any, also: Sequence[Any] = (), positive: bool = False) -> None:
    is_amount = isinstance(value, Real) and 0 <= float(value) < np.inf and not (positive and value == 0)
    if not is_amount and not _is_among(value, also):
        wanted = "above 0" if positive else "of 0 or more"
        raise ValueError(f"{name} must be a finite number {wanted}{_or(also)}, not {value!r}.")


def check_share(name: str, value: Any, also: Sequence[Any] = ()) -> None:
    if not (isinstance(value, Real) and 0 < float(value) <= 1) and not _is_among(value, also):
        raise ValueError(f"{name} must be above 0 and at most 1{_or(also)}, not {value!r}.")


def check_level(level: Any) -> np.ndarray:
    """Return the two quantiles that bound a central interval."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.9 for a 90% interval, not {level!r}.")
    return np.array([(1 - float(level)) / 2, (1 + float(level)) / 2])


def check_quantiles(quantiles: Any) -> np.ndarray:
    levels = np.atleast_1d(quantiles)
    is_list = levels.ndim == 1 and levels.size and levels.dtype.kind in "fiu"
    if not (is_list and ((levels > 0) & (levels < 1)).all()):
        raise ValueError(
            f"quantiles must be numbers between 0 and 1, such as [0.05, 0.5, 0.95], not {quantiles!r}."
        )
    return levels.astype(np.float64)


def unmasked(array: Any) -> Any:
    """Turn masked entries into NaN. scikit-learn would drop the mask and keep what lies under it."""
    return np.ma.filled(array.astype(np.float64), np.nan) if isinstance(array, np.ma.MaskedArray) else array


def check_positions(X: np.ndarray, n_positions: int) -> None:
    if np.isnan(X[:, :n_positions]).any():
        rows = np.flatnonzero(np.isnan(X[:, :n_positions]).any(axis=1))
        raise ValueError(
            f"Input X contains NaN in the position of {len(rows)} row(s), first in row {rows[0]}. "
            "Leave those rows out; only covariates may be missing."
        )


def check_values(y: Any) -> np.ndarray:
    y = np.asarray(y, dtype=np.float64)
    if not max(y.max(), -y.min()) <= LARGEST_VALUE:
        raise ValueError(
            f"y must be finite and within ±{LARGEST_VALUE:g}, but it reaches {np.abs(y).max():g}."
        )
    return y


def check_weights(sample_weight: Any, n_rows: int) -> np.ndarray:
    if sample_weight is None:
        return np.ones(n_rows)
    weight = np.asarray(unmasked(sample_weight), dtype=np.float64)
    weight = np.full(n_rows, weight) if weight.ndim == 0 else weight
    if weight.shape != (n_rows,):
        raise ValueError(
            f"sample_weight must have one number for each of {n_rows} rows, not the shape {weight.shape}."
        )
    if not (is_valid := np.isfinite(weight) & (weight >= 0)).all():
        row = is_valid.argmin()
        raise ValueError(f"sample_weight must be finite and not negative, but row {row} has {weight[row]}.")
    if not weight.any():
        raise ValueError("Every sample_weight is zero, so there is nothing to fit.")
    return weight


def random_generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            f"random_state must be None, a whole number of 0 or more, or a numpy generator, not {random_state!r}."
        ) from None


def _is_among(value: Any, words: Sequence[Any]) -> bool:
    return (value is None or isinstance(value, str)) and value in words


def _or(words: Sequence[Any]) -> str:
    return "".join(f", or {word!r}" for word in words)
