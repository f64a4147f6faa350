"""Network analysers, at one frequency or over a band: Keysight PNA, R&S ZNB and ZNA, and Copper Mountain."""

import re
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from heirs_drivers._driver_errors import DriverError, ProtocolError
from heirs_drivers.instruments._instrument import Source
from heirs_drivers.instruments._scpi_replies import complex_values, excerpt, number, numbers
from heirs_drivers.instruments._visa_link import Link

# No link through the air has 60 dB of gain, even with amplifiers. Garbled data often does.
_LARGEST_S = 1e3
_MOST_PORTS = 9
_BAND_TOLERANCE_HZ = 10.0
_POWER_CALIBRATION = "a source power calibration, which changes the power at the port"


class NetworkAnalyser(Source):
    """The base class of a network analyser's driver. It measures one sweep for each trigger.

    Args:
        link: The connection to the instrument.
        if_bandwidth_hz: The IF bandwidth.
        points: The number of points in a sweep.
        span_hz: The span around `frequency_hz`. A span above 0 needs `sweeps_a_band`.
        **source: `frequency_hz`, `power_dbm`, the limit `max_power_dbm`, and optionally `reset` and
            `attempts`.

    Attributes:
        parameters: The S-parameters to measure, such as `["S21"]`. They all have the same source port.
        sweeps: The number of sweeps so far, including failed attempts. One trigger costs a sweep for each
            port that a trace on channel 1 drives, including traces that the operator left there.
    """

    sweeps_a_band: ClassVar[bool] = False
    """Set this if `set_up` spreads the points evenly over `span_hz` around `frequency_hz`."""

    def __init__(
        self,
        link: Link,
        *,
        if_bandwidth_hz: float = 1e3,
        points: int = 2,
        span_hz: float = 0.0,
        **source: Any,
    ) -> None:
        super().__init__(link, **source)
        if span_hz and not self.sweeps_a_band:
            raise DriverError("this driver measures one frequency only; remove link.tones and link.span_mhz")
        self.span_hz = span_hz
        self.points = points
        self.sweeps = 0
        self.sweeps_per_trigger = 1
        self.sweep_time_s = points / if_bandwidth_hz
        self.if_bandwidth_hz = if_bandwidth_hz
        self.parameters = ["S21"]

    @property
    def _source_port(self) -> int:
        return int(self.parameters[0][2])

    def select(self, receive_ports: Sequence[int], source_port: int) -> None:
        """Choose the ports that `measure` uses. Until this is called, it measures S21."""
        if not receive_ports or not all(1 <= port <= _MOST_PORTS for port in (*receive_ports, source_port)):
            raise DriverError("an analyser's ports are numbered from 1 to 9")
        parameters = [f"S{port}{source_port}" for port in receive_ports]
        if parameters != self.parameters:
            self.parameters = parameters
            self._ready = False

    def measure(self) -> NDArray[np.complex128]:
        """Turn RF on, measure one sweep, and return the complex (receive ports, points) S-parameters."""
        return self._retrying(self._acquire)

    def _acquire(self) -> NDArray[np.complex128]:
        self._ensure_on()
        self.sweeps += self.sweeps_per_trigger
        self.trigger(1.5 * self.sweep_time_s * self.sweeps_per_trigger)
        traces = [
            complex_values(self.fetch(trace), self.points, _LARGEST_S)
            for trace in range(1, len(self.parameters) + 1)
        ]
        self.confirm_output()
        # Also proves that the replies are still in step with the queries.
        self._check()
        return np.array(traces)

    def _widen(self, span_header: str, centre_header: str) -> None:
        """Set the span after the centre. Then check both, because a range limit would change one of them."""
        if self.span_hz:
            span_hz = self.set_number(span_header, self.span_hz, "span_hz")
            centre_hz = number(self.link.query(f"{centre_header}?"))
            if max(abs(span_hz - self.span_hz), abs(centre_hz - self.frequency_hz)) > _BAND_TOLERANCE_HZ:
                raise ProtocolError(
                    f"the analyser sweeps {span_hz / 1e6:.9g} MHz around {centre_hz / 1e9:.10g} GHz; use a "
                    "band within its range"
                )

    def _set_sweep(self, points_header: str, bandwidth_header: str) -> None:
        self.set_checked(points_header, self.points, name="points")
        taken = self.set_number(bandwidth_header, self.if_bandwidth_hz, "if_bandwidth_hz")
        if not 0.5 <= taken / self.if_bandwidth_hz <= 2:
            raise ProtocolError(
                f"the analyser was asked for an IF bandwidth of {self.if_bandwidth_hz:g} Hz but is at "
                f"{taken:g} Hz; use a bandwidth within its range"
            )
        self.sweep_time_s = self.points / taken

    @abstractmethod
    def trigger(self, allow_s: float) -> None:
        """Start one sweep and wait for its end, allowing `allow_s` seconds more than the usual timeout."""

    @abstractmethod
    def fetch(self, trace: int) -> NDArray[np.floating]:
        """The real and imaginary part of each point in turn, from the last sweep. Traces count from 1."""


class _NamedTraces(NetworkAnalyser):
    """The part that Keysight and R&S share: traces with names, read as 64-bit blocks."""

    sweeps_a_band = True
    _catalogue_query: str
    _data_query: str

    def _set_stimulus(self) -> None:
        """Set the frequency or the band. The type of the sweep must be set first."""
        if not self.span_hz:
            self.set_frequency("SENS1:FREQ:CW", self.frequency_hz)
            return
        # A start above the old stop pushes that up, and the new stop then leaves the start alone.
        for edge, side in (("STAR", -0.5), ("STOP", 0.5)):
            self.set_frequency(f"SENS1:FREQ:{edge}", self.frequency_hz + side * self.span_hz)
        self.settings |= {"frequency_hz": self.frequency_hz, "span_hz": self.span_hz}

    def _catalogue(self) -> dict[str, str]:
        parts = self.link.query(self._catalogue_query).strip("'\"").split(",")
        return dict(zip(parts[::2], parts[1::2], strict=False))

    def _define_traces(self) -> None:
        self._delete_own_traces()
        wanted = {f"heirs{index}": parameter for index, parameter in enumerate(self.parameters, 1)}
        for name, parameter in wanted.items():
            self._define(name, parameter)
        self._check()
        found = {name.lower(): parameter for name, parameter in self._catalogue().items()}
        if not wanted.items() <= found.items():
            raise ProtocolError(
                f"the traces {wanted} were defined, but the analyser lists {excerpt(str(found))}"
            )
        self.sweeps_per_trigger = len({text[-1] for text in found.values() if re.fullmatch(r"S\d\d", text)})

    def _set_format_and_time(self) -> None:
        self.set_checked("FORM", "REAL,64")
        self.set_checked("FORM:BORD", "SWAP")
        self.sweep_time_s = max(self.sweep_time_s, number(self.link.query("SENS1:SWE:TIME?")))

    def fetch(self, trace: int) -> NDArray[np.floating]:
        block = self.link.query_block(
            self._selection(f"heirs{trace}"), self._data_query, expected=16 * self.points
        )
        return np.frombuffer(block, "<f8")

    @abstractmethod
    def _delete_own_traces(self) -> None: ...

    @abstractmethod
    def _define(self, name: str, parameter: str) -> None: ...

    @abstractmethod
    def _selection(self, name: str) -> str:
        """The command that selects a trace."""


def _is_own(name: str) -> bool:
    return re.fullmatch(r"heirs\d+", name, re.IGNORECASE) is not None


class KeysightPna(_NamedTraces):
    """From Keysight's VNA Help, "GP-IB Command Finder". Every channel is put on hold."""

    maker = "Keysight|Agilent"
    _catalogue_query = "CALC1:PAR:CAT:EXT?"
    _data_query = "CALC1:DATA? SDATA"

    def _preset(self) -> None:
        self.complete("SYST:FPR", extra_s=10.0)

    def set_up(self) -> None:
        self.set_checked("DISP:WIND1:STAT", "ON")
        self._define_traces()
        self._numbers = self._own_traces()
        if len(self._numbers) != len(self.parameters):
            raise ProtocolError(
                f"{len(self.parameters)} traces were defined, but the analyser has {self._numbers}"
            )
        self.set_checked("TRIG:SOUR", "IMM")
        self.complete("SYST:CHAN:HOLD")  # Another channel would go on sweeping at its own power.
        self.set_checked("SENS1:SWE:MODE", "HOLD")
        self.set_checked("SENS1:SWE:TYPE", "LIN" if self.span_hz else "CW")
        self._set_where_present(
            {
                "SENS1:SWE:TRIG:MODE": "CHAN",
                "SENS1:SWE:TIME:AUTO": "ON",
                "SENS1:FOM:STAT": "OFF",
                "SOUR1:POW:COUP": "ON",
                "SOUR1:POW:SLOP:STAT": "OFF",
                "SOUR1:POW:ATT:AUTO": "ON",
            }
        )
        count = self._query_if_present("SYST:CAP:HARD:PORT:COUN")  # The oldest models cannot say.
        ports = min(int(number(count)), _MOST_PORTS) if count else max(2, self._source_port)
        self._set_where_present({f"SOUR1:POW{port}:MODE": "AUTO" for port in range(1, ports + 1)})
        self.require_setting(f"SOUR1:POW{self._source_port}:CORR:STAT", "OFF", _POWER_CALIBRATION)
        self._set_stimulus()
        self._set_sweep("SENS1:SWE:POIN", "SENS1:BWID")
        self.set_power("SOUR:POW")
        self._check_power(number(self.link.query(f"SOUR1:POW{self._source_port}?")))
        self.set_checked("SENS1:AVER:STAT", "OFF")
        self._set_format_and_time()

    def _own_traces(self) -> dict[str, str]:
        """Return the measurement number of each of our traces, by its name.

        The channel's catalogue is not used, because it lists a trace's title instead of its name.
        """
        listed = re.findall(r"\d{1,4}", self.link.query("SYST:MEAS:CAT?"))
        names = {self.link.query(f"SYST:MEAS{one}:NAME?").strip("'\""): one for one in listed}
        return {name: one for name, one in names.items() if _is_own(name)}

    def _delete_own_traces(self) -> None:
        self._numbers = self._own_traces()
        for name in self._numbers:
            self.complete(self._selection(name), f"CALC1:PAR:DEL '{name}'")

    def _define(self, name: str, parameter: str) -> None:
        taken = [int(slot) for slot in re.findall(r"\d{1,4}", self.link.query("DISP:WIND:CAT?"))]
        slot = min(set(range(1, len(taken) + 2)).difference(taken))
        self.complete(f"CALC1:PAR:DEF:EXT '{name}','{parameter}'", f"DISP:WIND1:TRAC{slot}:FEED '{name}'")

    def _selection(self, name: str) -> str:
        return f"CALC1:PAR:MNUM {self._numbers[name]}"  # Not every model selects by name.

    def trigger(self, allow_s: float) -> None:
        self.complete("SENS1:SWE:MODE SING", extra_s=allow_s)


class RohdeSchwarzZnb(_NamedTraces):
    """From the R&S ZNB and ZNA user manuals, and for the ports' own powers the ZVA's operating manual."""

    maker = "Rohde"
    output_header = "OUTP1"
    _catalogue_query = "CALC1:PAR:CAT?"
    _data_query = "CALC1:DATA? SDAT"

    def set_up(self) -> None:
        self._define_traces()
        self.set_checked("TRIG1:SEQ:SOUR", "IMM")
        # Another channel would go on sweeping at its own power. Where this is refused, the next stops all.
        self._refusals("INIT:CONT:ALL OFF")
        self.set_checked("INIT1:CONT", "OFF")
        self.set_checked("SENS1:SWE:COUN", 1)
        ports = range(1, min(int(number(self.link.query("INST:PORT:COUN?"))), _MOST_PORTS) + 1)
        self._set_where_present(
            {
                "INIT1:SCOP": "SING",
                "CONF:CHAN1:MEAS": "ON",
                "SENS1:FREQ:CONV": "FUND",
                f"SOUR1:POW{self._source_port}:STAT": "ON",
                **{f"SOUR1:POW{port}:PERM": "OFF" for port in ports},
            }
        )
        for port in ports:
            self.require_setting(
                f"SOUR1:POW{port}:OFFS", "0,CPAD", f"a separate power setting on port {port}"
            )
        self.require_setting(f"SOUR1:POW{self._source_port}:CORR:STAT", "OFF", _POWER_CALIBRATION)
        self.set_checked("SENS1:SWE:TYPE", "LIN" if self.span_hz else "POIN")
        self._set_stimulus()
        self._set_sweep("SENS1:SWE:POIN", "SENS1:BAND")
        self.set_power("SOUR1:POW")
        self.set_checked("SENS1:SWE:TIME:AUTO", "ON")
        self.set_checked("SENS1:AVER:STAT", "OFF")
        self._set_format_and_time()

    def _delete_own_traces(self) -> None:
        for name in filter(_is_own, self._catalogue()):
            self.complete(f"CALC1:PAR:DEL '{name}'")

    def _define(self, name: str, parameter: str) -> None:
        self.complete(f"CALC1:PAR:SDEF '{name}','{parameter}'")

    def _selection(self, name: str) -> str:
        return f"CALC1:PAR:SEL '{name}'"

    def trigger(self, allow_s: float) -> None:
        self.complete("INIT1:IMM", extra_s=allow_s)


class CopperMountain(NetworkAnalyser):
    """From the S2VNA and S4VNA SCPI Programming Manual. Text data, since not every version sends blocks."""

    maker = "CMT|Copper|Planar"
    sweeps_a_band = True

    def set_up(self) -> None:
        self.complete("DISP:WIND1:ACT")
        # A segment or power sweep has frequencies and powers of its own.
        self.set_checked("SENS1:SWE:TYPE", "LIN")
        self.set_checked("CALC1:PAR:COUN", len(self.parameters))
        for index, parameter in enumerate(self.parameters, 1):
            self.set_checked(f"CALC1:PAR{index}:DEF", parameter)
            self.complete(f"CALC1:PAR{index}:SEL")
            # The corrected data has been through every step but formatting.
            self._set_where_present(
                {
                    "CALC1:MATH:FUNC": "NORM",
                    "CALC1:CONV": "OFF",
                    "CALC1:TRAN:TIME:STAT": "OFF",
                    "CALC1:FILT:TIME:STAT": "OFF",
                    "CALC1:CORR:EDEL:TIME": 0,
                    "CALC1:CORR:OFFS:PHAS": 0,
                }
            )
        self.set_checked("TRIG:SOUR", "BUS")
        self.set_checked("INIT1:CONT", "OFF")
        self._set_where_present(
            {"TRIG:SCOP": "ACT", "SENS1:OFFS": "OFF", "SOUR1:POW:PORT:COUP": "ON", "SOUR1:POW:SLOP": 0}
        )
        self.require_setting(f"SOUR1:POW:PORT{self._source_port}:CORR", "OFF", _POWER_CALIBRATION)
        # A wide span would keep the centre from reaching a frequency near the end of the range.
        self.set_checked("SENS1:FREQ:SPAN", 1)
        self.set_frequency("SENS1:FREQ:CENT", self.frequency_hz)
        self._widen("SENS1:FREQ:SPAN", "SENS1:FREQ:CENT")
        self._set_sweep("SENS1:SWE:POIN", "SENS1:BWID")
        self.set_power("SOUR:POW")
        self.set_checked("SENS1:AVER:STAT", 0)
        self.set_checked("FORM:DATA", "ASC")

    def trigger(self, allow_s: float) -> None:
        self.complete("INIT", "TRIG:SEQ:SING", extra_s=allow_s)

    def fetch(self, trace: int) -> NDArray[np.floating]:
        return numbers(self.link.query(f"CALC1:TRAC{trace}:DATA:SDAT?"))
