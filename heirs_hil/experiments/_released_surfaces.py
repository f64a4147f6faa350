"""Surfaces of the entry-point group `heirs_hil.surfaces`, which are made from the whole scenario."""

from heirs_hil.common import load_plugin, plugin_names
from heirs_hil.devices import ChosenDriver
from heirs_hil.drivers import built_in_drivers
from heirs_hil.scenario import Scenario


def released_surface_driver(scenario: Scenario) -> ChosenDriver | None:
    """The scenario's surface driver if it comes from that group, and otherwise None."""
    name = scenario.bench.surface.driver
    if name in built_in_drivers("bench.surface") or name not in plugin_names("surfaces"):
        return None
    make_surface = load_plugin("surfaces", name, "surface driver")
    return ChosenDriver(lambda _: make_surface(scenario), emulator=None, options={})
