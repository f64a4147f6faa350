"""The hardware bench: one radio, switches in front of it, and the order that spares their relays."""

import itertools
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from heirs_drivers import instruments as drivers
from heirs_hil.common import Array, DeviceError, InputError, require, warn
from heirs_hil.devices._abstract_devices import BaseStation, Surface, UserEquipment
from heirs_hil.devices._bench import Bench, Pass
from heirs_hil.devices.hardware._driver_failures import translated
from heirs_hil.devices.hardware._instruments import check_radios, make_instrument, pilot_power_dbm
from heirs_hil.devices.hardware._iq_radio import BurstRadio, StraddleRadio
from heirs_hil.devices.hardware._serial_surface import SerialSurface, make_surface
from heirs_hil.devices.hardware._vna_radio import Radio, VnaRadio
from heirs_hil.model import complex_array, from_dbm
from heirs_hil.scenario import Scenario

TWIN_SERIAL_NUMBER = "heirs-twin"


@dataclass(frozen=True)
class _Path:
    """Where the switches stand, and which port sends."""

    ue_position: int
    bs_position: int
    port: int


class HardwareBench(Bench):
    """Antenna `position * ports + port` is behind that position of a switch and that port.

    The users' antennas are counted on from one user to the next.
    """

    def __init__(self, scenario: Scenario) -> None:
        require("serial", "bench")
        check_radios(scenario)
        settings, link = scenario.bench, scenario.link
        empty = [
            f"bench.{name}.address" for name, table in settings._instruments().items() if not table.address
        ]
        if empty:
            keys = ["bench.surface.port"] * (not settings.surface.port) + empty
            raise InputError(f"the scenario leaves {', '.join(keys)} empty: fill them in, or pass --twin")
        links: dict[str, drivers.Link] = {}
        self._instruments = {name: make_instrument(scenario, name, links) for name in settings._instruments()}
        surface = make_surface(scenario)
        self._radio = _radio(scenario, surface, self._instruments)
        self._pilot_power = from_dbm(pilot_power_dbm(scenario))
        self._positions = {"ue_switch": 0, "bs_switch": 0}
        self._sending: dict[int, Array] = {}
        self._self_referenced = settings.analyser is not None
        users = [_User(self, index, link.ue_antennas) for index in range(link.users)]
        super().__init__(surface, _BaseStation(self, link.bs_antennas), users)

    def _spent(self) -> int:
        return self._radio.spent

    def _open(self, stack: ExitStack) -> None:
        """Sources open last, so they close first. Every device that fails is named in one error."""
        failures = []
        try:
            self.surface.open()
            stack.callback(self.surface.close)
        except DeviceError as error:
            failures.append(str(error))
        for name in sorted(self._instruments, key=lambda name: name in ("vna", "generator")):
            try:
                stack.enter_context(_Opened(name, self._instruments[name]))
            except DeviceError as error:
                failures.append(str(error))
        if failures:
            raise DeviceError(" | ".join(failures))
        # Readings from `heirs twin` in another process must not pass for measurements either.
        emulated = any(TWIN_SERIAL_NUMBER in device.identity for device in self._instruments.values())
        self.source = "emulated" if emulated else "measured"

    def describe(self) -> dict[str, Any]:
        return {"surface": self.surface.describe()} | {
            name: {
                "identity": device.identity,
                "address": device.link.address,
                "settings": dict(device.settings),
            }
            for name, device in self._instruments.items()
        }

    def sound(self, user: int, states: Array, pilots: Array) -> Iterator[Array]:
        readings = np.empty((len(states), self.base_station.antennas), complex)
        for one in self._passes(user, pilots):
            blocks = self._measure(one, states[one.slots], pilots[one.slots])
            readings[one.slots, one.antennas] = np.concatenate(list(blocks))
        self._radio.silence()
        yield readings

    def _passes(self, user: int, pilots: Array) -> list[Pass]:
        """Relays are the outer loop, and each pass moves at most one switch from the pass before."""
        pilots = complex_array("pilots", pilots, "slots, user antennas")
        antennas, ports = self.users[user].antennas, self._radio.receiving_ports
        powers = np.abs(pilots) ** 2
        one_hot = pilots.shape[1] == antennas and (np.count_nonzero(pilots, axis=1) == 1).all()
        if not one_hot or not np.allclose(powers.sum(axis=1) / self._pilot_power, 1, atol=1e-6):
            raise InputError(
                f"this bench sends from one of a user's {antennas} antenna(s) at a time, at "
                f"link.pilot_power_dbm: give pilots with one entry of magnitude {self._pilot_power**0.5:.9g}"
            )
        senders = user * antennas + powers.argmax(axis=1)
        ue_positions, sending_ports = np.divmod(senders, self._radio.sending_ports)
        bs_order = _from(self._positions["bs_switch"], list(range(self.base_station.antennas // ports)))
        passes = []
        for ue_position in _from(self._positions["ue_switch"], np.unique(ue_positions).tolist()):
            here = ue_positions == ue_position
            for bs_position, port in itertools.product(bs_order, np.unique(sending_ports[here]).tolist()):
                slots = np.flatnonzero(here & (sending_ports == port))
                first = bs_position * ports
                name = f"user {user} antenna {senders[slots[0]] % antennas} to antenna {first}"
                route = _Path(ue_position, bs_position, port)
                passes.append(Pass(name, user, slots, slice(first, first + ports), route))
            bs_order.reverse()
        return passes

    def _measure(self, one: Pass, states: Array, pilots: Array) -> Iterator[Array]:
        self._require_open()
        path: _Path = one.route
        try:
            for name, position in (("ue_switch", path.ue_position), ("bs_switch", path.bs_position)):
                if isinstance(switch := self._instruments.get(name), drivers.Switch):
                    with translated(name):
                        switch.select(position)
                self._positions[name] = position
            sent, done = pilots.sum(axis=1, keepdims=True), 0
            for gains in self._radio.measure(path.port, states, self._memory.setdefault(one.name, {})):
                yield gains * sent[done : done + len(gains)]
                done += len(gains)
        except Exception:
            with suppress(DeviceError):  # Closing tries again, and reports.
                self._radio.silence()
            raise


def _from(start: int, positions: list[int]) -> list[int]:
    """`positions`, beginning with `start` if it is among them."""
    return sorted(positions, key=lambda position: position != start)


class _Opened(AbstractContextManager[None]):
    def __init__(self, name: str, instrument: drivers.Instrument) -> None:
        self._name, self._instrument = name, instrument

    def __enter__(self) -> None:
        with translated(self._name):
            self._instrument.open()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            with translated(self._name):
                self._instrument.close()
        except DeviceError as failure:
            if error is None:
                raise
            warn(str(failure))  # The first error stays the one reported.


class _User(UserEquipment):
    one_hot = True

    def __init__(self, bench: HardwareBench, index: int, antennas: int) -> None:
        self._bench, self._index, self.antennas = bench, index, antennas

    def transmit(self, pilots: Array) -> None:
        self._bench._sending[self._index] = np.asarray(pilots)

    def silence(self) -> None:
        self._bench._sending.pop(self._index, None)
        self._bench._radio.silence()


class _BaseStation(BaseStation):
    def __init__(self, bench: HardwareBench, antennas: int) -> None:
        self._bench, self.antennas = bench, antennas
        self.coherent = antennas == 1 or not bench._self_referenced

    def receive(self, slots: int) -> Array:
        bench = self._bench
        states = getattr(bench.surface, "states", None)
        if len(bench._sending) != 1 or states is None:
            raise DeviceError("apply a pattern and let exactly one user transmit first, or call bench.sound")
        ((user, pilots),) = bench._sending.items()
        if len(pilots) not in (1, slots):
            raise DeviceError(f"{slots} slots were asked for: transmit as many pilots, or one")
        pilots = np.broadcast_to(pilots, (slots, pilots.shape[-1]))
        readings = np.concatenate(list(bench.sound(user, np.tile(states, (slots, 1)), pilots)))
        bench.surface.apply(states)
        return readings


def _radio(scenario: Scenario, surface: Surface, instruments: dict[str, drivers.Instrument]) -> Radio:
    settings = scenario.bench
    if settings.vna is not None:
        return VnaRadio(
            surface, settings.attempts, cast(drivers.NetworkAnalyser, instruments["vna"]), settings.vna
        )
    generator = cast(drivers.Generator, instruments["generator"])
    analyser = cast(drivers.SignalAnalyser, instruments["analyser"])
    if settings.analyser and settings._bursts() and isinstance(surface, SerialSurface):
        periods, settle_s = settings.analyser.periods, settings.surface.settle_s
        return BurstRadio(surface, settings.attempts, generator, analyser, periods=periods, settle_s=settle_s)
    return StraddleRadio(surface, settings.attempts, generator, analyser)


def hardware_bench(scenario: Scenario, ste: Array) -> Bench:
    """The back-end named "hardware". The STEs are whatever was printed."""
    return HardwareBench(scenario)
