"""The STEs' gain under a near feed, judged by the tests' own sum over point sources. Simulated.

Run from the repository's root: python benchmarks/near_feed.py [SEEDS]
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

from heirs_hil import Coverage, HeirsWarning, Layout
from heirs_hil.algorithms import FlatBeam, WbsMo

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.worlds import gains_over_random_db

LAYOUT = Layout(24, 0, 24, pitch_y=0.02, pitch_z=0.02)
ANGLES = (-30, 90, (10, 30), (85, 105))
SEEDS = 50


def row(label: str, designer: type[FlatBeam | WbsMo], told: Coverage, room: Coverage, seeds: int) -> None:
    started = time.process_time()
    designs = [designer(seed=seed).design(LAYOUT, told) for seed in range(seeds)]
    cpu_s = (time.process_time() - started) / seeds
    gains = np.array([gains_over_random_db(LAYOUT, room, design) for design in designs])
    fifth, mean = np.percentile(gains, 5, axis=1), 10 * np.log10(np.mean(10 ** (gains / 10)))
    print(
        f"  {label:36} {seeds:5} {np.median(fifth):+7.1f} {fifth.min():+7.1f} {mean:+7.1f} {cpu_s:6.1f}",
        flush=True,
    )


def main() -> None:
    warnings.simplefilter("ignore", HeirsWarning)
    seeds = int(sys.argv[1]) if sys.argv[1:] else SEEDS
    print("Gain over random phases in dB: the 5th percentile (median and worst seed), and the mean")
    print(f"  {'':36} {'seeds':>5} {'median':>7} {'worst':>7} {'mean':>7} {'CPU s':>6}")
    for feed_m, users_m in ((1.5, None), (0.6, None), (0.6, (1.5, 4.0))):
        room = Coverage(*ANGLES, feed_m, users_m)
        print(f"Feed at {feed_m} m, users {f'at {users_m} m' if users_m else 'far away'}")
        row("flat-beam", FlatBeam, room, room, min(seeds, 3) if users_m else seeds)
        row("flat-beam, without the distances", FlatBeam, Coverage(*ANGLES), room, min(seeds, 3))
        row("wbs-mo", WbsMo, room, room, min(seeds, 3))


if __name__ == "__main__":
    main()
