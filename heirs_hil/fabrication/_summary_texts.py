"""The summary of an export or of a table in words, for both the terminal and the report."""

from collections.abc import Mapping
from typing import Any

GAIN_HEADER = ("", "mean gain (dB)", "5th percentile (dB)")

_BEAMS = {"ideal": "ideal phases", "as_built": "as built", "nearest_phase": "nearest-phase lookup"}


def gain_texts(figures: Mapping[str, Any]) -> list[str]:
    return [f"{figures[key]:+.2f}" for key in ("mean_gain_db", "fifth_percentile_gain_db")]


def gain_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    return [[label, *gain_texts(summary[key])] for key, label in _BEAMS.items() if key in summary]


def cell_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """What was solved or read, from the summary of an export or of a table."""
    facts = {
        "Cell": f"{summary['cell']}; spans {summary['cell_span_deg']:.0f} degrees",
        "Shape": summary["shape"],
    }
    if (tilt_deg := summary.get("field_tilt_deg")) is not None:
        turn = "clockwise" if tilt_deg > 0 else "anticlockwise"
        turned = f"turned {abs(tilt_deg):.0f} degrees {turn} from the vertical, as seen from that antenna"
        field = {0: "vertical", 90: "horizontal"}.get(round(abs(tilt_deg)), turned)
        facts["Polarization"] = f"the electric field of the base station's antenna must be {field}"
    elif "polarization" in summary:
        facts["Polarization"] = summary["polarization"]
    if "estimated_error_deg" in summary:
        facts["Estimated error"] = f"{summary['estimated_error_deg']:.2f} degrees, against a finer solution"
    return facts
