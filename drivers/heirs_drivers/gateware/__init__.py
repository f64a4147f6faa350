"""The FPGA design behind the binary serial protocol, in Amaranth. docs/protocol.md describes it."""

from heirs_drivers.gateware._ice40 import Bitstream, build_bitstream
from heirs_drivers.gateware._top import SurfaceController, to_verilog
from heirs_drivers.surfaces._protocol import BoardSpec

__all__ = ["Bitstream", "BoardSpec", "SurfaceController", "build_bitstream", "to_verilog"]
