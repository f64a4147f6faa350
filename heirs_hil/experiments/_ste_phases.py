"""The STE reflections that a scenario asks for."""

import json
from functools import lru_cache

from heirs_hil.algorithms import make_designer
from heirs_hil.common import Array
from heirs_hil.model import Coverage, Layout
from heirs_hil.scenario import Scenario


def ste_for(scenario: Scenario) -> Array:
    """(STEs,) from the scenario's phase map, or else from its method.

    A design depends on the geometry alone, so that every seed runs on the same board. Only the method
    "random" follows the scenario's seed.
    """
    settings, layout = scenario.ste, scenario.layout()
    if settings.file is not None:
        from heirs_hil.fabrication import read_phase_map

        return read_phase_map(settings.file, layout)
    seed = scenario.seeds.seed_for("STE phases") if settings.method == "random" else 0
    options = json.dumps(settings.options, sort_keys=True, default=str)
    return _designed(settings.method, options, seed, layout, tuple(scenario.areas())).copy()


@lru_cache(maxsize=64)
def _designed(method: str, options: str, seed: int, layout: Layout, areas: tuple[Coverage, ...]) -> Array:
    designer = make_designer(method, json.loads(options), seed=seed)
    return designer.design(layout, areas[0] if len(areas) == 1 else areas)
