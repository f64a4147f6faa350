"""The received level that a plan predicts, beside the strongest one that was measured."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from heirs_hil.algorithms import energy, squared
from heirs_hil.common import InputError
from heirs_hil.model import Capture, Channel, Plan, finite_array, to_db, to_dbm


def strongest_readings(capture: Capture, level_unit: str) -> dict[str, Any]:
    """Each user's slot with the most received power for the power sent, as plain values for a report.

    `slots` count from 0. `powers` are in W, summed over the base station's antennas. `pilots` is (K, U, 2):
    what was sent in those slots, as real and imaginary parts. `source_power` is "known" on a bench, "assumed"
    where an import has set it, and "unknown" for a capture whose pilots were left out.
    For a wideband capture `powers` are means over the tones, and `worst_tone_powers` are the lowest.
    `level_unit` is "dBFS" for a radio without a calibration, and otherwise "dBm".
    """
    by_tone, sent = (squared(part).sum(axis=2) for part in (capture.received, capture.pilots))
    received = by_tone if by_tone.ndim == 2 else by_tone.mean(axis=2)
    slots = np.argmax(received / np.where(sent > 0, sent, np.inf), axis=1)
    each = np.arange(len(slots))
    unstated = "unknown" if np.all(capture.pilots == 1) else "assumed"
    worst = {} if by_tone.ndim == 2 else {"worst_tone_powers": by_tone[each, slots].min(axis=1).tolist()}
    return worst | {
        "slots": slots.tolist(),
        "powers": received[each, slots].tolist(),
        "pilots": capture.pilots[each, slots][..., None].view(float).tolist(),
        "source_power": "known" if capture.downlink_power else unstated,
        "level_unit": level_unit,
    }


def level_rows(channel: Channel, plan: Plan, strongest: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Rows for a table. The prediction is of the same uplink pilot, sent again under the plan's states."""
    users, _, ue_antennas = channel.static.shape[:3]
    try:
        slots, measured = (finite_array(key, strongest[key], "users") for key in ("slots", "powers"))
        parts = np.array(strongest["pilots"], dtype=float).reshape(users, ue_antennas, 2)
        pilots, source = parts.view(complex), strongest["source_power"]
        heard = np.einsum("kbu...,ku->kb...", channel.uplink(plan.states), pilots[..., 0])
        by_tone = squared(heard).sum(axis=1).reshape(users, -1)
        predicted, worst = by_tone.mean(axis=1), {}
        if channel.frequencies_hz is not None:
            worst["predicted level"] = by_tone.min(axis=1)
            worst["best pattern's level"] = finite_array(
                "worst tones", strongest["worst_tone_powers"], "users"
            )
        gains = [to_db(ours) - to_db(theirs) for ours, theirs in zip(predicted, measured, strict=True)]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            "the strongest readings stored in the channel's report do not fit the channel: run 'heirs "
            "estimate' again"
        ) from error
    unit, level = ("dB", to_db) if source == "unknown" else (strongest.get("level_unit", "dBm"), to_dbm)
    sent = f"{round(to_dbm(energy(pilots) / users), 1) + 0.0:g} {unit}"
    scales = {
        "known": f"at the base station, for a pilot of {sent}",
        "assumed": f"as in the readings; for ratios such as S21, the source is assumed to send {sent}",
    }
    return [
        (f"predicted level ({unit})", [level(power) for power in predicted]),
        (f"best measured level ({unit})", [level(power) for power in measured]),
        ("best measured pattern (counted from 1)", (slots + 1).tolist()),
        ("predicted gain over it (dB)", [round(gain, 2) for gain in gains]),
        *((f"{name} at the worst tone ({unit})", list(map(level, powers))) for name, powers in worst.items()),
        ("the levels are", scales.get(source, "20 log10 |reading|, since the source power is not known")),
    ]
