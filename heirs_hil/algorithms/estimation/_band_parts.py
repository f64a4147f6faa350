"""Cut a wideband capture into parts that an estimator can take, and join their channels."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heirs_hil.algorithms._linear_algebra import squared
from heirs_hil.common import Array
from heirs_hil.model import Capture, Channel, from_db, join_channels, to_db

_LINE_ERROR = 1e-5
"""The share of the reflections' variance by which they may stray from `reflection_lines` within one part."""


def reflection_lines(gamma: Array) -> tuple[Array, Array, Array]:
    """For (states, F) reflections: the middle tone's g, and the (F,) a and b that fit a g + b to each.

    The fit is exact for two states. The change with frequency is then a factor on every path.
    """
    middle = gamma[:, gamma.shape[1] // 2]
    centred = middle - middle.mean()
    slopes = centred.conj() @ gamma / np.vdot(centred, centred).real
    return middle, slopes, gamma.mean(axis=0) - slopes * middle.mean()


def band_parts(capture: Capture, widest_hz: float) -> list[Capture]:
    """Runs of neighbouring tones, each at most `widest_hz` wide and true to its `reflection_lines`.

    A run of one tone is a narrowband capture.
    """
    if (tones := capture.frequencies_hz) is None:
        return [capture]
    if len(tones) == 1 or widest_hz == 0:
        return [capture.at(tone) for tone in tones]
    if np.ptp(tones) <= widest_hz and _follows_lines(capture.gamma):
        return [capture]
    halves = (
        replace(
            capture,
            frequencies_hz=tones[half],
            received=capture.received[..., half],
            gamma=capture.gamma[:, half] if capture.gamma.ndim == 2 else capture.gamma,
        )
        for half in (slice(len(tones) // 2), slice(len(tones) // 2, None))
    )
    return [part for half in halves for part in band_parts(half, widest_hz)]


def _follows_lines(gamma: Array) -> bool:
    if gamma.ndim == 1:
        return True
    middle, slopes, offsets = reflection_lines(gamma)
    errors = squared(gamma - np.outer(middle, slopes) - offsets).mean(axis=0)
    return bool(np.all(errors <= _LINE_ERROR * gamma.var(axis=0)))


def joined_parts(parts: Sequence[Channel], capture: Capture) -> Channel:
    """The channel of `capture` from those of its `band_parts`.

    It has the report of the middle tone's part, with the mean held-out error and one warning of each kind.
    """
    if (tones := capture.frequencies_hz) is None or (len(parts) == 1 and len(tones) > 1):
        return parts[0]
    singles = [
        single
        for part in parts
        for single in ([part] if part.frequencies_hz is None else map(part.at, part.frequencies_hz))
    ]
    if report := singles[len(tones) // 2].report:
        findings = [part.report.details for part in parts if part.report]
        details = {**report.details, "band_parts": len(parts)}
        errors = [error for found in findings if (error := found.get("held_out_error_db")) is not None]
        if errors:
            details["held_out_error_db"] = to_db(float(np.mean(list(map(from_db, errors)))))
        texts = (text for found in findings for text in found.get("warnings", ()))
        if kinds := {re.sub(r"[-+.\d]", "", text): text for text in texts}:
            details["warnings"] = list(kinds.values())
        report = replace(report, details=details)
    return join_channels(singles, tones, report=report, layout=capture.layout)
