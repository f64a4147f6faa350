"""A turntable that a person turns."""

import sys

from heirs_hil.common import DeviceError
from heirs_hil.devices._bench_setup import BenchSetup
from heirs_hil.devices._turntable import Turntable


class OperatorTurntable(Turntable):
    """Asks on the terminal for each angle."""

    def __init__(self, setup: BenchSetup) -> None:
        self._asked = False

    def turn_to(self, angle_deg: float) -> None:
        if not self._asked:
            _say(
                "At 0 degrees the surface stands as the scenario describes. Positive angles are "
                "anticlockwise as seen from above. Ctrl-C stops the scan, and it can be resumed."
            )
            self._asked = True
        while True:
            _discard_typed_keys()
            _say(f"RF is off. Turn the table to {angle_deg + 0:+g} degrees, step away, and press Enter.")
            answer = sys.stdin.readline() if sys.stdin else ""
            if not answer:
                raise DeviceError(
                    f"turntable: the input ended before {angle_deg:g} degrees was confirmed: run the scan in "
                    "a terminal, or name a motorised table in bench.turntable.driver"
                )
            if not answer.strip():
                _say("Measuring. RF is on.")
                return
            _say("Nothing was measured. Press Enter alone to confirm the angle, or Ctrl-C to stop.")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _discard_typed_keys() -> None:
    """Discard earlier key presses, so that a double Enter cannot confirm the next angle too early."""
    if not (sys.stdin and sys.stdin.isatty()):
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)
