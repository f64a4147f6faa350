"""Emulated RF switches. `closed` holds the joined channels, named as the drivers name them."""

import re
from functools import partial
from typing import Any

from heirs_hil.twin.instruments._scpi_emulator import (
    ScpiEmulator,
    ScpiError,
    boolean,
    conflict,
    illegal,
    integer,
)


class EmulatedSwitch(ScpiEmulator):
    def __init__(self) -> None:
        super().__init__()
        self.closed: set[str] = set()
        self.moves = 0
        self.stuck = False

    def _close(self, channel: str, bank: str) -> None:
        """Close a channel and open the others whose names start with `bank`."""
        if channel not in self.closed and not self.stuck:
            self.closed = {other for other in self.closed if not other.startswith(bank)} | {channel}
            self.moves += 1


class EmulatedKeysightSwitch(EmulatedSwitch):
    """A mainframe with `module` in every slot. A relay conducts only once the module is not busy.

    The 34945A and L4445A drive outside switches. A channel of theirs that is pulsed and not paired works one
    coil of a latching switch: it cannot be opened, and its state is known only with verification on
    (L4400 User's Guide, pages 148 to 150).
    """

    identity = "Agilent Technologies,34980A,heirs-twin,0.00"
    no_error = '+0,"No error"'
    signed_numbers = True

    def __init__(self, module: str = "34941A") -> None:
        super().__init__()
        self._banked = module in ("34941A", "34942A", "34946A", "34947A")
        self._moving: list[str] = []
        self.command("SYSTem:CTYPe?", lambda _: f"Agilent Technologies,{module},heirs-twin,0.00")
        self.command("ROUTe:CLOSe", lambda argument: self._moving.extend(self._channels(argument)))
        self.command("ROUTe:OPEN", self._open)
        self.command("ROUTe:MODule:BUSY?", self._busy)
        self.command("ROUTe:CLOSe?", self._states)
        self._modes: dict[str, set[str]] = {"DRIVe:PULSe[:MODE]": set(), "DRIVe:PAIRed[:MODE]": set()}
        self._pulsed, self._paired = self._modes.values()
        self._verified = self._modes["VERify[:ENABle]"] = set()
        if module in ("34945A", "L4445A"):
            for header, chosen in self._modes.items():
                self.command(f"ROUTe:CHANnel:{header}", partial(self._set_mode, chosen))
                self.command(f"ROUTe:CHANnel:{header}?", partial(self._among, chosen))

    def _set_mode(self, chosen: set[str], argument: str) -> None:
        on, _, channels = argument.partition(",")
        (chosen.update if boolean(on) else chosen.difference_update)(self._channels(channels.strip()))

    def _among(self, chosen: set[str], argument: str) -> str:
        return ",".join(str(int(channel in chosen)) for channel in self._channels(argument))

    def _single_coils(self) -> set[str]:
        return self._pulsed - self._paired

    def _states(self, argument: str) -> str:
        if self._single_coils().intersection(self._channels(argument)) - self._verified:
            raise conflict()
        return self._among(self.closed.union(self._moving), argument)

    def _channels(self, argument: str) -> list[str]:
        if not re.fullmatch(r"\(@[1-8]\d{3}(,[1-8]\d{3})*\)", argument):
            raise illegal()
        return argument[2:-1].split(",")

    def _open(self, argument: str) -> None:
        if self._banked:
            raise ScpiError(-241, "Hardware missing")
        if self._single_coils().intersection(self._channels(argument)):
            raise conflict()
        self.closed.difference_update(self._channels(argument))

    def _busy(self, argument: str) -> str:
        integer(1, 8)(argument)
        moving, self._moving = self._moving, []
        for channel in moving:
            bank = 2 if self._banked else 3 if channel in self._single_coils() else 4
            self._close(channel, channel[:bank])
        return str(int(bool(moving)))


class EmulatedMiniCircuits(EmulatedSwitch):
    """The Telnet port of a box whose kind of switch is in `model`. Channels are `A1` or `3:1`.

    A solid-state box wants the switch's letter only if it has several. A USB model answers a move with the
    number of the port.
    """

    greeting = b"\n"
    reply_end = b"\n\r"

    def __init__(self, model: str = "RC-8SP6T-A18") -> None:
        super().__init__()
        self.identity = model
        kind = re.search(r"SP(D|\d+)T", model)
        self._throws = 0 if kind is None else 2 if kind[1] == "D" else int(kind[1])
        if self._throws == 2:
            self.closed = {f"{unit}1" for unit in "ABCDEFGH"}

    def execute(self, units: list[bytes]) -> bytes:
        line = b";".join(units).decode("latin-1").upper()
        return self._answer(line[:-1]).encode() + self.reply_end if line.endswith("\r") else b""

    def _answer(self, line: str) -> str:
        facts = {"MN?": f"MN={self.identity}", "SN?": "SN=heirs-twin", "FIRMWARE?": "E0"}
        if line in facts:
            return facts[line]
        if self._throws in (2, 4):
            return self._answer_with_masks(line)
        letter = "()" if "-1SP" in self.identity else "([A-H])"
        header = {0: r":SP4T:(\d{1,2})", 6: "SP6T([A-H])"}.get(self._throws, f":SP{self._throws}T{letter}")
        found = re.fullmatch(header + r":STATE(?:\?|:(\d{1,2}))", line, re.ASCII)
        if found is None:
            return "0"
        unit = f"{found[1]}:" if self._throws == 0 else found[1] or "A"
        if found[2] is None:
            return next((channel[len(unit) :] for channel in self.closed if channel.startswith(unit)), "0")
        if not 1 <= int(found[2]) <= (self._throws or 4):
            return "0"
        self._close(f"{unit}{int(found[2])}", unit)
        return found[2] if self.identity.startswith("USB") else "1"

    def _answer_with_masks(self, line: str) -> str:
        found: Any
        if line == "SWPORT?":
            places = [(ord(channel[0]) - ord("A"), int(channel[1]) - 1) for channel in self.closed]
            return str(
                sum(port << unit if self._throws == 2 else 1 << 4 * unit + port for unit, port in places)
            )
        if self._throws == 2 and (found := re.fullmatch("SET([A-H])=([01])", line)):
            self._close(f"{found[1]}{int(found[2]) + 1}", found[1])
            return "1"
        if self._throws == 4 and (found := re.fullmatch("SETP=([0-9]{1,3})", line)):
            nibbles = {"A": int(found[1]) & 15, "B": int(found[1]) >> 4}
            if all(nibble in (0, 1, 2, 4, 8) for nibble in nibbles.values()):
                for unit, nibble in nibbles.items():
                    if nibble:
                        self._close(f"{unit}{nibble.bit_length()}", unit)
                    else:
                        self.closed = {channel for channel in self.closed if channel[0] != unit}
                return "1"
        return "0"
