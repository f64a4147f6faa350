"""Write files and folders whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from heirs_hil.common import InputError, PathLike, check_replaceable, note_output
from heirs_hil.files._folder_lock import LOCK_FILE


def _sibling(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".{path.stem}-{uuid.uuid4().hex[:8]}{path.suffix}")


@contextmanager
def staged_file(path: PathLike) -> Iterator[Path]:
    """A temporary path with the same suffix, which takes the place of `path` on success."""
    target = Path(path)
    draft = None
    try:
        draft = _sibling(target)
        yield draft
        check_replaceable(target)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{target} cannot be written ({error.strerror}): choose another path") from error
    finally:
        if draft is not None:
            draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with staged_file(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def check_new_file(path: PathLike, overwrite: bool) -> None:
    """Refuse to replace a file without `overwrite`. An input of the command is never replaced."""
    note_output(Path(path))
    if Path(path).exists() and not overwrite:
        raise InputError(f"{path} exists: choose another name, or pass --overwrite")


def check_new_folder(path: PathLike, overwrite: bool, marker: str) -> None:
    """Refuse to replace a folder without `overwrite`. One that lacks the file `marker` is never replaced."""
    folder = Path(path)
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file: give the name of a folder")
    if all(entry.name == LOCK_FILE for entry in folder.iterdir()):
        return
    if not (folder / marker).exists():
        raise InputError(f"{folder} holds other files (it has no {marker}): choose a new or empty folder")
    if not overwrite:
        raise InputError(f"{folder} already holds results: choose another folder, or pass --overwrite")


def remove_files(paths: Iterable[Path]) -> None:
    """Remove those that exist. If one is an input of the command, none is removed."""
    doomed = list(paths)
    for path in doomed:
        check_replaceable(path)
    for path in doomed:
        path.unlink(missing_ok=True)


@contextmanager
def staged_folder(path: PathLike, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """A temporary folder whose files move into the folder `path` on success, replacing their namesakes.

    The files named in `outdated` are removed, and whatever else `path` holds stays. On failure nothing is
    left behind.
    """
    target = Path(path).resolve()
    draft = None
    try:
        draft = _sibling(target)
        draft.mkdir()
        yield draft
        names = {entry.name for entry in draft.iterdir()}
        for name in names:
            check_replaceable(target / name)
        remove_files(target / name for name in set(outdated) - names)
        # The summary marks a folder as finished, so it comes last.
        for name in sorted(names, key=lambda name: name.endswith(".json")):
            os.replace(draft / name, target / name)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}): choose another folder") from error
    finally:
        if draft is not None:
            shutil.rmtree(draft, ignore_errors=True)
