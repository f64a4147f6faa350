"""From the states of DTEs to the bits of a shift-register chain, and back."""

from dataclasses import dataclass

import numpy as np

from heirs_hil.common import Array, InputError, abridge, limits
from heirs_hil.devices._bench_settings import WiringSection
from heirs_hil.files import read_table
from heirs_hil.model import Layout


@dataclass(frozen=True)
class Wiring:
    """A one-to-one map between the diodes of a board and stages of its chain.

    Attributes:
        stages: (DTEs, elements in a group, bits) the stage of each diode, the lowest bit of a state first.
        length: stages in the chain. Those that drive nothing are sent 0.
    """

    stages: Array
    length: int
    invert: bool

    def to_bits(self, states: Array) -> Array:
        """Convert (..., DTEs) states to the (..., length) bits of the chain."""
        bits = np.zeros((*states.shape[:-1], self.length), np.uint8)
        diodes = (states[..., None, None] >> np.arange(self.stages.shape[2])) & 1
        bits[..., self.stages] = diodes ^ self.invert
        return bits

    def to_states(self, bits: Array) -> Array:
        """Convert the (..., length) bits of the chain to (..., DTEs, elements in a group) states."""
        states: Array = (bits[..., self.stages] ^ self.invert) @ (1 << np.arange(self.stages.shape[2]))
        return states


def wire(layout: Layout, bits: int, settings: WiringSection, *, top_left_rows: bool) -> Wiring:
    """The wiring of a surface whose DTEs have `bits` diodes, each DTE on consecutive stages.

    The board's own order is by rows from the top left, or else by columns from the bottom left.
    """
    group = (settings.group_rows, settings.group_columns)
    limits.check_size("elements", len(layout.positions) * group[0] * group[1], limits.SITES)
    if not layout.dte_count:
        raise InputError("the surface has no DTEs, so there is nothing to drive: add DTEs to [surface]")
    numbers = layout.to_front_view(np.arange(layout.dte_count), layout.dte_sites, -1)
    owners = numbers.repeat(group[0], axis=0).repeat(group[1], axis=1)
    if settings.file is not None:
        first = _from_file(settings.file, owners >= 0)
    else:
        first = _from_rules(owners >= 0, settings, top_left_rows=top_left_rows) * bits
    by_owner = np.argsort(owners[owners >= 0], kind="stable")
    stages = first[by_owner].reshape(layout.dte_count, -1, 1) + np.arange(bits)
    used, counts = np.unique(stages, return_counts=True)
    if (counts > 1).any():
        raise InputError(
            f"the wiring gives chain position {abridge(used[counts > 1])} to more than one diode: give each "
            "diode its own position"
        )
    length = settings.chain_length or int(used[-1]) + 1
    if length <= used[-1]:
        raise InputError(f"the wiring reaches position {used[-1]}: raise bench.wiring.chain_length above it")
    return Wiring(stages, length, settings.invert)


def _from_file(path: str, is_dte: Array) -> Array:
    """Read the first stage of each element from a file. They are returned row by row from the top left."""
    grid = read_table(path).numbers()
    if grid.shape == _box(is_dte).shape:
        is_dte = _box(is_dte)
    if grid.shape != is_dte.shape:
        raise InputError(
            f"{path} has {grid.shape[0]} rows of {grid.shape[1]} values: give {is_dte.shape[0]} rows of "
            f"{is_dte.shape[1]} chain positions, as seen from the front"
        )
    wrong = np.where(is_dte, (grid < 0) | (grid % 1 != 0) | (grid >= 2**20), grid != -1)
    for row, column in np.argwhere(wrong)[:1]:
        remedy = "a chain position, counted from 0" if is_dte[row, column] else "-1, as there is no DTE"
        raise InputError(
            f"{path} has {grid[row, column]:g} in row {row + 1}, column {column + 1}: give {remedy}"
        )
    positions: Array = grid[is_dte].astype(int)
    return positions


def _from_rules(is_dte: Array, settings: WiringSection, *, top_left_rows: bool) -> Array:
    """Return the place of each element along the chain, row by row from the top left."""

    def walk(rows: int, columns: int) -> Array:
        """A front view of the order in which the chain visits a grid."""
        along_rows = settings.order == "rows" if settings.order else top_left_rows
        lines = np.arange(rows * columns).reshape((rows, columns) if along_rows else (columns, rows))
        if settings.serpentine:
            lines[1::2] = lines[1::2, ::-1].copy()
        downward = 1 if top_left_rows != settings.flip_up_down else -1
        return (lines if along_rows else lines.T)[::downward, :: -1 if settings.flip_left_right else 1]

    box = _box(is_dte)
    height, width = settings.tile_rows or box.shape[0], settings.tile_columns or box.shape[1]
    if box.shape[0] % height or box.shape[1] % width:
        raise InputError(
            f"tiles of {height} by {width} do not fill {box.shape[0]} rows by {box.shape[1]} columns of "
            "DTEs: correct bench.wiring.tile_rows and tile_columns"
        )
    tiles = walk(box.shape[0] // height, box.shape[1] // width)
    turns = settings.tile_turns_deg or (0,) * tiles.size
    if len(turns) != tiles.size:
        raise InputError(
            f"bench.wiring.tile_turns_deg has {len(turns)} angles: give one for each of {tiles.size} tiles"
        )
    turned = {
        angle: np.rot90(walk(*((width, height) if angle % 180 else (height, width))), angle // 90)
        for angle in set(turns)
    }
    visits = np.block([[turned[turns[tile]] + tile * height * width for tile in row] for row in tiles])
    places: Array = np.argsort(np.argsort(visits[box]))
    return places


def _box(is_dte: Array) -> Array:
    """The smallest rectangle that holds every DTE."""
    rows, columns = np.nonzero(is_dte)
    return is_dte[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
