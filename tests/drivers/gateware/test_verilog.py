"""The Verilog that users get, run in another simulator."""

import shutil
import struct
import subprocess

import pytest

from heirs_drivers.gateware import to_verilog
from heirs_drivers.wire._protocol import BoardSpec
from heirs_hil.twin.boards import HeirsBoard
from support import serial_wire as wire

BENCH = """
module bench;
  reg clk = 0, rx = 1;
  reg [11:0] chain = 12'hfff;
  reg [7:0] heard;
  wire tx, shift_clock, shift_data, latch;
  heirs_surface board(.clk(clk), .reset_n(1'b1), .uart_rx(rx), .uart_tx(tx), .shift_clock(shift_clock),
    .shift_data(shift_data), .latch(latch), .chain_return(chain[11]), .trigger_in(1'b0));
  always #1 clk = ~clk;
  always @(posedge shift_clock) chain <= {chain[10:0], shift_data};
  always @(posedge latch) $display("latched %h", chain);
  always @(negedge tx) begin
    #6 repeat (8) begin #12 heard = {tx, heard[7:1]}; end
    #12 $display("sent %h", heard);
  end
  task send(input [7:0] data);
    integer at;
    for (at = 0; at < 10; at = at + 1) begin rx = {1'b1, data, 1'b0} >> at; #12; end
  endtask
  initial begin #200; REQUESTS $finish; end
endmodule
"""


@pytest.mark.skipif(shutil.which("iverilog") is None, reason="Icarus Verilog is not installed")
def test_icarus_verilog_gives_the_replies_of_the_model(tmp_path):
    steps = [
        (wire.HELLO, b""),
        (wire.SET, b"\x01\x0a\x7e"),
        (wire.READ, b""),
        (wire.LOAD, b"\x00\x00\x01\x23\x04\x56"),
        (wire.BURST, struct.pack("<BHII", 1, 2, 27, 0)),
        (wire.BURST, struct.pack("<BHII", 0, 2, 27, 0)),
        (wire.STATUS, b""),
        (wire.OFF, b""),
    ]
    requests = [wire.request(command, 7, number, payload) for number, (command, payload) in enumerate(steps)]
    calls = "".join("".join(f"send({byte}); " for byte in request) + "#6000;\n" for request in requests)
    (tmp_path / "bench.v").write_text(BENCH.replace("REQUESTS", calls))
    (tmp_path / "top.v").write_text(to_verilog(BoardSpec(12, baud=2_000_000, table_bytes=16)))
    subprocess.run(["iverilog", "-g2005", "-o", "bench", "bench.v", "top.v"], cwd=tmp_path, check=True)
    lines = subprocess.check_output(["vvp", "bench"], cwd=tmp_path, text=True, timeout=120).splitlines()

    latched = [line.split()[1] for line in lines if line.startswith("latched")]
    assert latched == ["000", "a7e", "123", "456", "000"]
    sent = bytes.fromhex("".join(line.split()[1] for line in lines if line.startswith("sent")))
    replies = [b"\x7e" + piece + b"\x7e" for piece in sent.split(b"\x7e") if piece]
    model = HeirsBoard(12, table_bytes=16)
    expected = [model.receive(request) for request in requests]
    del replies[5], expected[5]  # the model, having no clock, has ended that burst by the time it replies
    assert replies == expected
