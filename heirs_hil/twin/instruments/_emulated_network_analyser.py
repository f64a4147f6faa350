"""What the emulated network analysers share: channels, traces, sweeps and the power at each port."""

import re
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from heirs_hil.twin.instruments._scpi_emulator import (
    ScpiEmulator,
    ScpiError,
    boolean,
    choice,
    illegal,
    integer,
    real,
)

DISPLAY = choice("MLOGarithmic", "MLINear", "PHASe", "UPHase", "REAL", "IMAGinary", "POLar", "COMPlex")
# What a source power calibration through a lossy cable adds at the port.
_CORRECTION_DB = 6.0
_CONVERSION_HZ = 1e9


@dataclass(frozen=True)
class PortSweep:
    """One sweep of an emulated network analyser, with one source port.

    Attributes:
        source_port: The port that transmits.
        receive_ports: The ports that receive.
        frequency_hz: The frequency of the first point.
        power_dbm: The source power, or None while RF is off.
        if_bandwidth_hz: The IF bandwidth.
        points: The number of points.
        span_hz: The distance from the first point to the last.
    """

    source_port: int
    receive_ports: tuple[int, ...]
    frequency_hz: float
    power_dbm: float | None
    if_bandwidth_hz: float
    points: int
    span_hz: float = 0.0


@dataclass
class Trace:
    """One trace. Its data is the mean of the results in `sweeps`."""

    parameter: str
    channel: int = 1
    number: int = 1
    title: str = ""
    display: str = "MLOG"
    paused: bool = False
    sweeps: list[NDArray[np.complex128]] = field(default_factory=list)


def formatted(data: NDArray[np.complex128], display: str) -> NDArray[np.float64]:
    """A number for each point, or two in a polar display."""
    shown = {
        "MLOG": 20 * np.log10(abs(data) + 1e-20),
        "MLIN": abs(data),
        "PHAS": np.degrees(np.angle(data)),
        "UPH": np.degrees(np.unwrap(np.angle(data))),
        "REAL": data.real,
        "IMAG": data.imag,
    }
    return np.asarray(shown.get(display, data.view(np.float64)))


class EmulatedNetworkAnalyser(ScpiEmulator):
    """`respond` gives the wave ratios of a sweep, shaped (receive ports, points).

    Data changes only when a triggered sweep completes, so a driver that does not wait reads the sweep
    before. A free-running trace is always one reading behind. With `real_time`, sweeps take their time.
    `emitted_dbm` holds the highest power that each port has really put out during a triggered sweep.
    """

    def __init__(
        self,
        respond: Callable[[PortSweep], NDArray[np.complex128]],
        *,
        ports: int = 4,
        max_frequency_hz: float = 110e9,
        real_time: bool = False,
    ) -> None:
        super().__init__()
        self.sweeps = 0
        self.emitted_dbm: dict[int, float] = {}
        self.traces: dict[str, Trace] = {}
        self._respond = respond
        self._ports = ports
        self._frequency = real(100e3, max_frequency_hz)
        self._real_time = real_time
        self._pending: dict[str, NDArray[np.complex128]] = {}
        self._done_at_s = 0.0
        self._define()
        self.reset()

    @property
    def rf_on(self) -> bool:
        return bool(self.values["output"])

    def wait(self) -> None:
        if self._pending and self._real_time:
            time.sleep(max(0.0, self._done_at_s - time.monotonic()))
        for name in self._pending.keys() & self.traces.keys():
            trace, new = self.traces[name], self._pending[name]
            count = self.get("averages", trace.channel) if self.get("averaging", trace.channel) else 1
            trace.sweeps = [old for old in (*trace.sweeps, new) if old.shape == new.shape][-count:]
        self._pending = {}

    def _define(self) -> None:
        raise NotImplementedError

    def _define_sweep(self, sense: str, least_points: int) -> None:
        """Declare the sweep commands that all makers share. `sense` is their first word."""
        bandwidth = real(1, 1e6, steps=(1, 1.5, 2, 3, 5, 7))
        self.setting(f"{sense}SWEep:POINts", "points", integer(least_points, 100_001), 201)
        self.setting(f"{sense}BWIDth[:RESolution]", "bandwidth", bandwidth, 1e4)
        self.setting(f"{sense}BANDwidth[:RESolution]", "bandwidth", bandwidth, 1e4)
        self.setting(f"{sense}AVERage[:STATe]", "averaging", boolean, False)
        self.setting(f"{sense}AVERage:COUNt", "averages", integer(1, 999), 1)
        self.setting("OUTPut1[:STATe]", "output", boolean, True)
        self.command(f"{sense}AVERage:CLEar", self._clear_averages)

    def _clear_averages(self, _: str, channel: int) -> None:
        for trace in self._on(channel).values():
            trace.sweeps = []

    def _swept_frequency_hz(self, channel: int) -> float:
        raise NotImplementedError

    def _swept_span_hz(self, channel: int) -> float:
        raise NotImplementedError

    def _level_dbm(self, channel: int, port: int) -> float | None:
        """Return a port's set power before any power calibration, or None if the port is switched off."""
        raise NotImplementedError

    def _always_on(self, channel: int) -> Iterable[int]:
        """The ports that send even while another port is measured."""
        return ()

    def _free_running(self, channel: int) -> bool:
        raise NotImplementedError

    def _sweep_time_s(self, channel: int) -> float:
        return float(self.get("points", channel) / self.get("bandwidth", channel))

    def _on(self, channel: int) -> dict[str, Trace]:
        return {name: trace for name, trace in self.traces.items() if trace.channel == channel}

    def _channels(self) -> list[int]:
        return sorted({trace.channel for trace in self.traces.values()})

    def _measured(self, channel: int) -> set[str]:
        return {trace.parameter for trace in self._on(channel).values()}

    def _parameter(self, text: str) -> str:
        found = re.fullmatch(r"S([1-9])([1-9])", text.strip().upper())
        if found is None or max(int(found[1]), int(found[2])) > self._ports:
            raise illegal()
        return found[0]

    def _key(self, name: str, *at: int) -> str:
        if name.startswith("port ") and not 1 <= at[-1] <= self._ports:
            raise ScpiError(-114, "Header suffix out of range")
        return super()._key(name, *at)

    def _emit(self, channel: int, port: int) -> float | None:
        if not self.rf_on or (level := self._level_dbm(channel, port)) is None:
            return None
        level += _CORRECTION_DB * bool(self.get("port correction", channel, port))
        self.emitted_dbm[port] = max(level, self.emitted_dbm.get(port, level))
        return level

    def _trigger(self, channel: int) -> None:
        for other in self._channels():
            if other != channel and self._free_running(other):
                for parameter in self._measured(other):
                    self._emit(other, int(parameter[2]))
        measured, results = sorted(self._measured(channel)), dict[str, NDArray[np.complex128]]()
        sources = sorted({int(parameter[2]) for parameter in measured})
        for source in sources:
            parameters = [parameter for parameter in measured if int(parameter[2]) == source]
            sweep = PortSweep(
                source,
                tuple(int(parameter[1]) for parameter in parameters),
                self._swept_frequency_hz(channel) + _CONVERSION_HZ * self._converts(channel),
                self._emit(channel, source),
                self.get("bandwidth", channel),
                self.get("points", channel),
                self._swept_span_hz(channel),
            )
            ratios = self._respond(sweep)
            for port in set(self._always_on(channel)) - {source}:
                unwanted = replace(sweep, source_port=port, power_dbm=self._emit(channel, port))
                ratios = ratios + self._respond(unwanted)
            results.update(zip(parameters, ratios, strict=True))
        for name, trace in self._on(channel).items():
            if not trace.paused:
                self._pending[name] = results[trace.parameter]
        self.sweeps += len(sources)
        self._done_at_s = time.monotonic() + self._sweep_time_s(channel) * len(sources)

    def _converts(self, channel: int) -> bool:
        """Whether the source is set to another frequency than the receivers, as for a mixer."""
        return self.get("conversion", channel) in (True, "ARB")

    def _data(self, trace: Trace) -> NDArray[np.complex128]:
        free_running = self._free_running(trace.channel)
        if free_running or time.monotonic() >= self._done_at_s:
            self.wait()
        sweeps = trace.sweeps or [np.zeros(self.get("points", trace.channel), complex)]
        if free_running:
            self._trigger(trace.channel)
        return np.ascontiguousarray(sweeps[0] if len(sweeps) == 1 else np.mean(sweeps, axis=0))
