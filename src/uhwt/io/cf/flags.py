"""The classes that a variable declares."""

import re
from typing import Any

import numpy as np


def flag_values(attrs: dict[Any, Any]) -> np.ndarray:
    """Read the attribute, which some writers give as text."""
    flags = attrs.get("flag_values", [])
    return np.ravel(
        np.array(re.findall(r"-?\d+(?:\.\d+)?", flags) if isinstance(flags, str) else flags, float)
    )


def flag_meanings(attrs: dict[Any, Any]) -> dict[float, str]:
    """Return the word for each value; nothing unless there are as many of both."""
    values, words = flag_values(attrs).tolist(), str(attrs.get("flag_meanings", "")).split()
    return dict(zip(values, words, strict=True)) if len(values) == len(words) else {}
