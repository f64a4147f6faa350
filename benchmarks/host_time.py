"""Host time for one slot, beside a bare pyserial and PyVISA loop that makes the same five exchanges.

Both talk to `heirs twin` in another process, in alternating rounds. The bare loop checks nothing, and its
frames are built before the clock starts.
"""

import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pyvisa
import serial

from heirs_drivers import wire
from heirs_drivers.wire._frames import encode_frame
from heirs_hil.control._journal import Journal
from heirs_hil.control._resume import start_journal
from heirs_hil.control._sounder import Sounder
from heirs_hil.experiments import load_scenario, make_bench
from heirs_hil.scenario import template_path

SLOTS, ROUNDS = 1000, 9
STATES = np.random.default_rng(0).integers(2, size=(SLOTS, 24))


def timed(work):
    wall, processor = time.perf_counter(), time.process_time()
    work()
    return np.array([time.perf_counter() - wall, time.process_time() - processor]) / SLOTS


def bare(scenario, session):
    requests = [(wire.Command.HELLO, b"")]
    for pattern in STATES.astype(np.uint8):
        requests += [
            (wire.Command.SET, bytes([wire.VERIFY_OPTION]) + wire.pack(pattern)),
            (wire.Command.READ, b""),
        ]
    frames = [
        encode_frame(wire.HEADER.pack(command, session, number) + payload)
        for number, (command, payload) in enumerate(requests)
    ]
    manager = pyvisa.ResourceManager("@py")
    with (
        serial.serial_for_url(scenario.bench.surface.port, 115_200, timeout=5) as port,
        manager.open_resource(
            scenario.bench.vna.address, read_termination="\n", write_termination="\n"
        ) as vna,
    ):

        def exchange(frame, length):
            port.write(frame)
            reply = port.read(length)
            while not reply.endswith(b"\x7e"):
                reply += port.read(1)

        def loop():
            for put, read in zip(frames[1::2], frames[2::2], strict=True):
                exchange(put, 21)
                vna.query("SENS1:SWE:MODE SING;*OPC?")
                vna.query_binary_values("CALC1:PAR:MNUM 2;:CALC1:DATA? SDATA", "d", container=np.array)
                vna.query("SYST:ERR?")
                exchange(read, 24)

        exchange(frames[0], 21)
        vna.query("OUTP ON;*OPC?")
        return timed(loop)


def framework(scenario, journal=None):
    with make_bench(scenario) as bench:
        sounder = Sounder(bench)
        if journal:
            start_journal(sounder, {}, journal)
        return timed(lambda: sounder.measure("sounding", STATES[None], np.full((1, SLOTS, 1), 0.01)))


def main():
    path = template_path("bench-vna")
    command = [sys.executable, "-c", "from heirs_hil.cli import main; main()", "twin", path]
    times = {"heirs-hil": [], "bare loop": [], "heirs-hil with its journal": []}
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as twin,
        tempfile.TemporaryDirectory() as folder,
    ):
        try:
            scenario = load_scenario(path, tomllib.loads(twin.stdout.readline() + twin.stdout.readline()))
            for number in range(1, ROUNDS + 1):
                times["heirs-hil"].append(framework(scenario))  # This also sets the analyser up.
                times["bare loop"].append(bare(scenario, number))
                with closing(Journal(Path(folder, f"{number}.jsonl"))) as journal:
                    times["heirs-hil with its journal"].append(framework(scenario, journal))
        finally:
            twin.terminate()
    print(f"Emulated devices; median of {ROUNDS} rounds of {SLOTS} slots")
    for name, rounds in times.items():
        wall, processor = np.median(rounds, axis=0) * 1e6
        ratios = [statistics.median(column) for column in (np.array(rounds) / times["bare loop"]).T]
        elapsed = f"elapsed {wall:5.0f} us ({ratios[0]:.2f}x)"
        print(f"{name:27} {elapsed}, processor {processor:5.0f} us ({ratios[1]:.2f}x)")


if __name__ == "__main__":
    main()
