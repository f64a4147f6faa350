"""What is to be built, and the beam that it should give."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from heirs_hil.common import Array, Progress, no_progress
from heirs_hil.fabrication._board_warnings import check_copper
from heirs_hil.fabrication._printed_board import PrintedBoard, draw_board
from heirs_hil.fabrication._process_rules import Process, sizes_on_grid
from heirs_hil.fabrication._sizing import Goal, choose_sizes, nearest_phase
from heirs_hil.fabrication._solved_cell import Change, SolvedCell
from heirs_hil.fabrication._unit_cell import UnitCell, wrapped
from heirs_hil.model import Coverage, Layout, area_field, grid_steps, separable, to_db

_FREQUENCY_OFFSETS_PERCENT = (-2, -1, 1, 2)
# Shares of the tolerances of permittivity and thickness: each alone, and then both at their limits.
_LAMINATE_SHARES = (
    *((share, 0.0) for share in (-1, -0.5, 0.5, 1)),
    *((0.0, share) for share in (-1, -0.5, 0.5, 1)),
    *((first, second) for first in (-1, 1) for second in (-1, 1)),
)


@dataclass(frozen=True)
class Copper:
    """The STEs as cells. Arrays have one entry for each STE.

    Attributes:
        offset: the phase in radians that was added to all wanted phases to suit the cell.
        achieved: the reflections that the sizes give.
        looked_up: those that a plain nearest-phase lookup would have given.
        solved: the built-in solver's cell, if that was used.
    """

    cell: UnitCell
    process: Process
    sizes_mm: Array
    offset: float
    achieved: Array
    looked_up: Array
    board: PrintedBoard
    solved: SolvedCell | None = None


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


def with_copper(design: Design, source: UnitCell | SolvedCell, process: Process, goal: Goal) -> Design:
    """Size the cells, refuse what cannot be made, and draw the board."""
    layout = design.layout
    cell, solved = (source.cell, source) if isinstance(source, SolvedCell) else (source, None)
    choices = cell.curve.at(sizes_on_grid(tuple(cell.curve.sizes_mm[[0, -1]]), process))
    sizing = choose_sizes(choices, design.wanted, layout, design.areas, goal)
    sizes_mm = solved.own_sizes(sizing.sizes_mm) if solved else sizing.sizes_mm
    check_copper(layout, cell.shape, sizes_mm, process, choices.sizes_mm)

    def reflections(sizes: Array) -> Array:
        return solved.reflections(sizes)[0] if solved else cell.curve.at(sizes).reflection

    copper = Copper(
        cell,
        process,
        sizes_mm,
        sizing.offset,
        achieved=reflections(sizes_mm),
        looked_up=reflections(choices.sizes_mm[nearest_phase(choices, design.wanted)]),
        board=draw_board(layout, cell.shape, sizes_mm, process, cell.approximate),
        solved=solved,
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


def predict(design: Design, progress: Progress = no_progress) -> dict[str, Any]:
    """The figures of `export.json`: the coverage as designed, and with the errors of manufacture and use."""
    gain = _AreaGain(design)
    figures: dict[str, Any] = {"ideal": gain(design.ideal)}
    if (copper := design.copper) is None:
        return figures
    error, etch_mm = wrapped(np.angle(copper.achieved) - design.wanted), copper.process.etch_mm
    figures |= {
        "as_built": gain(copper.achieved),
        "nearest_phase": gain(copper.looked_up),
        "global_phase_deg": round(float(np.degrees(copper.offset)), 6),
        "rms_phase_error_deg": float(np.degrees(np.sqrt(np.mean(error**2)))),
        "etching": [],
        "frequency_offsets": [],
    }
    for step, over_etch_mm in enumerate((-2 * etch_mm, -etch_mm, etch_mm, 2 * etch_mm) if etch_mm else ()):
        progress("predicting the effect of etching", step, 4)
        reflections, beyond = _etched(copper, over_etch_mm)
        figures["etching"].append(
            {"over_etch_mm": over_etch_mm, "cells_beyond_table": int(beyond.sum()), **gain(reflections)}
        )
    for step, percent in enumerate(_FREQUENCY_OFFSETS_PERCENT):
        progress("predicting the effect of a frequency offset", step, len(_FREQUENCY_OFFSETS_PERCENT))
        detuned = _detuned(copper, design.layout.frequency_hz, percent / 100)
        squinted = _AreaGain(design, 1 + percent / 100)(copper.achieved if detuned is None else detuned)
        figures["frequency_offsets"].append(
            {"offset_percent": percent, "cell_response_known": detuned is not None, **squinted}
        )
    if solved := copper.solved:
        figures["laminate_tolerance"] = []
        for step, shares in enumerate(_LAMINATE_SHARES):
            progress("predicting the effect of the laminate's tolerance", step, len(_LAMINATE_SHARES))
            changes = {
                "permittivity_change": shares[0] * solved.laminate.permittivity_tolerance,
                "thickness_change_percent": shares[1] * solved.laminate.thickness_tolerance_percent,
            }
            reflections = solved.on_other_panel(copper.sizes_mm, *shares)
            figures["laminate_tolerance"].append(changes | gain(reflections))
    return figures


def _etched(copper: Copper, etch_mm: float) -> tuple[Array, Array]:
    """The reflections after etching, and which of them are beyond what is known of the cell."""
    sizes_mm, curve = copper.sizes_mm, copper.cell.curve
    if solved := copper.solved:
        least, most = solved.etch_limits_mm(sizes_mm)
        return solved.changed(sizes_mm, Change(etch_mm=etch_mm)), (etch_mm < least) | (etch_mm > most)
    etched = sizes_mm + copper.cell.shape.size_change(etch_mm)
    beyond = (etched < curve.sizes_mm[0] - 1e-9) | (etched > curve.sizes_mm[-1] + 1e-9)
    return curve.at(etched).reflection, beyond


def _detuned(copper: Copper, carrier_hz: float, offset: float) -> Array | None:
    """The reflections at a relative `offset` from the carrier, if they are known."""
    if copper.solved:
        return copper.solved.changed(copper.sizes_mm, Change(frequency=offset))
    curve = copper.cell.detuned((1 + offset) * carrier_hz)
    return None if curve is None else curve.at(copper.sizes_mm).reflection
