"""The figures of a run's data link in words, for the terminal and the report."""

import math
from collections.abc import Mapping
from typing import Any

from heirs_hil.model import to_db

PATTERN_LABELS = {"all_off": "all diodes off", "plan": "with the plan"}


def data_link_table(figures: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """A header, and rows with one column for each pattern."""
    rows: dict[tuple[str, str], list[str]] = {}
    for result in figures["results"]:
        name = f"{result['direction'].capitalize()} of user {result['user']}"
        cells = {f"{name}: EVM": evm_text(result), "  bit error rate": bit_error_text(result)}
        if "sinr_db" in result:
            cells["  SINR from the EVM (dB)"] = _decibels(result["sinr_db"])
            cells["  SINR, predicted (dB)"] = _decibels(result.get("predicted_sinr_db"))
        for label, cell in cells.items():
            rows.setdefault((name, label), []).append(cell)
    downlink = [result for result in figures["results"] if result.get("rate_bps_hz") is not None]
    if downlink:
        rows["", "Downlink sum rate from the EVM (bit/s/Hz)"] = [
            f"{sum(result['rate_bps_hz'] for result in downlink if result['pattern'] == pattern):.2f}"
            for pattern in PATTERN_LABELS
        ]
    header = [f"{figures['modulation'].upper()} over OFDM", *PATTERN_LABELS.values()]
    return header, [[label, *cells] for (_, label), cells in rows.items()]


def evm_text(result: Mapping[str, Any]) -> str:
    if (percent := result["evm_percent"]) is None:
        return "no frame found" if result["frames"] else "not served"
    lost = f", {result['lost_frames']} of {result['frames']} frames lost" * bool(result["lost_frames"])
    return f"{percent:.1f}% ({2 * to_db(percent / 100):.1f} dB){lost}"


def bit_error_text(result: Mapping[str, Any]) -> str:
    """The bit error rate. If no error was counted, its upper bound is given instead, rounded up."""
    errors, bits = result["bit_errors"], result["bits"]
    if not bits:
        return "not known"
    if errors:
        return f"{errors / bits:.1e} ({errors:,} of {bits:,})"
    bound = max(result["bit_error_rate_upper_bound"], 1e-30)
    step = 10 ** (math.floor(math.log10(bound)) - 1)
    return f"< {math.ceil(bound / step) * step:.1e} (0 of {bits:,})"


def _decibels(values: list[float | None] | None) -> str:
    return ", ".join("none" if value is None else f"{value:.1f}" for value in values or [None])
