"""`auto` in the near field, on flawed hardware and over a band: the table of real rooms in docs/methods.md.

python benchmarks/real_rooms.py [CASE ...] [--draws 50] [--first-seed 0]
python benchmarks/real_rooms.py --growth

All is simulated. The rooms are those of tests/support/rooms.py, and the other cases the paper's scenario
at 150 pilots. The estimator is told the layout and the noise power, and nothing else. Times are CPU times.
"""

import argparse
import resource
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from accuracy import CABLES, FACTORY, decibels
from draws import DATA, scenario_of, sounded, world_of
from threadpoolctl import threadpool_limits

from heirs_hil.algorithms import AutoEstimator
from heirs_hil.model import nmse

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.rooms import make_room


def room(name, patterns, snr_db, noise_known=True, **changes):
    def draw(seed):
        generator = np.random.default_rng(seed)
        drawn = make_room(name, generator, **changes)
        capture = drawn.capture(patterns, snr_db, generator)
        loss = drawn.loss_db if drawn.frequencies_hz is None else None
        return capture if noise_known else replace(capture, noise_power=None), drawn.truth, loss

    return draw


def paper(settings):
    def draw(seed):
        scenario = scenario_of(seed, {**settings, "estimation.method": "auto"})
        return sounded(scenario, 150), world_of(scenario).truth, None

    return draw


def spread(degrees, gain_db):
    return {"impairments.element_phase_spread_deg": degrees, "impairments.element_gain_spread_db": gain_db}


CASES = {
    "large": room("large", 64, 20),
    "small": room("small", 32, 20),
    "small-unknown-noise": room("small", 32, 20, noise_known=False),
    "wide": room("wide", 128, 10),
    "spread-5": paper(spread(5, 0.25)),
    "spread-20": paper(spread(20, 1)),
    "antenna-phases": paper(spread(20, 1) | CABLES),
    "ideal": paper({}),
    **({"factory": paper(FACTORY)} if DATA.exists() else {}),
}
DENSE = {"side": 101, "pitch": (0.025 * 32 / 101,) * 2}
"""Ten times the elements of the large room, on the same board."""
SIZES = {
    "1,024 elements, 64 patterns": CASES["large"],
    "10,201 elements, 64 patterns": room("large", 64, 20, **DENSE),
    "10,201 elements, 640 patterns": room("large", 640, 20, **DENSE),
    "33 tones": CASES["wide"],
    "330 tones": room("wide", 128, 10, tones=330),
}


def measured(draw, seed):
    """The cascade's NMSE, the loss in dB against the best pattern if it is defined, and the seconds."""
    capture, truth, loss = draw(seed)
    start = time.process_time()
    estimate = AutoEstimator().estimate(capture)
    seconds = time.process_time() - start
    return nmse(estimate, truth)[0], loss(estimate) if loss else np.nan, seconds


def accuracy(case, seeds):
    errors, losses, seconds = np.transpose([measured(CASES[case], seed) for seed in seeds])
    text = f"NMSE median {decibels(np.median(errors)):.2f}, mean {decibels(errors.mean()):.2f}, "
    text += f"worst {decibels(errors.max()):.1f} dB; "
    if not np.isnan(losses).any():
        text += (
            f"loss median {np.median(losses):.2f}, mean {losses.mean():.2f}, worst {losses.max():.2f} dB; "
        )
    print(f"{case:20} {text}time median {np.median(seconds):.2f}, longest {seconds.max():.1f} s", flush=True)


def one_size(size):
    error, _, seconds = measured(lambda seed: (*SIZES[size](seed)[:2], None), 0)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{size:30} {seconds:5.1f} s {megabytes:5.0f} MB  NMSE {decibels(error):.1f} dB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--draws", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--growth", action="store_true", help="time and memory at ten times the size")
    parser.add_argument("--one", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)}: choose from {', '.join(CASES)}")
    with threadpool_limits(1):
        measured(CASES["small"], 1_000_000)  # Loads the compiled solver.
        if arguments.one:
            one_size(arguments.one)
        elif arguments.growth:
            for size in SIZES:
                subprocess.run([sys.executable, __file__, "--one", size], check=True)
        else:
            for case in arguments.cases or CASES:
                accuracy(case, range(arguments.first_seed, arguments.first_seed + arguments.draws))
