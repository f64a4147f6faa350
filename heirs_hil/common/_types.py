"""Type aliases shared by all packages."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array: TypeAlias = NDArray[Any]
else:  # The command line starts without NumPy.
    Array = Any

PathLike: TypeAlias = str | os.PathLike[str]

Source: TypeAlias = Literal["simulated", "emulated", "replayed", "measured"]
"""Where the numbers of a result came from."""

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with a stage's name, the steps done and the steps in all."""


def no_progress(stage: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""
