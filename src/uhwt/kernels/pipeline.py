"""numba's compiler, with flags that are quick to look up. The code that it makes is the same.

numba keys its record of each overloaded operation by the flags. Its own all have one hash and are slow to compare,
which takes a tenth of the time of compiling.
"""

from typing import Any

from numba.core.compiler import Compiler, Flags

_DEFAULTS = Flags().values() | Flags()._values  # This raises if numba keeps them under another name.


class _QuickFlags(Flags):
    def values(self) -> dict[str, Any]:
        return _DEFAULTS | self._values

    def __hash__(self) -> int:
        return hash(tuple(name for name, value in self.values().items() if value is True))


class QuickCompiler(Compiler):
    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self.state.flags = _QuickFlags(self.state.flags)
