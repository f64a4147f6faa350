"""A generator and an I/Q analyser as the two ends of the link. Software radios share some of this code.

Every capture has its own unknown carrier phase. It therefore also contains a reference pattern, whose gain is
defined as real and positive. The channel of each pair of antennas is then known except for one phase. On a
wideband link each tone has such a phase, because the delay of a capture is also unknown.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, TypeVar

import numpy as np

from heirs_drivers.instruments import Generator, SignalAnalyser, Switch
from heirs_hil.common import Array
from heirs_hil.devices._abstract_devices import (
    BaseStation,
    BurstSurface,
    SignalPath,
    SpoiltReadingError,
    Surface,
)
from heirs_hil.devices._bench_setup import BenchSetup, Radio
from heirs_hil.devices._waveform_devices import WaveformBaseStation, WaveformUser, peak_power
from heirs_hil.devices.hardware._driver_failures import translated
from heirs_hil.devices.hardware._instrument_devices import (
    AntennaSwitch,
    Equipment,
    InstrumentBaseStation,
    InstrumentUser,
    antennas_of_users,
)
from heirs_hil.devices.hardware._instruments import checked_pilot_power_dbm
from heirs_hil.devices.hardware._iq_captures import (
    BurstCaptures,
    StraddleCaptures,
    TriggeredBurstCaptures,
    with_references,
)
from heirs_hil.devices.hardware._iq_pilot import OHMS, SlotGains
from heirs_hil.model import from_dbm, to_dbm

_Analyser = TypeVar("_Analyser")


class GeneratorUser(InstrumentUser, WaveformUser):
    """Turns the generator on, which plays the pilot in a loop."""

    def __init__(self, antennas: range, switch: AntennaSwitch, generator: Generator) -> None:
        owned = {} if antennas.start else {"ue_switch": switch.switch, "generator": generator}
        super().__init__(antennas, switch, generator, "generator", owned)
        self._generator, self._playing = generator, False

    def peak_power_limit(self) -> float:
        return from_dbm(self._generator.peak_limit_dbm)

    def send_waveform(self, loop: Array, antenna: int) -> None:
        self._switch.join(self._own_antennas[antenna])
        self._playing, peak = True, peak_power(loop)
        with translated("generator"):
            self._generator.play(np.asarray(loop / math.sqrt(peak), complex), to_dbm(peak))

    def silence(self) -> None:
        if self._playing:
            self._playing = False
            with translated("generator"):
                self._generator.silence()
        super().silence()

    def _send_from(self, port: int) -> None:
        self._generator.transmit()


class PilotBaseStation(InstrumentBaseStation, WaveformBaseStation):
    """Reads the pilot in bursts if the settings and the surface allow that, or else one pattern at a time."""

    self_referenced = True
    table: ClassVar[str]

    def __init__(
        self,
        setup: BenchSetup,
        switch: AntennaSwitch,
        users: Sequence[InstrumentUser],
        owned: Mapping[str, Equipment | None],
        bursts: BurstCaptures | None,
        straddles: StraddleCaptures,
    ) -> None:
        super().__init__(setup.bs_antennas, switch, users, owned)
        self._bursts, self._straddles = bursts, straddles
        self.reading_frequencies_hz, self.air_slots_spent = setup.tones_hz or (setup.layout.frequency_hz,), 0
        self._wideband = setup.tones_hz is not None
        self._pilot_volts = math.sqrt(OHMS * from_dbm(checked_pilot_power_dbm(setup)))

    def slots_per_receive(self, surface: Surface) -> int:
        return (
            self._bursts.most_patterns(surface) if self._bursts and isinstance(surface, BurstSurface) else 1
        )

    def _gains(self, surface: Surface, states: Array, path: SignalPath) -> Array:
        reference = states[0] if path.reference is None else path.reference
        with translated(self.table):
            if self._bursts and isinstance(surface, BurstSurface):
                slots, is_reference = self._bursts.capture(surface, reference, states)
            else:
                slots, is_reference = self._straddles.capture(surface, reference, states[0])
        self.air_slots_spent = sum(way.air_slots_spent for way in (self._bursts, self._straddles) if way)
        gains, noise = (slots.tone_gains, slots.tone_noise) if self._wideband else (slots.gains, slots.noise)
        if path.reference is not None:
            self._check_references(gains[is_reference], gains[~is_reference], noise)
        self._keep(surface, slots, with_references(states, reference, is_reference), is_reference)
        ratios: Array = gains[~is_reference, None] / self._pilot_volts
        return ratios

    def _check_references(self, references: Array, others: Array, noise: float) -> None:
        """Refuse weak or unsteady references. Gains are (slots,) or (slots, tones), of variance `noise`."""
        levels = np.abs(references.mean(axis=0)) ** 2
        if levels.min() * len(references) <= 25 * noise:
            raise self._no_pilot()
        allowed = max(5 * noise, 0.01 * levels.mean(), 0.25 * np.var(others, axis=0).mean())
        if np.var(references, axis=0).mean() > allowed:
            raise self._unsteady()

    def _keep(self, surface: Surface, slots: SlotGains, states: Array, is_reference: Array) -> None:
        """Called for each capture that has passed the checks, with the (slots, M) states of all its slots."""

    @abstractmethod
    def _no_pilot(self) -> SpoiltReadingError: ...

    @abstractmethod
    def _unsteady(self) -> SpoiltReadingError: ...


class IqBaseStation(PilotBaseStation):
    """An I/Q analyser, which the board triggers."""

    table = "analyser"

    def __init__(
        self,
        setup: BenchSetup,
        switch: AntennaSwitch,
        users: Sequence[GeneratorUser],
        generator: Generator,
        analyser: SignalAnalyser,
    ) -> None:
        owned = {"bs_switch": switch.switch, "analyser": analyser}
        periods = setup.settings.analyser.periods if setup.settings.analyser else 2
        bursts = TriggeredBurstCaptures(analyser, periods) if setup.bursts else None
        super().__init__(setup, switch, users, owned, bursts, StraddleCaptures(analyser))
        self._generator, self._analyser = generator, analyser

    def receive_waveform(self, samples: int, antennas: range) -> Array:
        self._switch.join(antennas[0])
        with translated("analyser"):
            return self._analyser.capture(samples).volts[:, None]

    def _no_pilot(self) -> SpoiltReadingError:
        self._generator.link.abandon()  # Sets it up again, in case it was reset.
        return SpoiltReadingError(
            "analyser: the pilot cannot be detected above the noise: check the cables and the shared 10 "
            "MHz reference, or raise link.pilot_power_dbm"
        )

    def _unsteady(self) -> SpoiltReadingError:
        return SpoiltReadingError(
            "analyser: the reference slots of a burst disagree, so the capture started late or the phase "
            "is not stable: check the trigger cable and the shared 10 MHz reference"
        )


class GeneratorRadio(Radio):
    """One generator acts as all users. `station` makes the base station from an I/Q or spectrum analyser."""

    def __init__(
        self,
        setup: BenchSetup,
        generator: Generator,
        station: Callable[
            [BenchSetup, AntennaSwitch, list[GeneratorUser], Generator, _Analyser], BaseStation
        ],
        analyser: _Analyser,
        bs_switch: Switch | None,
        ue_switch: Switch | None,
    ) -> None:
        sending = AntennaSwitch("ue_switch", ue_switch, 1)
        receiving = AntennaSwitch("bs_switch", bs_switch, 1)
        self.users = users = [GeneratorUser(own, sending, generator) for own in antennas_of_users(setup)]
        self.base_station = station(setup, receiving, users, generator, analyser)
