"""The choice between a solver's plain NumPy form and its compiled one."""

import importlib.util
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

from heirs_hil._errors import require
from heirs_hil.model._checks import one_of

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("heirs_hil")


def use_compiled(solver: str) -> bool:
    """For solver="auto", whether numba is installed. "compiled" insists on it; "plain" does without."""
    if one_of("solver", solver, "auto", "compiled", "plain") == "compiled":
        require("numba", "fast")
    return solver != "plain" and importlib.util.find_spec("numba") is not None


class _Announcer:
    """Says once in a process that compiling has begun, since it takes long enough to look like a hang."""

    said = False

    @classmethod
    def watch(cls, dispatcher: Any) -> None:
        compile_anew = dispatcher._compiler.compile

        def announced(*arguments: Any) -> Any:
            if not cls.said:
                cls.said = True
                _log.warning(
                    "Compiling the fast solvers. This takes up to half a minute, the first time only."
                )
            return compile_anew(*arguments)

        dispatcher._compiler.compile = announced


def kernel(function: Function) -> Function:
    """Compile with numba at the first call, and keep the result on disk where a folder is writable."""
    numba = require("numba", "fast")
    options = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        dispatcher = numba.njit(**options)(function)
    if hasattr(dispatcher, "_compiler"):  # numba has no public hook for a miss of its cache.
        _Announcer.watch(dispatcher)
    return cast(Function, dispatcher)
