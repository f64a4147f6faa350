"""The gain that each method reaches on one bench, against the number of measurements."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from heirs_hil.common import Array, HeirsWarning, InputError, warn
from heirs_hil.control._known_link import KnownLink
from heirs_hil.control._sounder import Sounder
from heirs_hil.control._verification import BASELINE_REPEATS, sound_patterns
from heirs_hil.model import from_dbm

RANDOM_PATTERNS, GAIN_REPEATS = 64, 8
_NOTABLE_CHANGE_DB = 1.0


@dataclass(frozen=True)
class ComparedGain:
    """One run of one method. Levels are in dBm as in `Outcome`, and NaN if they are below the noise.

    Attributes:
        budget: the pilots that it was allowed.
        measurements: the sweeps or slots that it really cost, references and repeats included.
        states: (M,) the pattern that it chose.
        level_dbm: of that pattern, from new readings that the method did not see.
        random_dbm, all_off_dbm: the levels to compare with, read once before all runs.
    """

    method: str
    budget: int
    measurements: int
    states: Array
    level_dbm: float
    random_dbm: float
    all_off_dbm: float

    @property
    def gain_db(self) -> float:
        """The gain over the mean power of random patterns."""
        return self.level_dbm - self.random_dbm


def compared_gains(
    methods: Mapping[str, tuple[Callable[[int], Array], Sequence[int]]],
    link: KnownLink,
    sounder: Sounder,
    generator: np.random.Generator,
) -> Iterator[ComparedGain]:
    """Run each method afresh for each of its budgets. A method is given a budget, and returns (M,) states."""

    def level_dbm(stage: str, patterns: Array, repeats: int) -> float:
        return sound_patterns(sounder, stage, patterns, repeats, link.pilot_power).level_dbm(link.pilot_power)

    at_random = generator.integers(len(link.gamma), size=(RANDOM_PATTERNS, link.bench.surface.elements))
    first = sound_patterns(sounder, "random states", at_random, BASELINE_REPEATS, link.pilot_power)
    random_dbm = first.level_dbm(link.pilot_power)
    if np.isnan(random_dbm):
        raise InputError(
            "the level with random patterns is below the noise, so no gain can be measured: check the cables "
            "and the antennas, or raise the pilot power, and start again with --overwrite"
        )
    all_off_dbm = level_dbm("all diodes off", np.zeros_like(at_random[:1]), GAIN_REPEATS)
    for name, (choose, budgets) in methods.items():
        for budget in budgets:
            spent_before = sounder.slots_spent
            # An estimate from few pilots is weak by design here, and its gain shows that.
            with warnings.catch_warnings(action="ignore", category=HeirsWarning):
                states = choose(budget)
            cost = sounder.slots_spent - spent_before
            level = level_dbm("measuring the gain", states[None], GAIN_REPEATS)
            yield ComparedGain(name, budget, cost, states, level, random_dbm, all_off_dbm)
    change_db = level_dbm("random states", at_random, BASELINE_REPEATS) - random_dbm
    noise = first.entry_noise * link.pilot_power * link.bench.base_station.antennas / from_dbm(random_dbm)
    error_db = 10 / np.log(10) * np.sqrt(4 * noise * (1 + noise) / (BASELINE_REPEATS * RANDOM_PATTERNS))
    if not abs(change_db) < max(_NOTABLE_CHANGE_DB, 4 * error_db):
        how = "fell below the noise" if np.isnan(change_db) else f"changed by {change_db:+.1f} dB"
        warn(
            f"the level with random patterns {how} during the comparison, so the methods did not see the "
            "same bench: check that nothing moves, and let the instruments warm up"
        )
