"""Pickles that carry the format's version, so that those of earlier releases can be brought up to date."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

from uhwt import names
from uhwt.io.models.file import FORMAT_VERSION
from uhwt.io.models.records import Record, as_parts


class Versioned(names.Portable):
    """An object whose attributes are part of the format. A record is pickled as a file holds it, and no cache is."""

    _records: ClassVar[Mapping[str, type[Record]]] = {}  # the attributes that hold one, and its class

    def __getstate__(self) -> dict[str, Any]:
        return {"_format": FORMAT_VERSION} | {
            name: as_parts(value) if name in self._records else value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first two releases gave a version to their estimators at most.
        if (version := state.get("_format", 1)) > FORMAT_VERSION:
            raise ValueError(f"This pickle has model format version {version}. Upgrade uhwt to open it.")
        state = {name: value for name, value in state.items() if name != "_format"}
        if version < FORMAT_VERSION:
            names.find("_restore_earlier")(self, state, version)
        else:
            self._restore(state)

    def _restore(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            is_record = name in self._records and value is not None
            vars(self)[name] = self._records[name].from_parts(as_parts(value)) if is_record else value
