"""Tables and statistics for the terminal and for reports."""

from heirs_hil.reporting._comparison_table import comparison_table
from heirs_hil.reporting._confidence_intervals import (
    Interval,
    average,
    mean_interval,
    median_interval,
    paired_interval,
)
from heirs_hil.reporting._data_link_table import data_link_table
from heirs_hil.reporting._run_table import COMPARED_KEYS, as_text, level_unit, run_table, run_table_remark
from heirs_hil.reporting._scan_table import scan_table
from heirs_hil.reporting._self_test_text import self_test_faults, self_test_map, self_test_rows
from heirs_hil.reporting._solver_words import STRONGEST_READINGS, details_table
from heirs_hil.reporting._track_table import track_table

__all__ = [
    "COMPARED_KEYS",
    "STRONGEST_READINGS",
    "Interval",
    "as_text",
    "average",
    "comparison_table",
    "data_link_table",
    "details_table",
    "level_unit",
    "mean_interval",
    "median_interval",
    "paired_interval",
    "run_table",
    "run_table_remark",
    "scan_table",
    "self_test_faults",
    "self_test_map",
    "self_test_rows",
    "track_table",
]
