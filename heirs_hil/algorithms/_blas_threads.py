"""BLAS threads only get in each other's way on small matrices, badly so on a busy machine."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_LARGE = 10**6


def one_thread(entries: int = 0) -> AbstractContextManager[Any]:
    """Limit BLAS to one thread inside a `with` block, unless the work is on very many `entries`."""
    if entries >= _LARGE:
        return nullcontext()
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1)
    return limit


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  Its BLAS has to be loaded before it can be found.

    return ThreadpoolController()
