"""Open several devices so that every failure is reported, and leave them safe whatever happens."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Protocol

from heirs_hil.common import DeviceError, warn
from heirs_hil.devices._abstract_devices import UserEquipment


class Openable(Protocol):
    def open(self) -> None: ...

    def close(self) -> None: ...


def open_all(stack: ExitStack, devices: Iterable[Openable]) -> None:
    """Open the devices, which `stack` closes in reverse order. One error names all that fail to open."""
    failures = []
    for device in devices:
        try:
            device.open()
        except DeviceError as error:
            failures.append(error)
        else:
            close_on_exit(stack, device.close)
    if len(failures) == 1:
        raise failures[0]
    if failures:
        raise DeviceError(" | ".join(map(str, failures)))


def silence_all(users: Iterable[UserEquipment]) -> None:
    for user in users:
        user.silence()


@contextmanager
def silenced_on_failure(users: Iterable[UserEquipment]) -> Iterator[None]:
    """Turn RF off at once on an error or Ctrl-C, since the caller may catch it and keep the bench open."""
    try:
        yield
    except GeneratorExit:  # A reader who stops early has not failed, and another may be sending by now.
        raise
    except BaseException:
        for user in users:
            with suppress(DeviceError):  # Closing tries again, and reports.
                user.silence()
        raise


def close_on_exit(stack: ExitStack, close: Callable[[], None]) -> None:
    """Call `close` when `stack` ends. If it fails after another error, its failure is only a warning."""

    def leave(kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            close()
        except DeviceError as failure:
            if error is None:
                raise
            warn(str(failure))

    stack.push(leave)
