"""What is to be built, and the beam that it should give."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from heirs_hil.common import Array
from heirs_hil.fabrication._board_warnings import check_copper
from heirs_hil.fabrication._printed_board import PrintedBoard, draw_board
from heirs_hil.fabrication._process_rules import Process, sizes_on_grid
from heirs_hil.fabrication._shapes import Shape
from heirs_hil.fabrication._sizing import Goal, choose_sizes, nearest_phase
from heirs_hil.fabrication._unit_cell import UnitCell, wrapped
from heirs_hil.model import Coverage, Layout, area_field, grid_steps, separable, to_db

_FREQUENCY_OFFSETS_PERCENT = (-2, -1, 1, 2)


@dataclass(frozen=True)
class Copper:
    """The STEs as cells. Arrays have one entry for each STE.

    Attributes:
        offset: the phase in radians that was added to all wanted phases to suit the cell.
        achieved: the reflections that the sizes give.
        looked_up: those that a plain nearest-phase lookup would have given.
    """

    cell: UnitCell
    shape: Shape
    process: Process
    sizes_mm: Array
    offset: float
    achieved: Array
    looked_up: Array
    board: PrintedBoard


@dataclass(frozen=True)
class Design:
    """`wanted` holds the STEs' ideal phases in radians, the copper's offset included."""

    layout: Layout
    areas: Sequence[Coverage]
    wanted: Array
    copper: Copper | None = None

    @property
    def ideal(self) -> Array:
        return np.exp(1j * self.wanted)

    def columns(self) -> dict[str, Array]:
        """The phase map's values."""
        values = {"phase_deg": np.degrees(wrapped(self.wanted))}
        if copper := self.copper:
            values |= {
                "size_mm": copper.sizes_mm,
                "achieved_phase_deg": np.angle(copper.achieved, deg=True),
                "achieved_magnitude": np.abs(copper.achieved),
                "approximate": np.full(len(self.wanted), int(copper.cell.approximate)),
            }
        return values


def with_copper(design: Design, cell: UnitCell, shape: Shape, process: Process, goal: Goal) -> Design:
    """Size the cells, refuse what cannot be made, and draw the board."""
    layout, choices = design.layout, cell.curve.at(sizes_on_grid(cell.curve, process))
    sizing = choose_sizes(choices, design.wanted, layout, design.areas, goal)
    check_copper(layout, shape, sizing.sizes_mm, process, choices.sizes_mm)
    copper = Copper(
        cell,
        shape,
        process,
        sizing.sizes_mm,
        sizing.offset,
        achieved=cell.curve.at(sizing.sizes_mm).reflection,
        looked_up=choices.reflection[nearest_phase(choices, design.wanted)],
        board=draw_board(layout, shape, sizing.sizes_mm, process, cell.approximate),
    )
    return Design(layout, design.areas, design.wanted + sizing.offset, copper)


class _AreaGain:
    """Statistics of the gain over the areas, relative to the mean gain of random phases."""

    def __init__(self, design: Design, frequency_scale: float = 1.0) -> None:
        layout = design.layout
        steps = int(np.clip(3 * max(layout.rows, layout.columns) // 2, 61, 161))
        if not separable(design.areas):  # Each point costs far more.
            steps = min(steps, grid_steps(layout, design.areas) + 6)
        self._beam = area_field(layout, design.areas, steps, frequency_scale)

    def __call__(self, reflections: Array) -> dict[str, float]:
        gain = np.abs(self._beam.field(reflections)) ** 2 / self._beam.random_gain
        low = float(np.percentile(gain, 5))
        return {"mean_gain_db": to_db(float(gain.mean())), "fifth_percentile_gain_db": to_db(low)}


def predict(design: Design) -> dict[str, Any]:
    """The figures of `export.json`: the coverage as designed, and with errors of etching and frequency."""
    gain = _AreaGain(design)
    figures: dict[str, Any] = {"ideal": gain(design.ideal)}
    if (copper := design.copper) is None:
        return figures
    curve, sizes_mm, etch_mm = copper.cell.curve, copper.sizes_mm, copper.process.etch_mm
    error = wrapped(np.angle(copper.achieved) - design.wanted)
    figures |= {
        "as_built": gain(copper.achieved),
        "nearest_phase": gain(copper.looked_up),
        "global_phase_deg": round(float(np.degrees(copper.offset)), 6),
        "rms_phase_error_deg": float(np.degrees(np.sqrt(np.mean(error**2)))),
        "etching": [],
        "frequency_offsets": [],
    }
    for over_etch_mm in (-2 * etch_mm, -etch_mm, etch_mm, 2 * etch_mm) if etch_mm else ():
        etched = sizes_mm + copper.shape.size_change(over_etch_mm)
        beyond = int(np.sum((etched < curve.sizes_mm[0] - 1e-9) | (etched > curve.sizes_mm[-1] + 1e-9)))
        figures["etching"].append(
            {"over_etch_mm": over_etch_mm, "cells_beyond_table": beyond, **gain(curve.at(etched).reflection)}
        )
    for percent in _FREQUENCY_OFFSETS_PERCENT:
        scale = 1 + percent / 100
        detuned = copper.cell.detuned(scale * design.layout.frequency_hz)
        squinted = _AreaGain(design, scale)((detuned or curve).at(sizes_mm).reflection)
        figures["frequency_offsets"].append(
            {"offset_percent": percent, "cell_response_known": detuned is not None, **squinted}
        )
    return figures
