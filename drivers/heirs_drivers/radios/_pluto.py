"""The ADALM-Pluto, through pyadi-iio.

From pyadi-iio 0.0.21 (`ad936x.py`, `rx_tx.py`), libiio 0.24 (`network.c`, `iiod/ops.c`,
`iio_adi_xflow_check.c`), and Analog Devices' Linux drivers `ad9361.c` and `cf_axi_dds_buffer_stream.c`.
"""

import contextlib
import errno
import importlib
import math
import os
import re
import socket
import time
from collections import deque
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import numpy as np

from heirs_drivers._driver_errors import DriverError, ProtocolError
from heirs_drivers.radios._software_radio import RadioCapture, Samples, SoftwareRadio, SpoiltCaptureError

# libiio searches the network or the USB for any shorter form.
_ADDRESS = re.compile(r"ip:(?P<host>[\w.-]+)(?P<port>:\d{1,5})?|usb:\d+\.\d+\.\d+", re.ASCII)
_PHY, _RECEIVER, _SENDER = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
_RX_LO, _TX_LO = "altvoltage0", "altvoltage1"
_TX_FULL_SCALE, _RX_FULL_SCALE = 32767, 2048
_LEAST_TX_GAIN_DB = -89.75  # Firmware versions state this range in three different ways.
_RATES_HZ = (521e3, 30.72e6)
_SHORTEST_LOOP = 1024
_COMPARED_SAMPLES, _COMPARED_BLOCKS = 1024, 1000
_STATUS_REGISTER, _OVERFLOW_BIT = 0x80000088, 0x4
_SHORTEST_LEAD_S, _QUEUED_S, _MOST_KERNEL_BUFFERS = 0.004, 1.0, 32
_IN_USE = "another program is using this Pluto: close that program, or restart the radio"


def _libraries() -> tuple[ModuleType, ModuleType]:
    try:
        return importlib.import_module("iio"), importlib.import_module("adi")
    except ImportError as error:
        raise DriverError(
            "a Pluto needs pyadi-iio, which could not be imported: install the 'sdr' extra of heirs-hil "
            '(in its checkout: pip install ".[sdr]")'
        ) from error
    except (OSError, AttributeError, TypeError) as error:  # How ctypes reports a missing library.
        raise DriverError(
            "a Pluto needs the system library libiio, in a version below 1.0: install it (on Debian or "
            "Ubuntu: apt install libiio0)"
        ) from error


@contextlib.contextmanager
def _without_error_output() -> Iterator[None]:
    """Hide the error output, because libiio prints each refusal, and version 0 has no option to stop that."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
            stack.callback(os.close, saved := os.dup(2))
            stack.callback(os.dup2, saved, 2)
            os.dup2(nowhere.fileno(), 2)
        yield


def _sleep_until(when_s: float) -> None:
    time.sleep(max(0.0, when_s - time.perf_counter()))


class Pluto(SoftwareRadio):
    """An ADALM-Pluto. While open, it holds the transmit buffer, so other programs see that it is busy."""

    library_errors = (OSError,)

    def __init__(self, address: str, **common: Any) -> None:
        super().__init__(address, **common)
        if not (parts := _ADDRESS.fullmatch(address)):
            raise DriverError(
                f"'{address}' is not the full address of a Pluto: write it like ip:192.168.2.1 or usb:1.5.5"
            )
        if not _RATES_HZ[0] <= self.sample_rate_hz <= _RATES_HZ[1]:
            raise DriverError(
                f"a Pluto takes {_RATES_HZ[0] / 1e6:g} to {_RATES_HZ[1] / 1e6:g} MS/s, not "
                f"{self.sample_rate_hz / 1e6:g}: change sample_rate_hz, or link.span_mhz, which is half of it"
            )
        if self.tx_gain_db is not None:
            self._check_gain("tx_gain_db", self.tx_gain_db, _LEAST_TX_GAIN_DB, 0)
        self._host, self._port = parts["host"], parts["port"] or ""
        self._iio, self._adi = _libraries()
        self._sdr: Any = None
        self._claimed = False
        self._lead_s = _SHORTEST_LEAD_S
        self._heads: deque[int] = deque(maxlen=_COMPARED_BLOCKS)

    def _connect(self) -> str:
        # libiio would search with Avahi for a name that it cannot resolve, so it gets only numbers.
        uri = f"ip:{socket.gethostbyname(self._host)}{self._port}" if self._host else self.address
        try:
            context = self._iio.Context(uri)
        except OSError as error:
            if error.errno == errno.EBUSY:
                raise DriverError(_IN_USE) from error
            raise
        if not all(context.find_device(name) for name in (_PHY, _RECEIVER, _SENDER)):
            raise ProtocolError(
                "this device has no AD936x transceiver, so it is not a Pluto: check the address"
            )
        context.set_timeout(round(1e3 * self.timeout_s))
        self._sdr = self._adi.Pluto(context)
        model, serial, firmware = (context.attrs.get(key) for key in ("hw_model", "hw_serial", "fw_version"))
        return f"{model}, serial number {serial}, firmware {firmware}"

    def _disconnect(self) -> None:
        sdr, self._sdr = self._sdr, None
        if sdr is not None:  # libiio can crash if a buffer outlives its context.
            sdr.rx_destroy_buffer()
            sdr.tx_destroy_buffer()

    def _claim(self) -> None:
        # After a lost connection, iiod may hold this driver's own buffers for a moment.
        deadline = time.monotonic() + (self.timeout_s if self._claimed else 0)
        while any(map(self._is_busy, (_RECEIVER, _SENDER))):
            if time.monotonic() >= deadline:
                self.reset()
                raise DriverError(_IN_USE)
        self._claimed = True

    def _is_busy(self, name: str) -> bool:
        """Return whether another program has a buffer open.

        iiod lets clients share an ordinary buffer, but refuses a cyclic one while any other is open.
        """
        device = self._sdr.ctx.find_device(name)
        for channel in ("voltage0", "voltage1"):
            device.find_channel(channel, name == _SENDER).enabled = True
        try:
            with _without_error_output():
                self._iio.Buffer(device, _SHORTEST_LOOP, True)
        except OSError as error:
            return error.errno == errno.EBUSY
        return False

    def _configure(self) -> None:
        sdr, rate_hz = self._sdr, round(self.sample_rate_hz)
        for oscillator in (_RX_LO, _TX_LO):
            self._check_range(
                [self._range(oscillator, "frequency", output=True)],
                " (a stock Pluto ends at 3.8 GHz, and reaches 6 GHz if it is configured as an AD9364)",
            )
        # The built-in tone generators take over whenever no buffer is open.
        sdr.dds_scales = [0] * 4
        sdr.tx_destroy_buffer()
        sdr.tx_cyclic_buffer = True
        sdr.tx(np.zeros(_SHORTEST_LOOP))
        self._attribute(None, "ensm_mode").value = "fdd"
        for oscillator in (_RX_LO, _TX_LO):  # The calibrations that follow need both.
            self._attribute(oscillator, "powerdown", output=True).value = "0"
        sdr.loopback = 0
        sdr.sample_rate = sdr.rx_rf_bandwidth = sdr.tx_rf_bandwidth = rate_hz
        sdr.rx_dec8_filter_en = sdr.tx_int8_filter_en = False
        self._read_back("sample_rate_hz", self.sample_rate_hz, sdr.sample_rate)
        if self.tx_gain_db is not None:
            sdr.tx_lo = round(self.frequency_hz)
            self._read_back("tx_frequency_hz", self.frequency_hz, sdr.tx_lo)
        if self.rx_gain_db is not None:
            self._tune_receiver()
            self._check_gain("rx_gain_db", self.rx_gain_db, *self._range("voltage0", "hardwaregain"))
            sdr.gain_control_mode_chan0 = "manual"  # Until then, a gain is dropped without an error.
            sdr.rx_hardwaregain_chan0 = float(self.rx_gain_db)
            self._check_receive_gain()

    def _check_receive_gain(self) -> None:
        self.settings["gain_control"] = mode = self._sdr.gain_control_mode_chan0
        if mode != "manual":
            self.reset()
            raise SpoiltCaptureError(
                f"the radio's gain control is '{mode}': close any other program that uses it"
            )
        self._read_back("rx_gain_db", self.rx_gain_db or 0.0, self._sdr.rx_hardwaregain_chan0)

    def _tune_receiver(self) -> None:
        self._sdr.rx_lo = frequency_hz = round(self.frequency_hz + self.receiver_offset_hz)
        self._read_back("rx_frequency_hz", frequency_hz, self._sdr.rx_lo)

    def _start_sending(self, loop: Samples) -> None:
        sdr, gain_db = self._sdr, float(self.tx_gain_db or 0.0)
        # The DMA wants a length that is a multiple of 4, and pyadi-iio truncates without scaling.
        repeats = math.lcm(4 // math.gcd(len(loop), 4), math.ceil(_SHORTEST_LOOP / len(loop)))
        sdr.tx_destroy_buffer()
        sdr.tx(np.round(_TX_FULL_SCALE * np.tile(loop, repeats)))
        self._attribute(_TX_LO, "powerdown", output=True).value = "0"
        sdr.tx_hardwaregain_chan0 = gain_db
        self._read_back("tx_gain_db", gain_db, sdr.tx_hardwaregain_chan0)

    def _stop_sending(self) -> None:
        powerdown = self._attribute(_TX_LO, "powerdown", output=True)
        self._sdr.tx_hardwaregain_chan0 = _LEAST_TX_GAIN_DB
        powerdown.value = "1"
        if powerdown.value != "1":
            raise ProtocolError("the radio's transmit oscillator does not power down: update its firmware")

    def _capture(self, samples: int, during: Callable[[], None]) -> RadioCapture:
        """Each capture is the first block of a new buffer, since an old buffer holds stale blocks."""
        receiver = self._sdr.ctx.find_device(_RECEIVER)
        try:
            skipped, earliest_s, latest_s = self._start_receiving(receiver, samples)
            _sleep_until(latest_s)
            during()
            _sleep_until(latest_s + samples / self.sample_rate_hz)
            if receiver.reg_read(_STATUS_REGISTER) & _OVERFLOW_BIT:
                raise SpoiltCaptureError("the receiver overflows and loses samples: lower the sample rate")
            block = self._sdr.rx()
        finally:
            self._sdr.rx_destroy_buffer()
        self._check_fresh(block[:_COMPARED_SAMPLES])
        self._check_receive_gain()
        kept = block[skipped : skipped + samples] / _RX_FULL_SCALE
        return RadioCapture(kept, earliest_s, latest_s + samples / self.sample_rate_hz)

    def _check_fresh(self, head: Samples) -> None:
        """Refuse a block that repeats an earlier one, since it was not written.

        Noise makes new blocks differ.
        """
        if (digest := hash(head.tobytes())) in self._heads and np.ptp(head.real):
            raise SpoiltCaptureError("the radio delivers stale samples: restart it")
        self._heads.append(digest)

    def _start_receiving(self, receiver: Any, samples: int) -> tuple[int, float, float]:
        """Start receiving. Return how many samples to skip, and the earliest and latest time of the next one.

        The overflow flag is set whenever no block is being filled. It is therefore cleared after the start,
        and the samples before that are skipped. Spare blocks keep the flag clear until it has been read.
        """
        while True:
            self._sdr.rx_buffer_size = size = 4 * math.ceil(
                (samples + self._lead_s * self.sample_rate_hz) / 4
            )
            spare = math.ceil(_QUEUED_S * self.sample_rate_hz / size)
            receiver.set_kernel_buffers_count(min(1 + spare, _MOST_KERNEL_BUFFERS))
            asked_s = time.perf_counter()
            self._sdr._rx_init_channels()  # noqa: SLF001  Its public rx() also waits for the samples.
            started_s = time.perf_counter()
            receiver.reg_write(_STATUS_REGISTER, _OVERFLOW_BIT)
            lead_s = time.perf_counter() - asked_s
            self._lead_s = max(2 * lead_s, 0.8 * self._lead_s, _SHORTEST_LEAD_S)
            if (skipped := math.ceil(lead_s * self.sample_rate_hz)) + samples <= size:
                # A loss of samples before the flag was cleared would delay the rest by at most `lead_s`.
                return skipped, asked_s + lead_s, started_s + 2 * lead_s
            self._sdr.rx_destroy_buffer()

    def _attribute(self, channel: str | None, name: str, *, output: bool = False) -> Any:
        owner = self._sdr.ctx.find_device(_PHY)
        attributes = (owner.find_channel(channel, output) if channel else owner).attrs
        if name not in attributes:
            raise ProtocolError(f"the radio lacks the setting '{name}': update its firmware")
        return attributes[name]

    def _range(self, channel: str, name: str, *, output: bool = False) -> tuple[float, float]:
        """The driver states a range as "[least step most]"."""
        words = self._attribute(channel, f"{name}_available", output=output).value.strip("[]").split()
        return float(words[0]), float(words[-1])
