"""The choice between a solver's plain NumPy form and its compiled one."""

import importlib.util
import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

from heirs_hil.common import require
from heirs_hil.model import one_of

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("heirs_hil")


def use_compiled(solver: str) -> bool:
    """For solver="auto", whether numba is installed. "compiled" insists on it; "plain" does without."""
    if one_of("solver", solver, "auto", "compiled", "plain") == "compiled":
        require("numba", "fast")
    return solver != "plain" and importlib.util.find_spec("numba") is not None


def kernel(function: Function) -> Function:
    """Compile with numba at the first call, and keep the result on disk where a folder is writable.

    No fastmath flag may be set. numba optimises a kernel once on its own, and once more inside each
    kernel that calls it. A process that compiles runs the first form, and one that loads the cache can run
    the second. If the optimiser may regroup or fuse arithmetic, the two round differently.

    The cache notices a change of the kernel's own file only: after changing an option here, edit those too.
    """
    numba = require("numba", "fast")
    _announce_compiling()
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(Function, numba.njit(error_model="numpy")(function))


@cache
def _announce_compiling() -> None:
    """Say once in a process that compiling has begun, since it takes long enough to look like a hang."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, compiling: Any) -> None:
            if not self.said and compiling.data["dispatcher"].py_func.__module__.startswith(__package__):
                self.said = True
                _log.warning(
                    "Compiling the fast solvers. This takes up to half a minute, the first time only."
                )

        def on_end(self, compiling: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
