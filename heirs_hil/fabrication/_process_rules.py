"""What the board house can make."""

import math
from dataclasses import dataclass

import numpy as np

from heirs_hil.common import Array, InputError, limits
from heirs_hil.model import positive_number

_MOST_SIZES = 200_000


@dataclass(frozen=True, kw_only=True)
class Process:
    """The rules of manufacture, and the frame around the cells.

    Attributes:
        grid_mm: every size is a multiple of this.
        min_trace_mm, min_gap_mm: the narrowest copper and the narrowest space.
        etch_mm: how far etching may move each edge, for the report.
        min_size_mm, max_size_mm: use only this part of the cell's range.
        margin_mm: the border around the grid, which holds the holes and the orientation mark.
        hole_mm: diameter of the four mounting holes; 0 for none.
    """

    grid_mm: float = 0.01
    min_trace_mm: float = 0.1
    min_gap_mm: float = 0.1
    etch_mm: float = 0.025
    min_size_mm: float | None = None
    max_size_mm: float | None = None
    margin_mm: float = 10.0
    hole_mm: float = 3.2

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                positive_number(name, value, or_zero=name in ("etch_mm", "min_size_mm", "hole_mm"))
        if self.grid_mm < 1e-5:
            raise InputError(
                f"grid_mm is {self.grid_mm:g}, finer than the files can hold: give at least 1e-5"
            )
        if self.margin_mm < (least := max(2 * self.hole_mm, 20 * self.min_trace_mm, 20 * self.min_gap_mm)):
            raise InputError(
                f"a margin of {self.margin_mm:g} mm cannot hold holes of {self.hole_mm:g} mm and an "
                f"orientation mark with traces of {self.min_trace_mm:g} mm and gaps of {self.min_gap_mm:g} "
                f"mm: check that these values are in mm and not in mil, or give --margin-mm {least:g} or more"
            )


def sizes_on_grid(range_mm: tuple[float, float], process: Process) -> Array:
    """Every multiple of the grid that lies within both the cell's range and the limits on size."""
    first, last = range_mm
    low, high = max(first, process.min_size_mm or 0), min(last, process.max_size_mm or math.inf)
    limits.check_size(
        f"sizes from {low:g} to {high:g} mm",
        int((high - low) / process.grid_mm),
        _MOST_SIZES,
        "check the table's unit, or raise --grid-mm",
    )
    steps = np.arange(math.ceil(low / process.grid_mm - 1e-7), math.floor(high / process.grid_mm + 1e-7) + 1)
    if len(steps) < 2:
        raise InputError(
            f"the cell's sizes run from {first:g} to {last:g} mm, which leaves fewer than two on a grid of "
            f"{process.grid_mm:g} mm: check --size-unit, --grid-mm, --min-size-mm and --max-size-mm"
        )
    return np.round(steps * process.grid_mm, 9)
