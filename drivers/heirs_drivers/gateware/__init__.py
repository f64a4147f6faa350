"""The FPGA design behind the binary serial protocol, in Amaranth. docs/protocol.md describes it."""

from heirs_drivers.gateware._ice40 import build_bitstream
from heirs_drivers.gateware._top_level import SurfaceController, to_verilog

__all__ = ["SurfaceController", "build_bitstream", "to_verilog"]
