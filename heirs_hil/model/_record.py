"""What a capture, a channel and a plan have in common."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self, get_args

import numpy as np

from heirs_hil.common import Array, InputError, PathLike, Source, limits
from heirs_hil.model._argument_checks import one_of, positive_number, true_or_false
from heirs_hil.model._layout import Layout
from heirs_hil.model._record_files import load_record, save_record
from heirs_hil.model._tones import checked_frequencies, tone_index


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    _: KW_ONLY
    source: Source | None = None
    frequencies_hz: Array | None = None

    _TONED: ClassVar[tuple[str, ...]]
    """The fields that gain a last axis of tones."""

    def at(self, frequency_hz: float) -> Self:
        """Return the narrowband record of the tone at `frequency_hz`.

        Its layout has that frequency and the same pitch in metres. The powers do not change, because every
        tone is a separate link. A plan loses its `rates`, which are means over the band.
        """
        layout = getattr(self, "layout", None)
        if self.frequencies_hz is None:
            if layout is not None:
                tone_index(np.array([layout.frequency_hz]), frequency_hz)
            return self
        tone = tone_index(self.frequencies_hz, frequency_hz)
        changes = {name: getattr(self, name)[..., tone] for name in self._TONED}
        if (gamma := getattr(self, "gamma", None)) is not None and gamma.ndim == 2:
            changes["gamma"] = gamma[:, tone]
        if layout is not None:
            changes["layout"] = replace(layout, frequency_hz=float(self.frequencies_hz[tone]))
        if hasattr(self, "rates"):
            changes["rates"] = None
        return replace(self, frequencies_hz=None, **changes)

    def with_checked(self, **arrays: Array) -> Self:
        """Copy the record without checks, for speed. Each array must match the shape and type it replaces."""
        record = object.__new__(type(self))
        vars(record).update(vars(self), **arrays)
        return record

    def save(self, path: PathLike) -> None:
        """Write the record to a .npz or .mat file, with each field under its name."""
        save_record(self, path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a record from a .npz or .mat file (v5 or v7.3)."""
        return load_record(cls, path)

    def __repr__(self) -> str:
        shapes = (
            f"{name}{value.shape}" for name, value in vars(self).items() if isinstance(value, np.ndarray)
        )
        return f"<{type(self).__name__} {' '.join(shapes)}>"

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_frequencies(self) -> Array | None:
        if self.frequencies_hz is not None:
            self._set("frequencies_hz", checked_frequencies(self.frequencies_hz))
        return self.frequencies_hz

    def _check_context(self, elements: int) -> None:
        """Check the optional fields that the records share."""
        if self.source is not None:
            one_of("source", self.source, *get_args(Source))
        for name in ("noise_power", "downlink_power"):
            if (value := getattr(self, name, None)) is not None:
                self._set(name, positive_number(name, value, or_zero=name == "noise_power"))
        for name in ("power_only", "coherent_antennas"):
            if hasattr(self, name):
                self._set(name, true_or_false(name, getattr(self, name)))
        layout = getattr(self, "layout", None)
        if layout is not None and not isinstance(layout, Layout):
            raise InputError(f"layout is a {type(layout).__name__}: give a Layout or None")
        if layout is not None and layout.dte_count != elements:
            raise InputError(
                f"the layout has {layout.dte_count} DTEs but the data has {elements}: use the layout of the "
                "surface that the data came from"
            )
        tones = self.frequencies_hz
        if (
            layout is not None
            and tones is not None
            and not tones[0] / 10 < layout.frequency_hz < tones[-1] * 10
        ):
            raise InputError(
                f"frequencies_hz runs from {tones[0]:g} to {tones[-1]:g} Hz, but the layout is for "
                f"{layout.frequency_hz:g} Hz: give both in Hz"
            )


def check_sizes(users: int, elements: int, bs_antennas: int, ue_antennas: int, tones: int = 1) -> None:
    limits.check_size("users", users, limits.USERS, "check the order of the axes")
    limits.check_size("DTEs", elements, limits.SITES)
    limits.check_size(
        "antennas", max(bs_antennas, ue_antennas), limits.ANTENNAS, "check the order of the axes"
    )
    entries = users * elements * bs_antennas * ue_antennas * tones
    limits.check_size("channel entries", entries, limits.ARRAY_ENTRIES)
