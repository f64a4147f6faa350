"""What all dialects share: identity, read-back, the error queue and recovery."""

import contextlib
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, Self, TypeVar

from heirs_drivers._driver_errors import DriverError, LinkLostError, NoReplyError, ProtocolError
from heirs_drivers.instruments._scpi_replies import error_code, excerpt, number
from heirs_drivers.instruments._visa_link import Link

_Result = TypeVar("_Result")
_MAX_ERRORS = 50
_FREQUENCY_TOLERANCE_HZ = 10.0
_POWER_TOLERANCE_DB = 0.26
_SYNONYMS = {"ON": "1", "TRUE": "1", "OFF": "0", "FALSE": "0", "FIX": "CW", "FIXED": "CW", "EXT1": "EXT"}
# Undefined header, header suffix out of range, and hardware missing.
_NO_SUCH_COMMAND = re.compile(r"\W*-(113|114|241)\b")
_ABSENT = "not available"


class Instrument(ABC):
    """One instrument on a link. Opening it sets it up, and closing it turns its RF off.

    The instrument may still have the settings of its last operator, so the set-up must set everything that
    changes the power or the data. A setting that describes equipment outside the instrument is only checked,
    because clearing it could overdrive that equipment. `settings` holds every setting as it was read back.
    After a failure, the driver reconnects, sets the instrument up and repeats the operation, up to `attempts`
    times in total.
    """

    maker: ClassVar[str]
    """A regular expression that the reply to `*IDN?` must contain."""

    def __init__(self, link: Link, *, reset: bool = False, attempts: int = 3) -> None:
        self.link = link
        self.identity = ""
        self.settings: dict[str, float | str] = {}
        self.recoveries = 0
        self._reset = reset
        self._attempts = attempts
        self._ready = False

    @property
    def lacks(self) -> list[str]:
        """The set-up commands that this model, with its installed options, does not have."""
        return [header for header, value in self.settings.items() if value == _ABSENT]

    def open(self) -> None:
        try:
            self._retrying(lambda: None)
        except BaseException:
            with contextlib.suppress(DriverError):
                self.close()
            raise

    def close(self) -> None:
        """Turn RF off and disconnect. Raise `DriverError` if RF may still be on."""
        self._ready = False
        try:
            if self.identity:
                self._leave()
        finally:
            self.identity = ""
            self.link.close()

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def configure(self) -> None:
        """Bring the instrument from any state to the one this object describes."""

    def _leave(self) -> None:  # noqa: B027
        """Put the instrument in a safe state."""

    def _preset(self) -> None:
        self.complete("*RST", extra_s=10.0)

    def _identify(self) -> str:
        return self.link.query("*IDN?")

    def _clear(self) -> None:
        self.link.write("*CLS")

    def _errors(self) -> list[str]:
        """Empty the error queue."""
        entries: list[str] = []
        while len(entries) < _MAX_ERRORS and error_code(entry := self.link.query("SYST:ERR?")):
            entries.append(excerpt(entry))
        return entries

    def _check(self) -> None:
        if entries := self._errors():
            raise ProtocolError(f"the instrument reports {', '.join(entries[:3])}")

    def _connect(self) -> None:
        self.link.open()
        identity = self._identify()
        if not re.search(self.maker, identity, re.IGNORECASE) or not identity.isprintable():
            raise ProtocolError(
                f"the instrument identifies itself as {excerpt(identity)}; check the address and the "
                "driver name"
            )
        if self.identity and identity != self.identity:
            raise ProtocolError(
                f"the instrument's identity changed from {excerpt(self.identity)} to {excerpt(identity)}"
            )
        self.identity = identity

    def _retrying(self, operation: Callable[[], _Result], *, configure: bool = True) -> _Result:
        attempt = 1
        while True:
            try:
                if not (self.link.is_open and self.identity):
                    self._ready = False
                    self._connect()
                    self._clear()
                if configure and not self._ready:
                    if self._reset:
                        self._preset()
                        self._reset = False
                    self.configure()
                    self._check()
                    self._ready = True
                return operation()
            except DriverError as error:
                self.link.abandon()
                if attempt >= self._attempts:
                    raise type(error)(f"{self.link.address}: {error}{self._explanation(error)}") from error
                attempt += 1
                self.recoveries += 1

    def _explanation(self, error: DriverError) -> str:
        """Return the error queue as text.

        An instrument does not reply to a bad query, and gives the cause there.
        """
        entries = []
        if isinstance(error, NoReplyError) and self.identity:
            with contextlib.suppress(DriverError):
                self._connect()
                entries = self._errors()
            self.link.abandon()
        return f" (its error queue holds {', '.join(entries[:3])})" if entries else ""

    def complete(self, *commands: str, extra_s: float = 0.0) -> None:
        """Send `commands` and `*OPC?` on one line, and wait up to `extra_s` longer than usual for them."""
        reply = self.link.query(*commands, "*OPC?", extra_s=extra_s)
        if reply not in ("1", "+1"):
            raise ProtocolError(f"the reply to *OPC? was {excerpt(reply)}")

    def set_checked(self, header: str, value: str | int, *, name: str | None = None) -> None:
        """Set `header` to `value`, and raise `DriverError` unless it reads back the same."""
        self.link.write(f"{header} {value}")
        self._read_back(header, value, self.link.query(f"{header}?"), name)

    def _read_back(self, header: str, value: str | int, reply: str, name: str | None = None) -> None:
        if not _agree(str(value), reply):
            self._check()
            raise ProtocolError(f"{header} was set to {value} but reads back as {excerpt(reply)}")
        self.settings[name or header] = value

    def _refusals(self, command: str) -> list[str]:
        """Send a command, and return its errors if it is refused twice. The error queue must be empty."""
        for _ in range(2):  # Once could be a damaged message.
            self.link.write(command)
            if not (entries := self._errors()):
                break
        return entries

    def _query_if_present(self, header: str, tries: int = 2) -> str | None:
        """Return the reply, or None if the instrument ignores this query but still answers others."""
        if header in self.lacks:
            return None
        for _ in range(tries):
            try:
                return self.link.query(f"{header}?")
            except NoReplyError:
                self._connect()
                self._errors()
        self.settings[header] = _ABSENT
        return None

    def _set_where_present(self, settings: Mapping[str, str | int]) -> None:
        """Do the same as `set_checked`, but skip commands that this model or its options do not have."""
        self._check()
        for header, value in settings.items():
            if header in self.lacks:
                continue
            refusals = self._refusals(f"{header} {value}")
            if refusals and all(map(_NO_SUCH_COMMAND.match, refusals)):
                self.settings[header] = _ABSENT
            # Any other refusal may be the maker's own code for a missing option, or may leave a wrong value.
            elif reply := (self._query_if_present(header, 1) if refusals else self.link.query(f"{header}?")):
                self._read_back(header, value, reply)

    def require_setting(self, header: str, value: str | int, what: str) -> None:
        """Raise `DriverError` if the instrument has this setting at another value. Do not change it.

        `what` describes the unwanted state in the message, such as "a level offset".
        """
        self._check()
        if (reply := self._query_if_present(header)) is not None:
            if not _agree(str(value), reply):
                raise ProtocolError(
                    f"the instrument was left with {what} ({header}? gives {excerpt(reply)}); check what is "
                    f"connected to it, then set this setting to {value} on the instrument"
                )
            self.settings[header] = value

    def set_number(self, header: str, value: float, name: str) -> float:
        """Set a number that the instrument may round. Return its read-back, and keep that under `name`."""
        self.link.write(f"{header} {value:.12g}")
        self.settings[name] = taken = number(self.link.query(f"{header}?"))
        return taken

    def set_frequency(self, header: str, frequency_hz: float) -> None:
        """Set a frequency with this command, read it back, and raise an error if it differs."""
        taken = self.set_number(header, frequency_hz, "frequency_hz")
        if abs(taken - frequency_hz) > _FREQUENCY_TOLERANCE_HZ:
            raise ProtocolError(
                f"the instrument was asked for {frequency_hz / 1e9:.10g} GHz but is at {taken / 1e9:.10g} "
                "GHz; use a frequency within its range"
            )


class Source(Instrument):
    """An instrument that transmits only when told to, and never above `max_power_dbm`."""

    output_header = "OUTP"

    def __init__(
        self,
        link: Link,
        *,
        frequency_hz: float,
        power_dbm: float,
        max_power_dbm: float,
        reset: bool = False,
        attempts: int = 3,
    ) -> None:
        if not power_dbm <= max_power_dbm:
            raise DriverError(
                f"a power of {power_dbm:g} dBm is above the limit of {max_power_dbm:g} dBm; "
                "lower power_dbm or raise max_power_dbm"
            )
        super().__init__(link, reset=reset, attempts=attempts)
        self.frequency_hz = frequency_hz
        self.power_dbm = power_dbm
        self._max_power_dbm = max_power_dbm
        self._on = False

    def transmit(self) -> None:
        """Turn RF on."""
        self._retrying(self._ensure_on)

    def silence(self) -> None:
        """Turn RF off."""
        if self._on:
            self._leave()

    def confirm_output(self) -> None:
        """Raise an error if RF has gone off. Call this after a reading. It checks only after a reconnection.

        Every set-up begins by turning RF off. If that attempt is abandoned, its command may still arrive
        after the next attempt has turned RF on, and all later readings would hold only noise.
        """
        if self.recoveries and not _agree("ON", self.link.query(f"{self.output_header}?")):
            raise ProtocolError("RF went off during a reading; check that no other program controls it")

    @abstractmethod
    def set_up(self) -> None:
        """Set everything that changes the power or the data. RF is off, and must stay off."""

    def _output(self, on: bool) -> None:
        self.set_checked(self.output_header, "ON" if on else "OFF")
        del self.settings[self.output_header]

    def configure(self) -> None:
        self._output(False)
        self._on = False
        self.set_up()

    def _ensure_on(self) -> None:
        if not self._on:
            self._on = True
            self._output(True)
            self.complete()

    def _leave(self) -> None:
        self._on = False
        try:
            self._retrying(lambda: self._output(False), configure=False)
        except DriverError as error:
            raise LinkLostError(f"RF MAY STILL BE ON, so turn it off by hand: {error}") from error

    def set_power(self, header: str) -> None:
        """Set `power_dbm` with this command, read it back, and refuse a different or too high power."""
        self._check_power(self.set_number(header, self.power_dbm, "power_dbm"))

    def _check_power(self, taken: float) -> None:
        if taken > self._max_power_dbm + 1e-6 or abs(taken - self.power_dbm) > _POWER_TOLERANCE_DB:
            raise ProtocolError(
                f"the instrument was asked for {self.power_dbm:g} dBm (limit {self._max_power_dbm:g}) but "
                f"is at {taken:g} dBm; use a power within its range"
            )


def _agree(sent: str, reply: str) -> bool:
    """Return whether a read-back equals what was sent, apart from signs, quotes, synonyms and long forms."""
    ours, theirs = ([part.strip(" '\"") for part in text.upper().split(",")] for text in (sent, reply))
    if len(ours) != len(theirs):
        return False
    for one, other in zip(ours, theirs, strict=True):
        one, other = _SYNONYMS.get(one, one), _SYNONYMS.get(other, other)
        try:
            if not math.isclose(float(one), float(other)):
                return False
        except ValueError:
            if not (other == one or (other.isalpha() and other.startswith(one))):
                return False
    return True
