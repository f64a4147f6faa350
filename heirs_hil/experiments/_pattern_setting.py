"""One pattern as a front-view grid, and on the surface."""

from typing import Any

import numpy as np

from heirs_hil.common import Array, DeviceError, InputError, PathLike, warn
from heirs_hil.devices.hardware import surface_of
from heirs_hil.experiments._assembly import Assembly
from heirs_hil.experiments._csv_text import csv_text
from heirs_hil.files import read_table
from heirs_hil.model import DTE, EMPTY, Layout
from heirs_hil.scenario import Scenario, load_scenario


def set_pattern(
    path: PathLike, scenario: Scenario, *, driver: str | None, port: str | None, own_layout: bool, twin: bool
) -> int:
    """Set a front-view grid of states, and return the number of DTEs. -1 stands for no DTE.

    With `own_layout` the grid itself says where the DTEs are; otherwise the scenario does.
    """
    grid = read_table(path).numbers()
    changes: dict[str, Any] = {"bench.surface.driver": driver, "bench.surface.port": port}
    if own_layout:
        if (grid == -1).any() and not (grid == 0).any():
            warn(
                f"-1 in {path} marks a site without a DTE: if you meant the reflection coefficient -1, "
                "write the states 0 and 1 instead"
            )
        if driver == "opensourceris" and grid.shape != (16, 16):
            raise InputError(
                f"{path} has {len(grid)} rows of {grid.shape[1]} values, but an OpenSourceRIS has 16 rows "
                "of 16"
            )
        changes["surface.mask"] = ["".join(row) for row in np.where(grid != -1, DTE, EMPTY)]
    scenario = load_scenario(scenario, {key: value for key, value in changes.items() if value is not None})
    states = states_of_grid(path, grid, scenario)
    apply_states(scenario, states, twin=twin)
    return len(states)


def states_of_grid(path: PathLike, grid: Array, scenario: Scenario) -> Array:
    """(M,) from a front view of the whole surface or of its DTEs alone, which was read from `path`."""
    layout = scenario.layout()
    numbers = layout.to_front_view(np.arange(layout.dte_count), layout.dte_sites, -1)
    rows, columns = np.nonzero(numbers >= 0)
    box = numbers[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1] if len(rows) else numbers
    numbers = box if grid.shape == box.shape else numbers
    if grid.shape != numbers.shape:
        raise InputError(
            f"{path} has {len(grid)} rows of {grid.shape[1]} values: give {layout.rows} rows of "
            f"{layout.columns}"
        )
    levels = 2**scenario.surface.bits
    for row, column in np.argwhere((numbers >= 0) & ~np.isin(grid, range(levels)))[:1]:
        raise InputError(
            f"{path}, row {row + 1}, column {column + 1}: give a state from 0 to {levels - 1} "
            "(or set surface.bits)"
        )
    states = np.empty(layout.dte_count, int)
    states[numbers[numbers >= 0]] = grid[numbers >= 0]
    warn_of_fewer_bits(path, states, scenario)
    return states


def warn_of_fewer_bits(path: PathLike, states: Array, scenario: Scenario) -> None:
    """A pattern's file does not say for how many bits it was made, and a state's phase depends on that."""
    if (bits := scenario.surface.bits) > 1 and 0 < states.max(initial=0) < 2 ** (bits - 1):
        warn(
            f"{path} has no state above {states.max()}, but the surface has {bits} bits: if the pattern was "
            "made for fewer bits, its states have other phases here, so make it again for this surface"
        )


def apply_states(scenario: Scenario, states: Array, *, twin: bool) -> None:
    """Set (M,) states on the scenario's surface, and leave them set. No instrument is opened."""
    with Assembly(scenario).served(twin) as assembly:
        surface = surface_of(assembly.bench_setup)
        surface.open()
        try:
            surface.apply(states)
            if not surface.confirm():
                raise DeviceError(
                    "surface: it lost the pattern immediately after it was set: check its power supply"
                )
        finally:
            surface.close()


def front_view_csv(layout: Layout, states: Array) -> str:
    """The grid that `set_pattern` reads."""
    return csv_text(layout.to_front_view(states, layout.dte_sites, -1))
