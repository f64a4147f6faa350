"""One pattern for a band, and fairness: the figures of docs/methods.md and docs/speed.md. All are simulated.

python benchmarks/band_beamforming.py [room] [estimated] [exhaustive] [fairness] [growth] [--draws 50]

Seeds count from 0; the search was tuned on seeds from 1,000,000. One thread, timed by the CPU time of the
process. Peak memory needs a POSIX system.
"""

import argparse
import itertools
import multiprocessing
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from draws import scenario_of, sounded, world_of
from threadpoolctl import threadpool_limits

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from heirs_hil import Channel, HeirsWarning
from heirs_hil.algorithms import LeastSquares, RateSearch, fixed_surface_rate
from support.rooms import CARRIER_HZ, make_room
from support.worlds import gaussian

NOISE = 10.0
"""The mean power of the wide room's static term."""
OBJECTIVES = ("sum-rate", "worst-tone")


def timed(work, *arguments):
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def room(draws, known=lambda drawn, generator: drawn.truth):
    """Plans from the `known` channel, scored on the room's own response."""
    snrs = {name: [] for name in ("centre", *OBJECTIVES)}
    for seed in range(draws):
        generator = np.random.default_rng(seed)
        drawn = make_room("wide", generator)
        channel = known(drawn, generator)
        plans = [RateSearch().solve(channel.at(CARRIER_HZ), 1.0, NOISE)]
        plans += [RateSearch(objective=objective).solve(channel, 1.0, NOISE) for objective in OBJECTIVES]
        for name, plan in zip(snrs, plans, strict=True):
            snrs[name].append(np.abs(drawn.response(plan.states)) ** 2 / NOISE)
    rates = {name: np.log2(1 + np.array(rows)).mean(axis=1) for name, rows in snrs.items()}
    worst = {name: 10 * np.log10(np.min(rows, axis=1)) for name, rows in snrs.items()}
    for name in snrs:
        gains, ratio = worst[name] - worst["centre"], rates[name].mean() / rates["centre"].mean()
        print(
            f"{name:11} mean rate {rates[name].mean():.2f} ({ratio:.3f} times), "
            f"worst tone {worst[name].mean():+.1f} dB (gain: mean {gains.mean():.1f}, median "
            f"{np.median(gains):.1f}, least {gains.min():.1f} dB)"
        )


def estimated(draws):
    """The same from a least-squares estimate: 512 patterns at an SNR of 10 dB."""
    room(draws, lambda drawn, generator: LeastSquares().estimate(drawn.capture(512, 10, generator)))


def exhaustive(draws):
    """Against every pattern, on independent Rayleigh tones, with the search's own enumeration off."""
    for users, elements, antennas, tones, objective in (
        (1, 14, 1, 8, "sum-rate"),
        (1, 14, 1, 8, "worst-tone"),
        (2, 6, 3, 3, "sum-rate"),
    ):
        every, shares = np.array(list(itertools.product((0, 1), repeat=elements))), []
        for seed in range(draws):
            generator, ends = np.random.default_rng(seed), (antennas, 1, tones)
            terms = gaussian(generator, users, elements, *ends), gaussian(generator, users, *ends)
            channel = Channel(*terms, frequencies_hz=1e9 + 1e6 * np.arange(tones))
            plan = RateSearch(objective=objective, enumerate_up_to=0).solve(channel, 0.3, 1.0)
            if users > 1:
                best = max(fixed_surface_rate(channel.uplink(states), 0.3, 1.0) for states in every)
                shares.append(plan.rates.sum() / best)
                continue
            responses = (1 - 2 * np.vstack([plan.states, every])) @ terms[0][0, :, 0, 0] + terms[1].ravel()
            rates = np.log2(1 + 0.3 * np.abs(responses) ** 2)
            scores = rates.min(axis=1) if objective == "worst-tone" else rates.mean(axis=1)
            shares.append(scores[0] / scores.max())
        print(
            f"{users} users, {elements} DTEs, {tones} tones, {objective}: the optimum in "
            f"{np.sum(np.array(shares) > 1 - 1e-4)} of {draws}; "
            f"mean {np.mean(shares):.2%}, least {min(shares):.2%}"
        )


def fairness(draws):
    """The paper's scenario with the true channel."""
    cases = [
        (sounded(scenario, 30), world_of(scenario)) for scenario in (scenario_of(i, {}) for i in range(draws))
    ]
    for objective in ("sum-rate", "proportional-fair"):
        solve = RateSearch(objective=objective).solve
        runs = [
            timed(solve, world.truth, capture.downlink_power, capture.noise_power) for capture, world in cases
        ]
        rates = np.array([plan.rates for plan, _ in runs])
        print(
            f"{objective}: sum rate {rates.sum(axis=1).mean():.2f}, "
            f"weakest user {rates.min(axis=1).mean():.2f} "
            f"(least {rates.min():.2f}), a user below 0.01 in {np.sum(rates.min(axis=1) < 0.01)} of {draws}, "
            f"{np.median([seconds for _, seconds in runs]):.2f} s"
        )


def one_size(changes):
    with threadpool_limits(1):
        RateSearch().solve(make_room("wide", np.random.default_rng(0), side=2, tones=2).truth, 1.0, NOISE)
        truth = make_room("wide", np.random.default_rng(0), **changes).truth
        seconds = [timed(RateSearch(objective=name).solve, truth, 1.0, NOISE)[1] for name in OBJECTIVES]
    times = ", ".join(f"{name} {value:.2f} s" for name, value in zip(OBJECTIVES, seconds, strict=True))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"{truth.cascade.shape[1]} DTEs, {truth.cascade.shape[4]} tones: {times}, peak {peak:.0f} MiB"


def growth(_):
    """One draw of each size, each in a process of its own."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        print(*pool.imap(one_size, [{}, {"side": 51}, {"tones": 330}]), sep="\n")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (growth, room, estimated, exhaustive, fairness)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--draws", type=int, default=50)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}")
    warnings.simplefilter("ignore", HeirsWarning)
    with threadpool_limits(1):
        for name in options.parts or parts:
            print(name)
            parts[name](options.draws)
