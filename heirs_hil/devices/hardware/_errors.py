"""Drivers' errors become `DeviceError` here."""

from collections.abc import Iterator
from contextlib import contextmanager

from heirs_drivers._errors import DriverError
from heirs_hil._errors import DeviceError


@contextmanager
def translated(device: str) -> Iterator[None]:
    """Raise a driver's error again, under the name of the device's table in the scenario."""
    try:
        yield
    except DriverError as error:
        raise DeviceError(f"{device}: {error}") from error
