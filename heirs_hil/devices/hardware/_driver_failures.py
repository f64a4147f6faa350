"""Drivers' errors become `DeviceError` here."""

from heirs_drivers import DriverError
from heirs_hil.common import DeviceError


class translated:
    """A context that raises a driver's error again, under the name of the device's table in the scenario."""

    def __init__(self, device: str) -> None:
        self._device = device

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, DriverError):
            raise DeviceError(f"{self._device}: {error}") from error
