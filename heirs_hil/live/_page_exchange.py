"""All that the bench's thread and the server's thread share: commands go one way, and the view the other."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any

from heirs_hil.live._page_commands import RF_OFF, Move, PageCommand, Steer


class PageExchange:
    """Passes commands from the page to the bench, and the view back. Any thread may call its methods.

    Attributes:
        view: plain values by name, for the page to draw. A change replaces the whole dictionary.
        on_change: is called after each change.
    """

    def __init__(self) -> None:
        self.view: dict[str, Any] = {}
        self.on_change: Callable[[], object] = lambda: None
        self._commands: deque[PageCommand] = deque()
        self._turn = threading.Condition()

    def show(self, **values: Any) -> None:
        with self._turn:
            if all(name in self.view and self.view[name] is value for name, value in values.items()):
                return
            self.view = self.view | values
        self.on_change()

    def ask(self, command: PageCommand) -> None:
        """Queue a command. RF off cancels all waiting commands, and a slider or drag replaces its last."""
        with self._turn:
            if command == RF_OFF:
                self._commands.clear()
            elif self._commands and _replaces(command, self._commands[-1]):
                self._commands.pop()
            self._commands.append(command)
            self._turn.notify()

    def next_command(self, wait_s: float) -> PageCommand | None:
        with self._turn:
            self._turn.wait_for(lambda: self._commands, max(wait_s, 0))
            return self._commands.popleft() if self._commands else None

    def rf_off_asked(self) -> bool:
        with self._turn:
            return RF_OFF in self._commands


def _replaces(new: PageCommand, old: PageCommand) -> bool:
    if isinstance(new, Move) and isinstance(old, Move):
        return new.user == old.user
    return isinstance(new, Steer) and isinstance(old, Steer)
