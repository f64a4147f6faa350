"""Run a baseline's search on a bench."""

import numpy as np

from heirs_hil.algorithms import BlindSearch, PowerMeter
from heirs_hil.common import Array, InputError, Progress, limits
from heirs_hil.control._known_link import KnownLink
from heirs_hil.control._sounder import Sounder
from heirs_hil.control._verification import SoundedPatterns, pattern_slots
from heirs_hil.devices import silence_all, silenced_on_failure
from heirs_hil.model import Capture, Channel, SolverReport, whole_number

_LEAST_PATTERNS = 2


def searched(
    search: BlindSearch,
    pilots: int | str,
    link: KnownLink,
    sounder: Sounder,
    generator: np.random.Generator,
    progress: Progress,
) -> tuple[Array, Capture]:
    """The (M,) states that a search finds with at most `pilots` slots, and its readings.

    Each pattern is read from every antenna of every user. Its power is the sum over those, over the base
    station's antennas and over any tones. Phases are not used, so no drift references are read.
    """
    bench = link.bench
    senders = len(bench.users) * bench.users[0].antennas
    if pilots == "auto":
        raise InputError(f"{search.method_name} cannot tell when to stop: give a fixed number of pilots")
    limits.check_size("slots", slots := whole_number("pilots", pilots), limits.SLOTS)
    limits.check_size("pattern entries", slots * bench.surface.elements, limits.ARRAY_ENTRIES)
    if (budget := slots // senders) < _LEAST_PATTERNS:
        raise InputError(
            f"too few pilots: {search.method_name} reads each pattern from {senders} user antenna(s); send "
            f"at least {_LEAST_PATTERNS * senders}, and many more for a good pattern"
        )
    taken: list[tuple[Array, Array, Array]] = []

    def read(patterns: Array) -> Array:
        states, sent, _ = pattern_slots(bench, patterns, 1, link.pilot_power)
        done = budget - meter.left - len(patterns)

        def report(_: str, step: int, steps: int) -> None:
            progress(search.method_name, done + len(patterns) * step // steps, budget)

        received = sounder.read_for_search(states, sent, report)
        taken.append((states, sent, received))
        powers: Array = np.sum(np.abs(received.reshape(len(states), len(patterns), -1)) ** 2, axis=(0, 2))
        return powers

    gamma = link.gamma if link.gamma.ndim == 1 else link.gamma[:, link.gamma.shape[1] // 2]
    meter = PowerMeter(read, budget, bench.surface.elements, gamma, link.layout)
    with silenced_on_failure(bench.users):
        search.explore(meter, generator)
    silence_all(bench.users)
    return meter.strongest, link.capture(*(np.concatenate(part, axis=1) for part in zip(*taken, strict=True)))


def held_channel(search: BlindSearch, states: Array, capture: Capture, sounded: SoundedPatterns) -> Channel:
    """Return the channel under the pattern that a search found.

    The effect of single elements is unknown, so `Channel.held` fixes every element at its state.
    """
    (uplink,), _ = sounded.averaged()
    pilot_power = float(np.sum(np.abs(capture.pilots[0, 0]) ** 2))
    users, slots, antennas = capture.pilots.shape
    powers = np.sum(np.abs(capture.received.reshape(users, slots // antennas, -1)) ** 2, axis=(0, 2))
    costs = -10 * np.log10(np.maximum.accumulate(powers) + 1e-300) - 30
    details = {"patterns_read": len(powers)}
    return Channel(
        np.zeros((users, len(states), *uplink.shape[1:]), complex),
        uplink,
        capture.gamma,
        held=states,
        noise_power=sounded.entry_noise * pilot_power or None,
        downlink_power=capture.downlink_power,
        coherent_antennas=capture.coherent_antennas,
        layout=capture.layout,
        source=capture.source,
        frequencies_hz=capture.frequencies_hz,
        report=SolverReport(search.method_name, len(powers), tuple(costs), "spent its pilots", details),
    )
