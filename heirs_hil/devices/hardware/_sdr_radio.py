"""One software radio as both ends of the link, or two as one end each.

Without a calibration, the full scale of each converter counts as 0 dBm, so that every level is in dBFS.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from heirs_drivers.radios import Pluto, SoapyRadio, SoftwareRadio
from heirs_hil.common import Array, InputError, warn
from heirs_hil.devices._abstract_devices import PatternLostError, SpoiltReadingError, Surface
from heirs_hil.devices._bench_setup import BenchSetup, Radio
from heirs_hil.devices._waveform_devices import WaveformUser, peak_power
from heirs_hil.devices.hardware._driver_failures import translated
from heirs_hil.devices.hardware._hardware_bench import TWIN_SERIAL_NUMBER
from heirs_hil.devices.hardware._instrument_devices import AntennaSwitch, InstrumentUser
from heirs_hil.devices.hardware._instruments import checked_pilot_power_dbm, pilot_sample_rate_hz
from heirs_hil.devices.hardware._iq_captures import MarkedBurstCaptures, StraddleCaptures
from heirs_hil.devices.hardware._iq_pilot import SlotGains, waveform
from heirs_hil.devices.hardware._iq_radio import PilotBaseStation
from heirs_hil.devices.hardware._sdr_receiver import NO_PILOT, SLOT_PERIODS, SdrReceiver, radio_faults
from heirs_hil.devices.hardware._sigmf_recording import SigmfRecording
from heirs_hil.model import from_dbm, to_db

_DEFAULT_RATE_HZ = 2e6
# Below this, the leakage of the carrier and the converter's steps spoil the pilot.
_WEAKEST_PILOT_DBFS = -40.0
_SHARED_REFERENCE = 2e-8  # Two radios whose clocks agree this well have one reference.


@dataclass(frozen=True)
class _PilotSender:
    """A radio whose pilot has the mean power `power_dbm`."""

    radio: SoftwareRadio
    power_dbm: float

    def silence(self) -> None:
        self.radio.silence()


class SdrUser(InstrumentUser, WaveformUser):
    """A software radio as the user.

    Its transmit gain is fixed by the settings, and the samples set the power.
    """

    def __init__(
        self, setup: BenchSetup, radio: SoftwareRadio, full_scale_dbm: float | None, own: bool
    ) -> None:
        power_dbm, switch = checked_pilot_power_dbm(setup), AntennaSwitch("ue_switch", None, 1)
        super().__init__(
            range(1), switch, _PilotSender(radio, power_dbm), "radio", {"ue_radio": radio} if own else {}
        )
        self._radio, self._full_scale_w = radio, from_dbm(full_scale_dbm or 0.0)
        self._limit_w = min(self._full_scale_w, from_dbm(setup.settings.max_power_dbm))
        pilot, level_dbfs = waveform() / np.std(waveform()), power_dbm - (full_scale_dbm or 0.0)
        if not _WEAKEST_PILOT_DBFS <= level_dbfs <= (strongest_dbfs := -to_db(peak_power(pilot))):
            raise InputError(
                f"link.pilot_power_dbm puts the pilot at {level_dbfs:.1f} dBFS, and the transmitter takes "
                f"{_WEAKEST_PILOT_DBFS:g} to {math.floor(10 * strongest_dbfs) / 10:g} dBFS: change it"
                + ("" if full_scale_dbm is None else ", or tx_gain_db")
            )
        self._pilot = pilot * 10 ** (level_dbfs / 20)

    def peak_power_limit(self) -> float:
        return self._limit_w

    def send_waveform(self, loop: Array, antenna: int) -> None:
        with radio_faults():
            self._radio.play(np.asarray(loop / math.sqrt(self._full_scale_w), complex))

    def silence(self) -> None:
        self.pilots = None
        with translated("radio"):
            self._radio.silence()

    def _send_from(self, port: int) -> None:
        with radio_faults():
            self._radio.play(self._pilot)


class SdrBaseStation(PilotBaseStation):
    """A software radio as the base station. It has no trigger input, so its bursts carry markers."""

    table = "radio"

    def __init__(
        self,
        setup: BenchSetup,
        user: SdrUser,
        radios: tuple[SoftwareRadio, SoftwareRadio],
        full_scale_dbm: float | None,
        sigmf_file: str | None,
    ) -> None:
        self._radio, self._sender = radios
        self._receiver = receiver = SdrReceiver(*radios, from_dbm(full_scale_dbm or 0.0))
        # The markers need only differ from one burst to the next.
        bursts = MarkedBurstCaptures(receiver, SLOT_PERIODS, np.random.default_rng(0))
        super().__init__(
            setup,
            AntennaSwitch("bs_switch", None, 1),
            [user],
            {"radio": self._radio},
            bursts if setup.settings.surface.burst else None,
            StraddleCaptures(receiver),
        )
        self._warned = False
        self.reading_level_unit = "dBFS" if full_scale_dbm is None else "dBm"
        self._recording = SigmfRecording(sigmf_file, receiver.sample_rate_hz) if sigmf_file else None

    def close(self) -> None:
        identity, gain_db = self._radio.identity, self._radio.rx_gain_db
        source = "emulated" if TWIN_SERIAL_NUMBER in identity else "measured"
        try:
            super().close()
        finally:
            if self._recording is not None:
                self._recording.close(identity, f"Pilots, {source}, at a receive gain of {gain_db:g} dB")

    def receive_waveform(self, samples: int, antennas: range) -> Array:
        return self._receiver.record(samples).samples[:, None]

    def _keep(self, surface: Surface, slots: SlotGains, states: Array, is_reference: Array) -> None:
        if not self._warned and len(states) == 2 and abs(self._receiver.clock_error) > _SHARED_REFERENCE:
            self._warned = True
            warn(
                "the two radios have separate references, and without bursts the phase can wander between a "
                "pattern and its reference: use bursts, one radio for both ends, or one reference for both"
            )
        if self._recording is not None:
            if not surface.confirm():  # The bench asks only afterwards, when the samples would be stored.
                raise PatternLostError
            receiver = self._receiver
            starts = np.round(slots.starts / (1 + receiver.clock_error)).astype(int)
            self._recording.add(
                receiver.raw, receiver.raw_frequency_hz, starts, slots.length, states, is_reference
            )

    def _no_pilot(self) -> SpoiltReadingError:
        return SpoiltReadingError(NO_PILOT)

    def _unsteady(self) -> SpoiltReadingError:
        return SpoiltReadingError(
            "radio: the reference slots of a burst disagree, so the phase or the level is not steady: give "
            "both radios one reference, and check that nothing moves or interferes"
        )


class SdrRadio(Radio):
    """A link of software radios. `heirs_hil.drivers._radio_settings` describes its settings.

    Any other setting is passed to the radio's driver.
    """

    driver: ClassVar[type[SoftwareRadio]]

    def __init__(
        self,
        setup: BenchSetup,
        *,
        tx_gain_db: float,
        max_tx_gain_db: float,
        rx_gain_db: float,
        ue_address: str | None,
        sample_rate_hz: float | None,
        tx_full_scale_dbm: float | None,
        rx_full_scale_dbm: float | None,
        sigmf_file: str | None,
        **own: Any,
    ) -> None:
        table = setup.settings.instruments()["radio"]
        if (setup.users, setup.ue_antennas, setup.bs_antennas) != (1, 1, 1):
            raise InputError(
                "a software radio bench has one user and one antenna at each end: set link.users, "
                "link.ue_antennas and link.bs_antennas to 1"
            )
        for key, address in (("address", table.address), ("options.ue_address", ue_address)):
            if address == "":
                raise InputError(f"bench.radio.{key} is empty: give the radio's address, or pass --twin")
        if ue_address == table.address:
            raise InputError(
                "ue_address is the same as address: remove ue_address to use one radio for both ends"
            )
        rate_hz = pilot_sample_rate_hz(setup, sample_rate_hz, "bench.radio.options") or _DEFAULT_RATE_HZ
        common = own | {
            "frequency_hz": setup.layout.frequency_hz,
            "sample_rate_hz": rate_hz,
            "timeout_s": table.timeout_s,
        }
        with translated("radio"):
            radio = sender = self.driver(
                table.address, tx_gain_db=None if ue_address else tx_gain_db, rx_gain_db=rx_gain_db, **common
            )
            if ue_address:
                sender = self.driver(ue_address, tx_gain_db=tx_gain_db, rx_gain_db=None, **common)
        sent_dbm = None if tx_full_scale_dbm is None else tx_full_scale_dbm + tx_gain_db
        received_dbm = None if rx_full_scale_dbm is None else rx_full_scale_dbm - rx_gain_db
        user = SdrUser(setup, sender, sent_dbm, own=sender is not radio)
        self.users = [user]
        self.base_station = SdrBaseStation(setup, user, (radio, sender), received_dbm, sigmf_file)


class PlutoLink(SdrRadio):
    driver = Pluto


class SoapyLink(SdrRadio):
    driver = SoapyRadio
