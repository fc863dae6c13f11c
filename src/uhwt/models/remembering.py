"""Keeping a model's last answers, since one result after another asks about the same places."""

from collections.abc import Callable
from functools import cached_property
from hashlib import blake2b
from typing import Any, TypeVar

import numpy as np

Answer = TypeVar("Answer")


class Remembering:
    """It keeps one answer under each name. A pickle leaves them out."""

    def _once(
        self, name: str, key: np.ndarray, compute: Callable[[], Answer], source: object = None
    ) -> Answer:
        """Return the last answer if it had an equal `key` and the same `source`, or else compute it."""
        digest, last = (key.shape, blake2b(np.ascontiguousarray(key).data).digest()), self._last.get(name)
        if last is None or last[0] != digest or last[1] is not source:
            self._last[name] = last = digest, source, compute()
        return last[2]

    @cached_property
    def _last(self) -> dict[str, tuple[object, object, Any]]:
        return {}
