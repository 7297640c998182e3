"""Spares numba the work of finishing functions that only other compiled functions call.

It would optimise each one, with all that it calls, and turn it into machine code that never runs. The function on top
has all that done to it anyway.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    """Holds a function's code for its callers to copy."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Numba asks it only to note where the machine code's Python objects are."""
        return SimpleNamespace(set_env=lambda *_: None)


class ForLinking(Compiler):  # type: ignore[misc]
    """A `pipeline_class`. Python cannot call what it compiles."""

    def __init__(self, typing: Any, target: Any, library: Any, *more: Any) -> None:
        super().__init__(typing, target, library or _Unfinished(target.codegen(), "for linking"), *more)


# The methods above are private to numba, so versions that they have not been tried with compile the slow way.
PIPELINE = ForLinking if numba.version_info.short == (0, 68) else Compiler
