"""Network analysers at one frequency: Keysight PNA, R&S ZNB and ZNA, Copper Mountain, LibreVNA."""

import re
import time
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heirs_drivers._errors import DriverError, NoReplyError, ProtocolError
from heirs_drivers.instruments._instrument import Source
from heirs_drivers.instruments._link import Link
from heirs_drivers.instruments._replies import complex_values, excerpt, number, numbers

# No link through the air has 60 dB of gain, even with amplifiers. Garbled data often does.
_LARGEST_S = 1e3


class NetworkAnalyser(Source):
    """Measures from one source port to some receive ports, only when triggered.

    `sweeps` counts the sweeps triggered so far, those of failed attempts too. One trigger costs a sweep
    for each port that a trace on channel 1 drives, which includes traces that the operator left there.
    """

    def __init__(self, link: Link, *, if_bandwidth_hz: float = 1e3, points: int = 2, **source: Any) -> None:
        super().__init__(link, **source)
        self.points = points
        self.sweeps = 0
        self.sweeps_per_trigger = 1
        self.sweep_time_s = points / if_bandwidth_hz
        self._if_bandwidth_hz = if_bandwidth_hz
        self._parameters = ["S21"]

    def select(self, receive_ports: Sequence[int], source_port: int) -> None:
        """Choose the ports that `measure` uses. They are 2 from 1 until then."""
        if not receive_ports or not all(1 <= port <= 9 for port in (*receive_ports, source_port)):
            raise DriverError("an analyser's ports are numbered from 1 to 9")
        parameters = [f"S{port}{source_port}" for port in receive_ports]
        if parameters != self._parameters:
            self._parameters = parameters
            self._ready = False

    def measure(self) -> NDArray[np.complex128]:
        """Turn RF on, trigger, wait and fetch. Shape (receive ports, points), as wave ratios."""
        return self._retrying(self._acquire)

    def _acquire(self) -> NDArray[np.complex128]:
        self._ensure_on()
        self.sweeps += self.sweeps_per_trigger
        self._trigger(1.5 * self.sweep_time_s * self.sweeps_per_trigger)
        traces = [
            complex_values(self._fetch(trace), self.points, _LARGEST_S)
            for trace in range(1, len(self._parameters) + 1)
        ]
        # Also proves that the replies are still in step with the queries.
        self._check()
        return np.array(traces)

    def _set_sweep(self, points_header: str, bandwidth_header: str) -> None:
        self._set(points_header, self.points, name="points")
        taken = self._set_number(bandwidth_header, self._if_bandwidth_hz, "if_bandwidth_hz")
        if not 0.5 <= taken / self._if_bandwidth_hz <= 2:
            raise ProtocolError(
                f"it was asked for an IF bandwidth of {self._if_bandwidth_hz:g} Hz but is at {taken:g} Hz; "
                "use one within its range"
            )
        self.sweep_time_s = self.points / taken

    @abstractmethod
    def _trigger(self, allow_s: float) -> None: ...

    @abstractmethod
    def _fetch(self, trace: int) -> NDArray[np.floating]: ...


class _NamedTraces(NetworkAnalyser):
    """The part that Keysight and R&S share: traces with names, read as 64-bit blocks."""

    _catalogue_query: str
    _data_query: str

    def _catalogue(self) -> dict[str, str]:
        parts = self.link.query(self._catalogue_query).strip("'\"").split(",")
        return dict(zip(parts[::2], parts[1::2], strict=False))

    def _define_traces(self) -> None:
        for name in self._catalogue():
            if re.fullmatch(r"heirs\d+", name, re.IGNORECASE):
                self._complete(f"CALC1:PAR:DEL '{name}'")
        wanted = {f"heirs{index}": parameter for index, parameter in enumerate(self._parameters, 1)}
        for name, parameter in wanted.items():
            self._define(name, parameter)
        self._check()
        found = {name.lower(): parameter for name, parameter in self._catalogue().items()}
        if not wanted.items() <= found.items():
            raise ProtocolError(f"the traces {wanted} were defined, but it lists {excerpt(str(found))}")
        self.sweeps_per_trigger = len({text[-1] for text in found.values() if re.fullmatch(r"S\d\d", text)})

    def _set_format_and_time(self) -> None:
        self._set("FORM", "REAL,64")
        self._set("FORM:BORD", "SWAP")
        self.sweep_time_s = max(self.sweep_time_s, number(self.link.query("SENS1:SWE:TIME?")))

    def _fetch(self, trace: int) -> NDArray[np.floating]:
        block = self.link.query_block(
            f"CALC1:PAR:SEL 'heirs{trace}'", self._data_query, expected=16 * self.points
        )
        return np.frombuffer(block, "<f8")

    @abstractmethod
    def _define(self, name: str, parameter: str) -> None: ...


class KeysightPna(_NamedTraces):
    maker = "Keysight|Agilent"
    _catalogue_query = "CALC1:PAR:CAT:EXT?"
    _data_query = "CALC1:DATA? SDATA"

    def _preset(self) -> None:
        self._complete("SYST:FPR", extra_s=10.0)
        self._set("DISP:WIND1:STAT", "ON")

    def _set_up(self) -> None:
        self._define_traces()
        self._set("TRIG:SOUR", "IMM")
        self._set("SENS1:SWE:MODE", "HOLD")
        self._set("SENS1:SWE:TYPE", "CW")
        self._set_frequency("SENS1:FREQ:CW", self.frequency_hz)
        self._set_sweep("SENS1:SWE:POIN", "SENS1:BWID")
        self._set_power("SOUR:POW")
        self._set("SENS1:AVER:STAT", "OFF")
        self._set_format_and_time()

    def _define(self, name: str, parameter: str) -> None:
        taken = [int(slot) for slot in re.findall(r"\d{1,4}", self.link.query("DISP:WIND:CAT?"))]
        slot = min(set(range(1, len(taken) + 2)).difference(taken))
        self._complete(f"CALC1:PAR:DEF:EXT '{name}',{parameter}", f"DISP:WIND1:TRAC{slot}:FEED '{name}'")

    def _trigger(self, allow_s: float) -> None:
        self._complete("SENS1:SWE:MODE SING", extra_s=allow_s)


class RohdeSchwarzZnb(_NamedTraces):
    maker = "Rohde"
    _output_header = "OUTP1"
    _catalogue_query = "CALC1:PAR:CAT?"
    _data_query = "CALC1:DATA? SDAT"

    def _set_up(self) -> None:
        self._define_traces()
        self._set("TRIG1:SEQ:SOUR", "IMM")
        self._set("INIT1:CONT", "OFF")
        self._set("SENS1:SWE:COUN", 1)
        self._set("SENS1:SWE:TYPE", "POIN")
        self._set_frequency("SENS1:FREQ:CW", self.frequency_hz)
        self._set_sweep("SENS1:SWE:POIN", "SENS1:BAND")
        self._set_power("SOUR1:POW")
        self._set("SENS1:SWE:TIME:AUTO", "ON")
        self._set("SENS1:AVER:STAT", "OFF")
        self._set_format_and_time()

    def _define(self, name: str, parameter: str) -> None:
        self._complete(f"CALC1:PAR:SDEF '{name}','{parameter}'")

    def _trigger(self, allow_s: float) -> None:
        self._complete("INIT1:IMM", extra_s=allow_s)


class CopperMountain(NetworkAnalyser):
    """S2VNA and S4VNA. Text data, since not every version sends blocks over its socket."""

    maker = "CMT|Copper|Planar"

    def _set_up(self) -> None:
        self._set("CALC1:PAR:COUN", len(self._parameters))
        for index, parameter in enumerate(self._parameters, 1):
            self._set(f"CALC1:PAR{index}:DEF", parameter)
            # The data follows the display, and only the polar format gives real and imaginary parts.
            self._set(f"CALC1:TRAC{index}:FORM", "POL")
        self._set("TRIG:SOUR", "BUS")
        self._set("INIT1:CONT", "OFF")
        # A wide span would keep the centre from reaching a frequency near the end of the range.
        self._set("SENS1:FREQ:SPAN", 1)
        self._set_frequency("SENS1:FREQ:CENT", self.frequency_hz)
        self._set_sweep("SENS1:SWE:POIN", "SENS1:BWID")
        self._set_power("SOUR:POW")
        self._set("SENS1:AVER:STAT", 0)
        self._set("FORM:DATA", "ASC")

    def _trigger(self, allow_s: float) -> None:
        self._complete("INIT", "TRIG:SEQ:SING", extra_s=allow_s)

    def _fetch(self, trace: int) -> NDArray[np.floating]:
        return numbers(self.link.query(f"CALC1:TRAC{trace}:DATA:FDAT?"))


class LibreVna(NetworkAnalyser):
    """The server of LibreVNA-GUI. It has no error queue, and clamps a frequency without a word."""

    maker = "LibreVNA"

    def _configure(self) -> None:
        if self.link.query("DEV:CONN?") == "Not connected":
            self._complete("DEV:CONN", extra_s=5.0)
            if self.link.query("DEV:CONN?") == "Not connected":
                raise ProtocolError("LibreVNA-GUI runs but has no device; check the USB cable")
        self._set("DEV:MODE", "VNA")
        super()._configure()

    def _set_up(self) -> None:
        self._set_power("VNA:STIM:LVL")
        self._set("VNA:SWEEP", "FREQUENCY")
        self._complete("VNA:FREQ:ZERO")
        self._set_frequency("VNA:FREQ:CENT", self.frequency_hz)
        self._set_sweep("VNA:ACQ:POINTS", "VNA:ACQ:IFBW")
        self._set("VNA:ACQ:AVG", 1)
        self._output(False)

    def _errors(self) -> list[str]:
        reply = self.link.query("*ESR?")
        if not re.fullmatch(r"\d{1,3}", reply):
            raise ProtocolError(f"*ESR? was answered by {excerpt(reply)}")
        flags = {32: "a command error", 16: "an execution error", 8: "a device error", 4: "a query error"}
        return [text for bit, text in flags.items() if int(reply) & bit]

    def _is(self, query: str) -> bool:
        reply = self.link.query(query)
        if reply not in ("TRUE", "FALSE"):
            raise ProtocolError(f"{query} was answered by {excerpt(reply)}")
        return reply == "TRUE"

    def _trigger(self, allow_s: float) -> None:
        # Without the stop, a sweep that is still running is not started again.
        self._complete("VNA:ACQ:STOP", "VNA:ACQ:SINGLE TRUE")
        allow_s += self.link.timeout_s
        deadline = time.monotonic() + allow_s
        while not self._is("VNA:ACQ:FIN?"):
            if time.monotonic() > deadline:
                raise NoReplyError(f"the sweep did not finish within {allow_s:.3g} s; raise timeout_s")
            time.sleep(min(self.sweep_time_s / 4, 0.05))
        if self._is("DEV:STA:ADCOVER?"):
            raise ProtocolError("its receiver is overloaded; lower power_dbm")
        if self._is("DEV:STA:UNLO?"):
            raise ProtocolError("its synthesiser is unlocked; check its reference and the frequency")

    def _fetch(self, trace: int) -> NDArray[np.floating]:
        reply = self.link.query(f"VNA:TRAC:DATA? {self._parameters[trace - 1]}")
        values = numbers(reply.replace("[", "").replace("]", ""))
        if values.size != 3 * self.points:
            raise ProtocolError(f"{self.points} points were due, but the reply is {excerpt(reply)}")
        return values.reshape(-1, 3)[:, 1:].ravel()

    def _output(self, on: bool) -> None:
        # It has no output switch: RF is on while it sweeps.
        if not on:
            self._complete("VNA:ACQ:STOP")
            self._check()
