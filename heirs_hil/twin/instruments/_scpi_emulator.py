"""A strict SCPI interpreter: a bad command does nothing, sends nothing and queues an error."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Handler = Callable[..., str | bytes | None]

DBUV_AT_0_DBM = 106.99

_TOKEN = re.compile(rb"""'[^'\n]*'|"[^"\n]*"|#[1-9]|[;\n]""")
_UNIT = re.compile(rb"\s*(\S*)\s*(.*)", re.DOTALL)
_MAX_ERRORS = 100


class ScpiError(Exception):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(f'{code},"{text}"')
        self.code = code


def illegal() -> ScpiError:
    return ScpiError(-224, "Illegal parameter value")


def conflict() -> ScpiError:
    return ScpiError(-221, "Settings conflict")


def split_message(data: bytes) -> tuple[list[bytes], int] | None:
    """Return the commands of the first complete line and its length, or None. Blocks may hold any byte."""
    units, start, position = [], 0, 0
    while token := _TOKEN.search(data, position):
        position = token.end()
        if token[0] in (b";", b"\n"):
            units.append(data[start : token.start()])
            start = position
            if token[0] == b"\n":
                return units, position
        elif token[0].startswith(b"#"):
            digits = data[position : position + int(token[0][1:])]
            if digits.isdigit():
                position += int(token[0][1:]) + int(digits)
    return None


def block(payload: bytes) -> bytes:
    count = b"%d" % len(payload)
    return b"#%d%b%b" % (len(count), count, payload)


def file_argument(argument: str) -> tuple[str, bytes]:
    """The name and content in `'name',#<block>`."""
    found = re.match(r"""(['"])(.+?)\1\s*,\s*#([1-9])""", argument)
    start = found.end() + int(found[3]) if found else 0
    if found is None or not argument[found.end() : start].isdecimal():
        raise ScpiError(-161, "Invalid block data")
    return found[2], argument[start : start + int(argument[found.end() : start])].encode("latin-1")


def quoted(argument: str) -> str:
    found = re.fullmatch(r"""\s*(['"])(.*)\1\s*""", argument)
    if found is None:
        raise ScpiError(-151, "Invalid string data")
    return found[2]


def real(low: float, high: float, steps: tuple[float, ...] = ()) -> Callable[[str], float]:
    """Return a parser that silently clamps a number, and rounds it up to a step times a power of ten."""

    def parse(argument: str) -> float:
        try:
            value = float(argument)
        except ValueError:
            raise ScpiError(-104, "Data type error") from None
        if not math.isfinite(value):
            raise illegal()
        value = min(max(value, low), high)
        if steps:
            decade = 10.0 ** math.floor(math.log10(value))
            value = min(step * decade for step in (*steps, 10) if step * decade >= value)
        return value

    return parse


def integer(low: int, high: int) -> Callable[[str], int]:
    return lambda argument: round(real(low, high)(argument))


def choice(*words: str) -> Callable[[str], str]:
    """Return a parser that accepts one of `words` in long or short form, and gives the short form."""

    def parse(argument: str) -> str:
        for word in words:
            short = re.sub("[a-z]", "", word)
            if "".join(argument.upper().split()) in (short, word.upper()):
                return short
        raise illegal()

    return parse


BYTE_ORDER = choice("NORMal", "SWAPped")


def boolean(argument: str) -> bool:
    return choice("ON", "OFF", "1", "0")(argument) in ("ON", "1")


def _header_pattern(header: str) -> re.Pattern[str]:
    """Convert a header such as `[SENSe1:]TRACe#` to a regular expression.

    It accepts the long or short form of each word, an optional 1, and any number in place of #.
    """

    def expand(found: re.Match[str]) -> str:
        if found[1]:
            return found[1] + (f"(?:{found[2]})?" if found[2] else "")
        return {"[": "(?:", "]": ")?", "1": "1?", "#": r"(\d{0,4})"}.get(found[0], re.escape(found[0]))

    return re.compile(re.sub(r"([A-Z]+)([a-z]*)|.", expand, header), re.IGNORECASE | re.ASCII)


class ScpiEmulator:
    """The base class of an emulated SCPI instrument, as seen from its socket.

    Attributes:
        identity: The reply to `*IDN?`.
        values: The settings by name. The channel or port number follows the name, unless it is 1.
    """

    identity: str
    greeting: ClassVar[bytes] = b""
    reply_end: ClassVar[bytes] = b"\n"
    no_error: ClassVar[str] = '0,"No error"'
    signed_numbers: ClassVar[bool] = False
    has_error_queue: ClassVar[bool] = True

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.errors: deque[ScpiError] = deque()
        self._defaults: dict[str, Any] = {}
        self._commands: list[tuple[re.Pattern[str], Handler]] = []
        self._resolved: dict[str, tuple[Handler, list[int]]] = {}
        self.command("*IDN?", lambda _: self.identity)
        self.command("*CLS", lambda _: self.errors.clear())
        self.command("*RST", lambda _: self.reset())
        self.command("*WAI", lambda _: self.wait())
        self.command("*OPC?", self._operation_complete)
        if self.has_error_queue:
            self.command(
                "SYSTem:ERRor[:NEXT]?", lambda _: str(self.errors.popleft()) if self.errors else self.no_error
            )

    def command(self, header: str, handler: Handler) -> None:
        """Declare a command. `handler` gets the argument text, and each number that `header` marks with #."""
        self._commands.append((_header_pattern(header), handler))
        self._resolved.clear()

    def omit(self, *headers: str) -> None:
        """Remove these commands and their queries, to emulate a model that lacks them."""
        forms = [form for header in headers for form in (header, f"{header}?")]
        self._commands = [entry for entry in self._commands if not any(map(entry[0].fullmatch, forms))]
        self._resolved.clear()

    def setting(self, header: str, name: str, parse: Callable[[str], Any], default: Any) -> None:
        """Declare a command that stores `parse(argument)` in `values[name]`, and the query that reads it."""
        self.values[name] = self._defaults[name] = default
        self.command(header, lambda argument, *at: self.change(name, parse(argument), *at))
        self.command(f"{header}?", lambda _, *at: self.show(self.get(name, *at)))

    def get(self, name: str, *at: int) -> Any:
        return self.values.get(self._key(name, *at), self._defaults.get(name))

    def change(self, name: str, value: Any, *at: int) -> None:
        self.values[self._key(name, *at)] = value

    def show(self, value: Any) -> str:
        if isinstance(value, bool):
            return str(int(value))
        if isinstance(value, int):
            return f"{value:+d}" if self.signed_numbers else str(value)
        if isinstance(value, float):
            return f"{value:+.11E}" if self.signed_numbers else f"{value:.12g}"
        return str(value).replace(",", ",+") if self.signed_numbers else str(value)

    def encode(self, values: NDArray[np.float64]) -> str | bytes:
        """Encode numbers as a reply, in the present `format` and byte `order`."""
        if self.values["format"].startswith("ASC"):
            return ",".join(f"{value:+.11E}" for value in values)
        width = 4 if self.values["format"].endswith("32") else 8
        return block(values.astype(f"{'<' if self.values['order'] == 'SWAP' else '>'}f{width}").tobytes())

    def reset(self) -> None:
        self.values = dict(self._defaults)

    def wait(self) -> None:
        """Finish the operation in progress, or raise `ScpiError` if it will never finish."""

    def device_clear(self) -> None:
        """Carry out a device clear, which HiSLIP can request and a raw socket cannot."""

    def execute(self, units: list[bytes]) -> bytes:
        """Run the commands of one line, and return the reply."""
        replies = list(self._replies(units))
        return b";".join(replies) + self.reply_end if replies else b""

    def _key(self, name: str, *at: int) -> str:
        while at and at[-1] == 1:
            at = at[:-1]
        return " ".join([name, *map(str, at)]) if at else name

    def _operation_complete(self, _: str) -> str:
        self.wait()
        return self.show(1)

    def _replies(self, units: list[bytes]) -> Iterator[bytes]:
        branch = ""
        for unit in units:
            header, argument = (part.decode("latin-1") for part in _UNIT.findall(unit)[0])
            if not header:
                continue
            if not header.startswith("*"):
                # Without a leading colon a command stays in the subsystem of the one before.
                header = header[1:] if header.startswith(":") else branch + header
                branch = header[: header.rfind(":") + 1]
            try:
                handler, suffixes = self._resolve(header)
                reply = handler(argument if "#" in argument else argument.strip(), *suffixes)
            except ScpiError as error:
                if len(self.errors) < _MAX_ERRORS:
                    self.errors.append(error)
                continue
            if reply is not None:
                yield reply.encode("latin-1") if isinstance(reply, str) else reply

    def _resolve(self, header: str) -> tuple[Handler, list[int]]:
        if (header := header.upper()) not in self._resolved:
            for pattern, handler in reversed(self._commands):
                if found := pattern.fullmatch(header):
                    self._resolved[header] = handler, [int(digits or 1) for digits in found.groups()]
                    break
            else:
                raise ScpiError(-113, "Undefined header")
        return self._resolved[header]
