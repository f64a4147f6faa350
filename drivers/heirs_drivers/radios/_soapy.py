"""Any radio that has a SoapySDR module, such as a USRP, a LimeSDR or a bladeRF.

From SoapySDR 0.8 (`Device.hpp`, `Errors.h`, `Factory.cpp`) and SoapyUHD 0.4.
"""

import contextlib
import importlib
import importlib.machinery
import importlib.util
import sys
import time
from collections.abc import Callable
from types import ModuleType
from typing import Any

from heirs_drivers._driver_errors import DriverError, ProtocolError
from heirs_drivers.radios._soapy_streams import SoapyLoop, SoapyReceiver
from heirs_drivers.radios._software_radio import RadioCapture, Samples, SoftwareRadio

_DEBIAN_PACKAGES = "/usr/lib/python3/dist-packages"
_IDENTIFYING_KEYS = ("serial", "addr", "resource", "remote", "device", "instance", "port")
_UHD_USB_TYPES = ("b200", "b100", "usrp1")


def soapy_bindings() -> ModuleType:
    """SoapySDR has no wheel, so a virtual environment borrows Debian's two files if they suit its Python."""
    try:
        if "SoapySDR" not in sys.modules and importlib.util.find_spec("SoapySDR") is None:
            for name in ("_SoapySDR", "SoapySDR"):
                spec = importlib.machinery.PathFinder.find_spec(name, [_DEBIAN_PACKAGES])
                if spec is None or spec.loader is None:
                    break
                module = importlib.util.module_from_spec(spec)
                spec.loader.exec_module(module)
                sys.modules[name] = module
        return importlib.import_module("SoapySDR")
    except ImportError as error:
        raise DriverError(
            "this radio needs the Python bindings of SoapySDR, built for this version of Python: install "
            "them (on Debian or Ubuntu: apt install python3-soapysdr; with conda: the package soapysdr)"
        ) from error


def _arguments(address: str) -> dict[str, str]:
    """Parse an address, and refuse it if SoapySDR would have to search for the radio.

    With a driver key, SoapySDR asks only that module. The other keys keep the module from searching.
    """
    pairs = (part.partition("=") for part in address.split(","))
    keys = {key.strip(): value.strip() for key, _, value in pairs if value.strip()}
    driver = keys.get("driver")
    if not driver or not any(key in keys for key in _IDENTIFYING_KEYS):
        raise DriverError(
            f"'{address}' does not name one radio: give its driver and its serial number or address, like "
            "driver=uhd,type=b200,serial=31A5F20 or driver=lime,serial=1D3AC940"
        )
    if driver == "plutosdr":
        raise DriverError("SoapySDR's module for the Pluto searches for radios: use the driver 'pluto'")
    if driver == "remote" and "remote" not in keys:
        raise DriverError("SoapyRemote would search the network: add remote=tcp://HOST:PORT to the address")
    if driver == "uhd" and not ("addr" in keys or "resource" in keys or keys.get("type") in _UHD_USB_TYPES):
        raise DriverError("UHD would search the network: add type=b200 for a USB radio, or addr=ITS_ADDRESS")
    return keys


class SoapyRadio(SoftwareRadio):
    """It uses channel 0. Connectors and the clock source stay as the module has them, unless given."""

    library_errors = (RuntimeError,)

    def __init__(
        self,
        address: str,
        *,
        tx_antenna: str | None = None,
        rx_antenna: str | None = None,
        clock_source: str | None = None,
        **common: Any,
    ) -> None:
        super().__init__(address, **common)
        self._keys, self._soapy = _arguments(address), soapy_bindings()
        self._tx, self._rx = self._soapy.SOAPY_SDR_TX, self._soapy.SOAPY_SDR_RX
        self._antennas, self._clock_source = {"tx": tx_antenna, "rx": rx_antenna}, clock_source
        self._device: Any = None
        self._sender: SoapyLoop | None = None
        self._receiver: SoapyReceiver | None = None

    def _connect(self) -> str:
        try:
            self._device = device = self._soapy.Device(self._keys)
        except RuntimeError as error:
            if self.identity:
                raise
            raise DriverError(
                f"the radio cannot be opened ({' '.join(str(error).split())}): close any other program that "
                f"uses it, check the address, and check that the module '{self._keys['driver']}' is "
                "installed"
            ) from error
        serial = dict(device.getHardwareInfo()).get("serial", self._keys.get("serial", "not known"))
        return f"{device.getHardwareKey()} through SoapySDR ({device.getDriverKey()}), serial number {serial}"

    def _disconnect(self) -> None:
        parts = self._sender, self._receiver, self._device
        self._sender = self._receiver = self._device = None
        for part in parts:
            if part is not None:
                with contextlib.suppress(RuntimeError):
                    part.close()

    def _configure(self) -> None:
        device = self._device
        if self._clock_source is not None:
            self._check_choice("clock_source", self._clock_source, device.listClockSources())
            device.setClockSource(self._clock_source)
            self.settings["clock_source"] = device.getClockSource()
        if self.tx_gain_db is not None:
            self._set_up_direction("tx", self._tx, self.tx_gain_db)
            self._tune("tx", self._tx, self.frequency_hz)
        if self.rx_gain_db is not None:
            self._set_up_direction("rx", self._rx, self.rx_gain_db)
            if self.tx_gain_db is not None and not device.getFullDuplex(self._rx, 0):
                raise DriverError(
                    "the radio cannot send and receive at once: give a second radio as ue_address"
                )
            self._tune_receiver()
            if device.hasGainMode(self._rx, 0):
                device.setGainMode(self._rx, 0, False)
            device.setGain(self._rx, 0, self.rx_gain_db)
            self._read_back("rx_gain_db", self.rx_gain_db, device.getGain(self._rx, 0))
            if device.getGainMode(self._rx, 0):
                raise ProtocolError(
                    "the radio's automatic gain control stays on: use a radio with a manual gain"
                )
            self._receiver = self._receiver or SoapyReceiver(
                self._soapy, device, self.sample_rate_hz, self.timeout_s
            )

    def _set_up_direction(self, name: str, direction: int, gain_db: float) -> None:
        device = self._device
        if not device.getNumChannels(direction):
            raise DriverError(f"the radio has no {name.upper()} channel: give a second radio for that end")
        if (antenna := self._antennas[name]) is not None:
            self._check_choice(f"{name}_antenna", antenna, device.listAntennas(direction, 0))
            device.setAntenna(direction, 0, antenna)
        self.settings[f"{name}_antenna"] = device.getAntenna(direction, 0)
        self._check_range([_ends(one) for one in device.getFrequencyRange(direction, 0)])
        self._check_gain(f"{name}_gain_db", gain_db, *_ends(device.getGainRange(direction, 0)))
        device.setSampleRate(direction, 0, self.sample_rate_hz)
        self._read_back(f"{name}_sample_rate_hz", self.sample_rate_hz, device.getSampleRate(direction, 0))
        filters = [_ends(one) for one in device.getBandwidthRange(direction, 0)]
        if wide := [max(low, self.sample_rate_hz) for low, high in filters if high >= self.sample_rate_hz]:
            device.setBandwidth(direction, 0, min(wide))
            self.settings[f"{name}_bandwidth_hz"] = device.getBandwidth(direction, 0)

    def _check_choice(self, name: str, value: str, choices: tuple[str, ...]) -> None:
        if value not in choices:
            raise DriverError(f"the radio has no {name} '{value}': choose from {', '.join(choices)}")

    def _tune(self, name: str, direction: int, frequency_hz: float) -> None:
        device = self._device
        device.setFrequency(direction, 0, frequency_hz)
        self._read_back(f"{name}_frequency_hz", frequency_hz, device.getFrequency(direction, 0))
        deadline = time.monotonic() + self.timeout_s
        has_sensor = "lo_locked" in device.listSensors(direction, 0)
        while has_sensor and device.readSensor(direction, 0, "lo_locked") != "true":
            if time.monotonic() > deadline:
                raise ProtocolError(
                    "the radio's oscillator does not lock: check clock_source and the reference cable"
                )
            time.sleep(1e-3)

    def _tune_receiver(self) -> None:
        self._tune("rx", self._rx, self.frequency_hz + self.receiver_offset_hz)

    def _start_sending(self, loop: Samples) -> None:
        # The gain comes first, since a B210 sends a spike when it changes during a stream.
        gain_db = self.tx_gain_db or 0.0
        self._device.setGain(self._tx, 0, gain_db)
        self._read_back("tx_gain_db", gain_db, self._device.getGain(self._tx, 0))
        self._sender = SoapyLoop(self._soapy, self._device, self.sample_rate_hz, self.timeout_s)
        self._sender.start(loop)

    def _stop_sending(self) -> None:
        device, sender, self._sender = self._device, self._sender, None
        if sender is not None:
            sender.close()
        if device.getNumChannels(self._tx):
            device.setGain(self._tx, 0, device.getGainRange(self._tx, 0).minimum())
            if sender is None:  # A stream that an earlier connection left open keeps the carrier on.
                SoapyLoop(self._soapy, device, self.sample_rate_hz, self.timeout_s).close()

    def _underflowed(self) -> bool:
        return self._sender is None or self._sender.underflowed()

    def _capture(self, samples: int, during: Callable[[], None]) -> RadioCapture:
        if self._receiver is None:
            raise DriverError("this radio was opened only to send: give it a receive gain")
        return self._receiver.capture(samples, during)


def _ends(span: Any) -> tuple[float, float]:
    return span.minimum(), span.maximum()
