"""The scenario file. Users import `Scenario` and `load_scenario` from `heirs_hil.experiments`."""

from heirs_hil.scenario._scenario import Scenario
from heirs_hil.scenario._scenario_files import (
    as_tables,
    as_toml,
    flattened,
    load_scenario,
    side_by_side,
    template_path,
)

__all__ = ["Scenario", "as_tables", "as_toml", "flattened", "load_scenario", "side_by_side", "template_path"]
