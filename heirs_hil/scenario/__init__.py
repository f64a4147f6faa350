"""The scenario file. Users import `Scenario` and `load_scenario` from `heirs_hil.experiments`."""

from heirs_hil.scenario._bench_settings import (
    AnalyserSection,
    BoardSection,
    GeneratorSection,
    SwitchSection,
    VnaSection,
    WiringSection,
)
from heirs_hil.scenario._scenario import Scenario
from heirs_hil.scenario._scenario_files import (
    as_tables,
    as_toml,
    flattened,
    load_scenario,
    side_by_side,
    template_path,
)
from heirs_hil.scenario._world_settings import PAPER_LOSS_AT_1M_DB

__all__ = [
    "PAPER_LOSS_AT_1M_DB",
    "AnalyserSection",
    "BoardSection",
    "GeneratorSection",
    "Scenario",
    "SwitchSection",
    "VnaSection",
    "WiringSection",
    "as_tables",
    "as_toml",
    "flattened",
    "load_scenario",
    "side_by_side",
    "template_path",
]
