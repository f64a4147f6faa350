"""From STE phases to files that a board house accepts."""

from heirs_hil.fabrication._cell_table import CellTable
from heirs_hil.fabrication._export import export_board
from heirs_hil.fabrication._patch_model import PatchModel
from heirs_hil.fabrication._process import Process

__all__ = ["CellTable", "PatchModel", "Process", "export_board"]
