"""The LibreVNA, whose commands share little with those of the other network analysers."""

import re
import time

import numpy as np
from numpy.typing import NDArray

from heirs_drivers._driver_errors import NoReplyError, ProtocolError
from heirs_drivers.instruments._network_analysers import NetworkAnalyser
from heirs_drivers.instruments._scpi_replies import excerpt, numbers

_NO_DEVICE = "Not connected"
_FAULTS = {
    "DEV:STA:ADCOVER?": "the receiver is overloaded; lower power_dbm",
    "DEV:STA:UNLO?": "the synthesiser is unlocked; check its reference and the frequency",
    "DEV:STA:UNLEV?": "the source cannot reach the power at this frequency; change power_dbm",
}


class LibreVna(NetworkAnalyser):
    """The server of LibreVNA-GUI 1.6.0 or later, from its SCPI Programming Guide and its source.

    It has no error queue, and limits a frequency without an error. By default both ports send in every sweep.
    """

    maker = "LibreVNA"
    sweeps_a_band = True

    def _identify(self) -> str:
        """Connect the device first, since the identity holds its serial number."""
        identity = super()._identify()
        version = re.match(r"LibreVNA.*,v?(\d{1,4})\.(\d{1,4})[^,]*$", identity)
        if version and (int(version[1]), int(version[2])) < (1, 6):
            raise ProtocolError(
                f"the software identifies itself as {excerpt(identity)}; install LibreVNA-GUI 1.6.0 or later"
            )
        if identity.startswith(self.maker) and self.link.query("DEV:CONN?") == _NO_DEVICE:
            if self.link.query("DEV:CONN", "DEV:CONN?", extra_s=5.0) == _NO_DEVICE:
                raise ProtocolError("LibreVNA-GUI runs but has no device; check the USB cable")
            identity = super()._identify()
        return identity

    def configure(self) -> None:
        self.set_checked("DEV:MODE", "VNA")
        super().configure()

    def set_up(self) -> None:
        self.set_power("VNA:STIM:LVL")
        self.set_checked("VNA:SWEEP", "FREQUENCY")
        self._read_back("VNA:FREQ:SPAN", 0, self.link.query("VNA:FREQ:ZERO", "VNA:FREQ:SPAN?"))
        self.set_frequency("VNA:FREQ:CENT", self.frequency_hz)
        self._widen("VNA:FREQ:SPAN", "VNA:FREQ:CENT")
        if self.span_hz:
            self._set_where_present({"VNA:SWEEPTYPE": "LIN"})
        self._set_sweep("VNA:ACQ:POINTS", "VNA:ACQ:IFBW")
        self.set_checked("VNA:ACQ:AVG", 1)
        self._check()
        # A trace is found by the name that it shows, which says nothing of its parameter, maths or pause.
        for index, parameter in enumerate(self.parameters, 1):
            name = f"HEIRS{index}"
            self._refusals(f"VNA:TRAC:DEL {name}")
            self.link.write(f"VNA:TRAC:NEW {name}", f"VNA:TRAC:PARAM {name} {parameter}")
            self._read_back(f"VNA:TRAC:PARAM {name}", parameter, self.link.query(f"VNA:TRAC:PARAM? {name}"))
        self._output(False)

    def _errors(self) -> list[str]:
        reply = self.link.query("*ESR?")
        if not re.fullmatch(r"\d{1,3}", reply):
            raise ProtocolError(f"the reply to *ESR? was {excerpt(reply)}")
        flags = {32: "a command error", 16: "an execution error", 8: "a device error", 4: "a query error"}
        return [text for bit, text in flags.items() if int(reply) & bit]

    def _is(self, query: str) -> bool:
        reply = self.link.query(query)
        if reply not in ("TRUE", "FALSE"):
            raise ProtocolError(f"the reply to {query} was {excerpt(reply)}")
        return reply == "TRUE"

    def trigger(self, allow_s: float) -> None:
        # Without the stop, a sweep that is still running is not started again. *OPC? waits for both ports.
        self.complete("VNA:ACQ:STOP", "VNA:ACQ:SINGLE TRUE", extra_s=2 * allow_s)
        allow_s = 2 * allow_s + self.link.timeout_s
        deadline = time.monotonic() + allow_s
        while not self._is("VNA:ACQ:FIN?"):
            if time.monotonic() > deadline:
                raise NoReplyError(f"the sweep did not finish within {allow_s:.3g} s; raise timeout_s")
            time.sleep(min(self.sweep_time_s / 4, 0.05))
        for query, fault in _FAULTS.items():
            if self._is(query):
                raise ProtocolError(fault)

    def fetch(self, trace: int) -> NDArray[np.floating]:
        if self._is(f"VNA:TRAC:PAUSED? HEIRS{trace}"):
            raise ProtocolError(f"the trace HEIRS{trace} is paused; delete it in LibreVNA-GUI")
        reply = self.link.query(f"VNA:TRAC:DATA? HEIRS{trace}")
        values = np.empty(0) if reply == "EMPTY" else numbers(reply.replace("[", "").replace("]", ""))
        if values.size != 3 * self.points:
            raise ProtocolError(f"{self.points} points were expected, but the reply is {excerpt(reply)}")
        points = values.reshape(-1, 3)
        if self.span_hz:
            self._check_frequencies(points[:, 0])
        return points[:, 1:].ravel()

    def _check_frequencies(self, frequencies_hz: NDArray[np.floating]) -> None:
        """Check that each point is within 1% of a step of its tone, even if the spacing could not be set."""
        wanted_hz = self.frequency_hz + self.span_hz * np.linspace(-0.5, 0.5, self.points)
        if np.abs(frequencies_hz - wanted_hz).max() > max(0.01 * self.span_hz / (self.points - 1), 10.0):
            raise ProtocolError(
                "the points of the sweep are not at the link's frequencies; turn off the logarithmic sweep "
                "in LibreVNA-GUI"
            )

    def confirm_output(self) -> None:
        """Do nothing, because RF is on whenever a sweep runs, and `trigger` has seen the sweep finish."""

    def _output(self, on: bool) -> None:
        # It has no output switch: RF is on while it sweeps.
        if not on:
            self.complete("VNA:ACQ:STOP")
            self._check()
