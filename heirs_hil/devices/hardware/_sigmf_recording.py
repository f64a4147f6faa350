"""Raw samples as a SigMF recording, with one annotation for each slot."""

import itertools
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from heirs_hil.common import Array, DeviceError, InputError, require

_DATA, _META = ".sigmf-data", ".sigmf-meta"


class SigmfRecording:
    """Samples are appended as they come, and the metadata are written on closing.

    No file is ever replaced: if NAME is taken, the recording is NAME-2, and so on.
    """

    def __init__(self, name: str, sample_rate_hz: float) -> None:
        self._sigmf = require("sigmf", "sdr")
        self._name = Path(name.removesuffix(_DATA).removesuffix(_META).removesuffix(".sigmf"))
        if not self._name.parent.is_dir():
            raise InputError(f"there is no folder {self._name.parent} for the SigMF recording: create it")
        self._sample_rate_hz = sample_rate_hz
        self.stem: str | None = None
        self._samples = self._slots = 0
        self._captures: list[dict[str, Any]] = []
        self._annotations: list[dict[str, Any]] = []

    def add(
        self,
        samples: Array,
        frequency_hz: float,
        starts: Array,
        length: int,
        states: Array,
        is_reference: Array,
    ) -> None:
        """Append one capture.

        Its slots begin at the (slots,) `starts`, and have the (slots, elements) `states`.
        """
        try:
            self.stem = self.stem or self._free_stem()
            with open(self.stem + _DATA, "r+b") as data:
                data.seek(8 * self._samples)  # A write that was interrupted is overwritten.
                data.write(samples.astype("<c8").tobytes())
        except OSError as error:
            raise _cannot_write(error) from error
        first, self._samples = self._samples, self._samples + len(samples)
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        self._captures.append(
            {"core:sample_start": first, "core:frequency": frequency_hz, "core:datetime": now}
        )
        for start, pattern, reference in zip(starts.tolist(), np.asarray(states), is_reference, strict=True):
            self._annotations.append(
                {
                    "core:sample_start": first + start,
                    "core:sample_count": min(length, len(samples) - start),
                    "core:label": "reference" if reference else f"slot {self._slots}",
                    "heirs:states": "".join(f"{state:x}" for state in pattern.astype(int).tolist()),
                }
            )
            self._slots += not reference

    def close(self, hardware: str, description: str) -> None:
        stem, captures, annotations, samples = self.stem, self._captures, self._annotations, self._samples
        self.stem, self._captures, self._annotations, self._samples, self._slots = None, [], [], 0, 0
        if stem is None or not samples:
            return
        about = {
            "core:datatype": "cf32_le",
            "core:sample_rate": self._sample_rate_hz,
            "core:hw": hardware,
            "core:description": description,
            "core:recorder": "heirs-hil",
            "core:extensions": [{"name": "heirs", "version": "1.0.0", "optional": True}],
        }
        try:
            with open(stem + _DATA, "r+b") as data:
                data.truncate(8 * samples)
            metadata = {"global": about, "captures": captures, "annotations": annotations}
            self._sigmf.SigMFFile(metadata, data_file=stem + _DATA).tofile(stem + _META)
        except OSError as error:
            raise _cannot_write(error) from error

    def _free_stem(self) -> str:
        names = (f"{self._name}-{number}" if number > 1 else str(self._name) for number in itertools.count(1))
        stem = next(name for name in names if not any(Path(name + end).exists() for end in (_DATA, _META)))
        Path(stem + _DATA).touch(exist_ok=False)
        return stem


def _cannot_write(error: OSError) -> DeviceError:
    return DeviceError(
        f"the SigMF recording cannot be written ({error}): free some space, or change sigmf_file"
    )
