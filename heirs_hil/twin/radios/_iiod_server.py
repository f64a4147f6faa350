"""The text protocol of the daemon iiod. From libiio 0.24: `iiod/ops.c`, `iiod-client.c`, `context.c`."""

import errno
import socket
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import BinaryIO, Protocol

from heirs_hil.twin.instruments import LoopbackServer

_MOST_BYTES = 1 << 24
_CYCLIC_WAIT_S = 0.05
_DOCTYPE = (
    "<!DOCTYPE context [<!ELEMENT context (device | context-attribute)*><!ELEMENT context-attribute EMPTY>"
    "<!ELEMENT device (channel | attribute | debug-attribute)*><!ELEMENT channel (scan-element?, attribute*)>"
    "<!ELEMENT attribute EMPTY><!ELEMENT scan-element EMPTY><!ELEMENT debug-attribute EMPTY>"
    "<!ATTLIST context name CDATA #REQUIRED><!ATTLIST context-attribute name CDATA #REQUIRED value CDATA "
    "#REQUIRED><!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED><!ATTLIST channel id CDATA #REQUIRED "
    "type (input|output) #REQUIRED><!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>"
    "<!ATTLIST attribute name CDATA #REQUIRED><!ATTLIST debug-attribute name CDATA #REQUIRED>]>"
)


class IioError(Exception):
    """The daemon answers with this errno, negated."""

    def __init__(self, number: int = errno.EINVAL) -> None:
        self.number = number


@dataclass(frozen=True)
class IioAttribute:
    """A file in sysfs. It is read-only without `write`, which raises `ValueError` for a bad value."""

    read: Callable[[], object]
    write: Callable[[str], object] | None = None


class IioBuffer(Protocol):
    def refill(self) -> bytes: ...

    def push(self, data: bytes) -> None: ...

    def destroy(self) -> None: ...


@dataclass
class IioDevice:
    """A device in the context.

    Attributes:
        attributes: by their place in a command, such as "INPUT voltage0 hardwaregain" or "DEBUG loopback".
        stream: the direction and sample format of its channels voltage0 and voltage1, if it has a buffer.
        open_buffer: is given the samples in a block, and the number of blocks.
    """

    name: str
    attributes: dict[str, IioAttribute]
    stream: tuple[str, str] | None = None
    open_buffer: Callable[[int, int], IioBuffer] | None = None
    kernel_buffers: int = 4
    buffer: IioBuffer | None = None
    cyclic: bool = False
    clients: set[socket.socket] = field(default_factory=set)

    def xml(self, identifier: str) -> str:
        channels: dict[tuple[str, ...], str] = {}
        if self.stream:
            for index in (0, 1):
                element = f'<scan-element index="{index}" format="{self.stream[1]}&gt;&gt;0"/>'
                channels[self.stream[0], f"voltage{index}"] = element
        own = ""
        for *place, name in map(str.split, self.attributes):
            if len(place) == 2:
                channels[tuple(place)] = channels.get(tuple(place), "") + f'<attribute name="{name}"/>'
            else:
                own += f'<{"debug-" * len(place)}attribute name="{name}"/>'
        listed = "".join(
            f'<channel id="{name}" type="{direction.lower()}">{inside}</channel>'
            for (direction, name), inside in channels.items()
        )
        return f'<device id="{identifier}" name="{self.name}">{listed}{own}</device>'


class IiodServer(LoopbackServer):
    """Emulates iiod. An ordinary buffer can have several clients, and a cyclic buffer only one.

    A buffer is closed when its last client leaves.
    """

    def __init__(self, about: Mapping[str, str], *devices: IioDevice) -> None:
        super().__init__()
        self._devices = {f"iio:device{index}": device for index, device in enumerate(devices)}
        facts = "".join(f'<context-attribute name="{key}" value="{value}"/>' for key, value in about.items())
        listed = "".join(device.xml(identifier) for identifier, device in self._devices.items())
        self._xml = (
            f'<?xml version="1.0" encoding="utf-8"?>{_DOCTYPE}<context name="local">{facts}{listed}</context>'
        )
        self._buffers = threading.Condition()

    @property
    def address(self) -> str:
        return f"ip:127.0.0.1:{self.port}"

    def converse(self, client: socket.socket) -> None:
        try:
            with client.makefile("rb") as incoming:
                while line := incoming.readline(1024):
                    if (words := line.decode("ascii", "replace").split()) == ["EXIT"]:
                        return
                    try:
                        reply = self._answer(words, client, incoming) if words else b""
                    except IioError as error:
                        reply = b"%d\n" % -error.number
                    except ValueError:
                        reply = b"%d\n" % -errno.EINVAL
                    client.sendall(reply)
        finally:
            for device in self._devices.values():
                self._close(device, client)

    def _answer(self, words: list[str], client: socket.socket, incoming: BinaryIO) -> bytes:
        match words:
            case ["PRINT"]:
                return _counted(self._xml.encode())
            case ["VERSION"]:
                return b"0.24.v0.24  \n"
            case ["TIMEOUT", _]:
                pass
            case ["GETTRIG", _]:
                raise IioError(errno.ENOENT)
            case ["SET", device, "BUFFERS_COUNT", count] if int(count) > 0:
                self._device(device).kernel_buffers = int(count)
            case ["READ", device, *place]:
                return _counted(f"{self._attribute(device, place).read()}\0".encode())
            case ["WRITE", device, *place, size]:
                value, attribute = _payload(incoming, size), self._attribute(device, place)
                if attribute.write is None:
                    raise IioError(errno.EACCES)
                attribute.write(value.decode().rstrip("\0").strip())
                return b"%d\n" % len(value)
            case ["OPEN", device, samples, "00000003", *cyclic] if cyclic in ([], ["CYCLIC"]):
                self._open(self._device(device), client, int(samples), bool(cyclic))
            case ["CLOSE", device]:
                self._close(self._device(device), client)
            case ["READBUF", device, size]:
                block = self._buffer(device, client).refill()[: int(size)]
                return b"%d\n00000003\n%b%b" % (len(block), block, b"0\n" * (len(block) < int(size)))
            case ["WRITEBUF", device, size]:
                buffer = self._buffer(device, client)
                client.sendall(b"0\n")
                buffer.push(_payload(incoming, size))
                return b"%d\n" % int(size)
            case _:
                raise IioError
        return b"0\n"

    def _device(self, identifier: str) -> IioDevice:
        if identifier not in self._devices:
            raise IioError(errno.ENODEV)
        return self._devices[identifier]

    def _attribute(self, device: str, place: list[str]) -> IioAttribute:
        if (attribute := self._device(device).attributes.get(" ".join(place))) is None:
            raise IioError(errno.ENOENT)
        return attribute

    def _buffer(self, identifier: str, client: socket.socket) -> IioBuffer:
        device = self._device(identifier)
        if device.buffer is None or client not in device.clients:
            raise IioError(errno.EBADF)
        return device.buffer

    def _open(self, device: IioDevice, client: socket.socket, samples: int, cyclic: bool) -> None:
        if device.open_buffer is None or not 0 < 4 * samples <= _MOST_BYTES:
            raise IioError
        with self._buffers:
            # A client's CLOSE and its next OPEN come on different connections, so either may be first.
            if (cyclic or device.cyclic) and not self._buffers.wait_for(
                lambda: not device.clients, _CYCLIC_WAIT_S
            ):
                raise IioError(errno.EBUSY)
            if device.buffer is not None:
                device.buffer.destroy()
            device.buffer = device.open_buffer(samples, 1 if cyclic else device.kernel_buffers)
            device.cyclic = cyclic
            device.clients.add(client)

    def _close(self, device: IioDevice, client: socket.socket) -> None:
        with self._buffers:
            device.clients.discard(client)
            if device.buffer is not None and not device.clients:
                device.buffer.destroy()
                device.buffer, device.cyclic = None, False
                self._buffers.notify_all()


def _counted(text: bytes) -> bytes:
    return b"%d\n%b\n" % (len(text), text)


def _payload(incoming: BinaryIO, size: str) -> bytes:
    if not 0 <= int(size) <= _MOST_BYTES:
        raise IioError(errno.ENOMEM)
    if len(data := incoming.read(int(size))) < int(size):
        raise ConnectionAbortedError
    return data
