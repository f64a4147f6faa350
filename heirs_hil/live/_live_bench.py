"""The bench behind the page. Only the thread that calls `LiveBench.run` touches a device."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NoReturn

import numpy as np

from heirs_hil.algorithms import steer
from heirs_hil.common import Array, HeirsError, InputError, interrupts_unwrapped, noted_warnings
from heirs_hil.control import DataLink, TrackingStep, self_test
from heirs_hil.devices import silence_all
from heirs_hil.experiments import Assembly, Bearing, base_station_bearing, data_link_of
from heirs_hil.live import _page_view as view
from heirs_hil.live._page_commands import Flip, Move, PageCommand, Press, Steer, Toggle, Watch
from heirs_hil.live._page_exchange import PageExchange
from heirs_hil.live._readouts import OUTDATED, Readouts
from heirs_hil.model import point_at

_READING_PERIOD_S = 0.04

_ALL_OFF_LIFE_S = 1.0
_IDLE_S = 0.25  # On Windows, Ctrl-C cannot end a wait.


class _RfOffAskedError(Exception):
    """Ends a long action early."""


class LiveBench:
    """Carries out the page's commands in turn. Between them, while RF is on, it reads and tracks."""

    def __init__(self, assembly: Assembly, exchange: PageExchange) -> None:
        self._assembly, self._scenario, self._exchange = assembly, assembly.scenario, exchange
        self._layout = assembly.scenario.layout()
        self._pilot_power = assembly.powers()[0]
        self._generator = self._scenario.seeds.generator("live")
        self._states: Array = np.zeros(self._layout.dte_count, int)
        self._user = 0
        self._devices = ExitStack()
        self._connected = self._rf_on = False
        self._steps: Iterator[TrackingStep] | None = None
        self._link: DataLink | None = None
        self._reading_due_s = self._frame_due_s = self._next_frame_s = -math.inf
        # A mistake in the scenario ends the command here, since the page could not correct it.
        self._bench = assembly.bench()
        assembly.controller(self._bench)
        exchange.show(setup=view.setup_view(assembly), room=view.room_view(assembly), user=0, rf="off")

    def run(self) -> NoReturn:
        """Work until Ctrl-C or a signal. RF goes off and the devices close on any exit."""
        with self._devices:
            command: PageCommand | None = Press(do="reconnect")
            while True:
                if command is not None:
                    with self._errors_shown():
                        self._carry_out(command)
                if self._steps and self._is_due(self._frame_due_s):
                    with self._errors_shown():
                        self._track_frame(self._steps)
                if self._is_due(self._reading_due_s):
                    with self._errors_shown(any_is_a_fault=True):
                        self._read()
                due_s = min(self._reading_due_s, self._frame_due_s if self._steps else math.inf)
                command = self._exchange.next_command(due_s - time.monotonic() if self._rf_on else _IDLE_S)

    def _is_due(self, time_s: float) -> bool:
        return self._rf_on and time.monotonic() >= time_s and not self._exchange.rf_off_asked()

    def _carry_out(self, command: PageCommand) -> None:
        match command:
            case Press(do="reconnect"):
                self._connect()
            case Press(do="rf-off"):
                self._turn_rf_off()
            case _ if not self._connected:
                pass  # The page shows the fault, and offers nothing but Reconnect.
            case Press(do="rf-on"):
                self._watch(self._user)
                self._rf_on = True
                self._exchange.show(rf="on")
            case Press(do="all-off"):
                self._choose(np.zeros_like(self._states))
            case Flip(dte=dte):
                self._flip(dte)
            case Steer():
                self._steer(command)
            case Watch(user=user):
                self._watch(user)
            case Move(user=user, position_m=position_m):
                self._move(user, position_m)
            case Toggle(do="track", on=False):
                self._steps = None
            case Toggle(do="send-data", on=False):
                self._link = None
            case _ if not self._rf_on:
                raise InputError("this action transmits: turn RF on first")
            case Press(do="optimise"):
                self._optimise()
            case Press(do="self-test"):
                self._self_test()
            case Toggle(do="track"):
                self._steps = self._assembly.controller(self._bench, self._progress).track()
                self._exchange.show(notice=None, step="Tracking: the channel is being acquired.")
            case Toggle(do="send-data"):
                self._link = self._data_link()

    def _data_link(self) -> DataLink:
        stated = data_link_of(self._assembly, self._bench)
        link = stated or DataLink(self._bench, self._pilot_power, self._generator)
        self._exchange.show(frames=None, data_link=view.data_link_line(link, self._user, self._pilot_power))
        return link

    @contextmanager
    def _errors_shown(self, *, any_is_a_fault: bool = False) -> Iterator[None]:
        """Show any error on the page. Bad input is only refused, and any other error disconnects the bench.

        Every kind of exception is caught, because an outside driver may raise any kind.
        """
        try:
            with interrupts_unwrapped():
                yield
        except _RfOffAskedError:
            self._exchange.show(
                notice=view.notice("refused", ["the sounding was stopped, because RF was turned off"])
            )
        except Exception as error:
            if isinstance(error, InputError) and self._connected and not any_is_a_fault:
                self._exchange.show(notice=view.notice("refused", [str(error)]))
            else:
                self._close_after(error)
        self._exchange.show(tracking=self._steps is not None, sending=self._link is not None, busy=None)

    def _close_after(self, error: Exception) -> None:
        # A source that has failed may not obey, so the page must not claim that RF is off.
        rf = "off" if self._exchange.view["rf"] == "off" else "unknown"
        self._connected = self._rf_on = False
        self._steps = self._link = None
        lines = [_described(error)]
        try:
            self._devices.close()
        except Exception as second:
            lines.append(_described(second))
        self._exchange.show(fault=list(dict.fromkeys(lines)), connected=False, rf=rf)

    def _connect(self) -> None:
        if self._connected:
            return
        self._exchange.show(busy=view.progress_view("connecting"), notice=None)
        self._bench = self._devices.enter_context(self._assembly.bench())
        self._choose(self._states)
        self._watch(self._user)
        self._connected = True
        self._exchange.show(bench=view.bench_view(self._bench), connected=True, fault=None, rf="off")

    def _turn_rf_off(self) -> None:
        if self._connected:
            silence_all(self._bench.users)
            self._rf_on, self._steps, self._link = False, None, None
            self._exchange.show(rf="off")

    def _choose(self, states: Array) -> None:
        """Set a pattern, which ends any tracking. The page shows it only after the surface has taken it."""
        self._steps = None
        self._bench.surface.apply(states)
        self._states = states
        self._exchange.show(**view.pattern_view(self._layout, states), **OUTDATED, notice=None)

    def _flip(self, dte: int) -> None:
        if dte >= len(self._states):
            raise InputError(f"there is no DTE {dte}: give 0 to {len(self._states) - 1}")
        states = self._states.copy()
        states[dte] = (states[dte] + 1) % self._bench.surface.levels
        self._choose(states)

    def _steer(self, place: Steer) -> None:
        source = point_at(*base_station_bearing(self._scenario))
        target = point_at(*Bearing(**place.model_dump(exclude={"do"}, exclude_none=True)))
        self._choose(steer(self._layout, source, target, self._scenario.gamma(), ste=self._assembly.ste))

    def _watch(self, user: int) -> None:
        if user >= len(self._bench.users):
            raise InputError(f"there is no user {user}: give 0 to {len(self._bench.users) - 1}")
        self._user, self._readouts = user, Readouts(self._bench, user, self._pilot_power, self._exchange)

    def _move(self, user: int, position_m: tuple[float, float, float]) -> None:
        if not self._assembly.knows_truth:
            raise InputError("only a simulated user can be moved from the page: move the real antenna")
        self._watch(user)
        self._assembly.world.move_user(user, position_m)
        self._exchange.show(room=view.room_view(self._assembly), notice=None)

    def _optimise(self) -> None:
        settings, controller = self._scenario.sounding, self._assembly.controller(self._bench, self._progress)
        with self._sounding() as lines:
            _, _, plan, slots = controller.learn(
                settings.pilots, target_error_db=settings.target_error_db, most_pilots=settings.most_pilots
            )
            self._states = plan.states
            lines += view.plan_lines(plan, slots) + self._readouts.plan_remarks()

    def _self_test(self) -> None:
        with self._sounding() as lines:
            result = self_test(self._bench, self._pilot_power, self._generator, progress=self._progress)
            self._exchange.show(marks=view.element_marks(result))
            lines += view.self_test_lines(result)

    @contextmanager
    def _sounding(self) -> Iterator[list[str]]:
        """Run an action that sends many patterns, and then show the lines that it added and any warnings."""
        self._exchange.show(busy=view.progress_view("starting"), notice=None)
        self._bench.reference_by_path.clear()  # The users may have moved since these patterns were chosen.
        lines: list[str] = []
        with self._pattern_restored(), noted_warnings() as warned:
            yield lines
        self._choose(self._states)
        self._exchange.show(notice=view.notice("warning" if warned else "done", lines, warned))

    @contextmanager
    def _pattern_restored(self) -> Iterator[None]:
        """Apply the chosen pattern again if an action is stopped or refused after it applied another."""
        try:
            yield
        except (_RfOffAskedError, InputError):
            self._choose(self._states)
            raise

    def _progress(self, stage: str, done: int, total: int) -> None:
        if self._exchange.rf_off_asked():
            raise _RfOffAskedError
        self._exchange.show(busy=view.progress_view(stage, done, total))

    def _track_frame(self, steps: Iterator[TrackingStep]) -> None:
        self._bench.wait_until(self._next_frame_s)
        started_s = time.monotonic()
        with self._pattern_restored():
            step = next(steps)
        self._states, self._next_frame_s = step.plan.states, step.next_frame_s
        self._frame_due_s = started_s + step.next_frame_s - step.start_s
        self._exchange.show(step=view.step_view(step), **view.pattern_view(self._layout, self._states))

    def _read(self) -> None:
        self._reading_due_s = time.monotonic() + _READING_PERIOD_S
        if self._scenario.bench.simulated and not self._steps:
            self._bench.wait_until(self._bench.clock_time_s() + _READING_PERIOD_S)
        if walking := self._assembly.knows_truth and self._scenario.channel.changes_with_time:
            self._exchange.show(room=view.room_view(self._assembly))
        if self._link:
            self._readouts.show_data(self._states, self._link)
        self._readouts.show_level(self._states, self._all_off_life_s(walking))

    def _all_off_life_s(self, walking: bool) -> float:
        """Return the time for which a reading with all diodes off stays valid.

        Fading changes that level by several dB when a user walks a few wavelengths.
        """
        if walking and self._scenario.bench.simulated:
            return 0.0  # A simulated reading costs no air time.
        return _ALL_OFF_LIFE_S if walking or self._steps else math.inf


def _described(error: Exception) -> str:
    return str(error) if isinstance(error, HeirsError) else f"{type(error).__name__}: {error}"
