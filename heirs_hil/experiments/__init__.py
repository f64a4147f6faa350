"""Scenarios, whole runs of them, and sweeps over many."""

from heirs_hil.experiments._assembly import make_bench, make_controller, make_surface, make_twin
from heirs_hil.experiments._run import RunResult, run_scenario
from heirs_hil.experiments.sweep._run import run_sweep
from heirs_hil.scenario._loading import load_scenario
from heirs_hil.scenario._scenario import Scenario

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
