"""`track.csv`: one row for each frame, written as the frames happen and read back in bounded memory."""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from heirs_hil.common import Array, InputError
from heirs_hil.experiments._csv_text import csv_text
from heirs_hil.files import read_lines

_SYNC_S = 0.5
_MOST_BINS, _MOST_BYTES = 2000, 2**40
_NUMBERS = (
    *("time_s", "pilot_slots", "acquired", "least_squares", "error_db", "frame_s", "data_share"),
    *("sum_rate_bps_hz", "frozen_sum_rate_bps_hz", "level_dbm", "frozen_level_dbm"),
)
_RATE_OF_A_USER = "rate_user"


class TrackLog:
    """Each row goes to the operating system at once, so a killed process loses none that was added."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._titled = stream, False

    def add(self, row: Mapping[str, float | int | str]) -> None:
        """The last cell is text, so that a row that was cut short can be recognised."""
        self._stream.write(csv_text([row.values()] if self._titled else [row.keys(), row.values()]))
        self._titled = True
        self._stream.flush()


@contextmanager
def new_track_log(path: Path) -> Iterator[TrackLog]:
    """Start a log. A separate thread flushes it to the disk, since that can take longer than a frame."""
    closed = threading.Event()

    def keep_synced(descriptor: int) -> None:
        with suppress(OSError):  # Some file systems cannot do this. A full disk shows at the next row.
            while not closed.wait(_SYNC_S):
                os.fsync(descriptor)

    with path.open("w", encoding="utf-8", newline="\n") as stream:
        syncing = threading.Thread(target=keep_synced, args=(stream.fileno(),), daemon=True)
        syncing.start()
        try:
            yield TrackLog(stream)
        finally:
            closed.set()
            syncing.join()


@dataclass(frozen=True)
class BinnedTrack:
    """The numeric columns of a log, as sums over runs of frames. `counts` holds the length of each run."""

    sums: dict[str, Array]
    counts: Array

    def means(self) -> dict[str, Array]:
        return {name: sums / self.counts for name, sums in self.sums.items()}


def read_track_log(path: Path) -> BinnedTrack:
    """Read the log, and add `paid_rate_bps_hz`: the sum rate times the share of the frame for data."""
    lines = ((number, line) for number, line in read_lines(path, _MOST_BYTES) if line.strip(",; \t"))
    header = next(lines, (0, ""))[1]
    separator = max(",;\t", key=header.count)  # A spreadsheet may have saved the file again.
    titles = [title.strip(' "').lower() for title in header.split(separator)]
    if missing := [name for name in (*_NUMBERS, "source") if name not in titles]:
        raise InputError(f"{path} has no column '{missing[0]}': restore the file as heirs wrote it")
    names = [*_NUMBERS, *(name for name in titles if name.startswith(_RATE_OF_A_USER))]
    places, rate, share = [*map(titles.index, names)], *map(names.index, ("sum_rate_bps_hz", "data_share"))
    sums, frames, width, cut = np.zeros((_MOST_BINS, len(names) + 2)), 0, 1, 0
    for number, line in lines:
        try:
            if cut:
                raise ValueError
            if len(cells := line.split(separator)) < len(titles):
                cut = number  # A crash can cut the last row short, but no other.
                continue
            values = [float(cells[place].strip(' "')) for place in places]
            if len(cells) > len(titles) or not np.isfinite(sum(values)):
                raise ValueError
        except ValueError:
            raise InputError(f"{path}, line {cut or number} is damaged: restore it, or remove it") from None
        if frames == width * _MOST_BINS:
            sums, width = np.vstack([sums[::2] + sums[1::2], np.zeros_like(sums[::2])]), 2 * width
        sums[frames // width] += [*values, values[rate] * values[share], 1]
        frames += 1
    if not frames:
        raise InputError(f"{path} holds no frame: track again")
    *columns, counts = sums[: -(-frames // width)].T
    return BinnedTrack(dict(zip([*names, "paid_rate_bps_hz"], columns, strict=True)), counts)
