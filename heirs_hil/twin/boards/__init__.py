"""The far end of the serial line: models of the surface boards, and a server that puts one on a port."""

from heirs_hil.twin.boards._board import Board
from heirs_hil.twin.boards._faults import SerialFaults
from heirs_hil.twin.boards._heirs import BurstStep, HeirsBoard
from heirs_hil.twin.boards._opensourceris import OpenSourceRisBoard
from heirs_hil.twin.boards._server import BoardServer

__all__ = ["Board", "BoardServer", "BurstStep", "HeirsBoard", "OpenSourceRisBoard", "SerialFaults"]
