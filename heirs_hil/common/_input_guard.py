"""Keeps a command from replacing a file that it has read, or one that appeared while it worked.

Every reader calls `note_input`, and every writer `check_replaceable`. Outside `guarded` both do nothing,
so a program may still load a record and save it under the same name.
"""

import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from heirs_hil.common._errors import InputError


@dataclass
class _Files:
    read: set[Hashable] = field(default_factory=set)
    to_replace: set[Hashable] = field(default_factory=set)
    to_create: set[Path] = field(default_factory=set)


_current: ContextVar[_Files | None] = ContextVar("files of the command", default=None)


@contextmanager
def guarded() -> Iterator[None]:
    """Guard the files of one command. A block inside another one shares its files."""
    token = _current.set(_files())
    try:
        yield
    finally:
        _current.reset(token)


def note_input(path: Path) -> None:
    """Call before reading a file. One that was named as an output is refused at once."""
    if (identity := _identity(path)) in _files().to_replace:
        raise _both_input_and_output(path)
    _files().read.add(identity)


def note_output(path: Path) -> None:
    """Call before the work whose result will go into `path`."""
    check_replaceable(path)
    if path.exists():
        _files().to_replace.add(_identity(path))
    else:
        _files().to_create.add(path.absolute())


def forget_input(path: Path) -> None:
    """Allow a file that was read to be replaced. This is for a folder's own record of its progress."""
    _files().read.discard(_identity(path))


def is_input(path: Path) -> bool:
    return path.exists() and _identity(path) in _files().read


def check_replaceable(path: Path) -> None:
    """Call just before replacing or removing `path`."""
    if is_input(path):
        raise _both_input_and_output(path)
    if path.absolute() in _files().to_create and path.exists():
        raise InputError(f"another program has written {path} in the meantime: choose another name")


def _files() -> _Files:
    return _current.get() or _Files()


def _identity(path: Path) -> Hashable:
    """The same for every name of one file, through links and in any letter case that the system accepts."""
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path.resolve())


def _both_input_and_output(path: Path) -> InputError:
    return InputError(f"{path} is an input of this command, so it cannot be replaced: choose another output")
