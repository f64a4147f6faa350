"""What a sweep folder keeps: its manifest, and the journal of finished trials."""

import json
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from heirs_hil.common import Array, InputError, forget_input, limits, warn
from heirs_hil.files import Section, read_versioned, validate, write_text
from heirs_hil.studies._study_file import Label, Plot
from heirs_hil.studies._trial import METRICS, Record

FORMAT_VERSION = 1
MANIFEST, TRIAL_JOURNAL = "sweep.json", "trials.jsonl"

STATUSES = ("pending", "done", "failed", "excluded")
PENDING, DONE, FAILED, EXCLUDED = range(4)

_SYNC_EVERY_S = 5.0


class StoredPoint(Section):
    at: tuple[Label, ...]
    """Its label on each axis."""
    set: dict[str, Any]
    """The keys that it changes, a chosen one included."""
    id: str
    """The digest under which the journal files its trials."""
    id_before_choice: str


class Manifest(Section):
    """`sweep.json`: all that is needed to read the journal, without the study or its input files."""

    format_version: int = FORMAT_VERSION
    name: str
    seed: int = Field(ge=0)
    trials: int = Field(ge=1)
    axes: dict[str, tuple[Label, ...]]
    points: tuple[StoredPoint, ...]
    chosen_key: str | None = None
    plots: tuple[Plot, ...]
    scenario: dict[str, Any]
    versions: dict[str, str]

    @classmethod
    def load(cls, folder: Path) -> "Manifest":
        path = folder / MANIFEST
        manifest = validate(cls, read_marker(path, FORMAT_VERSION), str(path), folder)
        size = manifest.trials * int(np.prod([len(labels) for labels in manifest.axes.values()], dtype=float))
        limits.check_size("trials in all", size, limits.SWEEP_TRIALS, f"check {path}")
        axes = [set(labels) for labels in manifest.axes.values()]
        for point in manifest.points:
            if len(point.at) != len(axes) or not all(map(set.__contains__, axes, point.at)):
                raise InputError(
                    f"{path} is damaged (the point {list(point.at)} is not on its grid): restore it"
                )
        return manifest

    def save(self, folder: Path) -> None:
        write_text(folder / MANIFEST, self.model_dump_json(indent=1) + "\n")


def read_marker(path: Path, newest: int) -> dict[str, Any]:
    """The JSON file that marks a folder as ours. The command may replace it after reading it."""
    content = read_versioned(path, newest, "start again with --overwrite")
    forget_input(path)
    return content


@dataclass
class Trials:
    """The journal's content for the points and seeds of a manifest. Points that are alike share a row.

    Attributes:
        rows: the row of each point's id.
        status, cpu_s: (rows, trials).
        values: (rows, trials, metrics), NaN where there is none.
        errors: by (row, trial).
        warnings: how many trials gave each.
        beyond: finished trials of these points whose seeds the manifest leaves out.
    """

    manifest: Manifest
    rows: dict[str, int]
    status: Array
    cpu_s: Array
    values: Array
    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    warnings: Counter[str] = field(default_factory=Counter)
    beyond: int = 0

    @classmethod
    def load(cls, folder: Path, manifest: Manifest) -> "Trials":
        rows = {name: row for row, name in enumerate(dict.fromkeys(point.id for point in manifest.points))}
        shape = (len(rows), manifest.trials)
        empty = np.full((*shape, len(METRICS)), np.nan)
        trials = cls(manifest, rows, np.full(shape, PENDING, dtype=np.int8), np.full(shape, np.nan), empty)
        path, damaged = folder / TRIAL_JOURNAL, 0
        with path.open("rb") as stream:
            for line in stream:
                try:
                    if line.endswith(b"\n") and line.strip():
                        trials.add(json.loads(line))
                except (ValueError, KeyError, TypeError, AttributeError):
                    damaged += 1
        if damaged:
            warn(f"{path} has {damaged} damaged lines: a sweep runs the missing trials again")
        return trials

    def add(self, record: Record) -> None:
        """A later record replaces a failure, and never a result."""
        row, trial = self.rows.get(record["point"]), int(record["seed"]) - self.manifest.seed
        if row is None:
            return
        if not 0 <= trial < self.manifest.trials:
            self.beyond += "metrics" in record
            return
        if self.status[row, trial] == DONE:
            return
        self.cpu_s[row, trial] = record.get("cpu_s")
        if "error" in record:
            self.status[row, trial], self.errors[row, trial] = FAILED, str(record["error"])
            return
        self.values[row, trial] = [record["metrics"].get(name) for name in METRICS]
        self.status[row, trial] = DONE
        self.errors.pop((row, trial), None)
        self.warnings.update(record.get("warnings", ()))


@contextmanager
def journal(folder: Path) -> Iterator[Callable[[Record], None]]:
    """A function that appends a record, which from then on survives the end of this process."""
    with (folder / TRIAL_JOURNAL).open("a+b") as stream:
        start = stream.seek(max(0, stream.seek(0, os.SEEK_END) - 2**20))
        if (tail := stream.read()) and not tail.endswith(b"\n"):
            stream.truncate(start + tail.rfind(b"\n") + 1)  # A kill cut the last line short.
        synced = time.monotonic()

        def append(record: Record) -> None:
            nonlocal synced
            stream.write(json.dumps(record).encode() + b"\n")
            stream.flush()
            if time.monotonic() - synced > _SYNC_EVERY_S:
                os.fsync(stream.fileno())
                synced = time.monotonic()

        yield append
