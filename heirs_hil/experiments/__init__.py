"""Scenarios, whole runs of them, and sweeps over many."""

from typing import TYPE_CHECKING, Any

from heirs_hil.experiments._assembly import (
    Assembly as Assembly,
    hardware_bench as hardware_bench,
    make_bench,
    make_controller,
    make_surface,
    make_twin,
    simulated_bench as simulated_bench,
)
from heirs_hil.experiments._bench_tests import check_bench as check_bench, run_self_test as run_self_test
from heirs_hil.experiments._comparison_run import run_comparison as run_comparison
from heirs_hil.experiments._data_link_run import data_link_of as data_link_of
from heirs_hil.experiments._pattern_setting import (
    apply_states as apply_states,
    front_view_csv as front_view_csv,
    set_pattern as set_pattern,
)
from heirs_hil.experiments._run_folder import (
    holds_journal as holds_journal,
    stored_scenario as stored_scenario,
)
from heirs_hil.experiments._run_summary import versions as versions
from heirs_hil.experiments._scan_plan import ScanRequest as ScanRequest, Steps as Steps
from heirs_hil.experiments._scan_run import run_scan as run_scan
from heirs_hil.experiments._scenario_run import RunResult, run_scenario
from heirs_hil.experiments._scenario_steering import (
    Bearing as Bearing,
    base_station_bearing as base_station_bearing,
    steered_pattern as steered_pattern,
)
from heirs_hil.experiments._scoring import (
    errors_db as errors_db,
    has_nmse as has_nmse,
    perfect_csi_sum_rate as perfect_csi_sum_rate,
)
from heirs_hil.experiments._stage_replay import (
    beamform_file as beamform_file,
    estimate_file as estimate_file,
    states_grid as states_grid,
)
from heirs_hil.experiments._ste_phases import ste_for as ste_for
from heirs_hil.experiments._stored_reports import rewrite_report as rewrite_report
from heirs_hil.experiments._track_run import holds_track as holds_track, run_track as run_track
from heirs_hil.scenario import Scenario, load_scenario

__all__ = [
    "RunResult",
    "Scenario",
    "load_scenario",
    "make_bench",
    "make_controller",
    "make_surface",
    "make_twin",
    "run_scenario",
    "run_sweep",
]

# Lazy, because the studies are built on this package.
if TYPE_CHECKING:
    from heirs_hil.studies import run_sweep
else:

    def __getattr__(name: str) -> Any:
        if name != "run_sweep":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from heirs_hil.studies import run_sweep

        return run_sweep
