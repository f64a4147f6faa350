"""Vector signal generators that loop one waveform: R&S SMW and Keysight MXG."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heirs_drivers._driver_errors import DriverError, ProtocolError
from heirs_drivers.instruments._instrument import Source
from heirs_drivers.instruments._scpi_replies import number
from heirs_drivers.instruments._visa_link import Link

_MIN_SAMPLES = 512
_ANALOGUE_MODULATIONS = ("PULM", "AM1", "AM2", "FM1", "FM2", "PM1", "PM2")


class Generator(Source):
    """The base class of a signal generator's driver. It plays a waveform in a loop.

    A constant waveform is a plain carrier, which the built-in drivers send without the I/Q modulator.

    Args:
        link: The connection to the instrument.
        waveform: (N,) complex samples with a magnitude of at most 1.
        sample_rate_hz: The sample rate of the waveform.
        external_reference: Whether to lock to the 10 MHz reference input.
        **source: `frequency_hz`, the mean power `power_dbm`, the limit `max_power_dbm`, and optionally
            `reset` and `attempts`.
    """

    def __init__(
        self,
        link: Link,
        *,
        waveform: NDArray[np.complex128],
        sample_rate_hz: float,
        external_reference: bool = False,
        **source: Any,
    ) -> None:
        super().__init__(link, **source)
        self.waveform = _playable(waveform)
        self._usual: tuple[NDArray[np.complex128], float] | None = None
        self.sample_rate_hz = sample_rate_hz
        self._reference = "EXT" if external_reference else None

    @property
    def peak_limit_dbm(self) -> float:
        """The power limit at the connector. It is lower if a level offset indicates an amplifier."""
        return self._max_power_dbm - max(float(self.settings.get("level_offset_db", 0.0)), 0.0)

    def play(self, waveform: NDArray[np.complex128], peak_dbm: float) -> None:
        """Play another waveform in a loop until `silence`. Its magnitude 1 has the power `peak_dbm`.

        RF is off while the waveform is loaded. It stays off if the level read back would exceed the limit.
        """
        playable = _playable(waveform)
        self._check_peak(peak_dbm)
        self._usual = self._usual or (self.waveform, self.power_dbm)
        self.waveform, self._ready = playable, False
        self.power_dbm = peak_dbm - self._crest_db()
        self.transmit()

    def silence(self) -> None:
        """Turn RF off. After `play`, the next `transmit` loads the usual waveform and power again."""
        self._forget_played()
        super().silence()

    def close(self) -> None:
        self._forget_played()
        super().close()

    def configure(self) -> None:
        super().configure()
        if self._usual is not None:
            self._check_peak(float(self.settings.get("power_dbm", self.power_dbm)) + self._crest_db())

    def _forget_played(self) -> None:
        if self._usual is not None:
            (self.waveform, self.power_dbm), self._usual, self._ready = self._usual, None, False

    def _crest_db(self) -> float:
        return -10 * math.log10(np.mean(abs(self.waveform) ** 2))

    def _check_peak(self, peak_dbm: float) -> None:
        if not peak_dbm <= self.peak_limit_dbm + 1e-6:
            raise ProtocolError(
                f"the waveform would peak at {peak_dbm:.2f} dBm, above the limit of {self.peak_limit_dbm:g} "
                "dBm; lower the power or raise max_power_dbm"
            )

    @property
    def _unmodulated(self) -> bool:
        return bool(np.all(self.waveform == self.waveform[0]))

    def _integers(self, byte_order: str) -> bytes:
        return np.round(self.waveform.view(np.float64) * 32767).astype(f"{byte_order}i2").tobytes()

    def _set_plain_carrier(self, source: str) -> None:
        """Send the set-up commands that all makers share. `source` is their first word."""
        self.require_setting(f"{source}FREQ:OFFS", 0, "a frequency offset")
        self.require_setting(f"{source}FREQ:MULT", 1, "a frequency multiplier")
        self.require_setting(
            f"{source}CORR:STAT", "OFF", "a level correction table, which changes the output power"
        )
        modulations = {f"{source}{kind}:STAT": "OFF" for kind in _ANALOGUE_MODULATIONS}
        self._set_where_present({"UNIT:POW": "DBM", **modulations})

    def _check_rate(self, rate_hz: float) -> None:
        self.settings["sample_rate_hz"] = rate_hz
        if not math.isclose(rate_hz, self.sample_rate_hz):
            raise ProtocolError(
                f"the generator was asked for {self.sample_rate_hz:g} samples/s but plays {rate_hz:g}; use "
                "a rate within its range"
            )


def _playable(waveform: NDArray[np.complex128]) -> NDArray[np.complex128]:
    if waveform.size == 0 or not 0 < abs(waveform).max() <= 1 + 1e-9:
        raise DriverError("a waveform's largest magnitude must be above 0 and at most 1")
    # An even number of samples, in whole repeats, meets both makers' rules on length.
    repeats = 2 * math.ceil(_MIN_SAMPLES / (2 * waveform.size))
    long_enough = waveform.size >= _MIN_SAMPLES and waveform.size % 2 == 0
    return np.tile(waveform.astype(complex), 1 if long_enough else repeats)


class RohdeSchwarzSmw(Generator):
    """From the R&S SMW200A user manual, and the command descriptions in R&S's RsSmw package."""

    maker = "Rohde"
    output_header = "OUTP1:STAT"
    _FILE = "'/var/user/heirs_pilot.wv'"

    def set_up(self) -> None:
        if self._reference:
            self.set_checked("SOUR:ROSC:SOUR", self._reference)
        self.set_checked("SOUR1:FREQ:MODE", "CW")
        self._set_plain_carrier("SOUR1:")
        self._set_where_present(
            {
                "SOUR1:POW:MODE": "CW",
                "SOUR1:POW:ATT:DIG": 0,
                "SOUR1:IQ:SOUR": "BAS",
                "SOUR1:IQ:SWAP:STAT": "OFF",
                "SOUR1:IQ:IMP:STAT": "OFF",
                "SOUR1:BB:FOFF": 0,
                "SOUR1:FSIM:STAT": "OFF",
                "SOUR1:AWGN:STAT": "OFF",
            }
        )
        self.set_frequency("SOUR1:FREQ:CW", self.frequency_hz)
        self._set_level()
        if self._unmodulated:
            self._set_where_present({"SOUR1:BB:ARB:STAT": "OFF", "SOUR1:IQ:STAT": "OFF"})
            return
        self.set_checked("SOUR1:BB:ARB:STAT", "OFF")
        self.link.write(f"MMEM:DATA {self._FILE},", block=self._file())
        self.complete(extra_s=5.0)
        self.complete(f"SOUR1:BB:ARB:WAV:SEL {self._FILE}", extra_s=5.0)
        self._check()
        loaded = number(self.link.query("SOUR1:BB:ARB:WAV:POIN?"))
        if loaded != self.waveform.size:
            raise ProtocolError(
                f"{self.waveform.size} samples were uploaded, but the generator holds {loaded:g}"
            )
        self._check_rate(number(self.link.query("SOUR1:BB:ARB:CLOC?")))
        self.set_checked("SOUR1:BB:ARB:TRIG:SEQ", "AUTO")
        self.set_checked("SOUR1:BB:ARB:STAT", "ON")
        self.set_checked("SOUR1:IQ:STAT", "ON")

    def _set_level(self) -> None:
        """Set the power at the connector. It differs from the displayed level if there is a level offset."""
        self.settings["level_offset_db"] = offset_db = number(self.link.query("SOUR1:POW:OFFS?"))
        if self.power_dbm + offset_db > self._max_power_dbm:
            raise ProtocolError(
                f"the generator was left with a level offset of {offset_db:g} dB, and after such an "
                f"amplifier the power would be above the limit of {self._max_power_dbm:g} dBm; lower the "
                "power, or clear the offset if there is no amplifier"
            )
        if (limit_dbm := number(self.link.query("SOUR1:POW:LIM?"))) < self.power_dbm:
            raise ProtocolError(
                f"the generator was left with a level limit of {limit_dbm:g} dBm, so it cannot send "
                f"{self.power_dbm:g} dBm; lower the power, or raise that limit on the instrument"
            )
        self.set_power("SOUR1:POW:POW")

    def _file(self) -> bytes:
        power = abs(self.waveform) ** 2
        rms_db, peak_db = (max(0.0, -10 * math.log10(level)) for level in (power.mean(), power.max()))
        data = self._integers("<")
        tags = (
            f"{{TYPE: SMU-WV,0}}{{SAMPLES: {self.waveform.size}}}{{CLOCK: {self.sample_rate_hz:.12g}}}"
            f"{{LEVEL OFFS: {rms_db:.6f},{peak_db:.6f}}}{{WAVEFORM-{len(data) + 1}:#"
        )
        return tags.encode() + data + b"}"


class KeysightMxg(Generator):
    """From Keysight's X-Series Signal Generators SCPI Command Reference and User's Guide."""

    maker = "Keysight|Agilent"
    _FILE = '"WFM1:HEIRS_PILOT"'

    def set_up(self) -> None:
        if self._reference:
            self.set_checked("ROSC:SOUR", self._reference)
        self._set_plain_carrier("")
        self.require_setting("POW:OFFS", 0, "a level offset")
        self._set_where_present(
            {
                "FREQ:MODE": "CW",
                "FREQ:REF:STAT": "OFF",
                "POW:MODE": "FIX",
                "POW:REF:STAT": "OFF",
                "POW:ALC": "ON",
                "DM:POL": "NORM",
                "DM:IQAD": "OFF",
            }
        )
        self.set_frequency("FREQ", self.frequency_hz)
        self.set_power("POW")
        self.set_checked("OUTP:MOD", 0)
        if self._unmodulated:
            return
        self.set_checked("RAD:ARB:STAT", 0)
        self.link.write(f"MMEM:DATA {self._FILE},", block=self._integers(">"))
        self.complete(extra_s=5.0)
        self.set_checked("RAD:ARB:WAV", self._FILE)
        self._check_rate(self.set_number("RAD:ARB:SCL:RATE", self.sample_rate_hz, "sample_rate_hz"))
        self._set_where_present(
            {
                "RAD:ARB:TRIG:TYPE": "CONT",
                "RAD:ARB:TRIG:TYPE:CONT": "FREE",
                "RAD:ARB:BAS:FREQ:OFFS": 0,
                "RAD:ARB:NOIS:STAT": "OFF",
            }
        )
        self.set_checked("RAD:ARB:RSC", 70)
        self.set_checked("OUTP:MOD", 1)
        self.set_checked("RAD:ARB:STAT", 1)
