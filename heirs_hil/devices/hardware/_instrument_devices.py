"""The base classes of users and base stations that consist of instruments and switches.

Antenna `position * ports + port` is behind that position of a switch and that port. The users' antennas are
counted on from one user to the next.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from heirs_drivers.instruments import Instrument, Switch
from heirs_drivers.radios import SoftwareRadio
from heirs_hil.common import Array, DeviceError, InputError
from heirs_hil.devices._abstract_devices import BaseStation, Device, SignalPath, Surface, UserEquipment
from heirs_hil.devices._bench import Bench
from heirs_hil.devices._bench_setup import BenchSetup
from heirs_hil.devices._opening import open_all
from heirs_hil.devices.hardware._driver_failures import translated
from heirs_hil.model import complex_array, from_dbm

Equipment = Instrument | SoftwareRadio


class PilotSource(Protocol):
    @property
    def power_dbm(self) -> float: ...

    def silence(self) -> None: ...


@dataclass(frozen=True)
class _NamedInstrument:
    name: str
    instrument: Equipment

    def open(self) -> None:
        with translated(self.name):
            self.instrument.open()

    def close(self) -> None:
        with translated(self.name):
            self.instrument.close()


class InstrumentDevice(Device):
    """Opens and closes the instruments that it owns, by the names of their tables."""

    def __init__(self, owned: Mapping[str, Equipment | None]) -> None:
        self._owned = {name: instrument for name, instrument in owned.items() if instrument is not None}
        self._opened = ExitStack()

    def open(self) -> None:
        with ExitStack() as stack:
            open_all(stack, (_NamedInstrument(*item) for item in self._owned.items()))
            self._opened = stack.pop_all()

    def close(self) -> None:
        self._opened.close()

    def describe(self) -> dict[str, Any]:
        return {
            name: {
                "identity": one.identity,
                "address": one.link.address if isinstance(one, Instrument) else one.address,
                "settings": dict(one.settings),
            }
            for name, one in self._owned.items()
        }


class AntennaSwitch:
    """The antennas at one end of the link. Each position of the optional switch connects `ports` antennas."""

    def __init__(self, name: str, switch: Switch | None, ports: int) -> None:
        self._name, self.switch, self.ports = name, switch, ports
        self._position = 0

    def join(self, antenna: int) -> int:
        """Move the switch to an antenna, and return the index of its port."""
        position, port = divmod(antenna, self.ports)
        if self.switch is not None:
            with translated(self._name):
                self.switch.select(position)
        self._position = position
        return port

    def groups(self, antennas: range) -> list[range]:
        """Group the antennas by the position of the switch, beginning with the present position."""
        positions = range(antennas[0] // self.ports, antennas[-1] // self.ports + 1)
        return [
            range(max(position * self.ports, antennas.start), min((position + 1) * self.ports, antennas.stop))
            for position in sorted(positions, key=lambda position: position != self._position)
        ]


class InstrumentUser(InstrumentDevice, UserEquipment):
    """One of the users that share an RF source. `pilots` holds its latest pilots, or None after `silence`."""

    one_hot = True

    def __init__(
        self,
        antennas: range,
        switch: AntennaSwitch,
        source: PilotSource,
        name: str,
        owned: Mapping[str, Equipment | None],
    ) -> None:
        super().__init__(owned)
        self.antennas = len(antennas)
        self.pilots: Array | None = None
        self._own_antennas, self._switch, self._source, self._name = antennas, switch, source, name

    def sending_groups(self) -> list[range]:
        first = self._own_antennas.start
        return [
            range(group.start - first, group.stop - first)
            for group in self._switch.groups(self._own_antennas)
        ]

    def transmit(self, pilots: Array) -> None:
        """Connect the antenna of the first slot. The base station applies the pilots' phases afterwards."""
        pilots = complex_array("pilots", pilots, "slots, user antennas")
        magnitudes, amplitude = np.abs(pilots), from_dbm(self._source.power_dbm) ** 0.5
        one_hot = pilots.shape[1] == self.antennas and np.count_nonzero(pilots) == len(pilots)
        if not one_hot or np.abs(magnitudes.max(axis=1) / amplitude - 1).max() > 6e-6:
            raise InputError(
                f"this bench sends from one of a user's {self.antennas} antenna(s) at a time, at "
                "link.pilot_power_dbm: give pilots that have one non-zero entry in each slot, of magnitude "
                f"{amplitude:.9g}"
            )
        self.pilots = pilots
        port = self._switch.join(self._own_antennas[magnitudes[0].argmax()])
        with translated(self._name):
            self._send_from(port)

    def silence(self) -> None:
        if self.pilots is not None:
            self.pilots = None
            with translated(self._name):
                self._source.silence()

    @abstractmethod
    def _send_from(self, port: int) -> None: ...


class InstrumentBaseStation(InstrumentDevice, BaseStation):
    """Measures the gain from the sending user, and multiplies it by that user's pilots."""

    def __init__(
        self,
        antennas: int,
        switch: AntennaSwitch,
        users: Sequence[InstrumentUser],
        owned: Mapping[str, Equipment | None],
    ) -> None:
        super().__init__(owned)
        self.antennas, self._switch, self._users = antennas, switch, users
        self._bench: Bench | None = None
        self._block: tuple[Surface, Array, SignalPath] | None = None

    def join_bench(self, bench: Bench) -> None:
        self._bench = bench

    def receiving_groups(self) -> list[range]:
        return self._switch.groups(range(self.antennas))

    def prepare_block(self, surface: Surface, states: Array, path: SignalPath) -> None:
        self._switch.join(path.antennas[0])
        self._block = surface, states, path

    def receive(self, slots: int) -> Array:
        block, self._block = self._block, None
        sending = [(user, user.pilots) for user in self._users if user.pilots is not None]
        if len(sending) != 1:
            raise DeviceError("let exactly one user transmit before receiving, or call bench.sound")
        ((user, pilots),) = sending
        if len(pilots) not in (1, slots):
            raise DeviceError(
                f"{slots} slots were requested: transmit that many pilots, or one for all slots"
            )
        if block is None:
            return self._under_the_applied_pattern(user, np.broadcast_to(pilots, (slots, user.antennas)))
        readings: Array = (self._gains(*block).T * pilots.sum(axis=1)).T
        return readings

    @abstractmethod
    def _gains(self, surface: Surface, states: Array, path: SignalPath) -> Array:
        """Measure (slots, the path's antennas) wave ratios under (slots, M) states. Tones add a last axis."""

    def _under_the_applied_pattern(self, user: InstrumentUser, pilots: Array) -> Array:
        """Measure all antennas, with references and retries, for a caller who applied the pattern itself."""
        if (bench := self._bench) is None or (states := Surface.applied_states(bench.surface)) is None:
            raise DeviceError("apply a pattern before receiving, or call bench.sound")
        given = user.pilots
        blocks = bench.sound(bench.users.index(user), np.tile(states, (len(pilots), 1)), pilots)
        readings = np.concatenate(list(blocks))
        bench.surface.apply(states)
        user.pilots = given
        return readings


def antennas_of_users(setup: BenchSetup) -> list[range]:
    return [range(user * setup.ue_antennas, (user + 1) * setup.ue_antennas) for user in range(setup.users)]
