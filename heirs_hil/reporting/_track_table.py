"""The short table of a tracking run, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any

from heirs_hil.reporting._run_table import level_unit


def track_table(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """A header and rows, with one column for the tracked plan and one for the first plan alone."""
    means, basis = summary["means"], "true" if summary["scored_on_truth"] else "estimated"
    frozen_rate, fitted = f"{means['frozen_sum_rate_bps_hz']:.2f}", summary["least_squares_frames"]
    return [summary["source"], "tracked", "never updated"], [
        [f"Mean sum rate on the {basis} channel (bit/s/Hz)", f"{means['sum_rate_bps_hz']:.2f}", frozen_rate],
        ["  after the time for pilots", f"{means['paid_rate_bps_hz']:.2f}", frozen_rate],
        [
            f"Mean received level on that channel ({level_unit(summary)})",
            f"{means['level_dbm']:.1f}",
            f"{means['frozen_level_dbm']:.1f}",
        ],
        ["Frames", f"{summary['frames']:,}", ""],
        *[["  of which by recursive least squares", f"{fitted:,}", ""]] * bool(fitted),
        ["Mean frame time (ms)", f"{1e3 * means['frame_s']:.2f}", ""],
        ["Mean pilot slots in a frame, acquisitions included", f"{means['pilot_slots']:.1f}", ""],
        ["Acquisitions", f"{summary['acquisitions']:,}", ""],
        ["Mean prediction error (dB)", f"{means['error_db']:.1f}", ""],
    ]
