"""From STE phases to files that a board house accepts."""

from heirs_hil.fabrication._board_export import GOALS as GOALS, MARKER as MARKER, export_board
from heirs_hil.fabrication._cell_table import CellTable
from heirs_hil.fabrication._export_report import GAIN_HEADER as GAIN_HEADER, gain_rows as gain_rows
from heirs_hil.fabrication._patch_model import PatchModel
from heirs_hil.fabrication._phase_map import read_phase_map as read_phase_map
from heirs_hil.fabrication._process_rules import Process

__all__ = ["CellTable", "PatchModel", "Process", "export_board"]
