"""The errors and the warning that heirs-hil raises."""

import importlib
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any


class HeirsError(Exception):
    """The base class of every error. The message is one line that names the cause and the remedy."""


class InputError(HeirsError, ValueError):
    """An argument, a scenario or a file cannot be used. This is also a `ValueError`."""


class DeviceError(HeirsError):
    """A surface or an instrument failed, refused a setting, or lost its connection."""


class MissingExtraError(HeirsError, ImportError):
    """An optional library is not installed."""


class HeirsWarning(UserWarning):
    """The work continued, but its result may be unreliable. The message says why."""


def warn(message: str) -> None:
    """Issue a `HeirsWarning`."""
    warnings.warn(message, HeirsWarning, stacklevel=3)


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """List the text of each `HeirsWarning` in the block once, whatever the caller's filters say.

    Warnings still reach the caller at once and through those filters, because a bench run can take hours.
    """
    noted: list[str] = []
    filters, show = list(warnings.filters), warnings.showwarning

    def note(
        message: Any, category: type[Warning], filename: str, lineno: int, *more: Any, **named: Any
    ) -> None:
        if not issubclass(category, HeirsWarning):
            show(message, category, filename, lineno, *more, **named)
        elif str(message) not in noted:
            noted.append(str(message))
            with warnings.catch_warnings():
                warnings.filters, warnings.showwarning = filters, show
                warnings.warn_explicit(message, category, filename, lineno, _running_module(filename))

    with warnings.catch_warnings(action="always", category=HeirsWarning):
        warnings.showwarning = note
        yield noted


def _running_module(filename: str) -> str:
    """The name by which a filter knows the module in `filename`, whose code is on the stack."""
    frames = (frame for frame, _ in traceback.walk_stack(None) if frame.f_code.co_filename == filename)
    return next((frame.f_globals.get("__name__", filename) for frame in frames), filename)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional library, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}, which could not be imported: install the '{extra}' "
            f'extra of heirs-hil (in its checkout: pip install ".[{extra}]")'
        ) from error
