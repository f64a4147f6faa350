"""The far end of the serial line: models of the surface boards, and a server that puts one on a port."""

from heirs_hil.twin.boards._board_server import BoardServer
from heirs_hil.twin.boards._emulated_board import BurstStep, EmulatedBoard
from heirs_hil.twin.boards._emulated_heirs import HeirsBoard
from heirs_hil.twin.boards._emulated_opensourceris import OpenSourceRisBoard
from heirs_hil.twin.boards._serial_faults import SerialFaults

__all__ = ["BoardServer", "BurstStep", "EmulatedBoard", "HeirsBoard", "OpenSourceRisBoard", "SerialFaults"]
