"""From STE phases to files that a board house accepts."""

from heirs_hil.fabrication._board_export import EXPORT_MARKER as EXPORT_MARKER, GOALS as GOALS, export_board
from heirs_hil.fabrication._cell_solver import CellSolver
from heirs_hil.fabrication._cell_table import CellTable
from heirs_hil.fabrication._patch_model import PatchModel
from heirs_hil.fabrication._phase_map import read_phase_map as read_phase_map
from heirs_hil.fabrication._process_rules import Process
from heirs_hil.fabrication._shapes import given_dimensions as given_dimensions, shape_name as shape_name
from heirs_hil.fabrication._summary_texts import (
    GAIN_HEADER as GAIN_HEADER,
    cell_facts as cell_facts,
    gain_rows as gain_rows,
)
from heirs_hil.fabrication._table_export import write_cell_table

__all__ = ["CellSolver", "CellTable", "PatchModel", "Process", "export_board", "write_cell_table"]
