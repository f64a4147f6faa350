"""An ADALM-Pluto behind iiod.

From Analog Devices' Linux drivers `ad9361.c` and `cf_axi_dds_buffer_stream.c`, libiio's `local.c` and
`iio_adi_xflow_check.c`, and listings of `iio_info` from real radios. It has the settings that change power or
data on one channel. The FIR filter is accepted and limits the sample rate, but its taps are not applied.
"""

import errno
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from heirs_hil.common import Array
from heirs_hil.devices.hardware import TWIN_SERIAL_NUMBER
from heirs_hil.twin.instruments import Emission
from heirs_hil.twin.radios._iiod_server import IioAttribute, IioDevice, IiodServer, IioError
from heirs_hil.twin.radios._radio_hardware import RadioHardware, one_period

_TX_FULL_SCALE_DBM, _RX_FULL_SCALE_DBM = 5.0, -5.0  # At a gain of 0 dB.
_FAULTS = ("overflow", "interference", "stale", "dropped")
_SLOWEST_HZ, _FIR_DECIMATION = 2_083_333, 4
_STATUS_REGISTER, _OVERFLOW_BIT = 0x80000088, 0x4
_DDS_PERIOD = 16


class EmulatedPluto(IiodServer):
    """It starts with its gain control automatic and its tone generators on.

    Args:
        extended: it is configured as an AD9364, and tunes from 70 MHz to 6 GHz.

    Attributes:
        values: its settings.
    """

    def __init__(self, hardware: RadioHardware, *, extended: bool = False) -> None:
        self.hardware = hardware
        self.values: dict[str, Any] = {"rate": 30_720_000, "fir": 0, "fir taps": "", "source": "dds"}
        self.loop: Array = np.zeros(1)
        self.last_block = b""
        self._tuning_hz = (70_000_000, 6_000_000_000) if extended else (325_000_000, 3_800_000_000)
        self._queue: _ReceiveQueue | None = None
        self._register, self._cleared_s = 0, 0.0
        model = f"Analog Devices PlutoSDR Rev.C (Z7010-{'AD9364' if extended else 'AD9363A'})"
        super().__init__(
            {"hw_model": model, "hw_serial": TWIN_SERIAL_NUMBER, "fw_version": "v0.35"},
            IioDevice("ad9361-phy", self._transceiver()),
            IioDevice("cf-ad9361-dds-core-lpc", self._sender(), ("OUTPUT", "le:S16/16"), self._open_sending),
            IioDevice("cf-ad9361-lpc", self._receiver(), ("INPUT", "le:S12/16"), self._open_receiving),
        )

    def emission(self) -> Emission | None:
        """Return the output signal.

        It is None only if the oscillator is powered down or the state is not FDD.
        """
        values = self.values
        if values["tx powerdown"] or values["state"] != "fdd":
            return None
        tone = values["dds scale 0"] * np.exp(2j * np.pi * np.arange(_DDS_PERIOD) / _DDS_PERIOD)
        loop = {"dds": tone, "dma": self.loop, "zero": np.zeros(1)}[values["source"]]
        rate_hz, level_dbm = (
            values["rate"] / values["OUTPUT division"],
            _TX_FULL_SCALE_DBM + values["tx gain"],
        )
        return self.hardware.emission(loop, values["tx frequency"], rate_hz, level_dbm)

    def rx_full_scale_dbm(self) -> float | None:
        return _RX_FULL_SCALE_DBM - self.values["rx gain"] if self.values["agc"] == "manual" else None

    def _setting(self, key: str, start: Any, parse: Callable[[str], Any], form: str = "{}") -> IioAttribute:
        self.values[key] = start
        return IioAttribute(
            lambda: form.format(self.values[key]), lambda text: self.values.update({key: parse(text)})
        )

    def _transceiver(self) -> dict[str, IioAttribute]:
        low, high = self._tuning_hz
        attributes = {
            "ensm_mode": self._setting("state", "fdd", _one_of("sleep", "wait", "alert", "fdd")),
            "filter_fir_config": self._setting("fir taps", "", str),
            "tx_path_rates": IioAttribute(self._path_rates),
            "DEBUG loopback": self._setting("loopback", 0, _within(0, 2)),
            "INPUT out voltage_filter_fir_en": self._setting("fir", 0, self._fir),
            "INPUT voltage0 gain_control_mode": self._setting(
                "agc", "slow_attack", _one_of("manual", "fast_attack", "slow_attack", "hybrid")
            ),
            "INPUT voltage0 hardwaregain": self._setting("rx gain", 71, self._rx_gain, "{:.6f} dB"),
            "INPUT voltage0 hardwaregain_available": IioAttribute(lambda: "[-3 1 71]"),
            "OUTPUT voltage0 hardwaregain": self._setting("tx gain", -10.0, _tx_gain, "{:.6f} dB"),
        }
        for direction in ("INPUT", "OUTPUT"):
            attributes[f"{direction} voltage0 sampling_frequency"] = self._setting(
                "rate", 30_720_000, self._rate
            )
            attributes[f"{direction} voltage0 rf_bandwidth"] = self._setting(
                f"{direction} band", 18_000_000, int
            )
        for end, place, start_hz in (
            ("rx", "altvoltage0", 2_400_000_000),
            ("tx", "altvoltage1", 2_450_000_000),
        ):
            attributes |= {
                # The synthesiser's steps are a little over 2 Hz, and the driver keeps an even number.
                f"OUTPUT {place} frequency": self._setting(
                    f"{end} frequency", start_hz, lambda text: (_within(low, high)(text) - 1) // 2 * 2
                ),
                f"OUTPUT {place} frequency_available": IioAttribute(lambda: f"[{low} 1 {high}]"),
                f"OUTPUT {place} powerdown": self._setting(f"{end} powerdown", 0, _within(0, 1)),
            }
        return attributes

    def _sender(self) -> dict[str, IioAttribute]:
        attributes = self._rate_division("OUTPUT")
        for index in range(4):
            attributes[f"OUTPUT altvoltage{index} scale"] = self._setting(
                f"dds scale {index}", 0.25 * (index % 2 == 0), float, "{:.6f}"
            )
            attributes[f"OUTPUT altvoltage{index} raw"] = IioAttribute(
                lambda: int(self.values["source"] == "dds"),
                lambda text: self.values.update(source="dds" if int(text) else "zero"),
            )
        return attributes

    def _receiver(self) -> dict[str, IioAttribute]:
        access = IioAttribute(lambda: f"0x{self._status():X}", self._access_register)
        return self._rate_division("INPUT") | {"DEBUG direct_reg_access": access}

    def _rate_division(self, direction: str) -> dict[str, IioAttribute]:
        """The FPGA can divide the sample rate by 8."""
        values, key = self.values, f"{direction} division"
        values[key] = 1
        return {
            f"{direction} voltage0 sampling_frequency": IioAttribute(
                lambda: values["rate"] // values[key],
                lambda text: values.update({key: 8 if int(text) <= values["rate"] // 8 else 1}),
            ),
            f"{direction} voltage0 sampling_frequency_available": IioAttribute(
                lambda: f"{values['rate']} {values['rate'] // 8} "
            ),
        }

    def _rate(self, text: str) -> int:
        return _within(_SLOWEST_HZ // (_FIR_DECIMATION if self.values["fir"] else 1), 61_440_000)(text)

    def _fir(self, text: str) -> int:
        if not (self.values["fir taps"] if int(text) else self.values["rate"] >= _SLOWEST_HZ):
            raise ValueError
        return int(text)

    def _path_rates(self) -> str:
        rate = self.values["rate"]
        fir = rate * (_FIR_DECIMATION if self.values["fir"] else 1)
        return f"BBPLL:{32 * fir} DAC:{4 * fir} T2:{4 * fir} T1:{2 * fir} TF:{fir} TXSAMP:{rate}"

    def _rx_gain(self, text: str) -> int:
        if self.values["agc"] != "manual":
            raise IioError(errno.EOPNOTSUPP)
        return _within(-3, 71)(str(int(float(text))))

    def _access_register(self, text: str) -> None:
        self._register, *value = (int(word, 0) for word in text.split())
        if self._register == _STATUS_REGISTER and value and value[0] & _OVERFLOW_BIT:
            self._cleared_s = time.perf_counter()

    def _status(self) -> int:
        lost = self._queue is None or self._queue.lost_samples_since(self._cleared_s)
        return _OVERFLOW_BIT if self._register == _STATUS_REGISTER and lost else 0

    def _open_sending(self, samples: int, blocks: int) -> "_SendQueue":
        return _SendQueue(self)

    def _open_receiving(self, samples: int, blocks: int) -> "_ReceiveQueue":
        self._queue = _ReceiveQueue(self, samples, blocks)
        return self._queue


class _SendQueue:
    """The transmit buffer. It repeats its last block, and after it closes the tone generators transmit."""

    def __init__(self, radio: EmulatedPluto) -> None:
        self._radio = radio
        radio.loop, radio.values["source"] = np.zeros(1), "dma"

    def push(self, data: bytes) -> None:
        # The converter takes the upper 12 bits.
        self._radio.loop = one_period((np.frombuffer(data, "<i2") >> 4).astype(float).view(complex) / 2048)

    def refill(self) -> bytes:
        raise IioError

    def destroy(self) -> None:
        self._radio.values["source"] = "dds"


class _ReceiveQueue:
    """The kernel fills all its blocks at once, and one more whenever the client has finished with one.

    So a client that pauses gets old blocks, and the samples in between are lost.
    """

    def __init__(self, radio: EmulatedPluto, samples: int, blocks: int) -> None:
        self._radio, self._samples, values = radio, samples, radio.values
        rate_hz = values["rate"] / values["INPUT division"]
        faults = _FAULTS if blocks > 1 else ()  # A cyclic buffer is only opened to see if the radio is free.
        self._stream = radio.hardware.start_stream(
            values["rx frequency"], rate_hz, faults, range(2 * samples // 5, 3 * samples // 5 + 1)
        )
        self._starts = deque(range(0, blocks * samples, samples))
        self._end, self._holding = blocks * samples, False
        at = self._stream.fault_at
        self._gap_s = (
            (self._stream.time_s(at - 1), self._stream.time_s(at)) if self._stream.lost else (0.0, 0.0)
        )

    def lost_samples_since(self, since_s: float) -> bool:
        now_s = time.perf_counter()
        return now_s > self._stream.time_s(self._end) or (
            self._gap_s[0] <= now_s and since_s < self._gap_s[1]
        )

    def refill(self) -> bytes:
        radio, stream = self._radio, self._stream
        if stream.fault == "dropped":
            radio.hang_up()
            raise ConnectionAbortedError
        if self._holding:
            now = round((time.perf_counter() - stream.start_s) * stream.rate_hz)
            if now > self._end:
                self._gap_s = (stream.time_s(self._end), stream.time_s(now))
            self._starts.append(max(now, self._end))
            self._end = self._starts[-1] + self._samples
        first, self._holding = self._starts.popleft(), True
        time.sleep(max(0.0, stream.time_s(first + self._samples) - time.perf_counter()))
        if radio.values["rx powerdown"] or radio.values["loopback"] or radio.values["state"] != "fdd":
            return bytes(4 * self._samples)
        if stream.fault != "stale" or not radio.last_block:
            counts = stream.counts(first, self._samples, radio.rx_full_scale_dbm())
            radio.last_block = counts.view(float).astype("<i2").tobytes()
        return np.resize(np.frombuffer(radio.last_block, "<i2"), 2 * self._samples).tobytes()

    def push(self, data: bytes) -> None:
        raise IioError

    def destroy(self) -> None:
        self._end = 0


def _within(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not least <= int(text) <= most:
            raise ValueError
        return int(text)

    return parse


def _one_of(*words: str) -> Callable[[str], str]:
    return lambda text: words[words.index(text)]


def _tx_gain(text: str) -> float:
    """The attenuator has steps of 0.25 dB, and the driver truncates."""
    if not -89.75 <= float(text) <= 0:
        raise ValueError
    return -(int(-1000 * float(text)) // 250) / 4
