"""The short table of a run, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any

_LABELS = {
    "ste_method": "STE phases",
    "estimator": "Estimator",
    "beamformer": "Beamformer",
    "pilot_slots": "Pilot slots",
    "cascade_nmse_db": "Cascade NMSE (dB)",
    "sum_rate_bps_hz": "Sum rate, verified (bit/s/Hz)",
    "true_sum_rate_bps_hz": "  on the true channel",
    "effective_sum_rate_bps_hz": "  verified, after pilot overhead",
    "random_states_sum_rate_bps_hz": "  with random states",
    "perfect_csi_sum_rate_bps_hz": "  with perfect CSI",
    "energy_efficiency_bps_hz_w": "Energy efficiency (bit/s/Hz/W)",
}

COMPARED_KEYS = ("level_dbm", *_LABELS)


def run_table_remark(users: int) -> str:
    """What the reader must know to understand the gains, or an empty text."""
    return (users > 1) * (
        "With several users, the plan maximises their rates and not their mean level. Its gain in dB can "
        "therefore be small or negative."
    )


def run_table(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """A header and rows, with one column for the run and one for each variant."""
    columns = [summary, *summary.get("comparison", ())]
    header = [summary["source"], *(column.get("name") or "this run" for column in columns)]
    figures = [
        _levels(column.get("level_dbm"), level_unit(summary)) | _labelled(column) for column in columns
    ]
    rows = [
        [label, *("not known" if one.get(label) is None else as_text(one[label]) for one in figures)]
        for label in figures[0]
    ]
    return header, rows


def level_unit(summary: Mapping[str, Any]) -> str:
    """The unit of every value whose key ends in "_dbm". It is dBFS for a radio without a calibration."""
    return str(summary.get("devices", {}).get("level_unit", "dBm"))


def _labelled(summary: Mapping[str, Any]) -> dict[str, Any]:
    return {label: summary[key] for key, label in _LABELS.items() if key in summary}


def _levels(level_dbm: Mapping[str, float | None] | None, unit: str) -> dict[str, str | None]:
    """The rows of gains and levels. A run of release 0.1.0 has no levels."""
    if level_dbm is None:
        return {}
    plan, all_off, random = (level_dbm.get(key) for key in ("plan", "all_off", "random"))
    values = {
        "Gain over all diodes off (dB)": None if plan is None or all_off is None else plan - all_off,
        "Gain over random patterns (dB)": None if plan is None or random is None else plan - random,
        f"Received level with the plan ({unit})": plan,
        "  with all diodes off": all_off,
        "  with random patterns": random,
    }
    return {label: None if value is None else f"{value:.1f}" for label, value in values.items()}


def as_text(value: Any) -> str:
    """A value of a summary, for reading."""
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {as_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(as_text, value)) or "none"
    if isinstance(value, float):
        return f"{value:.2f}" if 0.1 <= abs(value) < 1e5 else f"{value:.6g}"
    return "" if value is None else str(value)
