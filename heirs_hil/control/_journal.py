"""The journal: every reading of a run, on disk before the next is taken. One JSON object a line."""

import json
import os
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from heirs_hil.common import Array, InputError, PathLike, limits
from heirs_hil.devices import ReadingBlock
from heirs_hil.files import check_file, check_version

FORMAT_VERSION = 2
"""The version of a wideband journal. Any other journal is written as version 1."""
REFERENCE = -1

_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)


class JournalBlock(NamedTuple):
    """Readings taken in one go.

    Attributes:
        sounding: identifies the request for readings that this is part of.
        path: the name of its signal path.
        slots: (n,) their places in that request; `REFERENCE` for a reading of the drift reference.
        states, pilots, received: (n, M), (n, U) and (n, antennas of the path), as measured.
        cost: the sweeps or slots of air time that it took.
        session: 0, and one more after each resumption.
        time: how many readings the run took before these.
    """

    sounding: str
    path: str
    user: int
    slots: Array
    states: Array
    pilots: Array
    received: Array
    cost: int
    session: int
    time: int


class Journal:
    """Reads `path` if it exists. Nothing is written until `begin`.

    Attributes:
        sessions: the opening entry of each earlier session.
        blocks: the readings of those sessions.
        references: the bench's reference pattern of each path, where it has one.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.sessions: list[dict[str, Any]] = []
        self.blocks: list[JournalBlock] = []
        self.references: dict[str, Array] = {}
        self._stream: BinaryIO | None = None
        self._whole_bytes = 0
        if self.path.exists() and self.path.stat().st_size:
            self._read()

    def begin(self, entry: dict[str, Any], *, wideband: bool) -> None:
        """Start a session, after dropping a last line that a crash cut short."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._stream = self.path.open("ab")
            self._stream.truncate(self._whole_bytes)
        except OSError as error:
            raise self._unwritable(error) from error
        self._write({"kind": "session", "format_version": FORMAT_VERSION if wideband else 1, **entry})

    def add(self, block: JournalBlock, taken: ReadingBlock, references: Mapping[str, Array]) -> None:
        """Write a block, with those of the bench's reference patterns that the journal does not hold yet."""
        entry = {
            "kind": "readings",
            **{key: getattr(block, key) for key in ("sounding", "path", "user", "cost")},
            "slots": block.slots.tolist(),
            "states": [states_as_hex(row) for row in block.states],
            "pilots": _pairs(block.pilots),
            "received": _pairs(block.received),
            "clock_s": [taken.start_s, taken.end_s],
            "frequencies_hz": taken.frequencies_hz,
        }
        new = {
            path: pattern for path, pattern in references.items() if pattern is not self.references.get(path)
        }
        self.references |= new
        if block.path in new:
            entry["memory"] = {"reference": new.pop(block.path).tolist()}
        if new:  # A bench that overrides `sound` measures paths that have no blocks of their own.
            entry["references"] = {path: pattern.tolist() for path, pattern in new.items()}
        self._write(entry)

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            try:
                stream.close()
            except OSError as error:
                raise self._unwritable(error) from error

    def _write(self, entry: dict[str, Any]) -> None:
        if self._stream is None:
            raise InputError(f"{self.path} is closed: begin a session first")
        line = json.dumps({**entry, "time": datetime.now(UTC).isoformat()}, separators=(",", ":"))
        try:
            self._stream.write(line.encode() + b"\n")
            self._stream.flush()
            os.fsync(self._stream.fileno())
        except OSError as error:
            raise self._unwritable(error) from error

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(
            f"{self.path} cannot be written ({error.strerror}): free some disk space, then pass --resume"
        )

    def _read(self) -> None:
        with check_file(self.path, limits.ARRAY_FILE_BYTES).open("rb") as stream:
            for number, line in enumerate(stream, start=1):
                if not line.endswith(b"\n"):
                    return
                try:
                    self._take(json.loads(line))
                except InputError:
                    raise
                except (ValueError, KeyError, TypeError, IndexError, RecursionError) as error:
                    raise InputError(
                        f"{self.path}, line {number} is damaged: remove it and all later lines, or start a "
                        "new run"
                    ) from error
                self._whole_bytes += len(line)

    def _take(self, entry: dict[str, Any]) -> None:
        if entry["kind"] == "session":
            check_version(self.path, entry["format_version"], FORMAT_VERSION)
            self.sessions.append({key: entry[key] for key in ("source", "setup", "devices")})
            return
        slots = np.array(entry["slots"], int)
        states = np.array([[int(digit, 16) for digit in row] for row in entry["states"]], np.int16)
        pilots, received = (np.array(entry[key], float) @ [1, 1j] for key in ("pilots", "received"))
        first_tone = received[..., 0] if received.ndim == 3 else received
        shapes = {(array.ndim, len(array)) for array in (states, pilots, first_tone)}
        if shapes != {(2, len(slots))} or not self.sessions or not np.isfinite(received).all():
            raise ValueError(shapes)
        names = (str(entry["sounding"]), str(entry["path"]), int(entry["user"]))
        session = len(self.sessions) - 1
        time = self.blocks[-1].time + len(self.blocks[-1].slots) if self.blocks else 0
        self.blocks.append(
            JournalBlock(*names, slots, states, pilots, received, int(entry["cost"]), session, time)
        )
        if "memory" in entry:
            self.references[entry["path"]] = np.array(entry["memory"]["reference"], int)
        for path, pattern in dict(entry.get("references", {})).items():
            self.references[path] = np.array(pattern, int)


def _pairs(values: Array) -> Any:
    return np.stack([values.real, values.imag], axis=-1).tolist()


def states_as_hex(states: Array) -> str:
    """(M,) states as text, with one hexadecimal digit for each."""
    text: str = _DIGITS[states].tobytes().decode()
    return text
